"""Sampling long paths through a device, where growing them at random gets stuck."""

from __future__ import annotations

import random
from collections.abc import Sequence

from qiskit_clp._device.coupling import Coupling

_SAMPLES = 1500
_GROWTH_STEPS = 200_000


def sample_chains(
    coupling: Coupling, length: int, tilts: Sequence[float], rng: random.Random
) -> list[list[int]]:
    """Sample paths of ``length`` qubits, drawn to quiet (negative tilt) or noisy edges.

    A path moves like a snake. Where its head meets its own body, it joins there and lets go of
    the next link (a Pósa rotation), which frees it from any dead end.
    """
    noise = coupling.edge_noise.tolist()
    starts = [q for part in coupling.components if len(part) >= length for q in part]
    if not starts:
        return []
    runs = len(tilts) * max(2, min(8, len(starts) // length))
    spacing = 10 + length // 2
    samples: list[list[int]] = []
    path: list[int] = []
    budget = _GROWTH_STEPS
    for run in range(runs):
        tilt = tilts[run % len(tilts)]
        allowance = budget // (runs - run) if path else budget // 2
        fresh, used = _grow(coupling.neighbours, rng.choice(starts), length, allowance, rng)
        budget -= used
        path = fresh or path
        if not path:
            continue
        for _ in range(_SAMPLES // runs):
            for _ in range(spacing):
                _move(path, coupling.neighbours, noise, tilt, rng)
            samples += [path[:], path[::-1]]
    return samples


def _grow(
    neighbours: list[list[int]], start: int, length: int, steps: int, rng: random.Random
) -> tuple[list[int], int]:
    """Return a path of ``length`` qubits, or none, and the steps that it took."""
    path = [start]
    for step in range(steps):
        if len(path) == length:
            return path, step
        options = neighbours[path[-1]]
        free = [qubit for qubit in options if qubit not in path]
        if free:
            path.append(rng.choice(free))
            continue
        joint = path.index(rng.choice(options))
        path[joint + 1 :] = path[:joint:-1]
        if rng.random() < 0.1:
            if len(options) == 1 or rng.random() < 0.2:
                path.pop()
            path.reverse()
    return [], steps


def _move(
    path: list[int],
    neighbours: list[list[int]],
    noise: list[list[float]],
    tilt: float,
    rng: random.Random,
) -> None:
    head = path[-1]
    options = [qubit for qubit in neighbours[head] if qubit != path[-2]]
    if options:
        qubit = rng.choice(options)
        joint = path.index(qubit) if qubit in path else None
        lost = noise[path[joint or 0]][path[(joint or 0) + 1]]
        if tilt * (lost - noise[head][qubit]) <= rng.expovariate(1.0):
            if joint is None:
                path.append(qubit)
                del path[0]
            else:
                path[joint + 1 :] = path[:joint:-1]
            if rng.random() > 0.03:
                return
    path.reverse()
