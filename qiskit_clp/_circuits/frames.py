"""The Pauli frames of a twirl, and the angles of the one-qubit gates that carry them.

A Pauli operator is a number whose bits are X and Z, and a pair of them has the first qubit's in the
two low bits. Signs are global phases, and are left out.
"""

from __future__ import annotations

import functools

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_clp._device.synthesis import STANDARD_GATES

BLOCK = 4
"""Frames are drawn in independent blocks of so many."""

_BALANCED = np.array([0b0000, 0b0101, 0b1011, 0b1110])
"""II, XX, YZ and ZY. Each one-qubit operator, and ZZ and ZX, anticommutes with two of them."""
_DUST = 1e-9


def draw_frames(gates: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    r"""Return ``[frame, gate]``, the pair of Pauli operators that comes before each gate.

    In a block, a gate's frames are one uniformly random pair times each of ``_BALANCED``, in a
    random order. So each frame is uniform, as in any twirl, but a coherent error :math:`H` has

    .. math::

        \sum_{P \in \text{block}} P H P = 0

    and cancels at first order within the block. Independent frames would leave
    :math:`1 / \sqrt{\text{frames}}` of it.
    """
    blocks = frames // BLOCK
    orders = rng.permuted(np.tile(_BALANCED[:, None], (blocks, 1, gates)), axis=1)
    return (orders ^ rng.integers(16, size=(blocks, 1, gates))).reshape(frames, gates)


@functools.cache
def undoing(gate: str) -> np.ndarray:
    """Return, for each pair before a Clifford gate, the pair that undoes it after the gate."""
    bits = np.arange(16)[:, None] >> np.arange(4) & 1
    moved = [Pauli((row[1::2], row[::2])).evolve(STANDARD_GATES[gate], frame="s") for row in bits]
    return np.array([(each.x + 2 * each.z) @ [1, 4] for each in moved])


def euler_angles(unitaries: np.ndarray) -> np.ndarray:
    r"""Return :math:`\theta, \phi, \lambda` of :math:`R_z(\phi) R_y(\theta) R_z(\lambda)`.

    They are along a new first axis. Where only the sum or the difference of the last two matters,
    the other is 0, so that rounding does not choose it.
    """
    (a, b), (c, d) = np.moveaxis(unitaries, (-2, -1), (0, 1))
    phase = np.sqrt(a * d - b * c)
    cosine, sine = d / phase, c / phase
    plus, minus = (np.where(np.abs(each) > _DUST, np.angle(each), 0.0) for each in (cosine, sine))
    plus, minus = (
        np.where(np.abs(sine) > _DUST, plus, 2 * plus),
        np.where(np.abs(cosine) > _DUST, minus, 2 * minus),
    )
    generic = (np.abs(sine) > _DUST) & (np.abs(cosine) > _DUST)
    theta = 2 * np.arctan2(np.abs(sine), np.abs(cosine))
    return np.stack([theta, plus + minus, np.where(generic, plus - minus, 0.0)])


def framed(angles: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the Euler angles of gates between two Pauli operators. The arrays broadcast."""
    theta, phi, lam = angles
    theta = theta + np.pi * ((before ^ after) & 1)
    phi = np.where(after & 1, np.pi - phi, phi) + np.pi * (after >> 1)
    lam = np.where(before & 1, np.pi - lam, lam) + np.pi * (before >> 1)
    return np.stack(np.broadcast_arrays(theta, phi, lam))
