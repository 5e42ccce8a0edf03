"""References: forms of a user's circuit whose answer is known, and what each of their values feels.

A reference keeps the two-qubit gates, the waits and the frames, and makes all else the identity.
The slots are coloured so that no two neighbours are alike. In the *setting* of one colour, its
slots start across Z and all others in 0. A CZ does nothing to such a state, so every slot ideally
ends as it began, and is turned back to read +1. A slot that started in 0 shows its own bit flips.
One that started across Z shows its phase flips too, and some of its neighbours' bit flips.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import rustworkx as rx

from qiskit_clp._circuits.skeleton import NO_GATE, Skeleton
from qiskit_clp._circuits.twirling import Twirled
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._design.slot_noise import BIT_FLIPS, DECAYS
from qiskit_clp._device.synthesis import STANDARD_GATES

_H, _S = (STANDARD_GATES[name].to_matrix() for name in ("h", "s"))
_FROM_ZERO = np.array([np.eye(2), _H, _S @ _H])
"""The gates that turn Z into Z, X and Y."""

UNMEASURED = -1
"""The colour of a slot without a two-qubit gate, whose own gates are no parameters."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReferenceTable:
    """What the references of one PUB measure. A plan stores it.

    Attributes:
        colours: ``[slot]``, the setting in which it starts across Z, or ``UNMEASURED``.
        neighbours: ``[pair, 2]``, each slot with each of its neighbours.
        overlaps: ``[variant, pair]``, the share of the second slot's bit flips that the first feels
            when it starts across Z. Each CZ between them gives its string a Z on the second slot,
            or takes it away.
        edges: ``[edge, 2]``, the physical edges in use, each with its lower qubit first.
        reported: ``[edge]``, its error as the calibration reports it, or NaN.
        expected: ``[edge]``, the error that the plan expects instead, in the same sense.
    """

    colours: np.ndarray
    neighbours: np.ndarray
    overlaps: np.ndarray
    edges: np.ndarray
    reported: np.ndarray
    expected: np.ndarray

    @property
    def settings(self) -> int:
        """The number of settings."""
        return int(self.colours.max()) + 1

    def decays(self, variants: np.ndarray) -> np.ndarray:
        """Return ``[..., setting, slot, 2 slot + channel]``, the decays per unit of noise."""
        slots = np.arange(len(self.colours))
        across = self.colours == np.arange(self.settings)[:, None]
        found = np.zeros((*variants.shape, *across.shape, len(slots), 2))
        found[..., slots, slots, :] = np.where(across[..., None], DECAYS[:, 0], DECAYS[:, 1])
        own, other = self.neighbours.T
        felt = DECAYS[BIT_FLIPS, 1] * self.overlaps[variants]
        found[..., self.colours[own], own, other, BIT_FLIPS] = felt
        return found.reshape(*found.shape[:-2], -1)


def colours_of(footprint: Footprint) -> np.ndarray:
    """Return ``ReferenceTable.colours``. Two suffice on a heavy-hex or a square lattice."""
    graph = footprint.graph()
    found = rx.two_color(graph) or rx.graph_greedy_color(graph)
    return np.array([found[s] if graph.degree(s) else UNMEASURED for s in range(footprint.size)])


def overlaps_of(skeleton: Skeleton, noise: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return one variant's ``ReferenceTable.overlaps``, given ``[slot, place, channel]``."""
    flips, found = skeleton.spread(noise)[..., BIT_FLIPS], []
    for own, other in neighbours.tolist():
        runs = np.flatnonzero(skeleton.slots == other)
        gates_to_come = np.cumsum(skeleton.partners[runs[::-1], 1] == own)[::-1]
        found.append(flips[runs].sum(axis=1) @ (gates_to_come % 2) / (flips[runs].sum() or 1.0))
    return np.array(found)


@dataclasses.dataclass(frozen=True)
class Reference:
    """The reference of one copy of a circuit.

    Attributes:
        skeleton: The copy's skeleton.
        colours: As in ``ReferenceTable``.
    """

    skeleton: Skeleton
    colours: np.ndarray

    def gates(
        self, twirl: Twirled, values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``[frame, setting, run, 2, 2]``, given the user's values once for each setting.

        Frames take turns at starting along X and along Y, which gives X and Y errors equal weight.
        """
        skeleton = self.skeleton
        across = self.colours[skeleton.slots] == np.arange(len(values))[:, None]
        states = _FROM_ZERO[across * np.array([1, 2])[:, None, None]]
        found = np.empty((2, *across.shape, 2, 2), dtype=complex)
        last = {slot: run for run, slot in enumerate(skeleton.slots.tolist())}
        # What has happened to each slot since its last CZ, or since it was in its starting state.
        done: dict[int, np.ndarray] = {}
        for run, slot in enumerate(skeleton.slots.tolist()):
            closes, opens = skeleton.partners[run] != NO_GATE
            earlier, later = (twirl.product(gates, values[:1]) for gates in skeleton.fixed[run])
            start = (
                skeleton.turns[run, 0] if closes else done.get(slot, _inverse(states[:, :, run]))
            )
            done[slot] = earlier @ start
            if opens:
                found[:, :, run] = _inverse(done[slot] @ skeleton.turns[run, 1])
            elif run == last[slot]:
                found[:, :, run] = _inverse(done[slot] @ states[:, :, run] @ later)
            else:
                found[:, :, run] = _inverse(done[slot])
                done[slot] = np.eye(2)
        return found[np.arange(frames) % 2]


def _inverse(unitaries: np.ndarray) -> np.ndarray:
    return unitaries.conj().swapaxes(-1, -2)
