"""When the qubits of a circuit wait, if every instruction runs as late as it can."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

# Sums of the same durations in another order differ by rounding, which is no gap.
_RESOLUTION = 1e-15


def idle_times(
    sites: Sequence[Iterable[int]], durations: Sequence[float | None]
) -> dict[int, list[tuple[int, float]]]:
    """Return the qubits that wait after an instruction, and for how many seconds, by its index.

    A qubit waits until its next instruction, or until all are measured together at the end.

    Args:
        sites: The qubits of each instruction.
        durations: The seconds that each takes, or `None` for a barrier.
    """
    # Time runs backwards from the end. A barrier holds a qubit back without making it busy.
    held: dict[int, float] = defaultdict(float)
    busy: dict[int, float] = defaultdict(float)
    gaps: dict[int, list[tuple[int, float]]] = {}
    for index in range(len(sites) - 1, -1, -1):
        qubits, duration = sites[index], durations[index]
        end = 0.0
        for qubit in qubits:
            if held[qubit] > end:
                end = held[qubit]
        if duration is None:
            held.update(dict.fromkeys(qubits, end))
            continue
        for qubit in qubits:
            if end - busy[qubit] > _RESOLUTION:
                gaps.setdefault(index, []).append((qubit, end - busy[qubit]))
            held[qubit] = busy[qubit] = end + duration
    return gaps
