"""Visiting and rewriting the instructions of a circuit, those inside control flow included."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, QuantumCircuit

Indices = tuple[int, ...]


def walk(
    circuit: QuantumCircuit, indices: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, Indices]]:
    """Yield each instruction with its qubits' indices; control flow, then what is inside it."""
    index = dict(zip(circuit.qubits, indices or range(circuit.num_qubits), strict=True))
    nested = circuit.has_control_flow_op()
    # Few tuples of qubits recur many times.
    known: dict[tuple, Indices] = {}
    for instruction in circuit.data[:]:
        if (qubits := known.get(bits := instruction.qubits)) is None:
            qubits = known[bits] = tuple(map(index.__getitem__, bits))
        yield instruction, qubits
        if nested and instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from walk(block, qubits)


def repetitions(circuit: QuantumCircuit) -> Iterator[int]:
    """Yield how often each instruction of ``walk`` runs; once where only the outcomes can tell."""
    if not circuit.has_control_flow_op():
        yield from itertools.repeat(1, len(circuit.data))
        return
    for instruction in circuit.data:
        yield 1
        if instruction.is_control_flow():
            times = times_run(instruction)
            for block in instruction.operation.blocks:
                yield from (times * inner for inner in repetitions(block))


def times_run(control_flow: CircuitInstruction) -> int:
    """Return how often each block runs; once where only the outcomes can tell."""
    return len(control_flow.operation.params[0]) if control_flow.name == "for_loop" else 1


def rewrite(
    circuit: QuantumCircuit,
    replace: Callable[[CircuitInstruction, Indices], QuantumCircuit | CircuitInstruction],
    indices: Sequence[int] | None = None,
) -> QuantumCircuit:
    """Return a copy with each instruction replaced by another, or by a circuit of its width."""
    index = dict(zip(circuit.qubits, indices or range(circuit.num_qubits), strict=True))
    result = circuit.copy_empty_like()
    for instruction in circuit.data[:]:
        qubits = tuple(map(index.__getitem__, instruction.qubits))
        if instruction.is_control_flow():
            blocks = [rewrite(block, replace, qubits) for block in instruction.operation.blocks]
            new = instruction.replace(operation=instruction.operation.replace_blocks(blocks))
        else:
            new = replace(instruction, qubits)
        if isinstance(new, QuantumCircuit):
            result.compose(new, instruction.qubits, instruction.clbits, inplace=True)
        else:
            put(result, new)
    return result


def put(circuit: QuantumCircuit, instruction: CircuitInstruction) -> None:
    """Append an instruction that is known to fit, without Qiskit's checks, which are slow."""
    if instruction.is_standard_gate() or instruction.name in ("barrier", "delay"):
        # Qiskit documents this method as public, for a circuit that the caller is building.
        circuit._append(instruction)
    else:
        # Any other operation is a Python object that its owner may change, so it is copied.
        circuit.append(instruction)


def gate_putter(circuit: QuantumCircuit) -> Callable[[CircuitInstruction], object]:
    """Return ``put`` for one circuit and for standard gates only, which saves asking each."""
    return circuit._append


def interactions(circuit: QuantumCircuit) -> list[tuple[int, int]]:
    """List the qubits of each two-qubit gate; a wider gate counts as one on each of its pairs."""
    return [
        pair
        for step, qubits in walk(circuit)
        if step.name != "barrier" and not step.is_control_flow()
        for pair in itertools.combinations(qubits, 2)
    ]
