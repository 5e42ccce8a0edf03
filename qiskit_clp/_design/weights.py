"""Weights that sum to 1 and cancel features."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_clp._design.ties import lowest

_RANK_TOLERANCE = 1e-9


def independent(features: np.ndarray) -> np.ndarray:
    """Return orthogonal columns of mean square 1 that span the columns of ``features``."""
    norms = np.linalg.norm(features, axis=0)
    scaled = features[:, norms > 0] / norms[norms > 0]
    if not scaled.size:
        return scaled
    basis, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, singular > _RANK_TOLERANCE * singular[0]] * np.sqrt(len(features))


def cancelling_weights(features: np.ndarray) -> np.ndarray | None:
    """Return row 0 of the pseudoinverse of the design matrix ``[1, features]``.

    These are the weights of least norm that sum to 1 and cancel every feature. Where there are
    none, as when all rows are equal, the pseudoinverse would give a plain average without
    complaint; this returns ``None``.
    """
    basis = independent(features)
    lever = 1 - basis @ basis.mean(axis=0)
    if lever @ lever < 1e-12 * len(lever):
        return None
    lever -= basis @ (lever @ basis) / len(lever)
    return lever / lever.sum()


def experiment_gains(
    weights: np.ndarray, experiments: Sequence[Sequence[int]] | None = None
) -> np.ndarray:
    """Return the factor by which each experiment's shot noise enters the weighted sum.

    Copies on different qubits are independent, so their weights add in quadrature. Without
    ``experiments``, each variant is one.
    """
    if experiments is None:
        return np.abs(weights)
    return np.array([np.linalg.norm(weights[list(held)]) for held in experiments])


def overhead(
    weights: np.ndarray, equal_shots: bool, experiments: Sequence[Sequence[int]] | None = None
) -> float:
    """Return how many times more shots the weighted sum needs than a single layout."""
    gains = experiment_gains(weights, experiments)
    return float(len(gains) * gains @ gains if equal_shots else gains.sum() ** 2)


def sides_of(weights: np.ndarray) -> np.ndarray:
    """Return ``[layout, 2]``, for the means over the positive and over the negative weights."""
    sides = np.stack([np.maximum(weights, 0), np.maximum(-weights, 0)], axis=1)
    return sides / np.maximum(sides.sum(axis=0), 1e-300)


def constrained_inverse(
    kernel: np.ndarray, constraints: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ``w @ kernel @ w`` subject to ``w @ constraints = (1, 0, ..., 0)``.

    Returns:
        The weights, and the inverse of ``kernel`` within the constraints.

    Raises:
        numpy.linalg.LinAlgError: If the constraints depend on each other.
    """
    inverse = np.linalg.inv(kernel)
    pulled = inverse @ constraints
    solved = np.linalg.solve(constraints.T @ pulled, pulled.T)
    return solved[0], inverse - pulled @ solved


def pick_rows(
    kernel: np.ndarray, ridge: np.ndarray, constraints: np.ndarray, count: int
) -> np.ndarray:
    """Pick ``count`` rows one by one, each the one that lowers the minimum the most.

    The minimum is that of ``constrained_inverse`` for ``kernel + diag(ridge)``. A pivoted
    Cholesky factor prices every candidate at once.
    """
    if count >= len(kernel):
        return np.arange(len(kernel))
    factor = np.zeros((count, len(kernel)))
    variance = kernel.diagonal() + ridge
    residual = constraints.copy()
    # A weak prior stands in for the constraints until enough rows are there to meet them.
    covariance = np.eye(constraints.shape[1]) * 1e3 * np.median(variance)
    covariance[0, 0] *= 1e3
    chosen: list[int] = []
    for step in range(count):
        pulled = residual @ covariance
        spread = variance + np.einsum("ij,ij->i", pulled, residual)
        gain = pulled[:, 0] ** 2 / spread
        gain[chosen] = -np.inf
        row = lowest(-gain)
        chosen.append(row)
        covariance -= np.outer(pulled[row], pulled[row]) / spread[row]
        factor[step] = (kernel[row] - factor[:step, row] @ factor[:step]) / np.sqrt(variance[row])
        residual -= np.outer(factor[step], residual[row] / np.sqrt(variance[row]))
        variance = np.maximum(variance - factor[step] ** 2, ridge)
    return np.array(chosen)


def drop_rows(kernel: np.ndarray, constraints: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever smaller sets of rows, each without the row that the last one needed least."""
    weights, inverse = constrained_inverse(kernel, constraints)
    kept = np.ones(len(kernel), dtype=bool)
    while True:
        yield np.flatnonzero(kept)
        slack = inverse.diagonal()
        free = kept & (slack * kernel.diagonal() > 1e-9)
        if kept.sum() <= constraints.shape[1] or not free.any():
            return
        row = np.flatnonzero(free)[lowest(weights[free] ** 2 / slack[free])]
        kept[row] = False
        weights = weights - inverse[row] * weights[row] / slack[row]
        inverse = inverse - np.outer(inverse[row], inverse[row]) / slack[row]
