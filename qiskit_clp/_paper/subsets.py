"""A local search for small sets of device cycles whose weights have little bias and overhead.

The weights of a set are the paper's: those of least norm that sum to 1 and cancel the cycles'
*features*, their mean errors. The *overhead* is the factor by which the weighted sum needs more
shots than one layout.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_clp._design.ties import lowest

_POWERS = (0.25, 1.0, 3.0, 30.0)
"""The exponents of the overhead in :func:`score`, from favouring low bias to favouring low cost."""
_WORK = 1500
"""The search's effort: about the number of random starts times the cube of a set's size.

Each of ``_POWERS`` gets from 1 to 8 starts, whatever the size.
"""


class Pool(NamedTuple):
    """Cycles to choose from.

    Attributes:
        kernel: ``[cycle, cycle]``. The squared bias of weights ``w`` is taken to be
            ``w @ kernel @ w``.
        sizes: ``[cycle]``, the number of layouts of each cycle, which is its length.
        equal_shots: Whether every layout must get the same number of shots.
    """

    kernel: np.ndarray
    sizes: np.ndarray
    equal_shots: bool


def score(bias: ArrayLike, cost: ArrayLike, power: float = 1.0) -> np.ndarray:
    """Return ``log(bias**2 * cost**power)`` for a sampling overhead ``cost``. Less is better."""
    return np.log(np.square(bias) + 1e-300) + power * np.log(cost)


def best_subsets(
    pool: Pool, features: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield good sets of cycles, for several trade-offs between bias and overhead.

    Each set comes from a random start, by exchanging one cycle at a time while that helps. The
    exchanges are bounded in number and not in time, so the result does not depend on the machine's
    speed. A set may come more than once, and is not certain to cancel the features.

    Args:
        pool: The cycles to choose from.
        features: ``[cycle, feature]``, what the weights must cancel.
        count: The number of cycles in a set.
        rng: The source of the random starts.

    Yields:
        The sorted indices of the cycles in each set.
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
    """Return the index of the cycle that gives the best score when it joins ``others``.

    Adding a cycle changes the Gram matrix by rank one, so the Sherman-Morrison formula gives the
    weights for every candidate at once.

    Args:
        pool: The cycles to choose from.
        matrix: ``[cycle, 1 + feature]``, a column of ones and then the features.
        others: The indices of the cycles that stay in the set.
        power: The exponent of the overhead in :func:`score`.
    """
    # The small ridge turns a set that cannot cancel the features into a very costly one.
    width = matrix.shape[1]
    gram = matrix[others].T @ matrix[others] + 1e-9 * np.eye(width)
    inverse_rows = np.linalg.solve(gram, np.column_stack([np.eye(width)[0], matrix.T]))
    base, inverse_rows = inverse_rows[:, 0], inverse_rows[:, 1:].T
    new_weight = inverse_rows[:, 0] / (1 + np.einsum("ij,ij->i", inverse_rows, matrix))
    solution = base - new_weight[:, None] * inverse_rows
    other_weights = solution @ matrix[others].T
    kernel = pool.kernel
    squared_bias = (
        np.einsum("ij,ij->i", other_weights @ kernel[np.ix_(others, others)], other_weights)
        + 2 * new_weight * np.einsum("ij,ij->i", other_weights, kernel[:, others])
        + new_weight**2 * kernel.diagonal()
    )
    weights = np.column_stack([other_weights, new_weight])
    if pool.equal_shots:
        cost = weights.shape[1] * (weights**2).sum(axis=1)
    else:
        cost = np.abs(weights).sum(axis=1) ** 2
    unmet = np.abs(1e-9 * solution).max(axis=1)
    scores = score(np.sqrt(np.abs(squared_bias)), np.maximum(cost, 1), power=power)
    scores += 1e4 * np.where(unmet > 1e-3, unmet, 0)
    scores[others] = np.inf
    return lowest(scores)
