"""The usable part of a device as a graph with an error on every edge and qubit."""

from __future__ import annotations

import functools
import itertools

import numpy as np
import rustworkx as rx

_VF2_CALLS = 300_000
"""The most states that the VF2 subgraph matcher may visit in one search, which bounds its time."""
_MAX_RELATIVE_ERROR = 8.0
"""The cap on ``edge_noise`` and ``qubit_noise``, in units of the median error."""


class Coupling:
    """An undirected graph of the usable physical qubits and couplers.

    Args:
        edge_errors: ``[qubit, qubit]``, the error of each ordered pair; NaN where there is no
            usable gate. An edge needs both directions, and has the mean of their errors.
        qubit_errors: ``[qubit]``, the error of each qubit; NaN where it is unusable.

    Attributes:
        edge_noise: ``[qubit, qubit]``, the error of each edge in units of the median, capped so
            that a search for noisy layouts does not chase nearly dead gates; NaN where there is no
            edge.
        qubit_noise: ``[qubit]``, the error of each qubit in units of the median, with that cap.
        linked: ``[qubit, qubit]``, whether the two qubits share an edge.
        qubits: The usable qubits, in rising order.
        neighbours: For each physical qubit, those that it shares an edge with.
        edges: Each edge once, with its lower qubit first.
        graph: The graph with a node for every physical qubit. Unusable ones have no edges.
    """

    def __init__(self, edge_errors: np.ndarray, qubit_errors: np.ndarray) -> None:
        usable = np.isfinite(qubit_errors)
        self.edge_errors = np.where(
            np.outer(usable, usable), (edge_errors + edge_errors.T) / 2, np.nan
        )
        self.qubit_errors = qubit_errors
        self.edge_noise = _relative(self.edge_errors)
        self.qubit_noise = _relative(qubit_errors)
        self.linked = np.isfinite(self.edge_errors)
        self.qubits: list[int] = np.flatnonzero(usable).tolist()
        self.neighbours: list[list[int]] = [np.flatnonzero(row).tolist() for row in self.linked]
        self.edges: list[tuple[int, int]] = [
            (a, b) for a, row in enumerate(self.neighbours) for b in row if a < b
        ]
        self.graph = graph_of(len(usable), self.edges)

    @functools.cached_property
    def components(self) -> list[list[int]]:
        """The connected parts of the usable qubits, largest first."""
        parts = [sorted(part) for part in rx.connected_components(self.graph)]
        usable = [part for part in parts if np.isfinite(self.qubit_errors[part[0]])]
        return sorted(usable, key=lambda part: (-len(part), part))

    @functools.cached_property
    def dense(self) -> bool:
        """Whether the device is made of all-to-all clusters, give or take some dead gates."""
        possible = sum(len(part) * (len(part) - 1) // 2 for part in self.components)
        return len(self.edges) > 0.7 * possible and len(self.components[0]) > 2

    def matches(
        self, pattern: rx.PyGraph, limit: int, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """Return ``[match, node]``, the physical qubits of embeddings of ``pattern`` in the graph.

        The search is bounded, so it may miss some, and its first matches lie in one corner of the
        device.

        Args:
            pattern: The graph to embed. Each of its edges must fall on an edge of the device.
            limit: The most matches to return.
            rng: If given, it shuffles the qubits, so that the search starts in another corner. The
                search then gets a tenth of the effort.
        """
        qubits = np.array(self.qubits if rng is None else rng.permutation(self.qubits), dtype=int)
        index = {qubit: node for node, qubit in enumerate(qubits.tolist())}
        graph = graph_of(len(qubits), [(index[a], index[b]) for a, b in self.edges])
        found = rx.vf2_mapping(
            graph,
            pattern,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_VF2_CALLS if rng is None else _VF2_CALLS // 10,
        )
        rows = [sorted(match, key=match.__getitem__) for match in itertools.islice(found, limit)]
        return qubits[np.array(rows, dtype=int).reshape(len(rows), len(pattern))]


def graph_of(size: int, edges: list[tuple[int, int]]) -> rx.PyGraph:
    """Return the simple graph on ``range(size)`` with these edges."""
    graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(edges)
    return graph


def _relative(errors: np.ndarray) -> np.ndarray:
    """Return errors in units of the median positive one, capped at ``_MAX_RELATIVE_ERROR``."""
    positive = errors[errors > 0]
    return np.minimum(errors / (np.median(positive) if positive.size else 1.0), _MAX_RELATIVE_ERROR)
