"""Gate types: two-qubit gates classified by their cyclic distance in an order of the qubits.

The circuit's qubits, the *nodes* of its graph, are placed in some order round a cycle. The *cyclic
distance* of two nodes is the number of steps between them, the shorter way round. Rotations give
all gates of one distance the same mean error. Theorem 2 needs more device cycles for each such
*type*, so an order with few types is sought.
"""

from __future__ import annotations

import collections
import dataclasses
import math
import random
from collections.abc import Sequence
from typing import Literal

import rustworkx as rx

from qiskit_clp._device.embeddings import trace_chain_or_ring

Connectivity = Literal["linear", "cyclic", "square_grid", "arbitrary"]
"""The shape of a circuit's graph. ``"linear"`` is a chain, and ``"cyclic"`` is a ring."""

_SWAPS = 3000
"""The number of exchanges of two nodes that the search for an order tries."""


@dataclasses.dataclass(frozen=True)
class GateTypes:
    """A circuit's interacting pairs, sorted into the gate types of Theorem 2.

    Attributes:
        order: The node at each position of the cycle.
        types: The pairs of nodes at each cyclic distance. Its length is the number of types, which
            is ``T`` in the manual and ``K`` in the paper.
        connectivity: The shape of the graph, whatever the order.
        is_open: Whether only consecutive positions interact and the ends do not, so that the
            circuit also fits cycles longer than itself.
    """

    order: tuple[int, ...]
    types: dict[int, list[tuple[int, int]]]
    connectivity: Connectivity
    is_open: bool

    @property
    def positions(self) -> list[int]:
        """The position of each node along the cycle, which is the inverse of ``order``."""
        return _positions(self.order)


def classify(graph: rx.PyGraph, order: Sequence[int] | None = None) -> GateTypes:
    """Classify the edges of ``graph`` in ``order``, or in an order that keeps the types few."""
    size = len(graph)
    edges = sorted((min(edge), max(edge)) for edge in graph.edge_list())
    connectivity: Connectivity
    if (found := trace_chain_or_ring(graph)) is not None:
        connectivity = "cyclic" if size > 2 and len(edges) == size else "linear"
    elif (found := _grid_order(graph)) is not None:
        connectivity = "square_grid"
    else:
        connectivity = "arbitrary"
    if order is None:
        order = _search_order(graph) if found is None else found
        given = range(size)
        if connectivity != "linear" and len(_count(edges, given)) <= len(_count(edges, order)):
            order = given
    position = _positions(order)
    types: dict[int, list[tuple[int, int]]] = {}
    for a, b in edges:
        types.setdefault(_distance(position[a], position[b], size), []).append((a, b))
    is_open = all(abs(position[a] - position[b]) == 1 for a, b in edges)
    return GateTypes(tuple(order), dict(sorted(types.items())), connectivity, is_open)


def _positions(order: Sequence[int]) -> list[int]:
    """Invert a permutation: turn the node at each position into the position of each node."""
    return sorted(range(len(order)), key=order.__getitem__)


def _distance(a: int, b: int, size: int) -> int:
    """Return the steps between two positions on a cycle of ``size``, the shorter way round."""
    return min(abs(a - b), size - abs(a - b))


def _count(edges: Sequence[tuple[int, int]], order: Sequence[int]) -> collections.Counter[int]:
    """Count the edges at each cyclic distance, given the node at each position."""
    position = _positions(order)
    return collections.Counter(_distance(position[a], position[b], len(order)) for a, b in edges)


def _grid_order(graph: rx.PyGraph) -> list[int] | None:
    """Return the nodes row by row if the graph is a full rectangular grid, and else ``None``."""
    size = len(graph)
    corners = [node for node in graph.node_indices() if graph.degree(node) == 2]
    if len(corners) != 4 or not rx.is_connected(graph):
        return None
    # The distances to the two ends of one side fix a node's row and column.
    distance = rx.distance_matrix(graph).astype(int)
    origin = corners[0]
    end = min(corners[1:], key=lambda corner: distance[origin, corner])
    width = distance[origin, end] + 1
    rows = (distance[origin] + distance[end] - width + 1) // 2
    position = (rows * width + distance[origin] - rows).tolist()
    if size % width or sorted(position) != list(range(size)):
        return None
    grid = rx.generators.grid_graph(size // width, width)
    placed = {frozenset((position[a], position[b])) for a, b in graph.edge_list()}
    return _positions(position) if placed == set(map(frozenset, grid.edge_list())) else None


def _search_order(graph: rx.PyGraph) -> list[int]:
    """Return an order of the nodes in which the edges have few different cyclic distances.

    It is found by annealing from a depth-first order. The cost is the sum, over the distances, of
    the root of the number of edges, which falls as edges gather at few distances.
    """
    size = len(graph)
    edges = list(graph.edge_list())
    links = [sorted(graph.neighbors(node)) for node in range(size)]
    walked = [node for edge in rx.dfs_edges(graph) for node in edge]
    best = list(dict.fromkeys([*walked, *range(size)]))
    counts = _count(edges, best)
    fewest = len(counts)
    # A node has at most two neighbours at each distance, so no order can have fewer types.
    if 2 * fewest <= max(map(len, links)) + 1:
        return best
    position = _positions(best)
    rng = random.Random(0)

    def swap(a: int, b: int) -> None:
        touched = [(a, n) for n in links[a] if n != b] + [(b, n) for n in links[b] if n != a]
        counts.subtract(_distance(position[i], position[j], size) for i, j in touched)
        position[a], position[b] = position[b], position[a]
        counts.update(_distance(position[i], position[j], size) for i, j in touched)

    def cost() -> float:
        return sum(map(math.sqrt, counts.values()))

    current = cost()
    for step in range(_SWAPS):
        a, b = rng.sample(range(size), 2)
        swap(a, b)
        if cost() - current > 0.3 * (1 - step / _SWAPS) * rng.expovariate(1.0):
            swap(a, b)
            continue
        current = cost()
        if len(+counts) < fewest:
            fewest, best = len(+counts), _positions(position)
    return best
