r"""Fitting one Pauli term: its weights, its mitigated values, and the bias to expect of those.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *sweep* is one
set of parameter values. Equations are numbered as in ``docs/explanation/method.rst``. By
equation (2), a term of ideal value :math:`E` has the value :math:`E_v = e^{-z_v} (E + b_v)` on
variant :math:`v`, with a predicted *decay* :math:`z_v` and an unknown bias :math:`b_v`.

``Term.of`` does the first three steps, once for all sweeps. ``Term.fit`` does the others for each.

1. A first fit finds the size of :math:`E` and a factor on the predicted :math:`z_v`.
2. With those two, the error model gives the covariance :math:`K` of the bias, equation (3).
3. The term's *own weights* minimise equation (4). Where the recipe or the extrapolator allows none,
   the term takes the recipe's *shared weights*, which cancel the error sums :math:`Q_v`.
4. The rate :math:`r` is fitted, and equation (5) gives the mitigated value.
5. Equation (6) gives the square of the bias to expect:

.. math::

    B^2 = \lambda \, w^T K w + E^2 (1 / k - 1)^2 + E^2 t^2 (w \cdot z)^2
    + (c \, \beta \, w \cdot z^2)^2 + \lambda E^2 (1 - r)_+^2 (2 - r)^2 (w \cdot f)^2,
    \qquad k = \sum_v w_v e^{-(1 - t) z_v} .

The first part is the model's bias, scaled by :math:`\lambda` to the scatter that the variants show.
The second is the decay that is left because only the share :math:`t` of the fitted rate is used.
The third is the decay that the weights do not cancel. The fourth is for a *sum of parts*, a term
whose contributions decay at different rates and partly cancel. Such a term keeps a slope
:math:`\beta` against :math:`z_v` once its decay is undone, and bends by :math:`c`, which is
``fitted.PARTS_CURVATURE``. The fifth is for a term that decays less than predicted, in a run
without references. The term may be insensitive, but the calibration may as well be wrong, and all
variants then keep a typical error :math:`f` that only folds cancel.

The recipe here is the one that ``revision.revise`` returned. So with references or injection, the
features of ``recipe.model`` are each slot's two channels, phase flips and bit flips, where a *slot*
is an active qubit of the circuit. Otherwise they are the calibration's. The fit treats both alike.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._analysis.extrapolation import Decay, exponential, grows, is_wild, outruns, rates_of
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.term_weights import Regression, slope_weights
from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of
from qiskit_clp._records.recipe import Recipe

_UNREADABLE_PENALTY = 1e4
"""The factor on a variant's shot variance if one of the term's qubits cannot be read there. Own
weights then all but ignore that variant."""
_LEAST_NOISE = 1e-10
"""A variant's shot variance is at least this share of its diagonal entry of ``K``, so that the sum
of the two covariances can be inverted even if the values are exact."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Term:
    r"""The model and the weights of one Pauli term, which all sweeps share.

    Attributes:
        own: Whether the term has weights of its own, and not the recipe's shared ones.
        used: ``[variant]``, whether each of the PUB's variants enters the fit. The other arrays
            have entries for the used variants only.
        regression: The term's decays :math:`z_v`, with the covariances of its bias and shot noise.
        weights: ``[variant]``, the weights :math:`w_v`, which sum to 1.
        cancelled_decays: ``[variant]``, the quantity that the weights cancel, and that the rate
            multiplies in equation (5). For own weights it is proportional to :math:`z_v`, and all
            zero if they do not cancel the decay. For shared weights it is the error sum
            :math:`Q_v`, and all zero if the user's error rates include negative ones.
        rate: The first fit's factor on the predicted decay. ``regression.decays`` includes it.
        feature_error: The relative standard error that the value has because references or probes
            measure the features with an error. It is reported in ``stds``, and not as bias.
        typical_error: :math:`w \cdot f` of equation (6), the decay that the weights leave if every
            error is off its calibration by the same typical amount. It is 0 if references have
            measured the noise, or if no weight is negative.
        lever_error: The least relative bias of the value. The weights extrapolate along a *lever*,
            such as injection or folding, whose noise the term may feel otherwise than the device's
            own. All variants of a lever share that error, so their scatter would not show it.
        referenced: Whether references have measured the variants' noise.
    """

    own: bool
    used: np.ndarray
    regression: Regression
    weights: np.ndarray
    cancelled_decays: np.ndarray
    rate: float
    feature_error: float
    typical_error: float
    lever_error: float
    referenced: bool

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        correction: Correction,
        row: int,
        values: np.ndarray,
        stds: np.ndarray,
        *,
        own: bool,
    ) -> Term:
        """Model a term from a sample of its sweeps, and solve its weights: equations (2) to (4).

        Args:
            recipe: The PUB's recipe, as probes and references have revised it.
            correction: The PUB's readout correction.
            row: The term's index among the PUB's Pauli terms.
            values: ``[sweep, variant]``, the term's measured values on all variants, with readout
                error undone.
            stds: ``[sweep, variant]``, their standard errors.
            own: Whether to solve weights for this term. Otherwise it takes ``recipe.weights``.
        """
        used, predicted = recipe.weights != 0, recipe.model.decays[row]
        # The planned variance of each variant, with readout undone. A variant's reported error is
        # correlated with its value, so the reported errors only set the overall level below.
        costs = recipe.variances / correction.contrast[row] ** 2
        noise = costs.copy()
        # Injected noise adds scatter between frames, as far as the term feels the injected channel.
        # So each channel's variants, and those without injection, get a level of their own.
        for alike in recipe.injected_channels == np.unique(recipe.injected_channels[used])[:, None]:
            noise[alike] *= float((stds**2 / costs)[:, used & alike].mean()) or 1.0
        noise *= np.where(
            correction.blind @ recipe.measurements.supports[row], _UNREADABLE_PENALTY, 1
        )
        size, rate = _first_fit(values[:, used], stds[:, used], predicted[used], noise[used])
        # Equations (2) and (3), for a term of the size and rate that the first fit found.
        model = recipe.model.term(row, size, rate)
        growth = np.exp(model.decays)
        if own:
            faint = fitted.FAINT_SIGNAL * np.sqrt(noise) * growth > max(
                size, fitted.ASSUMED_TERM[0]
            )
            used &= ~(faint & (model.decays > model.decays[used].min() + fitted.FAR_DECAY))
        kernel, readout = (
            each[np.ix_(used, used)] for each in (model.kernel(), correction.covariance(row, size))
        )
        # c_v / s_v of equation (4): the shot variance once readout error and decay are undone.
        noise = np.maximum((noise * growth**2)[used], _LEAST_NOISE * kernel.diagonal())
        regression = Regression(kernel, model.decays[used], noise, readout)
        weights = recipe.weights.copy()
        cancelled_decays = recipe.error_sums * (not correction.plan.summary.signed_rates)
        if own:
            regression, weights = regression.refined((values * growth)[:, used]), 0 * weights
            costs = (costs * growth**2)[used]
            weights[used], cancelled = regression.weights(costs, recipe.noise_limit, size)
            # The rate is fitted against the predicted decay. That is scaled up if the device is far
            # noisier than predicted, or `rates_of` would distrust the rate as too fast.
            cancelled_decays = cancelled * predicted * max(rate / fitted.RATE_BOUNDS[1], 1)
        # With references, the decay that mitigation removes: its mean over the positive weights.
        removed = recipe.model.referenced * (sides_of(weights)[:, 0] @ model.decays)
        by_injection = float(np.expm1(min(model.injection_error(weights) / min(rate, 1), 10)))
        by_folds = recipe.model.referenced * model.fold_error(weights)
        return cls(
            own=own,
            used=used,
            regression=regression,
            weights=weights[used],
            cancelled_decays=cancelled_decays[used],
            rate=rate,
            feature_error=model.feature_variance(weights) ** 0.5,
            typical_error=weights @ model.typical_drift / rate if (weights < 0).any() else 0.0,
            lever_error=max(fitted.LEVER_ERROR * removed, by_injection, by_folds),
            referenced=recipe.model.referenced,
        )

    def fit(
        self, values: np.ndarray, stds: np.ndarray, extrapolator: str
    ) -> tuple[Decay, np.ndarray, np.ndarray]:
        """Return the term's mitigated value, equation (5), and its bias, equation (6), by sweep.

        Args:
            values: ``[sweep, variant]``, the term's measured values on all variants, with readout
                error undone.
            stds: ``[sweep, variant]``, their standard errors.
            extrapolator: ``"auto"``, ``"exponential"`` or ``"linear"``. The exponential fit is made
                for ``"linear"`` too, because the linear value's bias includes its distance from the
                exponential one.

        Returns:
            The exponential fit of each sweep; ``[sweep]``, the size :math:`B` of the bias to
            expect; and ``[sweep, variant]``, the further factor on each variant's shot noise that
            comes of undoing its deviation from the common rate, which is 1 with shared weights.
            Axes of variants cover the used ones only.
        """
        values, stds = values[:, self.used], stds[:, self.used]
        cautious = extrapolator != "exponential"
        if self.own:
            decay, undone, scales = self._with_own_weights(values, stds, cautious=cautious)
        else:
            decay = exponential(
                values, stds, self.weights, self.cancelled_decays, cautious=cautious
            )
            undone, scales = values * np.exp(self._exponents(decay.rates)), np.ones(values.shape)
        squares = self._squared_bias(decay, undone, stds * scales)
        if extrapolator == "linear":
            squares += (decay.values - values @ self.weights) ** 2
        # No Pauli term is larger than 1, so the bias is capped at 1, or at the value if that is
        # larger.
        return decay, np.minimum(np.sqrt(squares), np.maximum(np.abs(decay.values), 1)), scales

    def _with_own_weights(
        self, values: np.ndarray, stds: np.ndarray, *, cautious: bool
    ) -> tuple[Decay, np.ndarray, np.ndarray]:
        """Evaluate equation (5) with own weights, and undo each variant's deviation from the rate.

        Args:
            values: ``[sweep, variant]``, the measured values on the used variants.
            stds: ``[sweep, variant]``, their standard errors.
            cautious: Whether to shrink the rate as far as shot noise leaves the rate or the value
                in doubt.

        Returns:
            The fit of each sweep; ``[sweep, variant]``, the values with their decay undone, whose
            weighted sum is the mitigated value; and ``[sweep, variant]``, the factor on each
            variant's shot noise beyond the exponential of equation (5).
        """
        regression, weights, contrast = self.regression, self.weights, self.regression.contrast
        rates, trust, _ = rates_of(values, stds, contrast, self.cancelled_decays, cautious=cautious)
        # The rate at which `cancelled_decays` match the model's decays; 0 if they are all zero.
        model_rate = 1 / (self._cancelled_over_modelled or np.inf)
        # A term that clearly falls, but too fast for its rate to be trusted or through zero, is a
        # sum of parts. It takes the model's rate for the share of its own that is not trusted.
        is_sum_of_parts = outruns(values, stds, contrast, regression.decays)
        if self.referenced:
            # A term that grows with measured noise is a sum of parts too. Growth with noise that
            # the calibration only reports may be drift instead.
            is_sum_of_parts = np.maximum(is_sum_of_parts, grows(values, stds, contrast))
        model_share = (1 - trust) * (model_rate > 0) * is_sum_of_parts
        # The weights were solved for the model's decay, so a sweep may exceed that only a little.
        fastest = model_rate * (1 + fitted.MOST_EXCESS_DECAY / (regression.decays.max() or 1.0))
        rates = np.minimum(trust * rates + model_share * model_rate, fastest)
        # Undoing decay amplifies shot noise, which is wasted on a term that is smaller than that
        # noise. So a cautious fit shrinks the rate by the signal's share of the two.
        growth = np.exp(rates[:, None] * self.cancelled_decays)
        signal = ((values * growth) @ sides_of(contrast)[:, 0]) ** 2
        noise = cautious * (stds * growth) ** 2 @ weights**2
        signal_share = np.divide(signal, signal + noise, out=np.ones_like(signal), where=noise > 0)
        exponents = (signal_share * rates)[:, None] * self.cancelled_decays
        undone, gains = regression.with_decay_undone(values, exponents, signal_share * trust)
        # A sweep whose result is impossibly large falls back on the plain weighted sum.
        plausible = ~is_wild(undone @ weights, weights * gains * np.exp(exponents) * stds)
        undone, gains = np.where(plausible[:, None], undone, values), gains ** plausible[:, None]
        signal_share *= plausible
        rates = signal_share * rates
        derivatives = weights * gains * np.exp(rates[:, None] * self.cancelled_decays)
        return (
            Decay(undone @ weights, derivatives, rates, signal_share * (trust + model_share)),
            undone,
            gains,
        )

    @functools.cached_property
    def _cancelled_over_modelled(self) -> float:
        """The ratio of ``cancelled_decays`` to ``regression.decays``.

        Each is averaged over the variants of positive weight. A rate that was fitted against the
        former, times this ratio, is a multiple of the latter.
        """
        quiet = sides_of(self.weights)[:, 0]
        return float(self.cancelled_decays @ quiet / (self.regression.decays @ quiet or 1.0))

    def _exponents(self, rates: np.ndarray) -> np.ndarray:
        """Return ``[sweep, variant]``, the term's decay at the fitted rates ``[sweep]``.

        The decay follows the term's own :math:`z_v`, even if the rates were fitted against the
        error sums. It is capped so that its exponential stays finite.
        """
        return np.minimum(
            self._cancelled_over_modelled * rates[:, None] * self.regression.decays, 50
        )

    def _squared_bias(self, decay: Decay, undone: np.ndarray, stds: np.ndarray) -> np.ndarray:
        r"""Return ``[sweep]``, :math:`B^2` of equation (6).

        Args:
            decay: The fit of each sweep, which gives :math:`E`, :math:`r` and :math:`t`.
            undone: ``[sweep, variant]``, the values with their decay undone. Their scatter gives
                :math:`\lambda`, and their slope :math:`\beta`.
            stds: ``[sweep, variant]``, their standard errors, still without the factor by which
                undoing the common rate amplifies them.
        """
        weights, regression, (values, _, rates, trust) = self.weights, self.regression, decay
        stds = stds * np.exp(self._exponents(rates))
        # Fifth part. This is (1 - r)_+, with r as a multiple of the decay that was predicted before
        # the first fit. The lower r, the likelier it is that the calibration is wrong, and that the
        # whole of a typical error is left.
        shortfall = np.maximum(1 - self.rate * self._cancelled_over_modelled * rates, 0)
        shortfall = values * shortfall * (1 + shortfall) * self.typical_error
        # First and fifth parts, which lambda scales together.
        modelled = abs(weights @ regression.kernel @ weights) + shortfall**2
        modelled *= regression.scale(undone, stds**2)
        # No scatter shows the errors of the lever and of the measured features, so lambda must not
        # scale the bias below them.
        modelled = np.maximum(modelled, values**2 * (self.lever_error**2 + self.feature_error**2))
        # Second part, in which `kept` is k. The value's shot variance is added to E^2, since the
        # term may be that much larger than it was measured.
        kept = np.maximum(np.exp(-(1 - trust[:, None]) * regression.decays) @ weights, 1e-9)
        left = (values**2 + stds**2 @ weights**2) * (1 / kept - 1) ** 2
        # Third part.
        uncancelled = values * trust * (weights @ regression.decays)
        if self.own:
            # Fourth part.
            curvature = (
                fitted.PARTS_CURVATURE
                * regression.slopes(undone)
                * (weights @ regression.decays**2)
            )
            left = left + curvature**2
        # The error of the measured features is reported in `stds`, and must not count twice.
        return np.maximum(modelled - (values * self.feature_error) ** 2, 0) + left + uncancelled**2


