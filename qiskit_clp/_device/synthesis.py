"""Short sequences of native one-qubit gates."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.synthesis import OneQubitEulerDecomposer

STANDARD_GATES = get_standard_gate_name_mapping()
VIRTUAL = frozenset({"rz", "p", "u1"})
"""Rotations that a device does by a change of frame, in no time."""
_EULER_BASES = {
    "ZSXX": {"rz", "sx", "x"},
    "ZSX": {"rz", "sx"},
    "PSX": {"p", "sx"},
    "U321": {"u1", "u2", "u3"},
    "ZXZ": {"rz", "rx"},
    "ZYZ": {"rz", "ry"},
    "U1X": {"u1", "rx"},
    "XYX": {"rx", "ry"},
    "U": {"u"},
    "U3": {"u3"},
    "RR": {"r"},
}
"""The gates of each of Qiskit's decompositions, the preferred ones first."""


class Pulse(NamedTuple):
    """A standard one-qubit gate at fixed angles."""

    name: str
    angles: tuple[float, ...] = ()

    def gate(self) -> Gate:
        """Return it as Qiskit's gate."""
        standard = STANDARD_GATES[self.name]
        return standard.base_class(*self.angles) if self.angles else standard


class Word(NamedTuple):
    """Gates in the order in which they act, and a global phase."""

    pulses: tuple[Pulse, ...] = ()
    phase: float = 0.0

    @property
    def cost(self) -> tuple[int, int]:
        """The number of gates that take time, and of all gates."""
        return sum(pulse.name not in VIRTUAL for pulse in self.pulses), len(self.pulses)


@functools.lru_cache(maxsize=1 << 14)
def shortest(pulses: tuple[Pulse, ...], basis: tuple[str, ...]) -> Word:
    """Return native ``pulses`` merged into as few gates of ``basis`` as can be."""
    given = Word(pulses)
    merged = synthesise(product(pulses), basis) if len(pulses) > 1 else None
    return merged if merged is not None and merged.cost < given.cost else given


def synthesise(matrix: np.ndarray, basis: tuple[str, ...]) -> Word | None:
    """Return a unitary in the gates ``basis``, or ``None`` if these are no known universal set."""
    decomposer = _decomposer(basis)
    if decomposer is None:
        return None
    circuit = decomposer(matrix)
    pulses = tuple(Pulse(step.name, tuple(step.params)) for step in circuit.data[:])
    return Word(pulses, circuit.global_phase)


def product(pulses: tuple[Pulse, ...]) -> np.ndarray:
    """Return the unitary of gates that act in this order."""
    matrix = np.eye(2, dtype=complex)
    for pulse in pulses:
        matrix = _matrix(pulse) @ matrix
    return matrix


@functools.lru_cache(maxsize=1 << 12)
def _matrix(pulse: Pulse) -> np.ndarray:
    return pulse.gate().to_matrix()


@functools.cache
def _decomposer(basis: tuple[str, ...]) -> OneQubitEulerDecomposer | None:
    names = [name for name, gates in _EULER_BASES.items() if gates <= set(basis)]
    return OneQubitEulerDecomposer(names[0]) if names else None
