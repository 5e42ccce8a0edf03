"""The circuits that measure readout error."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit

from qiskit_clp._circuits.translation import translate
from qiskit_clp._device.device import Device


def prepared(device: Device, ones: Sequence[int]) -> QuantumCircuit:
    """Return the native circuit that puts the qubits ``ones`` in 1, and leaves the rest in 0."""
    circuit = QuantumCircuit(device.num_qubits, name="clp_ones" if ones else "clp_zeros")
    if ones:
        flip = QuantumCircuit(1)
        flip.x(0)
        native = translate(flip, device)
        for qubit in ones:
            circuit.compose(native, [qubit], inplace=True)
    return circuit
