"""How long each qubit waits between its gates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_clp._design.footprint import Beat

Seconds = float | np.ndarray
"""A time, or one for each layout."""


def idle_times(
    timeline: Sequence[Beat], size: int, busy: Callable[[Beat], Sequence[Seconds]]
) -> list[Seconds]:
    """Return the gaps of each slot, in all, when every gate runs as late as it can.

    All slots end together, where they are measured. A gap before a slot's first gate does not
    count, as the ground state does not decay, and a delay is no gap.

    Args:
        timeline: The circuit's beats, in order.
        size: The number of slots.
        busy: Gives the time for which a beat keeps each of its slots busy.
    """
    busy = functools.cache(busy)
    before_end: list[Seconds] = [0.0] * size
    gaps: list[Seconds] = [0.0] * size
    idle: list[Seconds] = [0.0] * size
    for beat in reversed(timeline):
        if len(beat.slots) == 1:
            (slot,) = beat.slots
            before_end[slot] = before_end[slot] + busy(beat)[0]
        else:
            times = busy(beat)
            start = functools.reduce(np.maximum, [before_end[slot] for slot in beat.slots])
            start = start + functools.reduce(np.maximum, times)
            for slot, time in zip(beat.slots, times, strict=True):
                gaps[slot] = gaps[slot] + (start - before_end[slot] - time)
                before_end[slot] = start
        if any(name != "delay" for name, _ in beat.counts):
            for slot in beat.slots:
                idle[slot] = gaps[slot]
    # Rounding errors must not pass for features.
    return [np.round(seconds, 15) for seconds in idle]
