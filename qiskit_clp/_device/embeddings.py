"""A bounded, seeded search for the embeddings of a circuit's graph, spread over the device."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence

import numpy as np
import rustworkx as rx

from qiskit_clp._device.chains import sample_chains
from qiskit_clp._device.coupling import Coupling
from qiskit_clp._device.cycles import find_cycles, rotations

COMPLETE_UP_TO = 8
"""The matcher does not say when it gave up, which on a pattern this small it never does."""
_MATCHES = 5000
_TILTS = (-3.0, 0.8, -1.5, 0.3, -6.0, 0.0, -0.7, 1.5)
_GROWN = 1600
_GROWTH_STEPS = 120_000


def find_embeddings(
    coupling: Coupling, pattern: rx.PyGraph, seed: int, *, tilted: bool = True
) -> np.ndarray:
    """Return distinct embeddings of ``pattern``, one a row: all of a few, or a sample of many.

    Args:
        coupling: The usable device.
        pattern: The circuit's graph.
        seed: Seed of the search.
        tilted: Whether to favour quiet and noisy places in turn, which gives the longest lever.
    """
    size = len(pattern)
    matches = coupling.matches(pattern, _MATCHES)
    found = [matches if len(matches) < _MATCHES else matches[:: _MATCHES // 10]]
    if len(matches) == _MATCHES or size > COMPLETE_UP_TO:
        tilts = _TILTS if tilted else (0.0,)
        rng = random.Random(seed)
        order = trace_chain_or_ring(pattern) if rx.is_connected(pattern) else None
        if order is None or coupling.dense or size < 3:
            rows = _grow(coupling, pattern, tilts, rng)
            if len(rows) < _GROWN // 8:
                shuffler = np.random.default_rng(seed)
                found += [coupling.matches(pattern, 8, shuffler) for _ in range(60)]
            found.append(np.array(rows, dtype=int).reshape(-1, size))
        elif pattern.num_edges() < size:
            paths = sample_chains(coupling, size, tilts, rng)
            found.append(np.array(paths, dtype=int).reshape(-1, size)[:, np.argsort(order)])
        elif cycles := find_cycles(coupling, size, exact=True, seed=seed):
            both_ways = cycles + [cycle[::-1] for cycle in cycles]
            found.append(rotations(both_ways, np.argsort(order).tolist()).reshape(-1, size))
    return np.unique(np.concatenate(found), axis=0)


def trace_chain_or_ring(graph: rx.PyGraph) -> list[int] | None:
    """Order the nodes so that only neighbours are joined, if the graph is a ring or some chains."""
    if any(graph.degree(node) > 2 for node in graph.node_indices()):
        return None
    parts = sorted(sorted(part) for part in rx.connected_components(graph))
    order: list[int] = []
    for part in parts:
        ends = [node for node in part if graph.degree(node) < 2]
        if not ends and len(parts) > 1:
            return None
        path = [(ends or part)[0]]
        while len(path) < len(part):
            path.append(min(set(graph.neighbors(path[-1])) - set(path[-2:])))
        order += path
    return order


def _grow(
    coupling: Coupling, pattern: rx.PyGraph, tilts: Sequence[float], rng: random.Random
) -> list[list[int]]:
    """Grow embeddings node by node from random places, with a little backtracking."""
    size = len(pattern)
    schedules = [_schedule(pattern, rng) for _ in range(8)]
    distance = rx.distance_matrix(coupling.graph, null_value=math.inf).tolist()
    edge_noise = coupling.edge_noise.tolist()
    # A new piece starts where the qubit and its edges are to the search's taste.
    start_noise = np.array(
        [
            (coupling.qubit_noise[q] + sum(edge_noise[q][r] for r in coupling.neighbours[q]))
            / (1 + len(coupling.neighbours[q]))
            for q in coupling.qubits
        ]
    )
    start_odds = {tilt: np.cumsum(np.exp(tilt * start_noise)).tolist() for tilt in tilts}

    def options(step: _GrowthStep, layout: list[int], used: set[int], tilt: float) -> list[int]:
        """List the places for a node, the one to try first at the end."""
        _, joined, near, degree = step
        if not joined:
            drawn = rng.choices(coupling.qubits, cum_weights=start_odds[tilt], k=4)
            drawn += rng.choices(coupling.qubits, k=4)
            return [
                q for q in drawn[::-1] if q not in used and len(coupling.neighbours[q]) >= degree
            ]
        around = coupling.neighbours[layout[joined[0]]]
        ranked = [
            (tilt * edge_noise[layout[joined[0]]][q] - math.log(rng.expovariate(1.0)), q)
            for q in (around if len(around) < 12 else rng.sample(around, 12))
            if q not in used
            and len(coupling.neighbours[q]) >= degree
            and all(distance[q][layout[node]] <= limit for node, limit in near)
        ]
        return [q for _, q in sorted(ranked)]

    found: list[list[int]] = []
    budget = _GROWTH_STEPS + 2000 * size
    while budget > 0 and len(found) < _GROWN:
        schedule, tilt = rng.choice(schedules), rng.choice(tilts)
        layout = [-1] * size
        used: set[int] = set()
        stack = [options(schedule[0], layout, used, tilt)]
        for _ in range(12 * size):
            budget -= 1
            node = schedule[len(stack) - 1][0]
            used.discard(layout[node])
            layout[node] = -1
            if not stack[-1]:
                stack.pop()
                if not stack:
                    break
                continue
            layout[node] = stack[-1].pop()
            used.add(layout[node])
            if len(stack) == size:
                found.append(layout)
                break
            stack.append(options(schedule[len(stack)], layout, used, tilt))
    return found


_GrowthStep = tuple[int, list[int], list[tuple[int, float]], int]
"""A node, its placed neighbours, placed nodes with their distance from it, and its degree."""


def _schedule(pattern: rx.PyGraph, rng: random.Random) -> list[_GrowthStep]:
    """Order the nodes so that each is as tightly bound to the earlier ones as can be."""
    nodes = list(pattern.node_indices())
    rng.shuffle(nodes)
    links = {node: set(pattern.neighbors(node)) for node in nodes}
    piece_size = {n: len(part) for part in rx.connected_components(pattern) for n in part}
    distance = rx.distance_matrix(pattern, null_value=math.inf)
    on_cycle = {node for cycle in rx.cycle_basis(pattern, 0) for node in cycle}
    rank: dict[int, int] = {}
    schedule: list[_GrowthStep] = []
    while nodes:
        node = max(nodes, key=lambda n: (len(links[n] & rank.keys()), piece_size[n], n in on_cycle))
        nodes.remove(node)
        joined = sorted(links[node] & rank.keys())
        # Loose ends of a cycle must stay within reach, or it could never close.
        loose = [n for n in rank if n in on_cycle and links[n] - rank.keys()]
        near = sorted((distance[node, n], n) for n in {*joined, *loose})[: len(joined) + 3]
        schedule.append((node, joined, [(n, float(d)) for d, n in near], len(links[node])))
        rank[node] = len(rank)
    return schedule
