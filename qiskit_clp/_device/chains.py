"""Sampling long paths through a device, where growing them at random gets stuck.

A path is a list of coupled physical qubits, and its *head* is the last. Where the head is coupled
to an earlier qubit of the path, a *Pósa rotation* adds that link and drops the earlier qubit's link
to its successor. The successor becomes the head, which lets the path out of a dead end.
"""

from __future__ import annotations

import random
from collections.abc import Sequence

from qiskit_clp._device.coupling import Coupling

_SAMPLES = 1500
"""About how many paths are sampled. Each is returned in both directions."""
_GROWTH_STEPS = 200_000
"""The most steps that are spent, over all restarts, on growing paths to their full length."""


def sample_chains(
    coupling: Coupling, length: int, tilts: Sequence[float], rng: random.Random
) -> list[list[int]]:
    """Sample paths of ``length`` qubits, some on quiet edges and some on noisy ones.

    Each restart grows a path from a random qubit, or goes on with the last path if that fails. The
    path then creeps over the device, and is recorded at regular intervals.

    Args:
        coupling: The usable part of the device.
        length: The number of qubits in a path.
        tilts: The preferences that the restarts take in turn: negative for quiet edges, positive
            for noisy ones, and 0 for neither.
        rng: The source of random numbers.

    Returns:
        ``[path][position]``, the physical qubits, possibly with duplicate paths. It is empty if no
        path of that length was found.
    """
    noise = coupling.edge_noise.tolist()
    starts = [q for part in coupling.components if len(part) >= length for q in part]
    if not starts:
        return []
    restarts = len(tilts) * max(2, min(8, len(starts) // length))
    spacing = 10 + length // 2
    samples: list[list[int]] = []
    path: list[int] = []
    budget = _GROWTH_STEPS
    for restart in range(restarts):
        tilt = tilts[restart % len(tilts)]
        allowance = budget // (restarts - restart) if path else budget // 2
        fresh, used = _grow(coupling.neighbours, rng.choice(starts), length, allowance, rng)
        budget -= used
        path = fresh or path
        if not path:
            continue
        for _ in range(_SAMPLES // restarts):
            for _ in range(spacing):
                _move(path, coupling.neighbours, noise, tilt, rng)
            samples += [path[:], path[::-1]]
    return samples


def _grow(
    neighbours: list[list[int]], start: int, length: int, steps: int, rng: random.Random
) -> tuple[list[int], int]:
    """Grow a path at random, and leave dead ends by Pósa rotations, reversals and steps back.

    Args:
        neighbours: The qubits that each physical qubit is coupled to.
        start: The qubit to start from.
        length: The number of qubits that the path must reach.
        steps: The most steps to take.
        rng: The source of random numbers.

    Returns:
        The path, which is empty if the steps ran out, and the number of steps taken.
    """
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
    """Take one Metropolis step of a path, in place and at a fixed length.

    The head links to a random neighbour. If that qubit is free, the path drops its first qubit, and
    otherwise it makes a Pósa rotation. After a rejected step, and now and then after an accepted
    one, the path is reversed, so that its other end moves next.

    Args:
        path: The physical qubits in order.
        neighbours: The qubits that each physical qubit is coupled to.
        noise: ``[qubit][qubit]``, each edge's error in units of the median.
        tilt: The preference for noisy edges, or if negative for quiet ones. A step that adds
            ``change`` to the path's noise is accepted with probability
            ``min(1, exp(tilt * change))``.
        rng: The source of random numbers.
    """
    head = path[-1]
    options = [qubit for qubit in neighbours[head] if qubit != path[-2]]
    if options:
        qubit = rng.choice(options)
        joint = path.index(qubit) if qubit in path else None
        dropped_noise = noise[path[joint or 0]][path[(joint or 0) + 1]]
        if tilt * (dropped_noise - noise[head][qubit]) <= rng.expovariate(1.0):
            if joint is None:
                path.append(qubit)
                del path[0]
            else:
                path[joint + 1 :] = path[:joint:-1]
            if rng.random() > 0.03:
                return
    path.reverse()
