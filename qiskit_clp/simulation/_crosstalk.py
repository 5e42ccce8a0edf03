"""Which qubits of a circuit lie right beside another part of it."""

from collections.abc import Iterable
from itertools import pairwise

import rustworkx

from qiskit_clp._device.coupling import graph_of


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
    links = [pair for site in sites for pair in pairwise(site)]
    graph = graph_of(max(active, default=-1) + 1, links)
    part = {q: n for n, qubits in enumerate(rustworkx.connected_components(graph)) for q in qubits}
    return frozenset(
        qubit
        for a, b in couplings
        if a in active and b in active and part[a] != part[b]
        for qubit in (a, b)
    )
