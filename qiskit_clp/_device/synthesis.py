"""Short sequences of native one-qubit gates."""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.synthesis import OneQubitEulerDecomposer

STANDARD_GATES = get_standard_gate_name_mapping()
VIRTUAL = frozenset({"rz", "p", "u1"})
"""Rotations that a device does by a change of frame, in no time."""
PULSE_IN_PAIR = 1.2
"""What a one-qubit gate's average infidelity adds to that of a pair: (3/2) (4/5)."""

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


class Pulses(NamedTuple):
    """Gates that make any one-qubit gate in the same time and with the same noise.

    Attributes:
        pulse: A quarter turn about X, of which it takes two; or one gate that takes three angles.
        turn: The name of the rotation about Z that goes round the quarter turns, or ``None``.
    """

    pulse: Pulse
    turn: str | None

    @property
    def pulse_count(self) -> int:
        """The number of pulses in a gate."""
        return 1 if self.turn is None else 2

    @property
    def in_unit(self) -> float:
        """What they add to the error of a two-qubit gate, for each unit of one pulse's error."""
        return self.pulse_count * PULSE_IN_PAIR


def pulses_of(basis: Collection[str]) -> Pulses | None:
    """Return such gates from ``basis``, if it has any."""
    turn = next((name for name in ("rz", "p", "u1") if name in basis), None)
    quarter = np.pi / 2
    for pulse in (Pulse("sx"), Pulse("rx", (quarter,)), Pulse("r", (quarter, 0.0))):
        if turn and pulse.name in basis:
            return Pulses(pulse, turn)
    return next((Pulses(Pulse(name), None) for name in ("u3", "u") if name in basis), None)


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
