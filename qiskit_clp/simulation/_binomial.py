"""Binomial counts from normal variables, for many experiments that share their probabilities.

A normal variable is mapped to the count at the same quantile, so correlated variables give
correlated counts. A *chance* is the probability of success in one shot.
"""

import numpy as np
from scipy.special import ndtr

_NORMAL_FROM = 100.0
"""The variance of a count from which it is drawn as a rounded normal one, which is far quicker."""
_CHANCES_AT_ONCE = 512
"""How many binomial distributions are tabulated together. Their table takes 2 MB at most."""


def binomial_counts(
    normal: np.ndarray, shots: int, chances: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Return the binomial counts at the same quantiles as some standard normal variables.

    Args:
        normal: `[experiment, term]`, the variables.
        shots: The number of trials.
        chances: `[row, term]`, the probabilities of success.
        rows: `[experiment]`, the row of `chances` that each experiment has.

    Returns:
        `[experiment, term]`, the numbers of successes, as floats.
    """
    trials = float(shots)
    variance = trials * chances * (1 - chances)
    counts = np.rint((trials * chances)[rows] + np.sqrt(variance)[rows] * normal)
    skewed = (variance > 0) & (variance < _NORMAL_FROM)
    if skewed.any():
        # Counting the rarer outcome keeps the tables short and accurate.
        rarer, flipped = np.minimum(chances, 1 - chances)[skewed], chances[skewed] > 0.5
        wanted = skewed[rows]
        tables = (skewed.cumsum().reshape(skewed.shape) - 1)[rows][wanted]
        signs = np.where(flipped, -1.0, 1.0)[tables]
        rare = _quantiles(ndtr(signs * normal[wanted]), trials, rarer, tables)
        counts[wanted] = (trials * flipped)[tables] + signs * rare
    return counts.clip(0, trials)


def _quantiles(
    levels: np.ndarray, trials: float, chances: np.ndarray, tables: np.ndarray
) -> np.ndarray:
    """Return `[draw]`, the least count whose cumulative probability reaches each level.

    Args:
        levels: `[draw]`, probabilities between 0 and 1.
        trials: The number of trials.
        chances: `[table]`, the probability of success of each binomial distribution.
        tables: `[draw]`, the index in `chances` of each draw's distribution.
    """
    counts = np.empty(len(levels))
    batches = tables // _CHANCES_AT_ONCE
    order, ends = np.argsort(batches, kind="stable"), np.bincount(batches).cumsum()
    for batch, here in enumerate(np.split(order, ends[:-1])):
        first = batch * _CHANCES_AT_ONCE
        table = _distributions(trials, chances[first : first + _CHANCES_AT_ONCE])
        length, level = table.shape[1], levels[here]
        start = (tables[here] - first) * length
        place, values = start.copy(), table.ravel()
        while length > 1:
            half = length // 2
            place += half * (values[place + (half - 1)] < level)
            length -= half
        counts[here] = place - start
    return counts


def _distributions(trials: float, chances: np.ndarray) -> np.ndarray:
    """Return `[chance, count]`, the probability of at most 0, 1, 2, ... successes.

    The table ends where every row has reached 1 but for rounding.
    """
    mean = trials * chances.max()
    counts = np.arange(min(trials, int(mean + 9 * np.sqrt(mean) + 12)))
    ratios = np.empty((len(chances), len(counts) + 1))
    ratios[:, 0] = np.exp(trials * np.log1p(-chances))
    ratios[:, 1:] = np.outer(chances / (1 - chances), (trials - counts) / (counts + 1))
    return ratios.cumprod(axis=1).cumsum(axis=1)
