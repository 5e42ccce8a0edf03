"""Cutting a circuit down to its active qubits."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import (
    Barrier,
    ClassicalRegister,
    ParameterExpression,
    QuantumCircuit,
    QuantumRegister,
)

from qiskit_clp._circuits.walk import put
from qiskit_clp._errors import CLPError

PASSIVE = ("barrier", "delay")
"""These do not make a qubit active."""


def active_qubits(circuit: QuantumCircuit) -> list[int]:
    """List the qubits that anything happens to; for a transpiled circuit, in their first order."""
    touched = {q for step in circuit.data[:] if step.name not in PASSIVE for q in step.qubits}
    order = range(circuit.num_qubits)
    if circuit.layout is not None:
        initial = circuit.layout.initial_index_layout()
        # Qubits may have been added to the circuit since it was laid out.
        order = initial if sorted(initial) == list(order) else order
    return [index for index in order if circuit.qubits[index] in touched]


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Drop the measurements that nothing depends on; return ``circuit`` itself if there are none.

    Unlike Qiskit's own method, this looks past the delays of a scheduled circuit, and keeps
    barriers and the layout.
    """
    if not circuit.num_clbits:
        return circuit
    busy: set = set()
    kept = []
    for instruction in reversed(circuit.data):
        wires = {*instruction.qubits, *instruction.clbits}
        if instruction.name == "measure" and not wires & busy:
            continue
        if instruction.name not in PASSIVE:
            busy |= wires
        kept.append(instruction)
    if len(kept) == len(circuit.data):
        return circuit
    result = circuit.copy_empty_like()
    for instruction in reversed(kept):
        put(result, instruction)
    return result


def without_barriers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a copy without the barriers that lie outside control flow."""
    result = circuit.copy_empty_like()
    for instruction in circuit.data[:]:
        if instruction.name != "barrier":
            put(result, instruction)
    return result


def without_phase(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit without a global phase that has parameters; itself if it has none.

    No expectation value depends on the phase. The runtime rejects a circuit with a parameter that
    is in no gate, as a twirl would leave it, and Qiskit is slow to add up the phases of copies.
    """
    if not isinstance(circuit.global_phase, ParameterExpression):
        return circuit
    result = circuit.copy()
    result.global_phase = 0
    return result


def compact(circuit: QuantumCircuit, active: Sequence[int]) -> QuantumCircuit:
    """Return the circuit on the qubits ``active`` alone, in that order."""
    if circuit.num_vars or circuit.num_stretches:
        raise CLPError(
            "Classical variables (store) and stretch durations cannot be moved between layouts. "
            "Use classical bits and fixed delays."
        )
    result = QuantumCircuit(
        QuantumRegister(len(active), "q"), name=circuit.name, global_phase=circuit.global_phase
    )
    if circuit.num_clbits and any(step.clbits or step.is_control_flow() for step in circuit.data):
        result.add_bits(circuit.clbits)
        for register in circuit.cregs:
            result.add_register(register)
        # BackendEstimatorV2 misreads its counts if a bit is in no register.
        if loose := [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]:
            result.add_register(ClassicalRegister(name="clp_loose", bits=loose))
    if list(active) == list(range(circuit.num_qubits)) and not circuit.num_clbits:
        result.global_phase = 0
        return result.compose(circuit)
    slot = {circuit.qubits[index]: new for index, new in zip(active, result.qubits, strict=True)}
    for instruction in circuit.data[:]:
        qubits = [slot[qubit] for qubit in instruction.qubits if qubit in slot]
        if len(qubits) == len(instruction.qubits):
            put(result, instruction.replace(qubits=qubits))
        elif qubits:
            # Only a barrier can span qubits that stay and qubits that go.
            result.append(Barrier(len(qubits), label=instruction.label), qubits)
    return result
