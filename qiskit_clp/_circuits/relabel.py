"""Putting a circuit on physical qubits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, QuantumCircuit, QuantumRegister

from qiskit_clp._circuits.walk import Indices, rewrite
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import is_free, replacement
from qiskit_clp._errors import CLPError


def orient(
    circuit: QuantumCircuit, device: Device, layout: Sequence[int] | None = None
) -> QuantumCircuit:
    """Turn round or replace the two-qubit gates that their edges on ``layout`` do not offer."""

    def replace(step: CircuitInstruction, qubits: Indices) -> QuantumCircuit | CircuitInstruction:
        if len(qubits) != 2 or step.name == "barrier":
            return step
        substitute = device.substitutes(step.name).get((qubits[0], qubits[1]))
        if substitute is None:
            raise CLPError(
                f"A {step.name} gate would land on qubits {qubits}, which are not coupled or have "
                "no working gate. Choose another cycle or layout, or route the circuit along a "
                "cycle first, with layout_method='clp'."
            )
        if is_free(step.name, substitute):
            return step.replace(qubits=step.qubits[::-1]) if substitute.flipped else step
        return replacement(step.name, substitute, device.basis)

    return rewrite(circuit, replace, layout)


def place(
    circuit: QuantumCircuit, footprint: Footprint, device: Device, layout: list[int]
) -> QuantumCircuit:
    """Widen the native, compact ``circuit`` to the device, with slot i on ``layout[i]``."""
    if any(
        device.substitutes(name)[layout[i], layout[j]] != (name, False)
        for name, i, j, _ in footprint.pairs
    ):
        circuit = orient(circuit, device, layout)
    placed = QuantumCircuit(
        QuantumRegister(device.num_qubits, "q"), circuit.clbits, *circuit.cregs, name=circuit.name
    )
    placed.compose(circuit, layout, circuit.clbits, inplace=True, copy=False)
    return placed


def completed(places: Mapping[Any, int], width: int, device: Device) -> list[int]:
    """Return a place for each of ``width`` qubits: the given ones, and spare ones for the rest."""
    spare = iter(sorted(set(range(device.num_qubits)) - set(places.values())))
    return [places[index] if index in places else next(spare) for index in range(width)]
