"""When the qubits of a circuit wait, if every instruction runs as late as it can."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

# Sums of the same durations in another order differ by rounding, which is no gap.
RESOLUTION = 1e-15


class Timing(NamedTuple):
    """The times of a circuit in seconds, counted backwards from its end.

    Attributes:
        ends: When each instruction ends.
        gaps: The qubits that wait after an instruction, and for how long, by its index. A qubit
            waits until its next instruction, or until all are measured together at the end.
    """

    ends: list[float]
    gaps: dict[int, dict[int, float]]


def schedule(sites: Sequence[Iterable[int]], durations: Sequence[float | None]) -> Timing:
    """Run every instruction as late as it can.

    Args:
        sites: The qubits of each instruction.
        durations: The seconds that each takes, or `None` for a barrier.
    """
    # A barrier holds a qubit back without making it busy.
    held: dict[int, float] = defaultdict(float)
    busy: dict[int, float] = defaultdict(float)
    ends = [0.0] * len(sites)
    gaps: dict[int, dict[int, float]] = {}
    for index in range(len(sites) - 1, -1, -1):
        qubits, duration = sites[index], durations[index]
        end = 0.0
        for qubit in qubits:
            if held[qubit] > end:
                end = held[qubit]
        ends[index] = end
        if duration is None:
            held.update(dict.fromkeys(qubits, end))
            continue
        for qubit in qubits:
            if end - busy[qubit] > RESOLUTION:
                gaps.setdefault(index, {})[qubit] = end - busy[qubit]
            held[qubit] = busy[qubit] = end + duration
    return Timing(ends, gaps)
