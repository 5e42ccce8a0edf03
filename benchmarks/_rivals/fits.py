"""The rivals' fits. Values and variances have the points on their last axis."""

import numpy as np

# A value must lie this many standard errors from 0 before an exponential is drawn through it.
_CLEAR = 3.0
# No fit claims that the mean point has decayed by more than exp(-4).
_MOST_DECAY = 4.0


def mean(values, variances):
    """Return the mean, in which a copy that is read badly counts less, and its variance."""
    precision = (1 / variances).sum(axis=-1)
    return (values / variances).sum(axis=-1) / precision, 1 / precision


def line(sums, values, variances):
    """Return the value at 0 of the least-squares line through the error sums."""
    return _line(sums, values, variances)[0]


def exponential(sums, values, variances):
    """Return ``a`` of the least-squares ``a * exp(-b * sums)``, or the line's if that is unsafe."""
    level, variance = mean(values, variances)
    rate = np.zeros((*level.shape, 1))
    for _ in range(12):
        # Gauss-Newton: with the present decay undone, a line shows how much of it is left.
        decay = np.exp(-rate * sums)
        undone = values / decay, variances / decay**2
        height, slope = mean(*undone)[0], _line(sums, *undone)[1]
        step = np.divide(-slope, height, out=np.zeros_like(slope), where=height != 0)
        rate = (rate + step[..., None]).clip(0, _MOST_DECAY / sums.mean())
    return np.where(level**2 > _CLEAR**2 * variance, height, line(sums, values, variances))


def unfolded_means(factor, plain, folded):
    """Extrapolate the mean of the copies. Each factor comes as its values and their variances."""
    return _unfolded(factor, mean(*plain)[0], *mean(*folded))


def unfolded_copies(factor, plain, folded):
    """Extrapolate each copy by itself, and average. Values are ``[..., term, copy]``.

    A mean of unequal decays is no exponential, so this is better wherever shots are plenty. A copy
    counts by the signal that it keeps when folded.
    """
    values, variances = folded
    signal = np.mean(values**2 + variances, axis=-2, keepdims=True)
    return mean(_unfolded(factor, plain[0], values, variances), variances / signal)[0]


def _unfolded(factor, plain, folded, variance):
    """Return the exponential at 0 through the factors 1 and ``factor``, or the line if unsafe.

    ``variance`` is that of the folded value.
    """
    safe = (plain * folded > 0) & (folded**2 > _CLEAR**2 * variance)
    ratio = np.divide(plain, folded, out=np.ones_like(plain), where=safe)
    straight = (factor * plain - folded) / (factor - 1)
    return np.where(safe, plain * ratio ** (1 / (factor - 1)), straight)


def _line(sums, values, variances):
    """Return the intercept and the slope, which is 0 if all the error sums are the same."""
    centre, level = mean(sums, variances)[0], mean(values, variances)[0]
    offsets = sums - centre[..., None]
    spread, rise = (mean(offsets * each, variances)[0] for each in (offsets, values))
    slope = np.divide(rise, spread, out=np.zeros_like(rise), where=spread > 1e-20)
    return level - slope * centre, slope
