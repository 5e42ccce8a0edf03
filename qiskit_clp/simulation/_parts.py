"""The parts of a circuit that no gate joins, and which of the device's edges lie between them."""

from collections.abc import Iterable
from itertools import pairwise

import rustworkx

from qiskit_clp._device.coupling import graph_of

Edge = tuple[int, int]


def active_edges(
    sites: Iterable[tuple[int, ...]], edges: Iterable[Edge]
) -> tuple[list[Edge], list[Edge]]:
    """Return the edges with both ends in one part, and those that lead from one part to another.

    Args:
        sites: The qubits of each gate.
        edges: The device's edges.
    """
    sites = set(sites)
    active = {qubit for site in sites for qubit in site}
    links = [pair for site in sites for pair in pairwise(site)]
    graph = graph_of(max(active, default=-1) + 1, links)
    part = {q: n for n, qubits in enumerate(rustworkx.connected_components(graph)) for q in qubits}
    within: list[Edge] = []
    between: list[Edge] = []
    for a, b in edges:
        if a in active and b in active:
            (within if part[a] == part[b] else between).append((a, b))
    return within, between
