"""Which neighbours have static ZZ, when they wait together, and where in the circuit it belongs.

The phases of one wait commute, so their order is free. It is chosen so that a phase lies next to a
gate on its own edge, with which it fuses, or else so that light cones stay narrow.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import rustworkx

from qiskit_clp._device.coupling import graph_of
from qiskit_clp.simulation._schedule import RESOLUTION, Timing

Edge = tuple[int, int]

# In a wider part, static ZZ on unused edges would make a chain as hard to simulate as a lattice.
_NARROW = 8


def active_edges(
    sites: Iterable[tuple[int, ...]], edges: Iterable[Edge]
) -> tuple[list[Edge], list[Edge]]:
    """Return the edges with both ends in one part, and those that lead from one part to another.

    A part is a set of qubits that gates join, directly or not. In a part of more than 8 qubits,
    only the edges that carry a gate are among the first.

    Args:
        sites: The qubits of each gate.
        edges: The device's edges.
    """
    sites = set(sites)
    active = {qubit for site in sites for qubit in site}
    links = [pair for site in sites for pair in pairwise(site)]
    graph = graph_of(max(active, default=-1) + 1, links)
    part = {q: qubits for qubits in rustworkx.connected_components(graph) for q in qubits}
    within: list[Edge] = []
    between: list[Edge] = []
    for a, b in edges:
        if a not in active or b not in active:
            continue
        if part[a] is not part[b]:
            between.append((a, b))
        elif len(part[a]) <= _NARROW or graph.has_edge(a, b):
            within.append((a, b))
    return within, between


class Overlap(NamedTuple):
    """A time during which both qubits of an edge wait."""

    edge: Edge
    seconds: float


@dataclass
class _Wait:
    """An unbroken wait of one qubit.

    Attributes:
        start: When it starts, in seconds before the end of the circuit.
        end: When it ends.
        after: The qubit's last instruction before its end.
        previous: The qubit's last gate on several qubits.
        following: Its next one.
    """

    start: float
    end: float
    after: int
    previous: int | None
    following: int | None = None


def with_overlaps(
    sites: Sequence[tuple[int, ...]],
    times: Timing,
    delays: Mapping[int, float],
    edges: Sequence[Edge],
) -> Iterator[int | Overlap]:
    """Yield the index of each instruction and the overlaps, in an order in which they can act.

    Instructions keep their order, except where an overlap needs one early.

    Args:
        sites: The qubits of each instruction, and none for a barrier.
        times: Their schedule.
        delays: The seconds of each delay, by its index.
        edges: The neighbours to look at.
    """
    idle = {qubit for gap in times.gaps.values() for qubit in gap}
    idle.update(sites[index][0] for index in delays)
    colours = {edge: colour for edge, colour in _colours(edges).items() if idle.issuperset(edge)}
    if not colours:
        yield from range(len(sites))
        return
    tracks: dict[int, list[int]] = defaultdict(list)
    for index, qubits in enumerate(sites):
        for qubit in qubits:
            tracks[qubit].append(index)
    waits = {q: _waits(q, tracks[q], sites, times, delays) for q in set().union(*colours)}
    found = sorted(
        (_rank(first, second, start, end, colour), edge, start - end, first.after, second.after)
        for edge, colour in colours.items()
        for first, second, start, end in _shared(waits[edge[0]], waits[edge[1]])
    )
    if not found:
        yield from range(len(sites))
        return
    placed: dict[tuple[int, int], list[int]] = defaultdict(list)
    for number, (_, edge, _, *places) in enumerate(found, len(sites)):
        for place in zip(edge, places, strict=True):
            placed[place].append(number)
    queues = {
        qubit: [each for index in track for each in (index, *placed.get((qubit, index), ()))][::-1]
        for qubit, track in tracks.items()
    }
    for number in _merged([*sites, *(entry[1] for entry in found)], queues):
        yield number if number < len(sites) else Overlap(*found[number - len(sites)][1:3])


def _waits(
    qubit: int,
    track: list[int],
    sites: Sequence[tuple[int, ...]],
    times: Timing,
    delays: Mapping[int, float],
) -> list[_Wait]:
    """Return a qubit's waits from its first gate on. Until then it is in |0>, and feels nothing."""
    waits: list[_Wait] = []
    previous, started, waiting, settled = None, False, False, 0
    for index in track:
        if index not in delays:
            started, waiting = True, False
        if len(sites[index]) > 1:
            previous = index
            for wait in waits[settled:]:
                wait.following = index
            settled = len(waits)
        if started and (index in delays or qubit in times.gaps.get(index, ())):
            end = times.ends[index] - times.gaps.get(index, {}).get(qubit, 0.0)
            start = waits.pop().start if waiting else times.ends[index] + delays.get(index, 0.0)
            waits.append(_Wait(start, end, index, previous))
            waiting = True
    return waits


def _shared(left: list[_Wait], right: list[_Wait]) -> Iterator[tuple[_Wait, _Wait, float, float]]:
    """Yield the waits of two qubits that overlap, with the start and the end of what they share."""
    i = j = 0
    while i < len(left) and j < len(right):
        start, end = min(left[i].start, right[j].start), max(left[i].end, right[j].end)
        if start - end > 100 * RESOLUTION:
            yield left[i], right[j], start, end
        i, j = (i + 1, j) if left[i].end > right[j].end else (i, j + 1)


def _rank(first: _Wait, second: _Wait, start: float, end: float, colour: int) -> tuple[int, ...]:
    """Return a key that sorts overlaps by a moment within each, which keeps cause before effect."""
    if first.previous is not None and first.previous == second.previous:
        return -round(start / (10 * RESOLUTION)) + 1, 0, colour
    last = first.following is not None and first.following == second.following
    return -round(end / (10 * RESOLUTION)) - 1, last, colour


def _colours(edges: Sequence[Edge]) -> dict[Edge, int]:
    """Number the edges, from 0 up, so that no two that meet have the same number."""
    taken: dict[int, set[int]] = defaultdict(set)
    colours = {}
    for a, b in edges:
        colours[a, b] = colour = next(n for n in count() if n not in taken[a] | taken[b])
        taken[a].add(colour)
        taken[b].add(colour)
    return colours


def _merged(sites: Sequence[tuple[int, ...]], queues: dict[int, list[int]]) -> Iterator[int]:
    """Yield all that the queues hold, lowest first, but each only when it is last in its own."""
    done = [False] * len(sites)
    for first in range(len(sites)):
        stack = [] if done[first] else [first]
        while stack:
            top = stack[-1]
            for qubit in sites[top]:
                if queues[qubit][-1] != top:
                    stack.append(queues[qubit][-1])
                    break
            else:
                for qubit in sites[top]:
                    queues[qubit].pop()
                done[top] = True
                yield stack.pop()
