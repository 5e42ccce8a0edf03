"""A local search for small sets of cycles with good pseudoinverse weights."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_clp._design.ties import lowest

_POWERS = (0.25, 1.0, 3.0, 30.0)
_WORK = 1500


class Pool(NamedTuple):
    """Cycles to choose from.

    Attributes:
        kernel: The squared bias of weights ``w`` is taken to be ``w @ kernel @ w``.
        sizes: The number of layouts of each.
        equal_shots: Whether every layout must get the same number of shots.
    """

    kernel: np.ndarray
    sizes: np.ndarray
    equal_shots: bool


def score(bias: ArrayLike, cost: ArrayLike, power: float = 1.0) -> np.ndarray:
    """Return the logarithm of the squared bias times a power of the overhead; less is better."""
    return np.log(np.square(bias) + 1e-300) + power * np.log(cost)


def best_subsets(
    pool: Pool, features: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield sets of ``count`` rows, from the least biased to the cheapest.

    Each comes from a random start, by exchanging one row at a time while that helps. The effort
    is a fixed number of exchanges, so the result does not depend on the machine's speed.
    """
    matrix = np.column_stack([np.ones(len(features)), features])
    starts = int(np.clip(_WORK // (len(_POWERS) * count**3), 1, 8))
    for power in _POWERS * starts:
        rows = rng.permutation(len(matrix))[:count]
        for _ in range(4 if count < 10 else 2):
            before = rows.copy()
            for place in range(count):
                rows[place] = _best_partner(pool, matrix, np.delete(rows, place), power)
            if (rows == before).all():
                break
        yield np.sort(rows)


def _best_partner(pool: Pool, matrix: np.ndarray, others: np.ndarray, power: float) -> int:
    """Return the row that best completes ``others``, pricing all rows at once."""
    # The small ridge turns a set that cannot cancel the features into a very costly one.
    width = matrix.shape[1]
    gram = matrix[others].T @ matrix[others] + 1e-9 * np.eye(width)
    pulled = np.linalg.solve(gram, np.column_stack([np.eye(width)[0], matrix.T]))
    base, pulled = pulled[:, 0], pulled[:, 1:].T
    own = pulled[:, 0] / (1 + np.einsum("ij,ij->i", pulled, matrix))
    solution = base - own[:, None] * pulled
    rest = solution @ matrix[others].T
    kernel = pool.kernel
    squared_bias = (
        np.einsum("ij,ij->i", rest @ kernel[np.ix_(others, others)], rest)
        + 2 * own * np.einsum("ij,ij->i", rest, kernel[:, others])
        + own**2 * kernel.diagonal()
    )
    scaled = np.column_stack([rest, own])
    if pool.equal_shots:
        cost = scaled.shape[1] * (scaled**2).sum(axis=1)
    else:
        cost = np.abs(scaled).sum(axis=1) ** 2
    unmet = np.abs(1e-9 * solution).max(axis=1)
    scores = score(np.sqrt(np.abs(squared_bias)), np.maximum(cost, 1), power=power)
    scores += 1e4 * np.where(unmet > 1e-3, unmet, 0)
    scores[others] = np.inf
    return lowest(scores)
