"""Weights that sum to 1 and cancel features."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

_RANK_TOLERANCE = 1e-9
_SLACK = 1e-12
"""Constraints give way by this share, so that the solver returns even if they cannot be met."""
_LARGEST_RIDGE = 1e8
_NEARLY_CHEAPEST = 1.2
"""Where a bound on the cost is out of reach, the weights may cost this much more than the least."""


def least_error_weights(
    covariance: np.ndarray, cancelled: np.ndarray, tolerated: np.ndarray | float = 0.0
) -> np.ndarray:
    r"""Return the weights of least variance that sum to 1 and cancel some features.

    With :math:`X = [1, \text{cancelled}]`, they are

    .. math::

        w = C^{-1} X \, (X^T C^{-1} X + T)^{-1} e_0 .

    Args:
        covariance: :math:`C`, as ``[..., variant, variant]``: the bias and the shot noise.
        cancelled: ``[..., variant, feature]``.
        tolerated: :math:`T`, the inverse of the variance that a unit of a feature adds if it is
            left. With 0 the features cancel exactly wherever any weights can cancel them.
    """
    design = np.concatenate([np.ones((*cancelled.shape[:-1], 1)), cancelled], axis=-1)
    pulled = np.linalg.solve(covariance, design)
    gram = design.swapaxes(-1, -2) @ pulled
    features = np.arange(1, design.shape[-1])
    gram[..., features, features] += _SLACK * gram[..., features, features] + tolerated + 1e-300
    first = np.broadcast_to(np.eye(design.shape[-1], 1), (*gram.shape[:-1], 1))
    weights = (pulled @ np.linalg.solve(gram, first))[..., 0]
    return weights / weights.sum(axis=-1, keepdims=True)


def cancels(weights: np.ndarray, cancelled: np.ndarray) -> np.ndarray:
    """Tell whether ``[..., variant]`` cancel all of ``[..., variant, feature]``."""
    left = np.abs(np.einsum("...v,...vf->...f", weights, cancelled))
    return (left <= 1e-6 * np.abs(cancelled).max(axis=-2)).all(axis=-1)


def weights_within(
    bias: np.ndarray,
    noise: np.ndarray,
    cancelled: np.ndarray,
    *,
    cost: Callable[[np.ndarray], float],
    limit: float,
    strict: bool = False,
    tolerated: float = 0.0,
    noise_after: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return the weights of least error among those whose shot noise costs at most ``limit``.

    Counting the shot noise by a factor above 1, a ridge, makes cheaper weights the best ones, so
    the least ridge that keeps to the limit is sought.

    Args:
        bias: ``[..., variant, variant]``, the covariance of all error but the variants' own shots.
        noise: ``[..., variant]``, the variance of those shots.
        cancelled: ``[..., variant, feature]``, what the weights cancel.
        cost: Gives the cost of weights, such as their variance or their sampling overhead.
        limit: The most that they may cost. If none keep to it, it gives way to nearly the least.
        strict: Whether the very cheapest weights serve in that case.
        tolerated: As for :func:`least_error_weights`.
        noise_after: Where shots are still to be shared out, gives the noise once they follow
            the weights. The weights are then solved a second time.
    """

    def solved(variances: np.ndarray) -> np.ndarray:
        covariance = bias + variances[..., None] * np.eye(variances.shape[-1])
        return least_error_weights(covariance, cancelled, tolerated)

    def at(ridge: float) -> np.ndarray:
        weights = solved(ridge * noise)
        return weights if noise_after is None else solved(ridge * noise_after(weights))

    if cost(best := at(1.0)) <= limit:
        return best
    least = cost(best := at(_LARGEST_RIDGE))
    if strict and least > limit:
        return best
    limit = limit if strict else max(limit, _NEARLY_CHEAPEST * least)
    low, high = 1.0, _LARGEST_RIDGE
    for _ in range(7):
        middle = (low * high) ** 0.5
        if cost(weights := at(middle)) <= limit:
            high, best = middle, weights
        else:
            low = middle
    return best


def independent(features: np.ndarray) -> np.ndarray:
    """Return orthogonal columns of mean square 1 that span the columns of ``features``."""
    norms = np.linalg.norm(features, axis=0)
    scaled = features[:, norms > 0] / norms[norms > 0]
    if not scaled.size:
        return scaled
    basis, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, singular > _RANK_TOLERANCE * singular[0]] * np.sqrt(len(features))


def experiment_gains(
    weights: np.ndarray, experiments: Sequence[Sequence[int]] | None = None
) -> np.ndarray:
    """Return the factor by which each experiment's shot noise enters the weighted sum.

    Copies on different qubits are independent, so their weights add in quadrature. Without
    ``experiments``, each variant is one.
    """
    if experiments is None:
        return np.abs(weights)
    owners = np.repeat(np.arange(len(experiments)), list(map(len, experiments)))
    held = [variant for each in experiments for variant in each]
    return np.sqrt(np.bincount(owners, weights[held] ** 2))


def overhead(
    weights: np.ndarray, equal_shots: bool, experiments: Sequence[Sequence[int]] | None = None
) -> float:
    """Return how many times more shots the weighted sum needs than a single layout."""
    gains = experiment_gains(weights, experiments)
    return float(len(gains) * gains @ gains if equal_shots else gains.sum() ** 2)


def sides_of(weights: np.ndarray) -> np.ndarray:
    """Return ``[..., variant, 2]``, for the means over the positive and the negative weights."""
    sides = np.stack([np.maximum(weights, 0), np.maximum(-weights, 0)], axis=-1)
    return sides / np.maximum(sides.sum(axis=-2, keepdims=True), 1e-300)
