"""Which qubits of a circuit can affect each other."""

from __future__ import annotations

from collections.abc import Iterator

import rustworkx as rx
from qiskit.circuit import ClassicalRegister, Clbit, ControlFlowOp, QuantumCircuit
from qiskit.circuit.classical import expr

from qiskit_clp._device.coupling import graph_of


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
    """Yield the bits of a condition, which need not be among the instruction's own."""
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
