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
"""Qiskit's standard instructions by name."""
VIRTUAL = frozenset({"rz", "p", "u1"})
"""The rotations about Z, which a device does in no time by shifting the phase of later pulses."""
PULSE_IN_PAIR = 1.2
"""The factor by which a one-qubit gate's average infidelity adds to that of a pair of qubits.

It is (3/2) (4/5). The first factor gives the process infidelity, which is the same on one qubit and
on the pair, and the second turns that into the pair's average infidelity.
"""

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
    """A standard one-qubit gate, by its Qiskit name and its fixed angles in radians."""

    name: str
    angles: tuple[float, ...] = ()

    def gate(self) -> Gate:
        """Return the pulse as a Qiskit gate."""
        standard = STANDARD_GATES[self.name]
        return standard.base_class(*self.angles) if self.angles else standard


class Pulses(NamedTuple):
    """The native gates in which any one-qubit gate takes the same time and has the same noise.

    A general gate is ``turn, pulse, turn, pulse, turn``, with its three angles in the turns. If
    ``turn`` is ``None``, it is a single ``pulse`` with three angles.

    Attributes:
        pulse: A quarter turn about X, or else a gate that takes three angles, such as ``u``.
        turn: The name of the virtual rotation about Z, or ``None``.
    """

    pulse: Pulse
    turn: str | None

    @property
    def pulse_count(self) -> int:
        """The number of pulses in one general one-qubit gate."""
        return 1 if self.turn is None else 2

    @property
    def in_unit(self) -> float:
        """The factor by which one pulse's error adds to the error of a twirled two-qubit gate.

        A twirl puts a general one-qubit gate on each qubit before the two-qubit gate, and the three
        together are a *unit*. Each qubit adds this factor times the error of its pulse.
        """
        return self.pulse_count * PULSE_IN_PAIR


def pulses_of(basis: Collection[str]) -> Pulses | None:
    """Return how the gates named in ``basis`` write a general one-qubit gate, or ``None``."""
    turn = next((name for name in ("rz", "p", "u1") if name in basis), None)
    quarter = np.pi / 2
    for pulse in (Pulse("sx"), Pulse("rx", (quarter,)), Pulse("r", (quarter, 0.0))):
        if turn and pulse.name in basis:
            return Pulses(pulse, turn)
    return next((Pulses(Pulse(name), None) for name in ("u3", "u") if name in basis), None)


class Word(NamedTuple):
    """A sequence of one-qubit gates in the order in which they act, and its phase in radians."""

    pulses: tuple[Pulse, ...] = ()
    phase: float = 0.0

    @property
    def cost(self) -> tuple[int, int]:
        """The number of gates that take time, and then of all gates. Words are ranked by this."""
        return sum(pulse.name not in VIRTUAL for pulse in self.pulses), len(self.pulses)


@functools.lru_cache(maxsize=1 << 14)
def shortest(pulses: tuple[Pulse, ...], basis: tuple[str, ...]) -> Word:
    """Merge a sequence of native gates into gates of ``basis``, unless that makes it no cheaper."""
    given = Word(pulses)
    merged = synthesise(product(pulses), basis) if len(pulses) > 1 else None
    return merged if merged is not None and merged.cost < given.cost else given


def synthesise(matrix: np.ndarray, basis: tuple[str, ...]) -> Word | None:
    """Write a 2 x 2 unitary in the gates ``basis``; ``None`` without a known universal set."""
    decomposer = _decomposer(basis)
    if decomposer is None:
        return None
    circuit = decomposer(matrix)
    pulses = tuple(Pulse(step.name, tuple(step.params)) for step in circuit.data[:])
    return Word(pulses, circuit.global_phase)


def product(pulses: tuple[Pulse, ...]) -> np.ndarray:
    """Return the 2 x 2 unitary of a sequence of one-qubit gates, of which the first acts first."""
    matrix = np.eye(2, dtype=complex)
    for pulse in pulses:
        matrix = _matrix(pulse) @ matrix
    return matrix


@functools.lru_cache(maxsize=1 << 12)
def _matrix(pulse: Pulse) -> np.ndarray:
    return pulse.gate().to_matrix()


@functools.cache
def _decomposer(basis: tuple[str, ...]) -> OneQubitEulerDecomposer | None:
    """Return Qiskit's decomposer for the first of ``_EULER_BASES`` that ``basis`` has, if any."""
    names = [name for name, gates in _EULER_BASES.items() if gates <= set(basis)]
    return OneQubitEulerDecomposer(names[0]) if names else None
