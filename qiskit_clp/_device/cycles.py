"""A bounded, seeded search for device cycles."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Sequence

import numpy as np
import rustworkx as rx

from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.coupling import Coupling
from qiskit_clp._errors import CLPError

Cycle = tuple[int, ...]

_MATCHES = 3000
_TILTS = (-4.0, 1.5, -1.5, 0.5, 0.0, -0.5)
_WALK_STEPS = 2500
_CORNER_EDGES = 6
_POPULATION = 240


def find_cycles(
    coupling: Coupling, length: int, *, exact: bool, distances: Sequence[int] = (1,), seed: int = 0
) -> list[Cycle]:
    """Find cycles on which a circuit can rotate: all of a few, or quiet and noisy ones of many.

    Args:
        coupling: The usable device.
        length: The number of positions of the circuit.
        exact: Whether a cycle must have just that length, or may be longer.
        distances: The cyclic distances at which qubits of a cycle must be coupled.
        seed: Seed of the search.
    """
    length = max(length, 3)
    if not coupling.edges or len(coupling.components[0]) < length:
        return []
    if coupling.dense or set(distances) - {1}:
        cycles = _chorded_cycles(coupling, length, distances, np.random.default_rng(seed))
    else:
        matches = coupling.matches(rx.generators.cycle_graph(length), _MATCHES)
        cycles = [tuple(row) for row in matches[:: 1 if len(matches) < _MATCHES else 50].tolist()]
        cycles += _walk(coupling, length, exact, random.Random(seed))
    return sorted(set(map(_canonical, cycles)), key=lambda cycle: (len(cycle), cycle))


def rotations(cycles: Sequence[Cycle] | np.ndarray, positions: Sequence[int]) -> np.ndarray:
    """Return the layouts ``[cycle, rotation, slot]`` of cycles of one length."""
    table = np.asarray(cycles)
    length = table.shape[1]
    return table[:, (np.arange(length)[:, None] + np.asarray(positions, dtype=int)) % length]


def check_cycle(cycle: Sequence[int], calibration: Calibration, usable: np.ndarray) -> None:
    """Raise unless ``cycle`` is a cycle of the edges marked in the matrix ``usable``."""
    start = f"{list(cycle)} is no usable cycle of the device:"
    end = "Give at least 3 qubits, each coupled to the next, and the last to the first."
    if len(cycle) < 3:
        raise CLPError(f"{start} it is too short. {end}")
    if max(cycle) >= len(usable):
        raise CLPError(f"{start} there are only qubits 0 to {len(usable) - 1}. {end}")
    for a, b in _edges(cycle):
        if not usable[a, b]:
            coupled = any((a, b) in gate or (b, a) in gate for gate in calibration.records.values())
            fault = "have a dead or uncalibrated gate" if coupled else "are not coupled"
            raise CLPError(f"{start} qubits {a} and {b} {fault}. {end}")


def no_cycle(size: int) -> CLPError:
    """Return the error for a device without a usable cycle."""
    return CLPError(
        f"Rotating the circuit needs a cycle of at least {max(size, 3)} working qubits, and none "
        "was found on the device. Use CLPEstimator with strategy='balanced', which needs no "
        "cycles and can fold with max_fold=3, and the default layout_method."
    )


def _canonical(cycle: Cycle) -> Cycle:
    start = cycle.index(min(cycle))
    turned = cycle[start:] + cycle[:start]
    return min(turned, turned[:1] + turned[:0:-1])


def _faces(coupling: Coupling) -> dict[tuple[int, int], list[frozenset[tuple[int, int]]]]:
    """Map each edge to the shortest cycles round its corners, among them a lattice's faces."""
    faces = set()
    for corner in coupling.qubits:
        graph = coupling.graph.copy()
        graph.remove_node(corner)
        for a, b in itertools.combinations(coupling.neighbours[corner][:_CORNER_EDGES], 2):
            if b in (paths := rx.dijkstra_shortest_paths(graph, a, b)):
                faces.add(tuple(sorted(_edges([corner, *paths[b]]))))
    by_edge: dict[tuple[int, int], list[frozenset[tuple[int, int]]]] = {}
    for face in sorted(faces):
        for edge in face:
            by_edge.setdefault(edge, []).append(frozenset(face))
    return by_edge


def _edges(cycle: Sequence[int]) -> list[tuple[int, int]]:
    return [(min(a, b), max(a, b)) for a, b in zip(cycle, [*cycle[1:], cycle[0]], strict=True)]


