"""Gate sequences whose decay gives a gate's average infidelity.

The average infidelity is the mean decay of all Pauli operators. Each sequence steers its qubits
through stabilizer states so that every Pauli operator is exposed to the gate equally often. One
circuit then measures what randomized benchmarking needs many for, however uneven the noise is.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import RZGate, SXGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Pauli

CYCLE = 10
"""The number of two-qubit gates in which each of the 15 Pauli operators is exposed twice."""
LONGEST = 300
"""The most two-qubit gates in a sequence."""

# Each gate is its own inverse, so after two of them the pair is in a product state again. These are
# the bases of that state: the gate's own axes once, and the four bases across them. A pulse cannot
# lead from Z to Z, so no qubit has Z twice in a row, first or last.
_BASES = {
    "cz": ("XX", "XY", "ZZ", "YY", "YX"),
    "cx": ("XY", "XZ", "ZX", "YZ", "YY"),
    "ecr": ("XY", "XZ", "ZX", "YZ", "YY"),
}
_GENERATORS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
# Miscalibration mostly turns a gate about its own axes, so other coherent errors count for less.
_OFF_AXIS = 0.25
# The price of a layer of pulses, in squared units of one gate's coherent error. A long sequence
# can bear the error of a few gates adding up, and is better off with fewer pulses to subtract.
_PULSE_PRICE = 60.0
_TURN_PRICE = 2.0
_SHORT = 3 * CYCLE


class SteeringStep(NamedTuple):
    """Quarter turns about Z, then perhaps a pulse (a quarter turn about X), then more about Z."""

    before: int
    pulse: bool
    after: int


SteeringLayer = tuple[SteeringStep, SteeringStep]


def qubit_sequence(length: int) -> list[SteeringStep]:
    """Return ``length`` pulses, a multiple of 12, that lead from 0 back to 0.

    A third of them leave the qubit along each axis, and along Z as often up as down, which cancels
    the pull of relaxation. Each round amounts to a half turn about Z, so that the next one undoes
    its coherent error.
    """
    third = 2 if length % 24 else 4
    plain = SteeringStep(0, True, 0)
    steps = [SteeringStep(0, True, 1), *[plain] * (third - 1)]
    for turn, last in itertools.product((1, 3), range(4)):
        tail = [
            SteeringStep(0, True, turn),
            *[plain] * (2 * third - 2),
            SteeringStep(0, True, last),
        ]
        matrix = functools.reduce(np.matmul, map(_matrix, reversed(steps + tail)))
        if abs(np.trace(matrix @ Pauli("Z").to_matrix())) > 1.99:
            return (steps + tail) * (length // (3 * third))
    raise AssertionError("one of the endings closes the round")


@functools.lru_cache(maxsize=1024)
def pair_sequence(
    gate: str, length: int, *, sign: int, variant: int, virtual: bool
) -> tuple[SteeringLayer, ...]:
    """Return the layers of a sequence that leads from 00 to 00 or 11.

    The gate acts twice between one layer and the next. A layer has a pulse on both qubits or on
    neither, so no qubit waits for the other.

    Args:
        gate: ``"cz"``, ``"cx"`` or ``"ecr"``.
        length: The number of two-qubit gates. It is even, and only a multiple of `CYCLE` exposes
            all Pauli operators alike.
        sign: The final value of Z on both qubits. The two signs give mirror images, so whatever
            pull of relaxation is left in one is opposite in the other.
        variant: Picks one of many equally good sequences.
        virtual: Whether turns about Z are free, so that a layer can do without pulses.
    """
    layers, matrices, pulsed = _layers()
    chosen, states = _walk(gate, variant, virtual, length <= _SHORT)
    final = np.abs(matrices @ states[length // 2 - 1])[:, 0]
    indices = [*chosen[: length // 2], np.flatnonzero((final > 0.99) & pulsed)[0]]
    if sign < 0:
        flipped = matrices[indices[0]] @ _pauli("XX")
        indices[0] = np.abs((matrices.conj() * flipped).sum(axis=(1, 2))).argmax()
    return tuple(layers[index] for index in indices)


@functools.cache
def _walk(gate: str, variant: int, virtual: bool, short: bool) -> tuple[list[int], np.ndarray]:
    """Choose each layer so that coherent errors and the pull of relaxation never add up.

    To first order, each coherent error adds an amplitude to the wrong outcomes, whose phase the
    layers set. Random layers would let the sum grow as a random walk; the best one keeps it small.
    """
    layers, matrices, pulsed = _layers()
    errors, pulls = _sensitivities(gate)
    turns = np.array([sum(bool(s.before) + bool(s.after) for s in layer) for layer in layers])
    price = _TURN_PRICE * turns + (0.0 if short else _PULSE_PRICE) * pulsed
    rng = np.random.default_rng(variant)
    total = np.eye(4, dtype=complex)
    amplitudes, pull = np.zeros((errors.shape[1], 3), dtype=complex), np.zeros(2)
    chosen, states = [], []
    for basis in itertools.islice(
        itertools.cycle(_BASES[gate]), (_SHORT if short else LONGEST) // 2
    ):
        state = total[:, 0]
        moved = matrices @ state
        fits = pulsed | virtual
        for letters in (basis[0] + "I", "I" + basis[1]):
            fits &= np.abs((moved.conj() @ _pauli(letters) * moved).sum(axis=1)) > 0.99
        options = np.flatnonzero(fits)
        sums = amplitudes + np.einsum("ogij,j->ogi", errors[options], state) @ total[:, 1:].conj()
        drags = pull + (pulls[options] @ state @ state.conj()).real
        # What pull is left should be opposite on the two qubits, so that it mostly cancels too.
        imbalance = (drags**2).sum(axis=1) + drags.sum(axis=1) ** 2
        cost = (np.abs(sums) ** 2).sum(axis=(1, 2)) + 4 * imbalance + price[options]
        best = int(np.argmin(cost + rng.random(len(options))))
        amplitudes, pull, total = sums[best], drags[best], matrices[options[best]] @ total
        chosen.append(int(options[best]))
        states.append(total[:, 0])
    return chosen, np.array(states)


@functools.cache
def _sensitivities(gate: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each coherent error, and Z on each qubit, seen from before a layer and two gates."""
    layers, matrices, pulsed = _layers()
    once = get_standard_gate_name_mapping()[gate].to_matrix() @ matrices

    def seen(letters: list[str], frames: np.ndarray) -> np.ndarray:
        paulis = np.array([_pauli(each) for each in letters])
        return frames.conj().transpose(0, 2, 1)[:, None] @ paulis @ frames[:, None]

    axis = _BASES[gate][2]
    weights = [
        1.0 if each in (axis, axis[0] + "I", "I" + axis[1]) else _OFF_AXIS for each in _GENERATORS
    ]
    of_gates = (seen(_GENERATORS, once) + seen(_GENERATORS, matrices)) * np.c_[weights][..., None]
    turned = np.array([_pair_matrix([s._replace(after=0) for s in layer]) for layer in layers])
    of_pulses = seen(["XI", "IX", "YI", "IY", "ZI", "IZ"], turned) * pulsed[:, None, None, None]
    pulls = seen(["ZI", "IZ"], once) + seen(["ZI", "IZ"], matrices)
    return np.concatenate([of_gates, of_pulses], axis=1), pulls


@functools.cache
def _layers() -> tuple[list[SteeringLayer], np.ndarray, np.ndarray]:
    """Return all layers, the cheapest first, with their matrices and whether they hold pulses."""
    pulses = [SteeringStep(before, True, after) for before in range(4) for after in range(4)]
    turns = [SteeringStep(before, False, 0) for before in range(4)]
    layers = [(a, b) for steps in (turns, pulses) for a in steps for b in steps]
    layers.sort(key=lambda layer: sum(bool(s.before) + bool(s.after) for s in layer))
    matrices = np.array([_pair_matrix(list(layer)) for layer in layers])
    return layers, matrices, np.array([layer[0].pulse for layer in layers])


def _pair_matrix(steps: list[SteeringStep]) -> np.ndarray:
    return np.kron(_matrix(steps[1]), _matrix(steps[0]))


@functools.cache
def _matrix(step: SteeringStep) -> np.ndarray:
    before, after = (RZGate(turns * np.pi / 2).to_matrix() for turns in (step.before, step.after))
    return after @ (SXGate().to_matrix() if step.pulse else np.eye(2)) @ before


@functools.cache
def _pauli(letters: str) -> np.ndarray:
    return Pauli(letters[::-1]).to_matrix()
