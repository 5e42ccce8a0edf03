"""Weights that sum to 1 and cancel features, and what they cost in shots.

This is the solver for the objective, equation (4) of ``docs/explanation/method.rst``. There is one
weight for each *variant*, which is the circuit on one layout at one level of noise. A *feature*
here is any quantity whose weighted sum over the variants is to be 0, such as a term's decay. An
*experiment* is one circuit that is sent, with one or more variants side by side.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

_RANK_TOLERANCE = 1e-9
"""A singular value below this share of the largest counts as 0."""
_SLACK = 1e-12
"""Constraints give way by this share, so that the solver returns even if they cannot be met."""
_LARGEST_RIDGE = 1e8
"""The largest factor on the shot noise. At it the bias hardly counts, so weights are cheapest."""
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
        covariance: :math:`C`, as ``[..., variant, variant]``, the covariance of the variants'
            values by bias and shot noise.
        cancelled: ``[..., variant, feature]``, the quantities whose weighted sums are to be 0.
        tolerated: The diagonal of :math:`T` for the features, the inverse of the variance that a
            unit of a feature adds if it is left. With 0 the features cancel exactly wherever any
            weights can cancel them.

    Returns:
        The weights, as ``[..., variant]``.
    """
    design = np.concatenate([np.ones((*cancelled.shape[:-1], 1)), cancelled], axis=-1)
    weighted_design = np.linalg.solve(covariance, design)
    gram = design.swapaxes(-1, -2) @ weighted_design
    features = np.arange(1, design.shape[-1])
    gram[..., features, features] += _SLACK * gram[..., features, features] + tolerated + 1e-300
    first = np.broadcast_to(np.eye(design.shape[-1], 1), (*gram.shape[:-1], 1))
    weights = (weighted_design @ np.linalg.solve(gram, first))[..., 0]
    return weights / weights.sum(axis=-1, keepdims=True)


def cancels(weights: np.ndarray, cancelled: np.ndarray) -> np.ndarray:
    """Tell whether weights cancel every feature, to a millionth of its largest value.

    Args:
        weights: ``[..., variant]``.
        cancelled: ``[..., variant, feature]``.

    Returns:
        Booleans of the shape of the leading axes.
    """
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
    """Return ``[..., variant]``, the weights of least error among those within a bound on the cost.

    This minimises equation (4). Multiplying the shot noise by a factor above 1, the *ridge*, makes
    cheaper weights the best ones. If the best weights cost too much, bisection finds about the
    least ridge that keeps to the limit.

    Args:
        bias: ``[..., variant, variant]``, the covariance of all error but the variants' own shots.
        noise: ``[..., variant]``, the variance of each variant's value by shot noise.
        cancelled: ``[..., variant, feature]``, the quantities whose weighted sums are to be 0.
        cost: Gives the cost of weights, such as their variance or their sampling overhead.
        limit: The most that the weights may cost. Unless ``strict``, it is raised to at least
            ``_NEARLY_CHEAPEST`` times the least possible cost.
        strict: Whether the limit is never raised. If no weights keep to it, the very cheapest are
            returned.
        tolerated: The inverse of the variance that a unit of a feature adds if it is left. With 0
            the features cancel exactly.
        noise_after: Where shots are still to be shared out, gives ``noise`` once the shots follow
            some weights. The weights are then solved a second time, with that noise.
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
    """Return ``[experiment]``, the factor by which each one's shot noise enters the weighted sum.

    The variants of one experiment are on different qubits and so independent, which makes their
    weights add in quadrature.

    Args:
        weights: ``[variant]``.
        experiments: The indices of the variants in each experiment. By default each variant is an
            experiment of its own.
    """
    if experiments is None:
        return np.abs(weights)
    owners = np.repeat(np.arange(len(experiments)), list(map(len, experiments)))
    members = [variant for each in experiments for variant in each]
    return np.sqrt(np.bincount(owners, weights[members] ** 2))


def overhead(
    weights: np.ndarray, equal_shots: bool, experiments: Sequence[Sequence[int]] | None = None
) -> float:
    """Return how many times more shots the weighted sum needs than a single layout.

    For the gains ``g`` of :func:`experiment_gains`, this is ``sum(g)**2`` if shots are shared in
    proportion to ``g``, and ``N * sum(g**2)`` if ``N`` experiments get equal shots.

    Args:
        weights: ``[variant]``.
        equal_shots: Whether every experiment gets the same number of shots.
        experiments: The indices of the variants in each experiment. By default each variant is an
            experiment of its own.
    """
    gains = experiment_gains(weights, experiments)
    return float(len(gains) * gains @ gains if equal_shots else gains.sum() ** 2)


def sides_of(weights: np.ndarray) -> np.ndarray:
    """Split weights, ``[..., variant]``, into their positive and their negative side.

    Returns:
        ``[..., variant, 2]``, the magnitudes of the positive weights and of the negative ones, each
        scaled to sum to 1, or all 0 if there are none. So ``values @ sides`` has the means over the
        quiet variants, whose weights are positive, and over the noisy ones.
    """
    sides = np.stack([np.maximum(weights, 0), np.maximum(-weights, 0)], axis=-1)
    return sides / np.maximum(sides.sum(axis=-2, keepdims=True), 1e-300)
