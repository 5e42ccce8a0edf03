"""Exponential extrapolation of single Pauli terms.

If a term decays as ``E_l = E_0 * exp(-k * Q_l)`` with the total error ``Q_l``, then

    F(k) = sum_l w_l * E_l * exp(k * Q_l)

is ``E_0`` at the true rate ``k``. ``F(0)`` is the linear value. Since the weights cancel ``Q``,
``F`` cancels first-order error at any ``k``, and a wrong rate costs second order only. The rate is
the one that makes the layouts with positive weights agree, on average, with those with negative
weights. For two levels of noise with means ``A`` and ``B`` and weights ``1 + s`` and ``-s``, this
gives ``A * (A / B)**s``.

``Q`` is the decay that is predicted of the term, or the error sum where all terms share weights.

Layouts of the same ``Q`` still decay at different rates, as the calibration is off. The exact value
is then the weighted geometric mean, which shot noise would upset. So ``F`` is moved towards it to
second order in the layouts' scatter, less what shot noise explains. A term with weights of its own
has a model of that scatter, and ``term`` takes that step to all orders instead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of

_NEWTON_STEPS = 4
_WILD_VALUE = 1.25
"""No Pauli term exceeds 1."""


class Decay(NamedTuple):
    """The result of extrapolating terms.

    Attributes:
        values: The mitigated values.
        gains: ``[..., variant]``, their derivative by each measured value, for error propagation.
        rates: The rate that was undone, which is the trusted share of the fitted one.
        trust: That share.
    """

    values: np.ndarray
    gains: np.ndarray
    rates: np.ndarray
    trust: np.ndarray


def linear(values: np.ndarray, weights: np.ndarray) -> Decay:
    """Return the plain weighted sum."""
    gains = np.broadcast_to(weights, values.shape)
    return Decay((gains * values).sum(axis=-1), gains, *np.zeros((2, *values.shape[:-1])))


def rates_of(
    values: np.ndarray,
    stds: np.ndarray,
    contrast: np.ndarray,
    error_sums: np.ndarray,
    *,
    cautious: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit each term's rate. One that shows no plausible decay gets no trust.

    Args:
        values: ``[..., variant]``, the measured values of Pauli terms.
        stds: Their standard errors.
        contrast: Positive weights for the quiet layouts, and negative ones for the noisy.
        error_sums: ``Q``. These two broadcast against the values.
        cautious: Whether to also shrink a rate towards 0 as far as shot noise leaves it in doubt.

    Returns:
        The rate at which each term's quiet and noisy layouts agree, the share of it that may be
        used, and ``[..., variant]``, its derivative by each value.
    """
    sides, rate = sides_of(contrast), np.zeros(values.shape[:-1])
    quiet, noisy = np.moveaxis(_means(error_sums, sides), -1, 0)
    usable = (quiet > 0) & (noisy - quiet > 1e-9 * noisy)
    if not usable.any():
        return rate, rate, np.zeros(values.shape)
    quiet, lever = np.where(usable, quiet, 1), np.where(usable, noisy - quiet, 1)

    ceiling = np.minimum(fitted.FASTEST_RATE[1], fitted.LARGEST_EXPONENT[1] / quiet)
    ceiling = usable * np.minimum(ceiling, 50 / np.maximum(error_sums.max(axis=-1), 1e-300))
    for _ in range(_NEWTON_STEPS):
        growth = np.exp(rate[..., None] * error_sums)
        means = _means(values * growth, sides)
        decays = means[..., 0] * means[..., 1] > 1e-24
        means = np.where(decays[..., None], means, 1.0)
        slopes = _means(values * growth * error_sums, sides) / means
        step = np.log(means[..., 0] / means[..., 1]) / np.maximum(
            np.diff(slopes)[..., 0], lever / 2
        )
        rate = np.where(decays, np.clip(rate + step, 0, ceiling), 0)

    relative = np.sqrt(_means((stds * growth) ** 2, sides**2)) / np.abs(means)
    trust = (
        (1 - _ramp(rate, fitted.FASTEST_RATE))
        * (1 - _ramp(rate * quiet, fitted.LARGEST_EXPONENT))
        * _ramp(1 / np.maximum(relative.max(axis=-1), 1e-12), fitted.SIGNIFICANCE)
    )
    if cautious:
        # Rates are of the order of 1, so this is the shrinkage of a normal prior.
        trust /= 1 + (relative**2).sum(axis=-1) / lever**2
    gradient = growth * (sides[..., 0] / means[..., :1] - sides[..., 1] / means[..., 1:])
    return rate, trust * (rate > 0), gradient / lever[..., None]


