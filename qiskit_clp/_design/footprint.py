"""What planning needs to know of a circuit."""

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
        before: The earlier of them, or ``None`` if it makes no difference.
        after: The later one.
        changes: The gates gained, or lost, as ``[way of before][way of after]``. The ways are those
            of ``Device.ways``.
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
        """Make one from an array of changes."""
        return cls(gate, slot, *ends, tuple(map(tuple, changes.tolist())))


class TimelineEntry(NamedTuple):
    """A step of a schedule: a run of one-qubit gates, another instruction, or a barrier.

    Attributes:
        slots: Its slots, which it takes and frees together.
        counts: ``(instruction, count)``, none for a barrier. A delay counts in seconds.
        turns: What layouts change in those counts.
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
        singles: ``(instruction, slot, count)`` of the rest. A delay counts in seconds.
        turns: What layouts that turn gates round change in the counts of ``singles``.
        timeline: The order of the instructions, if idle time counts.
        layers: The number of layers of two-qubit gates, some of which a partial fold picks.
        typical_idle: The seconds that each slot then idles at typical gate durations. They stand in
            for the schedule where there is no timeline.
    """

    size: int
    pairs: tuple[tuple[str, int, int, float], ...]
    singles: tuple[tuple[str, int, float], ...] = ()
    turns: tuple[Turn, ...] = ()
    timeline: tuple[TimelineEntry, ...] = ()
    layers: int = 1
    typical_idle: tuple[float, ...] = ()

    def most_counts(self) -> dict[tuple[str, tuple[int, ...]], float]:
        """Return a bound, over all layouts, on the count of each instruction on its slots."""
        counts: dict[tuple[str, tuple[int, ...]], float] = collections.defaultdict(float)
        counts.update({(name, (i, j)): count for name, i, j, count in self.pairs})
        counts.update({(name, (i,)): count for name, i, count in self.singles})
        for turn in self.turns:
            counts[turn.gate, (turn.slot,)] += max(map(max, turn.changes))
        return counts

    def around(self, positions: Sequence[int], length: int | None) -> tuple[Footprint, list[int]]:
        """Return a small footprint with the same errors, on average over a cycle's rotations.

        Every gate is moved to start at slot 0, and the other slots stand for steps from there.
        Idle times are the typical ones.

        Args:
            positions: The place of each slot along the cycle.
            length: The cycle's length, if gates may span its two ends.

        Returns:
            The footprint, and the steps along the cycle that each of its slots stands for.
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
        """List each of those pairs, and then each slot."""
        return [*map(frozenset, self.edges()), *(frozenset({slot}) for slot in range(self.size))]

    def graph(self) -> rx.PyGraph:
        """Return the graph of the slots that interact."""
        return graph_of(self.size, self.edges())
