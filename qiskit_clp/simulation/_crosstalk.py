"""Which qubits of a circuit lie right beside another part of it."""

from collections.abc import Iterable
from itertools import pairwise

import rustworkx


def crowded_qubits(
    sites: Iterable[tuple[int, ...]], couplings: Iterable[tuple[int, ...]]
) -> frozenset[int]:
    """Return the active qubits coupled to an active one that no chain of gates joins them to.

    Args:
        sites: The qubits of each gate.
        couplings: The device's edges.
    """
    sites = set(sites)
    active = {qubit for site in sites for qubit in site}
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(max(active, default=-1) + 1))
    graph.add_edges_from_no_data([pair for site in sites for pair in pairwise(site)])
    part = {q: n for n, qubits in enumerate(rustworkx.connected_components(graph)) for q in qubits}
    return frozenset(
        qubit
        for a, b in couplings
        if a in active and b in active and part[a] != part[b]
        for qubit in (a, b)
    )