def outruns(
    values: np.ndarray, stds: np.ndarray, contrast: np.ndarray, decays: np.ndarray
) -> np.ndarray:
    """Tell, from 0 to 1, how clearly each term falls by at least half of ``decays``."""
    sides, growth = sides_of(contrast), np.exp(decays / 2)
    quiet, noisy = np.moveaxis(_means(values * growth, sides), -1, 0)
    doubt = np.sqrt(_means((stds * growth) ** 2, sides**2).sum(axis=-1))
    fall = np.minimum(np.abs(quiet), np.abs(quiet) - np.sign(quiet) * noisy)
    return _ramp(fall / np.maximum(doubt, 1e-9), fitted.SIGNIFICANCE)


def grows(values: np.ndarray, stds: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """Tell, from 0 to 1, how clearly each term is larger on the noisy variants."""
    sides = sides_of(contrast)
    quiet, noisy = np.moveaxis(np.abs(_means(values, sides)), -1, 0)
    doubt = np.sqrt(_means(stds**2, sides**2).sum(axis=-1))
    return _ramp((noisy - quiet) / np.maximum(doubt, 1e-9), fitted.SIGNIFICANCE)


def is_wild(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Tell which fits have not found the decay, given ``[..., variant]`` of their errors."""
    return np.abs(values) > _WILD_VALUE + 3 * np.linalg.norm(errors, axis=-1)


def exponential(
    values: np.ndarray,
    stds: np.ndarray,
    weights: np.ndarray,
    error_sums: np.ndarray,
    *,
    cautious: bool,
) -> Decay:
    """Undo each term's decay with weights that cancel ``error_sums``.

    The arguments are those of :func:`rates_of`.
    """
    rate, trust, gradient = rates_of(values, stds, weights, error_sums, cautious=cautious)
    factors = weights * np.exp((trust * rate)[..., None] * error_sums)
    wild = is_wild((factors * values).sum(axis=-1), factors * stds)
    trust, factors = np.where(wild, 0, trust), np.where(wild[..., None], weights, factors)

    # Noise in the rate reaches the value too, if only a little.
    pull = (factors * values * error_sums).sum(axis=-1) * trust
    growth = np.exp(rate[..., None] * error_sums)
    scale, added = _towards_geometric(values * growth, stds * growth, weights, trust)
    gains = (factors + pull[..., None] * gradient) * scale + factors * added
    return Decay((factors * scale * values).sum(axis=-1), gains, trust * rate, trust)


def _towards_geometric(
    undone: np.ndarray, stds: np.ndarray, weights: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ratio of the geometric to the arithmetic mean of values with their decay undone.

    The second array is what that adds to each layout's gain, as a share of the gain.
    """
    mean = (undone * weights).sum(axis=-1, keepdims=True)
    usable = (trust[..., None] > 0) & (np.abs(mean) > 1e-12)
    mean = np.where(usable, mean, 1.0)
    deviation, variance = undone / mean - 1, (stds / mean) ** 2
    shares = np.abs(weights) / np.abs(weights).sum(axis=-1, keepdims=True)
    seen, expected = (
        (each * shares).sum(axis=-1, keepdims=True) for each in (deviation**2, variance)
    )
    scatter = np.sqrt(np.maximum(seen, expected))
    strength = usable * trust[..., None] * (1 - _ramp(scatter, fitted.WIDEST_SCATTER))
    # Shot noise cannot explain more scatter than there is, whatever the base estimator reports.
    explained = np.minimum(seen, expected) / np.maximum(expected, 1e-300)
    excess = ((deviation**2 - explained * variance) * weights).sum(axis=-1)
    return 1 - strength * excess[..., None] / 2, -strength * deviation


def _means(values: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.stack([(values * sides[..., side]).sum(axis=-1) for side in (0, 1)], axis=-1)


def _ramp(x: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.clip((x - ends[0]) / (ends[1] - ends[0]), 0, 1)
