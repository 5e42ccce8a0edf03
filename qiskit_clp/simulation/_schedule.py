"""When the qubits of a circuit wait, if every instruction runs as late as it can."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

RESOLUTION = 1e-15
"""The seconds up to which two times count as equal.

Sums of the same durations in another order differ by rounding, which must not count as a gap.
"""


class Timing(NamedTuple):
    """The times of a circuit in seconds, counted backwards from its end.

    Attributes:
        ends: When each instruction ends.
        gaps: `gaps[index][qubit]` is how long a qubit waits after the instruction of that index,
            and is absent if it does not wait. A qubit waits until its next instruction, or until
            all are measured together at the end.
    """

    ends: list[float]
    gaps: dict[int, dict[int, float]]


def schedule(sites: Sequence[Iterable[int]], durations: Sequence[float | None]) -> Timing:
    """Return the times of a circuit in which every instruction runs as late as it can.

    Args:
        sites: The qubits of each instruction.
        durations: The seconds that each takes, or `None` for a barrier.
    """
    # Going backwards, `deadline` is when a qubit's instruction must end, and `next_start` is when
    # its next one starts. A barrier moves only the deadline, since it does not make a qubit busy.
    deadline: dict[int, float] = defaultdict(float)
    next_start: dict[int, float] = defaultdict(float)
    ends = [0.0] * len(sites)
    gaps: dict[int, dict[int, float]] = {}
    for index in range(len(sites) - 1, -1, -1):
        qubits, duration = sites[index], durations[index]
        end = 0.0
        for qubit in qubits:
            if deadline[qubit] > end:
                end = deadline[qubit]
        ends[index] = end
        if duration is None:
            deadline.update(dict.fromkeys(qubits, end))
            continue
        for qubit in qubits:
            if end - next_start[qubit] > RESOLUTION:
                gaps.setdefault(index, {})[qubit] = end - next_start[qubit]
            deadline[qubit] = next_start[qubit] = end + duration
    return Timing(ends, gaps)
