"""The Pauli frames of a twirl, and the angles of the one-qubit gates that carry them.

A *frame* is one choice of the Pauli operators before every twirled two-qubit gate of a circuit.

A Pauli operator is a number whose low bit is X and whose high bit is Z, so I, X, Z and Y are 0 to
3, and a product is an exclusive or. A *pair* of them, one for each qubit of a gate, has the first
qubit's in the two low bits. Signs are global phases, and are left out.
"""

from __future__ import annotations

import functools

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_clp._device.synthesis import STANDARD_GATES

BLOCK = 4
"""The number of frames in a block, within which coherent errors cancel to first order. Blocks are
drawn independently of each other."""

_BALANCED = np.array([0b0000, 0b0101, 0b1011, 0b1110])
"""II, XX, YZ and ZY. Each one-qubit operator, and ZZ and ZX, anticommutes with two of them."""
_ROUNDING = 1e-9
"""An entry of a unitary that is no larger than this is rounding error, and has no phase."""


def draw_frames(gates: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    r"""Return ``[frame, gate]``, the pair of Pauli operators that comes before each gate.

    In a block, a gate's frames are one uniformly random pair times each of ``_BALANCED``, in a
    random order. So each frame is uniform, as in any twirl, but a coherent error :math:`H` has

    .. math::

        \sum_{P \in \text{block}} P H P = 0

    and cancels at first order within the block. Independent frames would leave
    :math:`1 / \sqrt{\text{frames}}` of it.

    Args:
        gates: The number of twirled two-qubit gates.
        frames: The number of frames, a multiple of ``BLOCK``.
        rng: Draws the frames.
    """
    blocks = frames // BLOCK
    orders = rng.permuted(np.tile(_BALANCED[:, None], (blocks, 1, gates)), axis=1)
    return (orders ^ rng.integers(16, size=(blocks, 1, gates))).reshape(frames, gates)


@functools.cache
def undoing(gate: str) -> np.ndarray:
    """Return ``[16]``: for each pair before a Clifford gate, the pair that undoes it after it."""
    bits = np.arange(16)[:, None] >> np.arange(4) & 1
    moved = [Pauli((row[1::2], row[::2])).evolve(STANDARD_GATES[gate], frame="s") for row in bits]
    return np.array([(each.x + 2 * each.z) @ [1, 4] for each in moved])


def euler_angles(unitaries: np.ndarray) -> np.ndarray:
    r"""Return :math:`\theta, \phi, \lambda` of :math:`R_z(\phi) R_y(\theta) R_z(\lambda)`.

    ``unitaries`` is ``[..., 2, 2]``, and the result is ``[3, ...]``, in radians. Where only the sum
    or the difference of the last two angles matters, :math:`\lambda` is 0, so that rounding does
    not choose it.
    """
    (a, b), (c, d) = np.moveaxis(unitaries, (-2, -1), (0, 1))
    phase = np.sqrt(a * d - b * c)
    cosine, sine = d / phase, c / phase
    plus, minus = (
        np.where(np.abs(each) > _ROUNDING, np.angle(each), 0.0) for each in (cosine, sine)
    )
    plus, minus = (
        np.where(np.abs(sine) > _ROUNDING, plus, 2 * plus),
        np.where(np.abs(cosine) > _ROUNDING, minus, 2 * minus),
    )
    generic = (np.abs(sine) > _ROUNDING) & (np.abs(cosine) > _ROUNDING)
    theta = 2 * np.arctan2(np.abs(sine), np.abs(cosine))
    return np.stack([theta, plus + minus, np.where(generic, plus - minus, 0.0)])


def framed(angles: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return ``[3, ...]``, the Euler angles of one-qubit gates merged with two Pauli operators.

    Args:
        angles: ``[3, ...]``, the gates' own angles, as ``euler_angles`` gives them.
        before: The operator that acts before each gate, from 0 to 3.
        after: The operator that acts after each gate. Both broadcast with each of the angles.
    """
    theta, phi, lam = angles
    theta = theta + np.pi * ((before ^ after) & 1)
    phi = np.where(after & 1, np.pi - phi, phi) + np.pi * (after >> 1)
    lam = np.where(before & 1, np.pi - lam, lam) + np.pi * (before >> 1)
    return np.stack(np.broadcast_arrays(theta, phi, lam))
