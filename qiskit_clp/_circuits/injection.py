"""Injection: adding Pauli noise of a known rate through the angles of a twirled circuit.

A turn by a fixed angle ``a``, with a random sign, shrinks what lies across its axis by ``cos a`` on
average, as Pauli errors along that axis do. Whole Pauli errors, drawn at random, would leave the
noise of a single shot in each frame. Each pattern of signs is followed by its opposite, which
cancels all that is odd in the angles.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._circuits.skeleton import Skeleton
from qiskit_clp._circuits.twirling import Twirled
from qiskit_clp._design.slot_noise import BIT_FLIPS, DECAYS, PHASE_FLIPS

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclasses.dataclass(frozen=True)
class Injection:
    """The noise that is added to one copy of a circuit.

    Attributes:
        skeleton: The copy's skeleton.
        noise: ``[slot, place, channel]``, as in ``slot_noise``. Only one channel has any.
    """

    skeleton: Skeleton
    noise: np.ndarray

    def gates(
        self, twirl: Twirled, values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``[frame, parameter set, run, 2, 2]``, given ``[parameter set, parameter]``."""
        noise = self.skeleton.spread(self.noise)
        if noise[..., BIT_FLIPS].any():
            # The four axes between X and Y give both the same rate.
            amounts, axis = noise[..., BIT_FLIPS], np.array([1, 1, 0]) / np.sqrt(2)
        else:
            amounts, axis = noise[..., PHASE_FLIPS], np.array([0, 0, 1])
        half_angles = np.arccos(np.exp(-DECAYS.max() * amounts))[..., None, None] / 2
        # The channels' axes are those of the CZ, which lies beyond these turns.
        frame = self.skeleton.turns.copy()
        frame[:, 1] = frame[:, 1].conj().swapaxes(-1, -2)
        paulis = np.einsum("reab,pbc,redc->repad", frame, _PAULIS, frame.conj(), optimize=True)
        signs = rng.choice([-1.0, 1.0], size=(frames // 2, 1, *amounts.shape, 3))
        signs = np.concatenate([signs, -signs], axis=1).reshape(frames, *amounts.shape, 3)
        generators = np.einsum("frep,repab->freab", signs * axis, paulis, optimize=True)
        turns = np.cos(half_angles) * np.eye(2) - 1j * np.sin(half_angles) * generators
        return _times(turns[:, None, :, 1], _times(twirl.unitaries(values), turns[:, None, :, 0]))


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply stacks of 2 by 2 matrices, several times faster than ``@`` does."""
    return left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :]
