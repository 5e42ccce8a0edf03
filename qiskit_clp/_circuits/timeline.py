"""The order of a circuit's instructions, from which each layout's schedule follows."""

from __future__ import annotations

import collections
from collections.abc import Callable

from qiskit.circuit import Delay

from qiskit_clp._circuits.turning import Run, Runs
from qiskit_clp._design.footprint import Beat, Turn
from qiskit_clp._design.idling import idle_times
from qiskit_clp._device.device import Device
from qiskit_clp._device.synthesis import VIRTUAL


def timeline_of(runs: Runs, seconds: Callable[[Delay], float], *, turned: bool) -> tuple[Beat, ...]:
    """Return the beats of a circuit. Blocks of control flow count as if they were written out."""
    beats = []
    for piece, times in runs.pieces():
        if isinstance(piece, Run):
            names = collections.Counter(gate.name for gate in piece.gates)
            counts = tuple((name, times * n) for name, n in names.items() if name not in VIRTUAL)
            turns = tuple(
                Turn.of(name, piece.slot, (piece.before, piece.after), times * change)
                for name, change in (piece.changes if turned else {}).items()
                if name not in VIRTUAL and change.any()
            )
            if counts or turns:
                beats.append(Beat((piece.slot,), counts, turns))
            continue
        step = piece.instruction
        if step.name == "barrier" or piece.blocks:
            if len(piece.slots) > 1:
                beats.append(Beat(piece.slots))
        elif piece.slots and step.name not in VIRTUAL:
            count = times * seconds(step.operation) if step.name == "delay" else times
            beats.append(Beat(piece.slots, ((step.name, count),)))
    return tuple(beats)


def typical_idle_times(timeline: tuple[Beat, ...], size: int, device: Device) -> tuple[float, ...]:
    """Return each slot's gaps if every gate took its typical time, and none were turned."""

    def busy(beat: Beat) -> list[float]:
        time = sum(count * device.typical_duration(name) for name, count in beat.counts)
        return [time] * len(beat.slots)

    return tuple(map(float, idle_times(timeline, size, busy).seconds))
