"""Exponential extrapolation of single Pauli terms.

If a term decays as ``E_l = E_0 * exp(-k * Q_l)`` with the total error ``Q_l``, then

    F(k) = sum_l w_l * E_l * exp(k * Q_l)

is ``E_0`` at the true rate ``k``. ``F(0)`` is the linear value. Since the weights cancel ``Q``,
``F`` cancels first-order error at any ``k``, and a wrong rate costs second order only. The rate is
the one that makes the layouts with positive weights agree, on average, with those with negative
weights. For two levels of noise with means ``A`` and ``B`` and weights ``1 + s`` and ``-s``, this
gives ``A * (A / B)**s``.

Layouts of the same total error still decay at different rates, as their errors lie on different
sites. The exact value is then the weighted geometric mean, which shot noise would upset. So ``F``
is moved towards it to second order in the layouts' scatter, less what shot noise explains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of

_NEWTON_STEPS = 4


class Decay(NamedTuple):
    """The result of extrapolating terms. The last axis of the first two runs over layouts.

    Attributes:
        factors: A term's mitigated value is ``sum(factors * values)``.
        gains: The derivative of that by each value, for error propagation.
        exponents: The logarithm of the factor by which the quiet layouts were blown up.
    """

    factors: np.ndarray
    gains: np.ndarray
    exponents: np.ndarray


def linear(values: np.ndarray, weights: np.ndarray) -> Decay:
    """Return the plain weighted sum."""
    factors = np.broadcast_to(weights, values.shape)
    return Decay(factors, factors, np.zeros(values.shape[:-1]))


def exponential(
    values: np.ndarray,
    stds: np.ndarray,
    weights: np.ndarray,
    error_sums: np.ndarray,
    *,
    cautious: bool,
) -> Decay:
    """Undo each term's decay; a term that shows no plausible decay keeps its linear value.

    Args:
        values: ``[..., layout]``, the measured values of Pauli terms.
        stds: Their standard errors.
        weights: The weights, which cancel ``error_sums``.
        error_sums: The total error of each layout.
        cautious: Whether to also shrink a rate towards 0 as far as shot noise leaves it in doubt.
    """
    sides = sides_of(weights)
    quiet, noisy = error_sums @ sides
    lever = noisy - quiet
    if not quiet or lever <= 1e-9 * noisy:
        return linear(values, weights)

    ceiling = min(fitted.FASTEST_RATE[1], fitted.LARGEST_EXPONENT[1] / quiet, 50 / error_sums.max())
    rate = np.zeros(values.shape[:-1])
    for _ in range(_NEWTON_STEPS):
        growth = np.exp(rate[..., None] * error_sums)
        means = (values * growth) @ sides
        decays = means[..., 0] * means[..., 1] > 1e-24
        means = np.where(decays[..., None], means, 1.0)
        slopes = (values * growth * error_sums) @ sides / means
        step = np.log(means[..., 0] / means[..., 1]) / np.maximum(
            np.diff(slopes)[..., 0], lever / 2
        )
        rate = np.where(decays, np.clip(rate + step, 0, ceiling), 0)

    relative = np.sqrt((stds * growth) ** 2 @ sides**2) / np.abs(means)
    rate_variance = (relative**2).sum(axis=-1) / lever**2
    trust = (
        (1 - _ramp(rate, fitted.FASTEST_RATE))
        * (1 - _ramp(rate * quiet, fitted.LARGEST_EXPONENT))
        * _ramp(1 / np.maximum(relative.max(axis=-1), 1e-12), fitted.SIGNIFICANCE)
    )
    if cautious:
        # Rates are of the order of 1, so this is the shrinkage of a normal prior.
        trust /= 1 + rate_variance
    factors = weights * np.exp((trust * rate)[..., None] * error_sums)
    spread = np.sqrt(((factors * stds) ** 2).sum(axis=-1))
    wild = np.abs((factors * values).sum(axis=-1)) > fitted.WILD_VALUE + 3 * spread
    trust = np.where(wild | (rate <= 0), 0, trust)
    factors = np.where(wild[..., None], weights, factors)

    # Noise in the rate reaches the value too, if only a little.
    pull = (factors * values) @ error_sums * trust / lever
    rate_gradient = growth * (sides[:, 0] / means[..., :1] - sides[:, 1] / means[..., 1:])
    growth = np.exp(rate[..., None] * error_sums)
    scale, gradient = _towards_geometric(values * growth, stds * growth, weights, trust)
    gains = (factors + pull[..., None] * rate_gradient) * scale + factors * gradient
    return Decay(factors * scale, gains, trust * rate * quiet)


def _towards_geometric(
    undone: np.ndarray, stds: np.ndarray, weights: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ratio of the geometric to the arithmetic mean of values with their decay undone.

    The second array is what that adds to each layout's gain, as a share of the gain.
    """
    mean = (undone @ weights)[..., None]
    usable = (trust[..., None] > 0) & (np.abs(mean) > 1e-12)
    mean = np.where(usable, mean, 1.0)
    deviation, variance = undone / mean - 1, (stds / mean) ** 2
    shares = np.abs(weights) / np.abs(weights).sum()
    seen, expected = (deviation**2 @ shares)[..., None], (variance @ shares)[..., None]
    scatter = np.sqrt(np.maximum(seen, expected))
    strength = usable * trust[..., None] * (1 - _ramp(scatter, fitted.WIDEST_SCATTER))
    # Shot noise cannot explain more scatter than there is, whatever the base estimator reports.
    explained = np.minimum(seen, expected) / np.maximum(expected, 1e-300)
    excess = (deviation**2 - explained * variance) @ weights
    return 1 - strength * excess[..., None] / 2, -strength * deviation


def _ramp(x: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.clip((x - ends[0]) / (ends[1] - ends[0]), 0, 1)
