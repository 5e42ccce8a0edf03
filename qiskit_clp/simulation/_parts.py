"""The parts of a circuit that no gate joins, and which of the device's edges lie between them."""

from collections.abc import Iterable
from itertools import pairwise

import rustworkx

from qiskit_clp._device.coupling import graph_of

Edge = tuple[int, int]

# In a wider part, static ZZ on unused edges would make a chain as hard to simulate as a lattice.
_NARROW = 8


def active_edges(
    sites: Iterable[tuple[int, ...]], edges: Iterable[Edge]
) -> tuple[list[Edge], list[Edge]]:
    """Return the edges with both ends in one part, and those that lead from one part to another.

    In a part of more than 8 qubits, only the edges that carry a gate are among the first.

    Args:
        sites: The qubits of each gate.
        edges: The device's edges.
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