def _trace(edges: frozenset[tuple[int, int]]) -> Cycle | None:
    """Return the qubits in order if the edges form one simple cycle."""
    links: dict[int, list[int]] = {}
    for a, b in edges:
        links.setdefault(a, []).append(b)
        links.setdefault(b, []).append(a)
    if not edges or len(links) != len(edges):
        return None
    start = min(links)
    cycle = [start, min(links[start])]
    while True:
        first, second = links[cycle[-1]]
        following = second if first == cycle[-2] else first
        if following == start:
            return tuple(cycle) if len(cycle) == len(edges) else None
        cycle.append(following)


def _walk(coupling: Coupling, length: int, exact: bool, rng: random.Random) -> list[Cycle]:
    """Walk among cycles by adding or removing a face, drawn in turn to quiet and noisy edges."""
    faces = _faces(coupling)
    if not faces:
        return []
    starts = sorted(faces)
    noise = {edge: float(coupling.edge_noise[edge]) for edge in starts}
    stride = min(len(face) for options in faces.values() for face in options)

    def energy(edges: frozenset[tuple[int, int]], tilt: float) -> float:
        mean = math.fsum(noise[edge] for edge in edges) / len(edges)
        return 2.0 * abs(len(edges) - length) / stride - tilt * mean * min(length, 12)

    found: list[Cycle] = []
    restarts = 6 if length < 30 else 2
    for tilt in _TILTS * restarts:
        edges = rng.choice(faces[rng.choice(starts)])
        cycle = _trace(edges)
        assert cycle is not None
        visited = {cycle}
        for _ in range(_WALK_STEPS // restarts // 2):
            step = rng.randrange(len(cycle))
            a, b = cycle[step - 1], cycle[step]
            moved = edges ^ rng.choice(faces[min(a, b), max(a, b)])
            if not moved:
                continue
            growing = len(edges) < min(len(moved), length)
            rise = energy(moved, tilt) - energy(edges, tilt)
            if (growing or rise < rng.expovariate(1.0)) and (traced := _trace(moved)):
                edges, cycle = moved, traced
                visited.add(cycle)
        found += visited
    if exact:
        return [cycle for cycle in found if len(cycle) == length]
    lengths = sorted({len(cycle) for cycle in found if len(cycle) >= length})[:3]
    return [cycle for cycle in found if len(cycle) in lengths]


def _chorded_cycles(
    coupling: Coupling, length: int, distances: Sequence[int], rng: np.random.Generator
) -> list[Cycle]:
    """Draw subsets and orders of each cluster, and push each towards quiet or noisy chords."""
    chords = np.array(sorted({1, *distances}))
    ends = (np.arange(length)[:, None] + chords) % length
    noise = np.nan_to_num(coupling.edge_noise)
    clusters = [part for part in coupling.components if len(part) >= length]
    size = max(_POPULATION // len(clusters), 8)
    members = np.arange(size)
    found: list[Cycle] = []
    for cluster in clusters:
        # Each member has its own taste for each chord, which keeps the design matrix at full rank.
        taste = np.where(members % 2, 1.0, -1.0)[:, None] + rng.normal(0, 0.6, (size, len(chords)))
        patience = rng.uniform(0.1, 1, size)

        def score(orders: np.ndarray, taste: np.ndarray = taste) -> tuple[np.ndarray, np.ndarray]:
            pairs = orders[:, :length, None] * len(noise) + orders[:, ends]
            broken = np.count_nonzero(~coupling.linked.ravel()[pairs], axis=(1, 2))
            return np.einsum("pik,pk->p", noise.ravel()[pairs], taste) - 1e3 * broken, broken

        orders = rng.permuted(np.tile(cluster, (size, 1)), axis=1)
        best, broken = score(orders)
        steps = 200
        for step in range(steps):
            here, there = rng.integers(length, size=size), rng.integers(len(cluster), size=size)
            trial = orders.copy()
            trial[members, here], trial[members, there] = (
                orders[members, there],
                orders[members, here],
            )
            value, trial_broken = score(trial)
            better = (value > best) & ((step < patience * steps) | (broken > 0))
            orders[better], best[better] = trial[better], value[better]
            broken[better] = trial_broken[better]
        found += [tuple(row) for row in orders[broken == 0, :length].tolist()]
    return found