def _first_fit(
    values: np.ndarray, stds: np.ndarray, decays: np.ndarray, noise: np.ndarray
) -> tuple[float, float]:
    """Estimate a term's size and overall rate, which :math:`K` and the weights depend on.

    There are no own weights yet, so each variant counts by its shot noise and by the drift to
    expect of its decay. As far as a sweep's fitted rate is not trusted, the predicted rate of 1
    stands in.

    Args:
        values: ``[sweep, variant]``, the measured values, with readout error undone.
        stds: ``[sweep, variant]``, their standard errors.
        decays: ``[variant]``, the predicted decays :math:`z_v` of equation (2).
        noise: ``[variant]``, the shot variance of a value, before its decay is undone.

    Returns:
        The root mean square of the ideal value over the sweeps, at most 1; and the factor on
        ``decays`` that the values show. The factor keeps within ``fitted.RATE_BOUNDS``, unless
        :func:`_evident_rate` finds a larger one.
    """
    contrast = slope_weights(
        decays, noise * np.exp(2 * decays) + (fitted.DAILY_DRIFT * decays) ** 2
    )
    quiet = (
        sides_of(contrast)[:, 0] if (contrast > 0).any() else np.full(len(decays), 1 / len(decays))
    )
    rates, trust, _ = rates_of(values, stds, contrast, decays, cautious=True)
    rate = float(np.clip((trust * rates + 1 - trust).mean(), *fitted.RATE_BOUNDS))
    rate = max(rate, _evident_rate(values, stds, decays, contrast))
    size = np.sqrt(((values @ quiet) ** 2).mean()) / (np.exp(-rate * decays) @ quiet)
    return min(float(size), 1.0), rate


def _evident_rate(
    values: np.ndarray, stds: np.ndarray, decays: np.ndarray, contrast: np.ndarray
) -> float:
    """Return a term's rate if it falls by far more than any error of its sensitivities explains.

    The device is then much noisier than its calibration. Otherwise, return 0. The rate is a factor
    on ``decays``, and is capped so that no variant's decay exceeds 10.

    Args:
        values: ``[sweep, variant]``, the measured values.
        stds: ``[sweep, variant]``, their standard errors.
        decays: ``[variant]``, the predicted decays.
        contrast: ``[variant]``, positive for the quiet variants and negative for the noisy ones.
    """
    sides = sides_of(contrast)
    (quiet, noisy), gap = np.abs(values @ sides).mean(axis=0), np.diff(decays @ sides).item()
    shot_error = float(np.sqrt((stds**2 @ sides**2).sum(axis=-1).mean()))
    if gap <= 1e-9 or quiet - noisy < 4 * (fitted.SENSITIVITY_ERROR * gap + shot_error):
        return 0.0
    return float(min(np.log(quiet / max(noisy, shot_error, 1e-9)) / gap, 10 / decays.max()))
