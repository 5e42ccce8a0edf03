r"""Exponential extrapolation of single Pauli terms: equation (5) of the method, and its rate.

Equations are numbered as in ``docs/explanation/method.rst``. A *variant* is the circuit on one
layout, as it is, folded or with injected noise. If a term decays as :math:`E_v = E e^{-r z_v}` on
variant :math:`v`, which is equation (2) with a rate :math:`r` and no bias, then equation (5),

.. math::

    F(r) = \sum_v w_v \, E_v \, e^{r z_v},

is the ideal value :math:`E` at the true rate. :math:`F(0)` is the linear value. Since the weights
cancel :math:`z_v`, a wrong rate costs second order only. The *decay* :math:`z_v` is the one
predicted of the term, or the error sum :math:`Q_v` where all terms share their weights.

The fitted rate makes the *quiet* variants agree, on average, with the *noisy* ones. With shared
weights, those are the variants of positive and of negative weight. For two levels of noise with
means :math:`A` and :math:`B` and weights :math:`1 + s` and :math:`-s`, this gives
:math:`A (A / B)^s`. Only a share of the fitted rate is used, the *trust*, which is :math:`t` in
equation (6).

Variants of the same :math:`z_v` still decay at different rates, as the calibration is off. The
exact value is then the weighted geometric mean, which shot noise would upset. So
:func:`exponential`, which serves shared weights, moves :math:`F` towards that mean to second order
in the variants' scatter, less what shot noise explains. A term with weights of its own has a model
of that scatter, and ``Regression.with_decay_undone`` takes the step to all orders instead.

In the shapes below, ``...`` stands for any leading axes, such as terms and sweeps of parameters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of

_NEWTON_STEPS = 4
"""The steps of Newton's method that fit a rate, starting from 0."""
_WILD_VALUE = 1.25
"""A fit has failed if its value exceeds this in magnitude by over three standard errors. No Pauli
term exceeds 1."""


class Decay(NamedTuple):
    """The result of extrapolating terms by equation (5).

    Attributes:
        values: ``[...]``, the mitigated values.
        gains: ``[..., variant]``, their derivative by each measured value, for error propagation.
        rates: ``[...]``, the rate :math:`r` that was undone, as a factor on the decays that it was
            fitted against. It is already reduced by the trust.
        trust: ``[...]``, the share of the rate that was used, from 0 to 1: :math:`t` of
            equation (6).
    """

    values: np.ndarray
    gains: np.ndarray
    rates: np.ndarray
    trust: np.ndarray


def linear(values: np.ndarray, weights: np.ndarray) -> Decay:
    """Return the linear value, the weighted sum of ``[..., variant]``, with no decay undone."""
    gains = np.broadcast_to(weights, values.shape)
    return Decay((gains * values).sum(axis=-1), gains, *np.zeros((2, *values.shape[:-1])))


