"""The order of a circuit's instructions, from which each layout's schedule follows.

A *slot* is an active qubit, and a *run* is the one-qubit gates between two other instructions on a
slot. A *timeline* has an entry for each run or instruction that takes time or makes slots wait for
each other. It holds gate counts and no gate durations, which differ between layouts.
"""

from __future__ import annotations

import collections
from collections.abc import Callable

from qiskit.circuit import Delay

from qiskit_clp._circuits.turning import OneQubitRun, Runs
from qiskit_clp._design.footprint import TimelineEntry, Turn
from qiskit_clp._design.idling import idle_times
from qiskit_clp._device.device import Device
from qiskit_clp._device.synthesis import VIRTUAL


def timeline_of(
    runs: Runs, seconds: Callable[[Delay], float], *, turned: bool
) -> tuple[TimelineEntry, ...]:
    """Return a circuit's timeline. Blocks of control flow count as if they were written out.

    Args:
        runs: The circuit, cut into runs.
        seconds: Gives the length of a delay in seconds.
        turned: Whether to record how each run changes on layouts that turn a two-qubit gate round.
    """
    entries = []
    for piece, times in runs.pieces():
        if isinstance(piece, OneQubitRun):
            names = collections.Counter(gate.name for gate in piece.gates)
            counts = tuple((name, times * n) for name, n in names.items() if name not in VIRTUAL)
            turns = tuple(
                Turn.of(name, piece.slot, (piece.before, piece.after), times * change)
                for name, change in (piece.changes if turned else {}).items()
                if name not in VIRTUAL and change.any()
            )
            if counts or turns:
                entries.append(TimelineEntry((piece.slot,), counts, turns))
            continue
        step = piece.instruction
        if step.name == "barrier" or piece.blocks:
            if len(piece.slots) > 1:
                entries.append(TimelineEntry(piece.slots))
        elif piece.slots and step.name not in VIRTUAL:
            count = times * seconds(step.operation) if step.name == "delay" else times
            entries.append(TimelineEntry(piece.slots, ((step.name, count),)))
    return tuple(entries)


def typical_idle_times(
    timeline: tuple[TimelineEntry, ...], size: int, device: Device
) -> tuple[float, ...]:
    """Return the seconds for which each of ``size`` slots idles between its instructions.

    Every gate is taken to last the device's median time for it, and none to be turned round.
    """

    def busy(entry: TimelineEntry) -> list[float]:
        """Return the seconds for which an entry keeps each of its slots busy."""
        time = sum(count * device.typical_duration(name) for name, count in entry.counts)
        return [time] * len(entry.slots)

    return tuple(map(float, idle_times(timeline, size, busy).seconds))
