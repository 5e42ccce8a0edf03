"""Sharing the shots among layouts."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.ties import coarse, lowest


def layout_precisions(gains: np.ndarray, precision: float, tiers: int | None) -> np.ndarray:
    """Return each layout's precision, such that ``sum((gains * result)**2) == precision**2``.

    Args:
        gains: The factor by which each layout's shot noise enters the mitigated value.
        precision: The target for the mitigated value.
        tiers: The most distinct precisions allowed. With ``None``, shots are in proportion to the
            size of the gains, which needs the fewest.
    """
    sizes = np.abs(gains)
    shares = np.maximum(sizes, fitted.LEAST_SHOT_SHARE * sizes.mean())
    if tiers is not None:
        shares = _merge(shares, tiers)
    return precision / np.sqrt(shares * (sizes**2 / shares).sum())


def _merge(shares: np.ndarray, tiers: int) -> np.ndarray:
    """Join neighbouring shares into ``tiers`` groups, at the least cost in shots each time."""
    levels = coarse(shares)
    groups = [np.flatnonzero(levels == level) for level in np.unique(levels)]

    def cost(group: np.ndarray) -> float:
        return float(np.sqrt(len(group) * (shares[group] ** 2).sum()))

    costs = [cost(group) for group in groups]
    while len(groups) > tiers:
        joined = [np.concatenate(groups[i : i + 2]) for i in range(len(groups) - 1)]
        best = lowest([cost(each) - costs[i] - costs[i + 1] for i, each in enumerate(joined)])
        groups[best : best + 2], costs[best : best + 2] = [joined[best]], [cost(joined[best])]
    merged = np.empty_like(shares)
    for group, total in zip(groups, costs, strict=True):
        merged[group] = total / len(group)
    return merged


def expected_rates(supports: np.ndarray, cone_shares: np.ndarray) -> np.ndarray:
    """Guess how fast each ``[term, slot]`` decays with the total error.

    A term on every qubit feels each gate in its light cone in full, which is 4/3 of the gate's
    infidelity. A local one feels about a third of it.
    """
    return cone_shares * (1 / 3 + supports.sum(axis=1) / max(supports.shape[1], 1))


def decay_headroom(weights: np.ndarray, exponents: np.ndarray) -> float:
    """Return the factor by which shot noise must be lowered to leave room for undoing decay.

    Args:
        weights: The weight of each layout.
        exponents: The logarithm of the factor by which each layout's value is expected to decay.
    """
    growth = np.exp(np.minimum(exponents, fitted.MOST_PLANNED_DECAY))
    amplification = np.sqrt(np.abs(weights) @ growth**2 / np.abs(weights).sum())
    return max(float(amplification) / fitted.TOLERATED_MISS, 1.0)
