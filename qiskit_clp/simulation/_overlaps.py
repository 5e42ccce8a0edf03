"""Which neighbours have static ZZ, when they wait together, and where their phase is applied.

Static ZZ is the coupling of two neighbouring qubits that is always on. It is simulated as one
controlled phase for each *overlap*, a time during which both qubits wait. The phases of one wait
commute, so their order is free. It is chosen so that a phase lies next to a gate on its own edge,
with which it fuses, or else so that light cones stay narrow.

All times are in seconds before the end of the circuit, so a start is larger than its end.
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

_NARROW = 8
"""The most qubits of a connected part in which edges that carry no gate have static ZZ too.

In a wider part, static ZZ on unused edges would make a chain as hard to simulate as a lattice.
"""


def active_edges(
    sites: Iterable[tuple[int, ...]], edges: Iterable[Edge]
) -> tuple[list[Edge], list[Edge]]:
    """Sort the device's edges between active qubits by whether they stay within a part.

    A part is a set of qubits that gates join, directly or not.

    Args:
        sites: The qubits of each gate.
        edges: The device's edges.

    Returns:
        The edges with both ends in one part, and the edges that lead from one part to another. In a
        part of more than `_NARROW` qubits, edges that carry no gate are in neither list.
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
    """An unbroken wait of one qubit, made of delays and of gaps in the schedule.

    Attributes:
        start: When the wait starts, in seconds before the end of the circuit.
        end: When it ends, in seconds before the end of the circuit.
        after: The index of the qubit's last instruction before the wait ends, which may be a delay.
            The wait's overlaps are placed after this instruction.
        previous: The index of the qubit's last multi-qubit gate before the wait, if there is one.
        following: The index of the qubit's first multi-qubit gate after the wait, if there is one.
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
        times: The schedule of the instructions.
        delays: The seconds of each delay, by its index.
        edges: The pairs of qubits that have static ZZ.
    """
    idle = {qubit for gap in times.gaps.values() for qubit in gap}
    idle.update(sites[index][0] for index in delays)
    colours = {edge: colour for edge, colour in _colours(edges).items() if idle.issuperset(edge)}
    if not colours:
        yield from range(len(sites))
        return
    instructions_on: dict[int, list[int]] = defaultdict(list)
    for index, qubits in enumerate(sites):
        for qubit in qubits:
            instructions_on[qubit].append(index)
    waits = {q: _waits(q, instructions_on[q], sites, times, delays) for q in set().union(*colours)}
    found = sorted(
        (_sort_key(first, second, start, end, colour), edge, start - end, first.after, second.after)
        for edge, colour in colours.items()
        for first, second, start, end in _overlapping_waits(waits[edge[0]], waits[edge[1]])
    )
    if not found:
        yield from range(len(sites))
        return
    placed: dict[tuple[int, int], list[int]] = defaultdict(list)
    for number, (_, edge, _, *places) in enumerate(found, len(sites)):
        for place in zip(edge, places, strict=True):
            placed[place].append(number)
    queues = {
        qubit: [each for index in order for each in (index, *placed.get((qubit, index), ()))][::-1]
        for qubit, order in instructions_on.items()
    }
    for number in _merged([*sites, *(entry[1] for entry in found)], queues):
        yield number if number < len(sites) else Overlap(*found[number - len(sites)][1:3])


def _waits(
    qubit: int,
    indices: list[int],
    sites: Sequence[tuple[int, ...]],
    times: Timing,
    delays: Mapping[int, float],
) -> list[_Wait]:
    """Return a qubit's waits from its first gate on, in order of time.

    Until its first gate the qubit is in |0>, on which a controlled phase has no effect.

    Args:
        qubit: The physical qubit.
        indices: The indices of the instructions on this qubit, in order.
        sites: The qubits of each instruction of the circuit.
        times: The schedule of the instructions.
        delays: The seconds of each delay, by its index.
    """
    waits: list[_Wait] = []
    previous, started, waiting, settled = None, False, False, 0
    for index in indices:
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


def _overlapping_waits(
    left: list[_Wait], right: list[_Wait]
) -> Iterator[tuple[_Wait, _Wait, float, float]]:
    """Yield each pair of waits of two qubits that overlap, and the overlap's start and end."""
    i = j = 0
    while i < len(left) and j < len(right):
        start, end = min(left[i].start, right[j].start), max(left[i].end, right[j].end)
        if start - end > 100 * RESOLUTION:
            yield left[i], right[j], start, end
        i, j = (i + 1, j) if left[i].end > right[j].end else (i, j + 1)


def _sort_key(
    first: _Wait, second: _Wait, start: float, end: float, colour: int
) -> tuple[int, ...]:
    """Return a key that sorts overlaps by a moment within each, which keeps cause before effect.

    If both waits follow one gate, the moment is the overlap's start, so that the phase can fuse
    with that gate. Otherwise it is the overlap's end, and among overlaps that end together those
    that lead up to a gate on their own edge come last. Remaining ties are sorted by colour.

    Args:
        first: The wait of one qubit of the edge.
        second: The wait of the other qubit.
        start: When the overlap starts, in seconds before the end of the circuit.
        end: When the overlap ends, in seconds before the end of the circuit.
        colour: The edge's number from `_colours`. Edges of one colour share no qubit, so their
            phases form one layer.
    """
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
    """Yield the numbers of all operations, in an order that agrees with every qubit's own order.

    The lowest number comes first, except that it is preceded by whatever must act before it.

    Args:
        sites: The qubits of each operation, which is an instruction or an overlap.
        queues: The operations on each qubit in reverse order, so that the next is at the end. The
            lists are emptied.
    """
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
