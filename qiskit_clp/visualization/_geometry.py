"""Where to draw each qubit. A target has no coordinates, so they come from its graph."""

from __future__ import annotations

import math

import numpy as np
import rustworkx as rx

_ITERATIONS = 200
"""The rounds of stress majorisation, which fits distances on the page to those in the graph."""


def positions(graph: rx.PyGraph) -> np.ndarray:
    """Return ``[qubit, 2]``, the x and y at which to draw each node of the coupling graph.

    Edges are about 1 long, and connected parts lie side by side in rows.
    """
    distances = rx.distance_matrix(graph)
    parts = sorted(sorted(part) for part in rx.connected_components(graph))
    drawn = [_part(distances[np.ix_(part, part)]) for part in parts]
    width = max(math.sqrt(sum(np.prod(np.ptp(p, axis=0) + 1) for p in drawn)) * 1.5, 1)
    result = np.zeros((len(graph), 2))
    x = y = height = 0.0
    for part, points in zip(parts, drawn, strict=True):
        size = np.ptp(points, axis=0) + 1
        if x and x + size[0] > width:
            x, y, height = 0.0, y + height, 0.0
        result[part] = points - points.min(axis=0) + (x, y)
        x, height = x + size[0], max(height, size[1])
    return result * (1, -1)


def _part(distances: np.ndarray) -> np.ndarray:
    """Return ``[qubit, 2]``, the coordinates of one connected part of the device.

    Distances on the page are matched to those in the graph, which flattens a lattice. An all-to-all
    part is drawn as a circle.

    Args:
        distances: ``[qubit, qubit]``, the number of edges on the shortest path between two qubits.
    """
    size = len(distances)
    if distances.max() <= 1:
        angles = 2 * np.pi * np.arange(size) / size
        return np.column_stack([np.cos(angles), np.sin(angles)]) * max(size / 5, 0.5)
    # Classical scaling gives the start, and stress majorisation evens out the edges.
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    points += np.random.default_rng(0).normal(0, 1e-3, points.shape)
    weights = np.where(distances > 0, 1 / np.maximum(distances, 1) ** 2, 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_ITERATIONS):
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        pull = weights * distances / np.maximum(apart, 1e-9)
        points = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ points
    # Devices are numbered row by row, so turn the numbers to run down the page.
    down = np.linalg.lstsq(points - points.mean(axis=0), np.arange(size) - size / 2, rcond=None)[0]
    down /= np.linalg.norm(down) or 1
    turned = points @ np.array([[down[1], down[0]], [-down[0], down[1]]])
    return turned[:, ::-1] if np.ptp(turned[:, 1]) > np.ptp(turned[:, 0]) else turned
