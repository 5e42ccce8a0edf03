"""A bounded, seeded search for the embeddings of a circuit's graph, spread over the device.

The circuit's graph, the *pattern*, has a node for each active qubit and an edge for each pair that
shares a gate. An *embedding* gives each node a physical qubit of its own, so that every edge falls
on a coupler. Extrapolation needs embeddings whose errors differ, so the search looks for both quiet
and noisy ones. A *tilt* is its preference: negative for quiet edges, and positive for noisy ones.
"""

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
"""The most nodes of a pattern for which the subgraph matcher is trusted to finish its search.

The matcher does not say when it gave up at its limit of effort, so larger patterns are sampled too.
"""
_MATCHES = 5000
"""The most embeddings to ask of the subgraph matcher.

If it finds that many, they lie in one corner of the device, and only ten are kept.
"""
_TILTS = (-3.0, 0.8, -1.5, 0.3, -6.0, 0.0, -0.7, 1.5)
"""The tilts among which the sampling is shared."""
_GROWN = 1600
"""The number of embeddings after which ``_grow`` stops."""
_GROWTH_STEPS = 120_000
"""The steps that ``_grow`` may take in all, beside 2000 for each node of the pattern."""


def find_embeddings(
    coupling: Coupling, pattern: rx.PyGraph, seed: int, *, tilted: bool = True
) -> np.ndarray:
    """Return ``[embedding, node]``, the physical qubits of distinct embeddings of ``pattern``.

    A small pattern with few embeddings gets them all. Otherwise the result is a sample.

    Args:
        coupling: The usable part of the device.
        pattern: The circuit's graph.
        seed: The seed of the search.
        tilted: Whether to favour quiet and noisy places in turn. That spreads the embeddings'
            errors furthest, which lowers the cost in shots of extrapolating to zero error.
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
    """Order a graph's nodes so that each edge joins consecutive ones, or the last to the first.

    The result is ``None`` unless the graph is a single ring, or one or more chains.
    """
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
    """Grow embeddings node by node from random places, with a little backtracking.

    Args:
        coupling: The usable part of the device.
        pattern: The circuit's graph.
        tilts: The tilts, of which each attempt draws one.
        rng: The source of random numbers.

    Returns:
        ``[embedding][node]``, the physical qubits, possibly with duplicate embeddings.
    """
    size = len(pattern)
    schedules = [_schedule(pattern, rng) for _ in range(8)]
    distance = rx.distance_matrix(coupling.graph, null_value=math.inf).tolist()
    edge_noise = coupling.edge_noise.tolist()
    # The first node of each connected part of the pattern is placed with odds that depend, by the
    # tilt, on the mean noise of a qubit and its edges.
    start_noise = np.array(
        [
            (coupling.qubit_noise[q] + sum(edge_noise[q][r] for r in coupling.neighbours[q]))
            / (1 + len(coupling.neighbours[q]))
            for q in coupling.qubits
        ]
    )
    start_odds = {tilt: np.cumsum(np.exp(tilt * start_noise)).tolist() for tilt in tilts}

    def options(step: _GrowthStep, layout: list[int], used: set[int], tilt: float) -> list[int]:
        """List the free qubits for the node of ``step``, with the one to try first at the end."""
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
"""What ``_grow`` needs to place one node of the pattern.

These are the node, its neighbours that are already placed, some placed nodes with the most couplers
that may lie between each and this node, and the node's degree.
"""


def _schedule(pattern: rx.PyGraph, rng: random.Random) -> list[_GrowthStep]:
    """Return an order in which to place the nodes, with the constraints on each.

    The next node is the one with the most placed neighbours. Ties go to larger connected parts,
    then to nodes on a cycle, and then by chance.
    """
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
        # The node must stay within reach of a partly placed cycle's ends, or that could not close.
        open_ends = [n for n in rank if n in on_cycle and links[n] - rank.keys()]
        near = sorted((distance[node, n], n) for n in {*joined, *open_ends})[: len(joined) + 3]
        schedule.append((node, joined, [(n, float(d)) for d, n in near], len(links[node])))
        rank[node] = len(rank)
    return schedule
