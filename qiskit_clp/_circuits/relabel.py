"""Putting a circuit on physical qubits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit, QuantumRegister

from qiskit_clp._circuits.turning import Runs
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._device.device import Device


def orient(
    circuit: QuantumCircuit, device: Device, layout: Sequence[int] | None = None
) -> QuantumCircuit:
    """Turn round or replace the two-qubit gates that their edges on ``layout`` do not offer."""
    return Runs(circuit, device).oriented(layout or range(circuit.num_qubits))


def place(
    circuit: QuantumCircuit, footprint: Footprint, device: Device, layout: list[int]
) -> QuantumCircuit:
    """Widen the native, compact ``circuit`` to the device, with slot i on ``layout[i]``.

    For many layouts of one circuit, ``Template.placed`` is faster.
    """
    if any(
        device.substitutes(name).get((layout[i], layout[j])) != (name, False)
        for name, i, j, _ in footprint.pairs
    ):
        circuit = orient(circuit, device, layout)
    return widen(circuit, device, layout)


def widen(circuit: QuantumCircuit, device: Device, layout: Sequence[int]) -> QuantumCircuit:
    """Put a circuit whose gates suit ``layout`` there, in one as wide as the device."""
    placed = QuantumCircuit(
        QuantumRegister(device.num_qubits, "q"), circuit.clbits, *circuit.cregs, name=circuit.name
    )
    placed.compose(circuit, list(layout), circuit.clbits, inplace=True)
    return placed


def completed(places: Mapping[Any, int], width: int, device: Device) -> list[int]:
    """Return a place for each of ``width`` qubits: the given ones, and spare ones for the rest."""
    spare = iter(sorted(set(range(device.num_qubits)) - set(places.values())))
    return [places[index] if index in places else next(spare) for index in range(width)]