def rates_of(
    values: np.ndarray,
    stds: np.ndarray,
    contrast: np.ndarray,
    decays: np.ndarray,
    *,
    cautious: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit each term's rate :math:`r` of equation (5), and decide how far to trust it.

    The trust tapers to 0 if the rate is implausibly fast, if undoing it would blow the term up too
    far, or if the quiet or the noisy mean is lost in shot noise. A term that does not fall, or that
    changes its sign, gets a rate of 0 and no trust.

    Args:
        values: ``[..., variant]``, the measured values of Pauli terms.
        stds: ``[..., variant]``, their standard errors.
        contrast: ``[..., variant]``, positive for the quiet variants and negative for the noisy
            ones. Its magnitudes weight the mean over each side.
        decays: ``[..., variant]``, the :math:`z_v` or :math:`Q_v` that the rate multiplies. This
            and ``contrast`` broadcast against the values.
        cautious: Whether to also lower the trust as far as shot noise leaves the rate in doubt.

    Returns:
        ``[...]``, the rate at which each term's quiet and noisy variants agree; ``[...]``, the
        share of that rate which may be used; and ``[..., variant]``, about the derivative of the
        rate by each measured value.
    """
    sides, rate = sides_of(contrast), np.zeros(values.shape[:-1])
    quiet, noisy = np.moveaxis(_means(decays, sides), -1, 0)
    usable = (quiet > 0) & (noisy - quiet > 1e-9 * noisy)
    if not usable.any():
        return rate, rate, np.zeros(values.shape)
    quiet, gap = np.where(usable, quiet, 1), np.where(usable, noisy - quiet, 1)

    # A rate at the ends of the tapers below gets no trust, so the search stops there. The bound of
    # 50 on every exponent keeps the exponentials finite.
    ceiling = np.minimum(fitted.FASTEST_RATE[1], fitted.LARGEST_EXPONENT[1] / quiet)
    ceiling = usable * np.minimum(ceiling, 50 / np.maximum(decays.max(axis=-1), 1e-300))
    # Newton's method on the logarithm of the quiet mean over the noisy one, with decay undone.
    for _ in range(_NEWTON_STEPS):
        growth = np.exp(rate[..., None] * decays)
        means = _means(values * growth, sides)
        same_sign = means[..., 0] * means[..., 1] > 1e-24
        means = np.where(same_sign[..., None], means, 1.0)
        slopes = _means(values * growth * decays, sides) / means
        step = np.log(means[..., 0] / means[..., 1]) / np.maximum(np.diff(slopes)[..., 0], gap / 2)
        rate = np.where(same_sign, np.clip(rate + step, 0, ceiling), 0)

    # [..., 2], the relative standard errors of the quiet and of the noisy mean.
    relative = np.sqrt(_means((stds * growth) ** 2, sides**2)) / np.abs(means)
    trust = (
        (1 - _ramp(rate, fitted.FASTEST_RATE))
        * (1 - _ramp(rate * quiet, fitted.LARGEST_EXPONENT))
        * _ramp(1 / np.maximum(relative.max(axis=-1), 1e-12), fitted.SIGNIFICANCE)
    )
    if cautious:
        # This divides by 1 plus the variance of the rate. Rates are of the order of 1, so it is the
        # shrinkage under a normal prior of variance 1.
        trust /= 1 + (relative**2).sum(axis=-1) / gap**2
    gradient = growth * (sides[..., 0] / means[..., :1] - sides[..., 1] / means[..., 1:])
    return rate, trust * (rate > 0), gradient / gap[..., None]


def outruns(
    values: np.ndarray, stds: np.ndarray, contrast: np.ndarray, decays: np.ndarray
) -> np.ndarray:
    """Tell how clearly each term falls with the noise at over half of its predicted rate.

    A term that falls through zero counts too.

    Args:
        values: ``[..., variant]``, the measured values.
        stds: ``[..., variant]``, their standard errors.
        contrast: ``[variant]``, positive for the quiet variants and negative for the noisy ones.
        decays: ``[variant]``, the predicted decays.

    Returns:
        ``[...]``, from 0 to 1 as the fall that is left, once half of ``decays`` is undone, passes
        the numbers of standard errors in ``fitted.SIGNIFICANCE``.
    """
    sides, growth = sides_of(contrast), np.exp(decays / 2)
    quiet, noisy = np.moveaxis(_means(values * growth, sides), -1, 0)
    shot_error = np.sqrt(_means((stds * growth) ** 2, sides**2).sum(axis=-1))
    fall = np.minimum(np.abs(quiet), np.abs(quiet) - np.sign(quiet) * noisy)
    return _ramp(fall / np.maximum(shot_error, 1e-9), fitted.SIGNIFICANCE)


def grows(values: np.ndarray, stds: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """Tell how clearly each term is larger in magnitude on the noisy variants than on the quiet.

    The arguments, and the result ``[...]`` from 0 to 1, are as for :func:`outruns`.
    """
    sides = sides_of(contrast)
    quiet, noisy = np.moveaxis(np.abs(_means(values, sides)), -1, 0)
    shot_error = np.sqrt(_means(stds**2, sides**2).sum(axis=-1))
    return _ramp((noisy - quiet) / np.maximum(shot_error, 1e-9), fitted.SIGNIFICANCE)


def is_wild(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return ``[...]``, whether each mitigated value is too large for a Pauli term.

    Args:
        values: ``[...]``, the mitigated values.
        errors: ``[..., variant]``, the standard error that each variant gives them.
    """
    return np.abs(values) > _WILD_VALUE + 3 * np.linalg.norm(errors, axis=-1)


def exponential(
    values: np.ndarray,
    stds: np.ndarray,
    weights: np.ndarray,
    decays: np.ndarray,
    *,
    cautious: bool,
) -> Decay:
    """Evaluate equation (5) with shared weights, and move the result towards the geometric mean.

    A term whose result would be impossibly large keeps its plain weighted sum.

    Args:
        values: ``[..., variant]``, the measured values of Pauli terms.
        stds: ``[..., variant]``, their standard errors.
        weights: ``[..., variant]``, weights that sum to 1 and cancel ``decays``. Their signs tell
            the quiet variants from the noisy ones.
        decays: ``[..., variant]``, what the rate multiplies, such as the error sums :math:`Q_v`.
            This and ``weights`` broadcast against the values.
        cautious: Whether to shrink a rate as far as shot noise leaves it in doubt.
    """
    rate, trust, gradient = rates_of(values, stds, weights, decays, cautious=cautious)
    factors = weights * np.exp((trust * rate)[..., None] * decays)
    wild = is_wild((factors * values).sum(axis=-1), factors * stds)
    trust, factors = np.where(wild, 0, trust), np.where(wild[..., None], weights, factors)

    # The derivative of the value by the fitted rate, through which the rate's shot noise reaches
    # the value too. It is small, because the weights cancel the decays.
    by_rate = (factors * values * decays).sum(axis=-1) * trust
    growth = np.exp(rate[..., None] * decays)
    scale, added = _towards_geometric(values * growth, stds * growth, weights, trust)
    gains = (factors + by_rate[..., None] * gradient) * scale + factors * added
    return Decay((factors * scale * values).sum(axis=-1), gains, trust * rate, trust)


def _towards_geometric(
    undone: np.ndarray, stds: np.ndarray, weights: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    r"""Return the factor that turns a weighted arithmetic mean into the geometric one.

    To second order in the values' relative deviations :math:`\delta_v` from their mean, the factor
    is :math:`1 - \sum_v w_v \delta_v^2 / 2`. The part of :math:`\delta_v^2` that shot noise
    explains is left out. The correction fades for a term that scatters as widely as
    ``fitted.WIDEST_SCATTER``.

    Args:
        undone: ``[..., variant]``, the values with their decay undone.
        stds: ``[..., variant]``, their standard errors.
        weights: ``[..., variant]``, the weights of the mean.
        trust: ``[...]``, the share of the correction to apply.

    Returns:
        ``[..., 1]``, the factor; and ``[..., variant]``, what its dependence on the values adds to
        each variant's gain, as a share of that gain.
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
    """Return ``[..., 2]``, the quiet and the noisy mean, for ``sides`` from ``sides_of``."""
    return np.stack([(values * sides[..., side]).sum(axis=-1) for side in (0, 1)], axis=-1)


def _ramp(x: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """Return 0 below ``ends[0]``, 1 above ``ends[1]``, and a straight line in between."""
    return np.clip((x - ends[0]) / (ends[1] - ends[0]), 0, 1)
