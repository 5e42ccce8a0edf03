"""How long each qubit waits between its gates.

A *slot* is an active qubit of the circuit. A *gap* is a time in which the schedule leaves a slot
without an instruction. A *wait* is a gap or an explicit delay.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.footprint import TimelineEntry

Seconds = float | np.ndarray
"""A time in seconds, or an array with one for each layout."""


class Waits(NamedTuple):
    """The waits of a circuit. Each list has one entry for each slot.

    Attributes:
        seconds: The total length of the slot's gaps, less the time that the pulses of dynamical
            decoupling take in its waits.
        decoupled: The number of its waits that get dynamical decoupling.
        squares: The sum of the squared lengths of its other waits, in seconds squared. The error by
            detuning grows with this sum.
    """

    seconds: list[Seconds]
    decoupled: list[Seconds]
    squares: list[Seconds]


class LateSchedule:
    """Schedules each step of a circuit as late as it can run, from the last step to the first.

    All of the ``size`` slots end together, where they are measured.
    """

    def __init__(self, size: int) -> None:
        # For each slot, the seconds from the start of its earliest step so far to the end.
        self._before_end: list[Seconds] = [0.0] * size

    def prepend(self, slots: Sequence[int], busy: Sequence[Seconds]) -> list[Seconds]:
        """Put a step before those so far, and return the gap that follows it on each of its slots.

        The step starts on all its ``slots`` at once, and keeps each of them for ``busy`` seconds.
        """
        before_end = self._before_end
        if len(slots) == 1:
            before_end[slots[0]] = before_end[slots[0]] + busy[0]
            return [0.0]
        start = functools.reduce(np.maximum, [before_end[slot] for slot in slots])
        start = start + functools.reduce(np.maximum, busy)
        gaps = [start - before_end[slot] - time for slot, time in zip(slots, busy, strict=True)]
        for slot in slots:
            before_end[slot] = start
        return gaps


def idle_times(
    timeline: Sequence[TimelineEntry],
    size: int,
    busy: Callable[[TimelineEntry], Sequence[Seconds]],
    *,
    decoupling: float = math.inf,
    from_start: bool = False,
) -> Waits:
    """Return the waits of each slot when every gate runs as late as it can.

    A gap before a slot's first gate does not count, as the ground state does not decay. An explicit
    delay is left out of ``seconds``, because it is counted as an instruction, but it is part of
    ``decoupled`` or ``squares``.

    Args:
        timeline: The steps of the circuit, in order.
        size: The number of slots.
        busy: Gives the seconds for which a step keeps each of its slots busy.
        decoupling: The seconds that the pulses of dynamical decoupling take, or infinity if there
            is none. A wait that has room for the pulses gets them, and is that much shorter.
        from_start: Whether the wait before a slot's first gate is decoupled too. The qubit then
            spends half of that wait excited, so half of it counts.
    """
    busy, schedule = functools.cache(busy), LateSchedule(size)
    # The timeline is walked backwards. For each slot, `gaps` has the three totals of `Waits` so
    # far, and `idle` has those totals as they stood at the earliest gate so far.
    gaps: list[tuple[Seconds, Seconds, Seconds]] = [(0.0, 0.0, 0.0)] * size
    idle = list(gaps)

    def wait(slot: int, seconds: Seconds, share: float = 1.0) -> None:
        """Add a wait to a slot's totals. Only ``share`` of its length counts as a gap."""
        total, count, squares = gaps[slot]
        bare = seconds
        if decoupling < math.inf:
            fits = np.round(seconds - decoupling, 15) > 0
            total, count = total - fits * decoupling * (share or 1), count + fits
            bare = seconds * ~fits
        gaps[slot] = total + share * seconds, count, squares + bare**2

    for entry in reversed(timeline):
        only_waits = all(name == "delay" for name, _ in entry.counts)
        times = busy(entry)
        after = schedule.prepend(entry.slots, times)
        if len(entry.slots) > 1:
            for slot, gap in zip(entry.slots, after, strict=True):
                wait(slot, gap)
        elif only_waits:
            wait(entry.slots[0], times[0], share=0.0)
        if not only_waits:
            for slot in entry.slots:
                idle[slot] = gaps[slot]
    if from_start and size:
        gaps = idle
        for slot, gap in enumerate(schedule.prepend(range(size), [0.0] * size)):
            wait(slot, gap, share=0.5)
    # Rounding errors must not pass for features.
    return Waits(
        [np.round(seconds, 15) for seconds, _, _ in idle],
        [count for _, count, _ in idle],
        [np.round(squares, 22) for _, _, squares in idle],
    )
