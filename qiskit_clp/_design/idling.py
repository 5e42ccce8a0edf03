"""How long each qubit waits between its gates."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.footprint import TimelineEntry

Seconds = float | np.ndarray
"""A time, or one for each layout."""


class Waits(NamedTuple):
    """Each slot's gaps in all, its number of decoupled waits, and the squares of the others."""

    seconds: list[Seconds]
    decoupled: list[Seconds]
    squares: list[Seconds]


def idle_times(
    timeline: Sequence[TimelineEntry],
    size: int,
    busy: Callable[[TimelineEntry], Sequence[Seconds]],
    *,
    decoupling: float = math.inf,
    from_start: bool = False,
) -> Waits:
    """Return the waits of each slot when every gate runs as late as it can.

    All slots end together, where they are measured. A gap before a slot's first gate does not
    count, as the ground state does not decay, and a delay is no gap.

    Args:
        timeline: The circuit's beats, in order.
        size: The number of slots.
        busy: Gives the time for which a beat keeps each of its slots busy.
        decoupling: The seconds that the pulses of dynamical decoupling take. A wait that has room
            for them gets them, and is that much shorter.
        from_start: Whether the wait before the first gate gets them too. The qubit then spends
            half of it excited.
    """
    busy = functools.cache(busy)
    before_end: list[Seconds] = [0.0] * size
    gaps: list[tuple[Seconds, Seconds, Seconds]] = [(0.0, 0.0, 0.0)] * size
    idle = list(gaps)

    def wait(slot: int, seconds: Seconds, share: float = 1.0) -> None:
        total, count, squares = gaps[slot]
        bare = seconds
        if decoupling < math.inf:
            fits = np.round(seconds - decoupling, 15) > 0
            total, count = total - fits * decoupling * (share or 1), count + fits
            bare = seconds * ~fits
        gaps[slot] = total + share * seconds, count, squares + bare**2

    for entry in reversed(timeline):
        only_waits = all(name == "delay" for name, _ in entry.counts)
        if len(entry.slots) == 1:
            (slot,) = entry.slots
            before_end[slot] = before_end[slot] + busy(entry)[0]
            if only_waits:
                wait(slot, busy(entry)[0], share=0.0)
        else:
            times = busy(entry)
            start = functools.reduce(np.maximum, [before_end[slot] for slot in entry.slots])
            start = start + functools.reduce(np.maximum, times)
            for slot, time in zip(entry.slots, times, strict=True):
                wait(slot, start - before_end[slot] - time)
                before_end[slot] = start
        if not only_waits:
            for slot in entry.slots:
                idle[slot] = gaps[slot]
    if from_start and size:
        start, gaps = functools.reduce(np.maximum, before_end), idle
        for slot in range(size):
            wait(slot, start - before_end[slot], share=0.5)
    # Rounding errors must not pass for features.
    return Waits(
        [np.round(seconds, 15) for seconds, _, _ in idle],
        [count for _, count, _ in idle],
        [np.round(squares, 22) for _, _, squares in idle],
    )
