"""Packing: several variants of a circuit side by side, so that each shot serves them all."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit

from qiskit_clp._circuits.template import Template


def pack(template: Template, variants: Sequence[tuple[Sequence[int], int]]) -> QuantumCircuit:
    """Return a new circuit as wide as the device, with a copy for each ``(layout, fold factor)``.

    The copies share their parameters, and a barrier spans only its own copy.
    """
    qubits = [qubit for layout, _ in variants for qubit in layout]
    if not variants or len(set(qubits)) < len(qubits):
        raise ValueError(f"Packing needs one or more disjoint layouts, but has {variants}.")
    if len(variants) > 1 and (reason := why_not_packable(template)):
        raise ValueError(f"The circuit cannot be packed: {reason}.")
    packed = template.placed(*variants[0])
    for layout, fold in variants[1:]:
        packed.compose(template.oriented(layout, fold), list(layout), inplace=True)
    return packed


def why_not_packable(template: Template) -> str | None:
    """Say why copies of the circuit cannot share one, or return ``None`` if they can."""
    if template.circuit.has_control_flow_op():
        return "it has control flow, which would hold up the other copies"
    if template.circuit.num_clbits:
        return "it writes to classical bits, which its copies would share"
    return None
