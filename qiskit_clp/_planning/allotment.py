"""Giving a PUB's experiments their shots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._design.design import Design
from qiskit_clp._design.ties import coarse, lowest
from qiskit_clp._design.variants import LEAST_SHOT_SHARE
from qiskit_clp._design.weights import experiment_gains
from qiskit_clp._planning.frames import frames_for

TOLERATED_MISS = 1.1
"""A smaller miss of the precision is not worth extra shots."""

_FEWEST_SHOTS = 32
"""With fewer, an experiment's own estimate of its error is too rough."""
_MOST_REPEATS = 3
"""Where a job has one precision, this many repeats give the factors 1 and 3 their best shares."""
_MOST_SPARED = 2.0
"""The hardest of the terms may take this many times the shots of the typical one."""


class Allotment(NamedTuple):
    """The shots of each experiment.

    Attributes:
        precisions: The precision of each; ``None`` leaves it to the base estimator.
        repeats: How often each is run at that precision.
        headroom: The factor by which they are finer, to leave room for undoing decay.
        variances: The variance of each variant's raw value that the weights allow for.
        noise_limit: The variance that a term's weights may make of those.
    """

    precisions: list[float | None]
    repeats: list[int]
    headroom: float
    variances: np.ndarray
    noise_limit: float


def allot(
    design: Design,
    base: BaseTraits,
    *,
    precision: float | None,
    exact_shots: float,
    decays: bool,
    rescales: bool,
    framed: bool,
) -> Allotment:
    """Share out the shots that give the mitigated values their precision.

    Args:
        design: The design.
        base: The base estimator.
        precision: The target.
        exact_shots: If there is none, the shots that the design was made for.
        decays: Whether the extrapolator undoes decay, which amplifies shot noise.
        rescales: Whether we undo readout error, which does too.
        framed: Whether we twirl, so that the repeats are frames.
    """
    variants, weights = design.variants, design.forecast.weights
    experiments, count = variants.experiments, len(variants.experiments)
    plain = weights**2 * (variants.readout_costs if rescales else 1.0)
    grown = plain * variants.growth if decays else plain
    if not precision:
        variances = 1 / (exact_shots * variants.shares(weights, variants.growth))
        frames = [frames_for(0) if framed else 1] * count
        return Allotment([precision] * count, frames, 1.0, variances, (grown @ variances).mean())

    def gains_of(squares: np.ndarray) -> np.ndarray:
        """The term that suffers most sets the level, unless its own weights can do better."""
        worst = squares.sum(axis=1).max() / squares.sum(axis=1).mean()
        return experiment_gains(
            np.sqrt(squares.mean(axis=0) * min(worst, _MOST_SPARED)), experiments
        )

    before, after = gains_of(plain), gains_of(grown)
    headroom = max(float(after.sum() / before.sum()) / TOLERATED_MISS, 1.0)
    gains = after / TOLERATED_MISS if headroom > 1 else before
    precisions, repeats = _precisions(gains, precision, base.tiers), np.ones(count)
    if base.one_precision and not variants.problem.equal_shots:
        largest = gains.max() * gains.sum() / precision**2
        most = (
            max(frames_for(largest) // BLOCK, min(_MOST_REPEATS, largest // 256))
            if framed
            else _MOST_REPEATS
        )
        repeats = np.maximum(np.round(coarse(most * gains / gains.max())), 1) * (
            BLOCK if framed else 1
        )
        precisions[:] = precision / np.sqrt((gains**2 / repeats).sum())
    elif framed:
        repeats *= frames_for(float(np.mean(precisions**-2)))
        precisions *= np.sqrt(repeats)
    variances = np.zeros(design.size)
    for held, variance in zip(experiments, precisions**2 / repeats, strict=True):
        variances[list(held)] = variance
    if base.samples:
        precisions = np.minimum(precisions, _FEWEST_SHOTS**-0.5)
    paid: list[float | None] = [base.effective_precision(each) for each in precisions.tolist()]
    limit = max(precision**2, (grown @ variances).mean())
    if variants.problem.budgeted:
        limit *= variants.problem.overhead_limit / design.forecast.overhead
    return Allotment(paid, repeats.astype(int).tolist(), headroom, variances, limit)


def _precisions(gains: np.ndarray, precision: float, tiers: int | None) -> np.ndarray:
    """Return each experiment's precision, such that ``sum((gains * result)**2) == precision**2``.

    Args:
        gains: The factor by which each one's shot noise enters the mitigated value.
        precision: The target for the mitigated value.
        tiers: The most distinct precisions allowed. With ``None``, shots are in proportion to the
            gains, which needs the fewest.
    """
    shares = np.maximum(gains, LEAST_SHOT_SHARE * gains.mean())
    if tiers is not None:
        shares = _merge(shares, tiers)
    return precision / np.sqrt(shares * (gains**2 / shares).sum())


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
