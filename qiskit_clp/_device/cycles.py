"""A bounded, seeded search for cycles of coupled qubits.

The paper's protocol places a circuit on a cycle and *rotates* it, one qubit at a time, so that
every gate meets the cycle's mean error. Extrapolation needs cycles whose mean errors differ, so the
search looks for both quiet and noisy ones. A *tilt* is its preference: negative for quiet edges,
and positive for noisy ones. A *face* is a short cycle, such as one heavy hexagon of IBM's lattices.
"""

from __future__ import annotations

import functools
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
"""Physical qubits, each coupled to the next, and the last to the first."""

_MATCHES = 3000
"""The most matches to ask of the subgraph matcher.

If it finds that many, they lie in one corner of the device, and only every 50th is kept.
"""
_TILTS = (-4.0, 1.5, -1.5, 0.5, 0.0, -0.5)
"""The tilts that the random walks take in turn."""
_WALK_STEPS = 2500
"""Twice the steps that the random walks of one tilt take together."""
_CORNER_EDGES = 6
"""The most edges of one qubit among which faces are sought, as each pair takes a path search."""
_POPULATION = 240
"""The number of trial cycles that ``_chorded_cycles`` improves, shared among the device's parts."""


def find_cycles(
    coupling: Coupling, length: int, *, exact: bool, distances: Sequence[int] = (1,), seed: int = 0
) -> list[Cycle]:
    """Find cycles on which a circuit can rotate.

    Where the device has few such cycles, the search aims to find them all. Where it has many, the
    result is a sample with quiet and noisy ones.

    Args:
        coupling: The usable part of the device.
        length: The number of qubits that the circuit needs on a cycle. At least 3 are taken.
        exact: Whether a cycle must have just that length. Otherwise it may be longer.
        distances: The distances round the cycle at which qubits must be coupled; 1 for neighbours.
        seed: The seed of the search.

    Returns:
        Distinct cycles, the shortest first. Rotations and reflections of a cycle count as one.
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
    """Return ``[cycle, rotation, slot]``, the physical qubits of a circuit at every rotation.

    Args:
        cycles: ``[cycle, position]``, cycles of one length.
        positions: The position on the cycle of each of the circuit's qubits, or *slots*, before any
            rotation.
    """
    table = np.asarray(cycles)
    length = table.shape[1]
    return table[:, (np.arange(length)[:, None] + np.asarray(positions, dtype=int)) % length]


def check_cycle(cycle: Sequence[int], calibration: Calibration, usable: np.ndarray) -> None:
    """Raise a ``CLPError`` unless ``cycle`` is a cycle of usable edges.

    Args:
        cycle: The physical qubits, in order.
        calibration: The device's calibration, which tells a dead gate from a missing coupler.
        usable: ``[qubit, qubit]``, whether the pair has a working gate.
    """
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
    """Return the error for a device without a usable cycle of at least ``size`` qubits."""
    return CLPError(
        f"Rotating the circuit needs a cycle of at least {max(size, 3)} working qubits, and none "
        "was found on the device. Use CLPEstimator with strategy='balanced', which needs no "
        "cycles and can fold with max_fold=3, and the default layout_method."
    )


def _canonical(cycle: Cycle) -> Cycle:
    """Return the one form, lowest qubit first, that a cycle's rotations and reflections share."""
    start = cycle.index(min(cycle))
    turned = cycle[start:] + cycle[:start]
    return min(turned, turned[:1] + turned[:0:-1])


def _faces(coupling: Coupling) -> dict[tuple[int, int], list[frozenset[tuple[int, int]]]]:
    """Map each edge to the faces that contain it, each given as a set of edges.

    For each qubit and each two of its edges, the shortest cycle through both counts as a face. The
    faces of a lattice are among these.
    """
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
    """Return the edges of a cycle, the closing one included, each with its lower qubit first."""
    return [(min(a, b), max(a, b)) for a, b in zip(cycle, [*cycle[1:], cycle[0]], strict=True)]


def _trace(edges: frozenset[tuple[int, int]]) -> Cycle | None:
    """Return the qubits in order if the edges form one simple cycle, and otherwise ``None``."""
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
    """Sample cycles of a sparse device by random walks that add or remove one face at each step.

    A step is accepted by the Metropolis rule, with an energy that grows with the cycle's distance
    from the wanted length, and that favours quiet or noisy edges by the walk's tilt. A cycle that
    is too short may always grow.

    Args:
        coupling: The usable part of the device.
        length: The wanted number of qubits in a cycle.
        exact: Whether to keep only cycles of that length. Otherwise the three shortest lengths of
            at least ``length`` that were visited are kept.
        rng: The source of random numbers.

    Returns:
        The visited cycles of those lengths, possibly with duplicates.
    """
    faces = _faces(coupling)
    if not faces:
        return []
    starts = sorted(faces)
    noise = {edge: float(coupling.edge_noise[edge]) for edge in starts}
    shortest_face = min(len(face) for options in faces.values() for face in options)

    # A walk keeps coming back to the same cycles.
    trace = functools.cache(_trace)

    @functools.cache
    def energy(edges: frozenset[tuple[int, int]], tilt: float) -> float:
        mean = math.fsum(map(noise.__getitem__, edges)) / len(edges)
        return 2.0 * abs(len(edges) - length) / shortest_face - tilt * mean * min(length, 12)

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
            if (growing or rise < rng.expovariate(1.0)) and (traced := trace(moved)):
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
    """Sample cycles whose qubits are also coupled at given distances, as on all-to-all devices.

    A *chord* joins two qubits at one of those distances round the cycle. Each trial cycle starts as
    a random choice and order of the qubits of one connected part of the device. Random swaps are
    kept if they mend a missing chord, or move the chords' errors the way that the trial prefers.
    Trials stop after different numbers of steps, so that their errors spread.

    Args:
        coupling: The usable part of the device.
        length: The number of qubits in a cycle.
        distances: The distances round the cycle at which qubits must be coupled, beside 1.
        rng: The source of random numbers.

    Returns:
        The trial cycles that have all their chords.
    """
    chords = np.array(sorted({1, *distances}))
    ends = (np.arange(length)[:, None] + chords) % length
    noise = np.nan_to_num(coupling.edge_noise)
    clusters = [part for part in coupling.components if len(part) >= length]
    size = max(_POPULATION // len(clusters), 8)
    members = np.arange(size)
    found: list[Cycle] = []
    for cluster in clusters:
        # Each trial has its own tilt for each distance. The cycles' mean errors at the distances
        # then vary independently, as the weights need (a design matrix of full rank).
        tilts = np.where(members % 2, 1.0, -1.0)[:, None] + rng.normal(0, 0.6, (size, len(chords)))
        step_share = rng.uniform(0.1, 1, size)

        def score(orders: np.ndarray, tilts: np.ndarray = tilts) -> tuple[np.ndarray, np.ndarray]:
            """Return each trial's score, to be maximised, and its number of missing chords."""
            pairs = orders[:, :length, None] * len(noise) + orders[:, ends]
            broken = np.count_nonzero(~coupling.linked.ravel()[pairs], axis=(1, 2))
            return np.einsum("pik,pk->p", noise.ravel()[pairs], tilts) - 1e3 * broken, broken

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
            better = (value > best) & ((step < step_share * steps) | (broken > 0))
            orders[better], best[better] = trial[better], value[better]
            broken[better] = trial_broken[better]
        found += [tuple(row) for row in orders[broken == 0, :length].tolist()]
    return found
