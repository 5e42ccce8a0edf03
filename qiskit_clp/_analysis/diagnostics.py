"""Signs that a mitigated value should not be trusted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qiskit_clp._analysis.combination import Combined, Recipe
from qiskit_clp._analysis.extrapolation import sides_of

_STRONG = {"linear": 0.6, "auto": 1.2, "exponential": 1.2}
"""The error on the quiet layouts beyond which each extrapolator is off by a tenth or more."""
_CLEAR = 0.1
"""Smaller terms are often sums of parts that nearly cancel, and say little about the noise."""
_UNEXPLAINED = 0.35
UNEVEN = 0.5
"""With a larger share uncancelled, where the error strikes matters as much as its total."""


def trends_of(features: np.ndarray, error_sums: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis for values that follow ``features``, with room left to test it.

    It has no columns if there are too few layouts for that.
    """
    count = len(error_sums)
    if count < 8:
        return np.zeros((count, 0))
    known = np.linalg.qr(np.column_stack([np.ones(count), error_sums, error_sums**2]))[0]
    basis, singular, _ = np.linalg.svd(features - known @ (known.T @ features), full_matrices=False)
    spread = ((features - features.mean(axis=0)) ** 2).sum()
    left_out = np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0)
    rank = min(int((left_out > 1e-3 * spread).sum()), 2 * count // 3 - 3)
    if left_out[rank] > 0.03 * spread:
        return np.zeros((count, 0))
    return np.column_stack([known, basis[:, :rank]])


def predicted_cautions(recipe: Recipe, extrapolator: str) -> Iterator[str]:
    """Yield what calibration alone gives reason to warn of."""
    felt = recipe.error_sums @ sides_of(recipe.weights)[:, 0] * recipe.cone_shares.max(initial=0)
    if felt > _STRONG[extrapolator]:
        yield (
            f"The noise is too strong for the model: an observable feels a total error of "
            f"{felt:.2g} even on the quiet layouts, and the {extrapolator} extrapolator holds up "
            f"to about {_STRONG[extrapolator]}. Expect a bias that stds do not show. Shorten the "
            "circuit or use a quieter device."
        )


def observed_cautions(
    recipe: Recipe,
    result: Combined,
    extrapolator: str,
    *,
    decaying: bool,
    headroom: float,
    uncancelled: float,
) -> Iterator[str]:
    """Yield what the measured values give reason to warn of.

    Args:
        recipe: The plan of the PUB.
        result: Its combined values.
        extrapolator: The extrapolator that gave them.
        decaying: Whether more total error should mean smaller values.
        headroom: The factor on the shot noise that the plan has paid for.
        uncancelled: The share of the first-order error that the weights leave.
    """
    if len(recipe.weights) > 1 and result.term_values.size:
        trend = _trend_caution(recipe, result, extrapolator, uncancelled) if decaying else None
        if caution := trend or _scatter_caution(recipe, result):
            yield caution
    low, high = recipe.bounds[:, :1], recipe.bounds[:, 1:]
    # Two standard errors for one value; among many, the largest deviation is larger by chance.
    margin = np.sqrt(4 + 2 * np.log(max(result.evs.size, 1))) * result.stds
    excess = np.maximum(low - result.evs, result.evs - high) - margin
    outside = excess > 1e-9 * np.maximum(np.abs(low), np.abs(high))
    if outside.any():
        row, sweep = np.unravel_index(np.where(outside, excess, 0).argmax(), excess.shape)
        yield (
            f"{outside.sum()} mitigated value(s) lie outside the observable's range by more than "
            f"shot noise explains; the worst is {result.evs[row, sweep]:.6g}, against "
            f"[{low[row, 0]:.6g}, {high[row, 0]:.6g}]. Values are never clipped. The bias is at "
            f"least {excess[row, sweep]:.2g}."
        )
    noisy = result.linear_stds > 0
    blown_up = (result.stds[noisy] / result.linear_stds[noisy]).max(initial=0) / headroom
    if blown_up > 1.3:
        yield (
            f"The requested precision was missed by up to a factor of {blown_up:.2g}: the terms "
            "decay faster than was planned for, and undoing that amplifies shot noise. stds "
            "include this. Ask for a finer precision."
        )


def _trend_caution(
    recipe: Recipe, result: Combined, extrapolator: str, uncancelled: float
) -> str | None:
    """Compare the clear terms on the quiet and on the noisy layouts."""
    sides = sides_of(recipe.weights)
    if not sides[:, 1].any():
        return None
    quiet_level, noisy_level = recipe.error_sums @ sides
    means, variances = result.term_values @ sides, result.term_stds**2 @ sides**2
    reach = np.broadcast_to(recipe.cone_shares[:, None], means.shape[:2])
    clear = (np.abs(means[..., 0]) > np.maximum(_CLEAR, 5 * np.sqrt(variances[..., 0]))) & (
        reach > 0
    )
    if not clear.any():
        return None
    quiet, noisy = means[clear].T
    spread = np.sqrt(variances[clear].sum(axis=1))

    def fit(expected: np.ndarray) -> tuple[float, float]:
        """Fit ``quiet - noisy`` as a multiple of ``expected``; return it and its error."""
        scale = expected @ expected
        return expected @ (quiet - noisy) / scale, np.linalg.norm(expected * spread) / scale

    lost, doubt = fit(quiet)
    kept = np.clip(1 - lost + 3 * doubt, 1e-9, 1)
    if -np.log(kept) * quiet_level / (noisy_level - quiet_level) > _STRONG[extrapolator]:
        return (
            f"The noise is too strong for the model: the noisy layouts keep only {1 - lost:.0%} of "
            "the quiet layouts' signal. Expect a bias that stds do not show. Shorten the circuit "
            "or use a quieter device."
        )
    rate, doubt = fit(quiet * reach[clear] * (noisy_level - quiet_level))
    if rate + 4 * doubt < -0.02:
        if uncancelled > UNEVEN:
            return None
        finding = "they grow where the reported error is larger"
    elif rate - 2 * doubt < 0.02 and rate + 4 * doubt < 0.25:
        finding = "they are the same on quiet and on noisy layouts"
    else:
        return None
    return (
        f"The values do not follow the calibration: {finding}. Either the base estimator is "
        "noiseless, the observable does not feel the noise, or the device has drifted. Check the "
        "base estimator and refresh the backend."
    )


def _scatter_caution(recipe: Recipe, result: Combined) -> str | None:
    """Look for differences between layouts that neither calibration nor shot noise explains."""
    count, rank = recipe.trends.shape
    if not rank:
        return None
    values = result.term_values.reshape(-1, count)
    noise = (result.term_stds**2).reshape(-1, count).sum(axis=0)
    residual = ((values - values @ recipe.trends @ recipe.trends.T) ** 2).sum()
    shot_part = noise * (1 - (recipe.trends**2).sum(axis=1))
    excess = residual - shot_part.sum()
    # Terms may share their noise, so they count as one for the chance of a false alarm.
    if excess <= 8 * np.linalg.norm(shot_part) + 1e-16 * values.size:
        return None
    spread = values.var(axis=1, ddof=1).sum() - noise.mean()
    unexplained = excess / (count - rank) / max(spread, excess / (count - rank))
    if unexplained < _UNEXPLAINED:
        return None
    return (
        f"The values do not follow the calibration: {unexplained:.0%} of their variation between "
        "layouts is explained by neither the reported errors nor shot noise. The device may have "
        "drifted, or have noise that the channels leave out. Refresh the backend."
    )
