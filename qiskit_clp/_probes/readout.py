"""Measuring readout: its circuits, and the contrast and offset that they show of each qubit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._circuits.translation import translate
from qiskit_clp._device.device import Device

LEAST_CONTRAST = 0.1
"""A qubit with less says too little of its state to be divided by."""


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


class Detectors(NamedTuple):
    """The contrast and offset of each physical qubit.

    Attributes:
        contrasts: NaN where a qubit was not measured.
        offsets: Likewise.
        errors: ``[cause, 2, qubit]``, how far each independent error moves the two.
    """

    contrasts: np.ndarray
    offsets: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, zeros: np.ndarray, ones: np.ndarray | None) -> Detectors:
        """Solve ``zeros = b + a`` and ``ones = b - a``. Without ``ones``, readout is symmetric.

        Each is ``[2, qubit]``: the mean sign that was read in that state, and its standard error.
        """
        zero, zero_std = zeros
        if ones is None:
            nothing = np.zeros_like(zero)
            return cls(zero, nothing, np.array([[zero_std, nothing]]))
        one, one_std = ones
        errors = np.array([[zero_std, zero_std], [-one_std, one_std]]) / 2
        return cls((zero - one) / 2, (zero + one) / 2, errors)
