"""Injection: adding Pauli noise of a known rate through the angles of a twirled circuit.

A turn by a fixed angle ``a``, with a random sign, shrinks what lies across its axis by ``cos a`` on
average, as Pauli errors along that axis do. Whole Pauli errors, drawn at random, would leave the
noise of a single shot in each frame. Each pattern of signs is followed by its opposite, which
cancels all that is odd in the angles.

The added noise raises a variant's features x in equation (2) of docs/explanation/method.rst by a
known amount. A *slot* is an active qubit, a *frame* is one choice of the twirl's Pauli operators,
and a *run* is a merged one-qubit gate of the twirl, whose angles are parameters.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._circuits.skeleton import Skeleton
from qiskit_clp._circuits.twirling import Twirled
from qiskit_clp._design.slot_noise import BIT_FLIPS, DECAYS, PHASE_FLIPS

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""``[3, 2, 2]``, the matrices X, Y and Z."""


@dataclasses.dataclass(frozen=True)
class Injection:
    """The noise that is added to one copy of a circuit, as a ``packing.Form``.

    Attributes:
        skeleton: The two-qubit gates and waits round each run of the copy.
        noise: ``[slot, place, channel]``, the average infidelity to add, with the places and
            channels of ``slot_noise``. Only one channel has any: phase flips or bit flips.
    """

    skeleton: Skeleton
    noise: np.ndarray

    def gates(
        self, twirl: Twirled, values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``[frame, parameter set, run, 2, 2]``, the user's runs between two random turns.

        Args:
            twirl: The twirled copy.
            values: ``[parameter set, parameter]``, the values of the user's parameters.
            frames: The number of frames, which is even.
            rng: Draws the signs of the turns.
        """
        noise = self.skeleton.spread(self.noise)
        if noise[..., BIT_FLIPS].any():
            # Random signs make four diagonal axes of this one, which give X and Y errors alike.
            amounts, axis = noise[..., BIT_FLIPS], np.array([1, 1, 0]) / np.sqrt(2)
        else:
            amounts, axis = noise[..., PHASE_FLIPS], np.array([0, 0, 1])
        half_angles = np.arccos(np.exp(-DECAYS.max() * amounts))[..., None, None] / 2
        # The channels' axes are those of the CZ. A CX or ECR has one-qubit gates between its CZ and
        # the run, so the Pauli matrices are carried through those to each end of the run.
        from_cz = self.skeleton.turns.copy()
        from_cz[:, 1] = from_cz[:, 1].conj().swapaxes(-1, -2)
        paulis = np.einsum("reab,pbc,redc->repad", from_cz, _PAULIS, from_cz.conj(), optimize=True)
        signs = rng.choice([-1.0, 1.0], size=(frames // 2, 1, *amounts.shape, 3))
        signs = np.concatenate([signs, -signs], axis=1).reshape(frames, *amounts.shape, 3)
        generators = np.einsum("frep,repab->freab", signs * axis, paulis, optimize=True)
        turns = np.cos(half_angles) * np.eye(2) - 1j * np.sin(half_angles) * generators
        return _times(turns[:, None, :, 1], _times(twirl.unitaries(values), turns[:, None, :, 0]))


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply stacks of 2 by 2 matrices, several times faster than ``@`` does."""
    return left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :]
