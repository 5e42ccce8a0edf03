"""Gate sequences whose decay gives a gate's average infidelity.

The average infidelity is the mean decay of all Pauli operators. Each sequence steers its qubits
through stabilizer states so that every Pauli operator is exposed to the gate equally often. One
circuit then measures what randomized benchmarking needs many for, however uneven the noise is.

A *pulse* is a quarter turn about X, and a *layer* is the one-qubit gates on both qubits of a pair
between its two-qubit gates. Relaxation drives a qubit towards 0, which would bias the decay unless
the qubit is as often in 1 as in 0. The sequences keep that bias and coherent errors small.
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

_BASES = {
    "cz": ("XX", "XY", "ZZ", "YY", "YX"),
    "cx": ("XY", "XZ", "ZX", "YZ", "YY"),
    "ecr": ("XY", "XZ", "ZX", "YZ", "YY"),
}
"""For each gate, the bases of the pair's product state after successive layers, a letter for each
qubit. Each gate is its own inverse, so after two of them the pair is in a product state again. The
third basis is the gate's own axes, and the others are the four across them. A pulse cannot lead
from Z to Z, so no qubit has Z twice in a row, first or last."""
_GENERATORS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
"""The 15 two-qubit Pauli operators, each of which generates a coherent error of the gate."""
_OFF_AXIS = 0.25
"""The weight of a coherent error that is not about the gate's own axes, against 1 for one that is.
Miscalibration mostly turns a gate about its own axes."""
_PULSE_PRICE = 60.0
"""The cost of a layer of pulses in the choice of layers, in squared units of one gate's coherent
error. A long sequence can bear the error of a few gates adding up, and is better off with fewer
pulses whose decay the fit must subtract."""
_TURN_PRICE = 2.0
"""The cost of each rotation about Z, in the units of ``_PULSE_PRICE``."""
_SHORT = 3 * CYCLE
"""The most two-qubit gates in a sequence whose layers are chosen without ``_PULSE_PRICE``."""


class SteeringStep(NamedTuple):
    """The one-qubit gates that steer a qubit from one stabilizer state to the next.

    Attributes:
        before: The number of quarter turns about Z that come first.
        pulse: Whether a quarter turn about X follows.
        after: The number of quarter turns about Z that come last.
    """

    before: int
    pulse: bool
    after: int


SteeringLayer = tuple[SteeringStep, SteeringStep]
"""A step on the first qubit of a pair, and one on the second."""


def qubit_sequence(length: int) -> list[SteeringStep]:
    """Return ``length`` pulses, a multiple of 12, that lead from 0 back to 0.

    A third of them leave the qubit along each axis, and along Z as often up as down, which cancels
    the bias of relaxation. The sequence repeats a round of 6 or 12 pulses. Each round amounts to a
    half turn about Z, so that the next one undoes its coherent error.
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
    gate: str, length: int, *, sign: int, seed: int, virtual: bool
) -> tuple[SteeringLayer, ...]:
    """Return the layers of a sequence that leads from 00 to 00 or 11.

    The gate acts twice between one layer and the next. A layer has a pulse on both qubits or on
    neither, so no qubit waits for the other.

    Args:
        gate: ``"cz"``, ``"cx"`` or ``"ecr"``.
        length: The number of two-qubit gates. It is even, and only a multiple of `CYCLE` exposes
            all Pauli operators alike.
        sign: The final value of Z on both qubits. The two signs give mirror images, so whatever
            bias of relaxation is left in one is opposite in the other.
        seed: Picks one of many equally good sequences.
        virtual: Whether turns about Z are free, so that a layer can do without pulses.
    """
    layers, matrices, pulsed = _layers()
    chosen, states = _choose_layers(gate, seed, virtual, length <= _SHORT)
    final = np.abs(matrices @ states[length // 2 - 1])[:, 0]
    indices = [*chosen[: length // 2], np.flatnonzero((final > 0.99) & pulsed)[0]]
    if sign < 0:
        flipped = matrices[indices[0]] @ _pauli("XX")
        indices[0] = np.abs((matrices.conj() * flipped).sum(axis=(1, 2))).argmax()
    return tuple(layers[index] for index in indices)


@functools.cache
def _choose_layers(
    gate: str, seed: int, virtual: bool, short: bool
) -> tuple[list[int], np.ndarray]:
    """Choose each layer in turn so that coherent errors and the bias of relaxation never add up.

    To first order, each coherent error adds an amplitude to the wrong outcomes, whose phase the
    layers set. Random layers would let the sum grow as a random walk; the best one keeps it small.

    Args:
        gate: ``"cz"``, ``"cx"`` or ``"ecr"``.
        seed: The seed of the random numbers that break ties.
        virtual: Whether a layer may do without pulses.
        short: Whether to choose for ``_SHORT`` gates and at no cost for pulses, and not for
            ``LONGEST``.

    Returns:
        Each layer's index into ``_layers()``, and ``[layer, 4]``, the pair's ideal state after it.
    """
    layers, matrices, pulsed = _layers()
    errors, z_operators = _error_operators(gate)
    turns = np.array([sum(bool(s.before) + bool(s.after) for s in layer) for layer in layers])
    price = _TURN_PRICE * turns + (0.0 if short else _PULSE_PRICE) * pulsed
    rng = np.random.default_rng(seed)
    total = np.eye(4, dtype=complex)
    amplitudes, z_sum = np.zeros((errors.shape[1], 3), dtype=complex), np.zeros(2)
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
        z_sums = z_sum + (z_operators[options] @ state @ state.conj()).real
        # What is left of the sum of Z should be opposite on the two qubits, so that the bias of
        # relaxation mostly cancels between them too.
        imbalance = (z_sums**2).sum(axis=1) + z_sums.sum(axis=1) ** 2
        cost = (np.abs(sums) ** 2).sum(axis=(1, 2)) + 4 * imbalance + price[options]
        best = int(np.argmin(cost + rng.random(len(options))))
        amplitudes, z_sum, total = sums[best], z_sums[best], matrices[options[best]] @ total
        chosen.append(int(options[best]))
        states.append(total[:, 0])
    return chosen, np.array(states)


@functools.cache
def _error_operators(gate: str) -> tuple[np.ndarray, np.ndarray]:
    """Return operators that act during a layer and the two gates after it, moved to before it.

    Returns:
        ``[layer, error, 4, 4]``, the generators of coherent errors: 15 of the gate, weighted and
            summed over its two uses, and then 6 of the pulses. And ``[layer, qubit, 4, 4]``, Z on
            each qubit summed over the two uses, whose mean sets the bias of relaxation.
    """
    layers, matrices, pulsed = _layers()
    once = get_standard_gate_name_mapping()[gate].to_matrix() @ matrices

    def conjugated(letters: list[str], unitaries: np.ndarray) -> np.ndarray:
        """Return ``[layer, Pauli, 4, 4]``, ``U^-1 P U`` for each layer's unitary ``U``."""
        paulis = np.array([_pauli(each) for each in letters])
        return unitaries.conj().transpose(0, 2, 1)[:, None] @ paulis @ unitaries[:, None]

    axis = _BASES[gate][2]
    weights = [
        1.0 if each in (axis, axis[0] + "I", "I" + axis[1]) else _OFF_AXIS for each in _GENERATORS
    ]
    of_gates = (conjugated(_GENERATORS, once) + conjugated(_GENERATORS, matrices)) * np.c_[weights][
        ..., None
    ]
    turned = np.array([_pair_matrix([s._replace(after=0) for s in layer]) for layer in layers])
    of_pulses = (
        conjugated(["XI", "IX", "YI", "IY", "ZI", "IZ"], turned) * pulsed[:, None, None, None]
    )
    z_operators = conjugated(["ZI", "IZ"], once) + conjugated(["ZI", "IZ"], matrices)
    return np.concatenate([of_gates, of_pulses], axis=1), z_operators


@functools.cache
def _layers() -> tuple[list[SteeringLayer], np.ndarray, np.ndarray]:
    """Return all possible layers, those with the fewest rotations about Z first.

    Returns:
        The layers; ``[layer, 4, 4]``, their unitaries; and ``[layer]``, whether each has pulses.
    """
    pulses = [SteeringStep(before, True, after) for before in range(4) for after in range(4)]
    turns = [SteeringStep(before, False, 0) for before in range(4)]
    layers = [(a, b) for steps in (turns, pulses) for a in steps for b in steps]
    layers.sort(key=lambda layer: sum(bool(s.before) + bool(s.after) for s in layer))
    matrices = np.array([_pair_matrix(list(layer)) for layer in layers])
    return layers, matrices, np.array([layer[0].pulse for layer in layers])


def _pair_matrix(steps: list[SteeringStep]) -> np.ndarray:
    """Return the 4 by 4 unitary of a step on each qubit, in Qiskit's order of qubits."""
    return np.kron(_matrix(steps[1]), _matrix(steps[0]))


@functools.cache
def _matrix(step: SteeringStep) -> np.ndarray:
    """Return the 2 by 2 unitary of a step."""
    before, after = (RZGate(turns * np.pi / 2).to_matrix() for turns in (step.before, step.after))
    return after @ (SXGate().to_matrix() if step.pulse else np.eye(2)) @ before


@functools.cache
def _pauli(letters: str) -> np.ndarray:
    """Return the matrix of a Pauli string whose first letter is that of the first qubit."""
    return Pauli(letters[::-1]).to_matrix()
