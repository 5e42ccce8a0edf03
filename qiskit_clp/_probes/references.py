"""References: copies of a user's circuit whose answer is known, and how noise makes them decay.

A *slot* is an active qubit of the circuit, and a *variant* is the circuit on one layout. A *frame*
is one choice of the twirl's Pauli operators, and a *run* is a merged one-qubit gate of the twirl,
whose angles are parameters. A slot's noise has two *channels*: phase flips (Z errors) and bit flips
(X and Y errors), both as average infidelities. "Across Z" means along X or Y.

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
"""``[3, 2, 2]``, the unitaries that take the state 0 to the +1 eigenstates of Z, X and Y."""

UNMEASURED = -1
"""The colour of a slot without a two-qubit gate. The twirl gives such a slot no run, so a reference
cannot change its gates."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReferenceTable:
    """What the references of one PUB measure. A plan stores it.

    Attributes:
        colours: ``[slot]``, the setting in which the slot starts across Z, or ``UNMEASURED``.
        neighbours: ``[pair, 2]``, the slots that share a two-qubit gate, in both orders.
        overlaps: ``[variant, pair]``, the share of the second slot's bit flips that makes the first
            slot's value decay when that starts across Z. Each CZ between them adds a Z on the
            second slot to the measured Pauli string, or takes it away, and only bit flips that meet
            this Z count.
        edges: ``[edge, 2]``, the physical edges in use, each with its lower qubit first.
        reported: ``[edge]``, the gate's error as the calibration reports it, or NaN.
        expected: ``[edge]``, the error that the plan expects instead, comparable with ``reported``.
    """

    colours: np.ndarray
    neighbours: np.ndarray
    overlaps: np.ndarray
    edges: np.ndarray
    reported: np.ndarray
    expected: np.ndarray

    @property
    def settings(self) -> int:
        """The number of settings, which is that of the colours."""
        return int(self.colours.max()) + 1

    def decays(self, variants: np.ndarray) -> np.ndarray:
        """Return the decay of each reference value per unit of each slot's noise.

        These are the sensitivities of equation (2) in docs/explanation/method.rst, for values that
        are ideally 1.

        Args:
            variants: Indices of variants, in an array of any shape.

        Returns:
            ``[..., setting, slot, 2 slot + channel]``. The leading axes are those of ``variants``,
                the next two name the value, and the last names the noise.
        """
        slots = np.arange(len(self.colours))
        across = self.colours == np.arange(self.settings)[:, None]
        found = np.zeros((*variants.shape, *across.shape, len(slots), 2))
        found[..., slots, slots, :] = np.where(across[..., None], DECAYS[:, 0], DECAYS[:, 1])
        own, other = self.neighbours.T
        from_neighbour = DECAYS[BIT_FLIPS, 1] * self.overlaps[variants]
        found[..., self.colours[own], own, other, BIT_FLIPS] = from_neighbour
        return found.reshape(*found.shape[:-2], -1)


def colours_of(footprint: Footprint) -> np.ndarray:
    """Return ``[slot]``, colours that differ between slots that share a two-qubit gate.

    Two suffice on a heavy-hex or a square lattice. A slot without such a gate is ``UNMEASURED``.
    """
    graph = footprint.graph()
    found = rx.two_color(graph) or rx.graph_greedy_color(graph)
    return np.array([found[s] if graph.degree(s) else UNMEASURED for s in range(footprint.size)])


def overlaps_of(skeleton: Skeleton, noise: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return ``[pair]``, one variant's row of ``ReferenceTable.overlaps``.

    A bit flip on the second slot counts if an odd number of the pair's gates are still to come.

    Args:
        skeleton: The two-qubit gates and waits round each run of the variant.
        noise: ``[slot, place, channel]``, its expected noise, with the places of ``slot_noise``.
        neighbours: ``[pair, 2]``, as in ``ReferenceTable``.
    """
    flips, found = skeleton.spread(noise)[..., BIT_FLIPS], []
    for own, other in neighbours.tolist():
        runs = np.flatnonzero(skeleton.slots == other)
        gates_to_come = np.cumsum(skeleton.partners[runs[::-1], 1] == own)[::-1]
        found.append(flips[runs].sum(axis=1) @ (gates_to_come % 2) / (flips[runs].sum() or 1.0))
    return np.array(found)


@dataclasses.dataclass(frozen=True)
class Reference:
    """The reference of one copy of a circuit, as a ``packing.Form``.

    Attributes:
        skeleton: The two-qubit gates and waits round each run of the copy.
        colours: ``[slot]``, the setting in which the slot starts across Z, or ``UNMEASURED``.
    """

    skeleton: Skeleton
    colours: np.ndarray

    def gates(
        self, twirl: Twirled, values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``[frame, setting, run, 2, 2]``, the unitaries that replace the user's runs.

        They prepare each slot's state, undo whatever lies between the CZ gates, and turn the slot
        back to 0 at the end. Frames take turns at starting along X and along Y, which gives X and Y
        errors equal weight.

        Args:
            twirl: The twirled copy.
            values: ``[setting, parameter]``, the user's parameter values, once for each setting.
                The first row gives the angles of any one-qubit gates outside the runs.
            frames: The number of frames.
            rng: Not used, as a reference draws nothing.
        """
        skeleton = self.skeleton
        across = self.colours[skeleton.slots] == np.arange(len(values))[:, None]
        states = _FROM_ZERO[across * np.array([1, 2])[:, None, None]]
        found = np.empty((2, *across.shape, 2, 2), dtype=complex)
        last = {slot: run for run, slot in enumerate(skeleton.slots.tolist())}
        # What has happened to each slot since its last CZ, or since it was in its starting state.
        accumulated: dict[int, np.ndarray] = {}
        # Most runs lie directly between two gates, and need only undo what surrounds those CZs.
        between = (skeleton.partners != NO_GATE).all(axis=1)
        between &= [not earlier for earlier, _ in skeleton.fixed]
        found[:, :, between] = _inverse(skeleton.turns[between, 0] @ skeleton.turns[between, 1])
        for run in np.flatnonzero(~between).tolist():
            slot, (closes, opens) = skeleton.slots[run], skeleton.partners[run] != NO_GATE
            earlier, later = (twirl.product(gates, values[:1]) for gates in skeleton.fixed[run])
            start = (
                skeleton.turns[run, 0]
                if closes
                else accumulated.get(slot, _inverse(states[:, :, run]))
            )
            accumulated[slot] = earlier @ start
            if opens:
                found[:, :, run] = _inverse(accumulated[slot] @ skeleton.turns[run, 1])
            elif run == last[slot]:
                found[:, :, run] = _inverse(accumulated[slot] @ states[:, :, run] @ later)
            else:
                found[:, :, run] = _inverse(accumulated[slot])
                accumulated[slot] = np.eye(2)
        return found[np.arange(frames) % 2]


def _inverse(unitaries: np.ndarray) -> np.ndarray:
    """Return the inverse of each unitary in ``[..., 2, 2]``."""
    return unitaries.conj().swapaxes(-1, -2)
