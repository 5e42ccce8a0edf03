"""Cutting a circuit down to the qubits that matter, and widening it to a device again."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import rustworkx as rx
from qiskit.circuit import (
    Barrier,
    ClassicalRegister,
    Clbit,
    ControlFlowOp,
    ParameterExpression,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.circuit.classical import expr

from qiskit_clp._circuits.walk import put
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError

PASSIVE = ("barrier", "delay")
"""The instructions that do not make a qubit active: a qubit with only these stays in 0."""


def active_qubits(circuit: QuantumCircuit) -> list[int]:
    """List the indices of the qubits that have any instruction other than a barrier or a delay.

    They are in rising order, or for a transpiled circuit in the order of the virtual qubits that
    start on them.
    """
    touched = {q for step in circuit.data[:] if step.name not in PASSIVE for q in step.qubits}
    order = range(circuit.num_qubits)
    if circuit.layout is not None:
        initial = circuit.layout.initial_index_layout()
        # Qubits may have been added to the circuit since it was laid out.
        order = initial if sorted(initial) == list(order) else order
    return [index for index in order if circuit.qubits[index] in touched]


def linked_groups(circuit: QuantumCircuit) -> list[frozenset[int]]:
    """Group the qubits that gates or classical bits link, directly or not. Barriers link none."""
    wire = {bit: index for index, bit in enumerate((*circuit.qubits, *circuit.clbits))}
    links = set()
    for step in circuit.data[:]:
        bits = step.qubits + step.clbits
        if step.is_control_flow():
            bits += tuple(_tested_bits(step.operation))
        if len(bits) > 1 and step.name != "barrier":
            links.add(bits)
    graph = graph_of(len(wire), [(wire[bits[0]], wire[b]) for bits in links for b in bits[1:]])
    groups = [
        frozenset(index for index in group if index < circuit.num_qubits)
        for group in rx.connected_components(graph)
    ]
    return [group for group in groups if group]


def _tested_bits(operation: ControlFlowOp) -> Iterator[Clbit]:
    """Yield the bits that control flow tests, which need not be among the instruction's own."""
    tested = getattr(operation, "condition", None)
    if tested is None:
        tested = getattr(operation, "target", None)
    if isinstance(tested, expr.Expr):
        resources = [variable.var for variable in expr.iter_vars(tested)]
    else:
        resources = [tested[0] if isinstance(tested, tuple) else tested]
    for resource in resources:
        if isinstance(resource, ClassicalRegister):
            yield from resource
        elif isinstance(resource, Clbit):
            yield resource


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
    """Return the circuit on the qubits with the indices ``active`` alone, in that order.

    No gate may join one of them to a qubit that is left out. Classical bits are kept only if some
    instruction uses any.

    Raises:
        CLPError: If the circuit has classical variables or stretches.
    """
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
        if unregistered := [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]:
            result.add_register(ClassicalRegister(name="clp_loose", bits=unregistered))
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


def widen(circuit: QuantumCircuit, device: Device, layout: Sequence[int]) -> QuantumCircuit:
    """Return a circuit as wide as the device, with qubit ``i`` of ``circuit`` on ``layout[i]``.

    No gate is changed, so the gates must already be those that the layout's edges offer.
    """
    placed = QuantumCircuit(
        QuantumRegister(device.num_qubits, "q"), circuit.clbits, *circuit.cregs, name=circuit.name
    )
    placed.compose(circuit, list(layout), circuit.clbits, inplace=True)
    return placed


def completed(places: Mapping[Any, int], width: int, device: Device) -> list[int]:
    """Return a physical qubit for each qubit of a circuit, given those of some.

    Args:
        places: The physical qubit of some of the circuit's qubits, by their index.
        width: The number of the circuit's qubits.
        device: The device, whose lowest unused qubits go to the rest.
    """
    spare = iter(sorted(set(range(device.num_qubits)) - set(places.values())))
    return [places[index] if index in places else next(spare) for index in range(width)]
