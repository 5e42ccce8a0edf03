"""Measuring readout: its circuits, and the contrast and offset that they show of each qubit.

A qubit whose true mean of Z is ``z`` is read as ``a * z + b``, with the *contrast* ``a`` and the
*offset* ``b``. Perfect readout has 1 and 0. Two circuits measure them, one with the qubits in 0 and
one with them in 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._circuits.translation import translate
from qiskit_clp._device.device import Device

LEAST_CONTRAST = 0.1
"""The least contrast by which a readout correction divides. A qubit with less says too little of
its state."""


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
    """The readout contrast and offset of each physical qubit.

    Attributes:
        contrasts: ``[qubit]``, NaN where a qubit was not measured.
        offsets: ``[qubit]``, NaN where a qubit was not measured, or all 0 for symmetric readout.
        errors: ``[cause, 2, qubit]``, how far one standard error of each independent cause moves
            the contrast and the offset. The causes are the shot noise of the one or two circuits.
    """

    contrasts: np.ndarray
    offsets: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, zeros: np.ndarray, ones: np.ndarray | None) -> Detectors:
        """Solve ``zeros = b + a`` and ``ones = b - a`` for the contrast ``a`` and offset ``b``.

        Args:
            zeros: ``[2, qubit]``, the mean sign that was read in the state 0, and its standard
                error.
            ones: Those two in the state 1, or ``None`` if readout is symmetric and has no offset.
        """
        zero, zero_std = zeros
        if ones is None:
            nothing = np.zeros_like(zero)
            return cls(zero, nothing, np.array([[zero_std, nothing]]))
        one, one_std = ones
        errors = np.array([[zero_std, zero_std], [-one_std, one_std]]) / 2
        return cls((zero - one) / 2, (zero + one) / 2, errors)
