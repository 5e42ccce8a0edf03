"""The waits of a circuit whose instructions all run as late as they can."""

import bisect
from collections import defaultdict

import rustworkx

_TICK = 1e-12
# A wider part could not be simulated as a chain if its unused edges counted too.
_NARROW = 8


def with_waits(steps, duration, edges):
    """Return the steps in order of time, with a ``"wait"`` in place of all delays and barriers.

    A wait on one qubit is the time between two of its gates. One on two qubits is a time that
    neighbours in one connected part of the circuit both wait. In a part of more than 8 qubits,
    they must also share a gate.

    Args:
        steps: Tuples ``(name, qubits, angles)``, in which a final measurement is named ``"read"``.
        duration: A function from a name and qubits to seconds.
        edges: The device's edges.
    """
    # Times are whole ticks up to 0, the end of the circuit, so that equal times are exactly equal.
    latest, next_gate, waits, timed = defaultdict(int), {}, defaultdict(list), []
    for number in reversed(range(len(steps))):
        name, qubits, angles = step = steps[number]
        end = min([latest[qubit] for qubit in qubits], default=0)
        start = end - round((angles[0] if name == "delay" else duration(name, qubits)) / _TICK)
        for qubit in qubits:
            latest[qubit] = start
            if name not in ("delay", "barrier"):
                if name != "read" and end < next_gate.get(qubit, 0):
                    waits[qubit].append((end, next_gate.get(qubit, 0)))
                next_gate[qubit] = start
        if name not in ("delay", "barrier", "read"):
            timed.append((start, number, step))
    for qubit, spans in waits.items():
        spans.reverse()
        timed += [_wait((qubit,), *span, 0) for span in spans]
    for a, b in _neighbours(steps, edges):
        for start, end in waits[a]:
            for other in waits[b][bisect.bisect_right(waits[b], start, key=lambda span: span[1]) :]:
                if other[0] >= end:
                    break
                timed.append(_wait((a, b), max(start, other[0]), min(end, other[1]), 1))
    return [step for _, _, step in sorted(timed)]


def _wait(qubits, start, end, rank):
    return start + 0.5, rank, ("wait", qubits, ((end - start) * _TICK,))


def _neighbours(steps, edges):
    """Return the edges within a connected part, each in the direction of a gate on it if any."""
    used = {qubits for name, qubits, _ in steps if len(qubits) == 2 and name != "barrier"}
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(list(used))
    narrow = [part for part in rustworkx.connected_components(graph) if len(part) <= _NARROW]
    inside = [edge for part in narrow for edge in edges if part.issuperset(edge)]
    return list({frozenset(edge): edge for edge in [*inside, *sorted(used)]}.values())
