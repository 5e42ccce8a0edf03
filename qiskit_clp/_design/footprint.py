"""What planning needs to know of a circuit: the counts and the order of its instructions.

A *slot* is an active qubit of the circuit, and a *layout* gives the physical qubit of each slot. An
edge may have a two-qubit gate only in the other direction, or only an equivalent gate. Each such
*way* of running the gate needs other one-qubit gates round it, so their counts depend on the
layout. A ``Turn`` records that dependence.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import rustworkx as rx

from qiskit_clp._device.coupling import graph_of


class Pair(NamedTuple):
    """A two-qubit gate on an ordered pair of slots."""

    gate: str
    slots: tuple[int, ...]


class Turn(NamedTuple):
    """How the count of a one-qubit gate on a slot depends on the two-qubit gates either side.

    Attributes:
        gate: The name of the one-qubit gate.
        slot: The slot that it acts on.
        before: The two-qubit gate before it on the slot, or ``None`` if that makes no difference.
        after: The two-qubit gate after it, or ``None`` if that makes no difference.
        changes: The number of gates gained, negative if lost, as ``[way of before][way of after]``.
            The ways are numbered as in ``Device.ways``.
    """

    gate: str
    slot: int
    before: Pair | None
    after: Pair | None
    changes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(
        cls, gate: str, slot: int, ends: tuple[Pair | None, Pair | None], changes: np.ndarray
    ) -> Turn:
        """Make a turn from ``ends``, which is ``(before, after)``, and ``changes`` as an array."""
        return cls(gate, slot, *ends, tuple(map(tuple, changes.tolist())))


class TimelineEntry(NamedTuple):
    """A step of a schedule: a run of one-qubit gates, another instruction, or a barrier.

    Attributes:
        slots: The slots that the step acts on, which it takes and frees together.
        counts: ``(instruction, count)``, none for a barrier. A delay counts in seconds.
        turns: How those counts change on layouts that run the neighbouring gates in another way.
    """

    slots: tuple[int, ...]
    counts: tuple[tuple[str, float], ...] = ()
    turns: tuple[Turn, ...] = ()


@dataclasses.dataclass(frozen=True)
class Footprint:
    """Gate counts on a circuit's active qubits, which are numbered from 0 and called slots.

    Attributes:
        size: The number of slots.
        pairs: ``(gate, first slot, second slot, count)`` of the two-qubit gates.
        singles: ``(instruction, slot, count)`` of the one-qubit instructions. A delay counts in
            seconds.
        turns: How the counts of ``singles`` change on layouts that run gates in another way.
        timeline: The steps of the circuit in order. It is empty unless idle time counts.
        layers: The number of layers of two-qubit gates, some of which a partial fold picks.
        typical_idle: The seconds that each slot idles if every gate takes its typical duration.
            They stand in for the schedule where there is no timeline.
    """

    size: int
    pairs: tuple[tuple[str, int, int, float], ...]
    singles: tuple[tuple[str, int, float], ...] = ()
    turns: tuple[Turn, ...] = ()
    timeline: tuple[TimelineEntry, ...] = ()
    layers: int = 1
    typical_idle: tuple[float, ...] = ()

    def most_counts(self) -> dict[tuple[str, tuple[int, ...]], float]:
        """Return an upper bound over all layouts on the count of each ``(instruction, slots)``."""
        counts: dict[tuple[str, tuple[int, ...]], float] = collections.defaultdict(float)
        counts.update({(name, (i, j)): count for name, i, j, count in self.pairs})
        counts.update({(name, (i,)): count for name, i, count in self.singles})
        for turn in self.turns:
            counts[turn.gate, (turn.slot,)] += max(map(max, turn.changes))
        return counts

    def around(self, positions: Sequence[int], length: int | None) -> tuple[Footprint, list[int]]:
        """Return a small footprint with the same errors, on average over a cycle's rotations.

        Rotating the circuit round a cycle of the device takes every gate to every position. So a
        gate's mean error depends only on how many steps along the cycle it spans. Every gate is
        therefore moved to start at slot 0, and each other slot stands for a number of steps from
        there. Idle times are the typical ones.

        Args:
            positions: The place of each slot along the cycle.
            length: The cycle's length if the circuit fills it, so that spans are taken the shorter
                way round. With ``None``, they are plain differences of positions.

        Returns:
            The footprint, and the signed steps along the cycle that each of its slots stands for.
        """

        def span(start: int, end: int) -> int:
            steps = positions[end] - positions[start]
            return (steps + (length - 1) // 2) % length - (length - 1) // 2 if length else steps

        pairs: dict[tuple[str, int], float] = collections.defaultdict(float)
        for name, i, j, count in self.pairs:
            pairs[name, span(i, j)] += count
        singles: dict[str, float] = collections.defaultdict(float)
        for name, _, count in self.singles:
            singles[name] += count
        spans = [0, *sorted({steps for _, steps in pairs})]

        def moved(pair: Pair | None, origin: int) -> Pair | None:
            if pair is None:
                return None
            steps = [span(origin, slot) for slot in pair.slots]
            spans.extend(set(steps).difference(spans))
            return Pair(pair.gate, tuple(map(spans.index, steps)))

        turns = tuple(
            turn._replace(
                slot=0, before=moved(turn.before, turn.slot), after=moved(turn.after, turn.slot)
            )
            for turn in self.turns
        )
        footprint = Footprint(
            len(spans),
            tuple((name, 0, spans.index(steps), n) for (name, steps), n in pairs.items()),
            tuple((name, 0, n) for name, n in singles.items()),
            turns=turns,
            typical_idle=(sum(self.typical_idle),) if self.typical_idle else (),
        )
        return footprint, spans

    def edges(self) -> list[tuple[int, int]]:
        """List the pairs of slots that interact."""
        return sorted({(min(a, b), max(a, b)) for _, a, b, _ in self.pairs})

    def sites(self) -> list[frozenset[int]]:
        """List the *sites* where errors act: each interacting pair of slots, then each slot."""
        return [*map(frozenset, self.edges()), *(frozenset({slot}) for slot in range(self.size))]

    def graph(self) -> rx.PyGraph:
        """Return the graph of the slots that interact."""
        return graph_of(self.size, self.edges())
