r"""Fitting one Pauli term: its weights, its values, and the bias to expect of those.

The square of that bias is

.. math::

    \lambda \, w^T K w + E^2 (1 / k - 1)^2 + E^2 t^2 (w \cdot z)^2
    + (c \, \beta \, w \cdot z^2)^2 + \lambda E^2 (1 - r)_+^2 (2 - r)^2 (w \cdot f)^2,
    \qquad k = \sum_v w_v e^{-(1 - t) z_v} .

The first part is the model's, scaled by the scatter that the run shows. The second is the decay
that is left because the fit of its rate :math:`r` is trusted only by the share :math:`t`. The third
is the decay that the weights do not cancel. The fourth is for a sum of parts, which keeps a slope
:math:`\beta` once its decay is undone, and bends by ``PARTS_CURVATURE``. The last is for a term
that follows the calibration less than it should, in a run without references: it may be
insensitive, but the calibration may as well be wrong, and all variants then keep a typical error
:math:`f` that only folds cancel. The linear value is also off by as much as it differs
from the exponential one.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._analysis.extrapolation import Decay, exponential, grows, is_wild, outruns, rates_of
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.term_weights import Regression, contrast_of
from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of
from qiskit_clp._records.recipe import Recipe

_BLIND = 1e4
"""A variant on which a term cannot be read counts as so many times noisier."""
_LEAST_NOISE = 1e-10
"""Shot noise is at least this share of the model's variance, so that the two can be inverted."""
_FAINTEST, _FAR = 4.0, 2.0
"""A variant is left out if its signal is below the first in standard errors, and its decay exceeds
the least by the second. Undoing so much decay would blow up any error of the rate."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Term:
    """What is known of a term in all sweeps.

    Attributes:
        own: Whether it has weights of its own.
        used: The variants that count. The other arrays are over those.
        regression: Its model.
        weights: The weights.
        cancelled_decays: What they cancel, or zeros if that is nothing.
        rate: The multiple of its predicted decay that the model has.
        of_probes: The share by which the probes' shot noise moves its value.
        floor: The share that it keeps if all errors are off alike.
        lever_error: The share by which its value is off through errors that all variants of one
            lever have in common. No scatter between variants would show those.
        referenced: Whether references have measured its noise.
    """

    own: bool
    used: np.ndarray
    regression: Regression
    weights: np.ndarray
    cancelled_decays: np.ndarray
    rate: float
    of_probes: float
    floor: float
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
        """Model a term as a sample of its ``[sweep, variant]`` shows it, and solve its weights."""
        used, predicted = recipe.weights != 0, recipe.model.decays[row]
        # A variant's own estimate of its noise follows its value, so only their mean is used.
        costs = recipe.variances / correction.contrast[row] ** 2
        noise = costs.copy()
        # Injected noise scatters between frames, as much as the term feels its channel.
        for alike in recipe.injected_channels == np.unique(recipe.injected_channels[used])[:, None]:
            noise[alike] *= float((stds**2 / costs)[:, used & alike].mean()) or 1.0
        noise *= np.where(correction.blind @ recipe.measurements.supports[row], _BLIND, 1)
        size, rate = _first_fit(values[:, used], stds[:, used], predicted[used], noise[used])
        model = recipe.model.term(row, size, rate)
        growth = np.exp(model.decays)
        if own:
            faint = _FAINTEST * np.sqrt(noise) * growth > max(size, fitted.ASSUMED_TERM[0])
            used &= ~(faint & (model.decays > model.decays[used].min() + _FAR))
        kernel, readout = (
            each[np.ix_(used, used)] for each in (model.kernel(), correction.covariance(row, size))
        )
        noise = np.maximum((noise * growth**2)[used], _LEAST_NOISE * kernel.diagonal())
        regression = Regression(kernel, model.decays[used], noise, readout)
        weights = recipe.weights.copy()
        cancelled_decays = recipe.error_sums * (not correction.plan.summary.signed_rates)
        if own:
            regression, weights = regression.refined((values * growth)[:, used]), 0 * weights
            costs = (costs * growth**2)[used]
            weights[used], cancelled = regression.weights(costs, recipe.noise_limit, size)
            cancelled_decays = cancelled * predicted * max(rate / fitted.RATE_BOUNDS[1], 1)
        removed = recipe.model.referenced * (sides_of(weights)[:, 0] @ model.decays)
        by_injection = float(np.expm1(min(model.injection_error(weights) / min(rate, 1), 10)))
        return cls(
            own=own,
            used=used,
            regression=regression,
            weights=weights[used],
            cancelled_decays=cancelled_decays[used],
            rate=rate,
            of_probes=model.moved(weights, recipe.probe_scatter) ** 0.5,
            floor=weights @ model.floors / rate if (weights < 0).any() else 0.0,
            lever_error=max(fitted.LEVER_ERROR * removed, by_injection),
            referenced=recipe.model.referenced,
        )

    def fit(
        self, values: np.ndarray, stds: np.ndarray, extrapolator: str
    ) -> tuple[Decay, np.ndarray, np.ndarray]:
        """Fit the term's ``[sweep, variant]``.

        Returns:
            Its decay in each sweep, over the variants that are used; ``[sweep]``, the size of the
            bias to expect; and ``[sweep, variant]``, the factor by which undoing a variant's own
            decay scales its shot noise.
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
        # No Pauli term is larger than 1.
        return decay, np.minimum(np.sqrt(squares), np.maximum(np.abs(decay.values), 1)), scales

    def _with_own_weights(
        self, values: np.ndarray, stds: np.ndarray, *, cautious: bool
    ) -> tuple[Decay, np.ndarray, np.ndarray]:
        """Return the decay, what each variant makes of the value, and the factor on its noise."""
        regression, weights, contrast = self.regression, self.weights, self.regression.contrast
        rates, trust, _ = rates_of(values, stds, contrast, self.cancelled_decays, cautious=cautious)
        # A term that falls too fast for that fit, or through zero, has parts at the model's rate.
        modelled = 1 / (self._cancelled_over_modelled or np.inf)
        in_parts = outruns(values, stds, contrast, regression.decays)
        if self.referenced:
            # So has one that grows with measured noise. With reported noise, that may be drift.
            in_parts = np.maximum(in_parts, grows(values, stds, contrast))
        parts = (1 - trust) * (modelled > 0) * in_parts
        fastest = modelled * (1 + fitted.MOST_EXCESS_DECAY / (regression.decays.max() or 1.0))
        rates = np.minimum(trust * rates + parts * modelled, fastest)
        # Undoing decay costs noise, which is wasted on a term that is smaller than that noise.
        growth = np.exp(rates[:, None] * self.cancelled_decays)
        signal = ((values * growth) @ sides_of(contrast)[:, 0]) ** 2
        noise = cautious * (stds * growth) ** 2 @ weights**2
        worth = np.divide(signal, signal + noise, out=np.ones_like(signal), where=noise > 0)
        exponents = (worth * rates)[:, None] * self.cancelled_decays
        variants, gains = regression.straightened(values, exponents, worth * trust)
        tame = ~is_wild(variants @ weights, weights * gains * np.exp(exponents) * stds)
        variants, gains = np.where(tame[:, None], variants, values), gains ** tame[:, None]
        worth *= tame
        rates = worth * rates
        slopes = weights * gains * np.exp(rates[:, None] * self.cancelled_decays)
        return Decay(variants @ weights, slopes, rates, worth * (trust + parts)), variants, gains

    @functools.cached_property
    def _cancelled_over_modelled(self) -> float:
        """The axes as a multiple of the model's decays, on the quiet variants."""
        quiet = sides_of(self.weights)[:, 0]
        return float(self.cancelled_decays @ quiet / (self.regression.decays @ quiet or 1.0))

    def _exponents(self, rates: np.ndarray) -> np.ndarray:
        return np.minimum(
            self._cancelled_over_modelled * rates[:, None] * self.regression.decays, 50
        )

    def _squared_bias(self, decay: Decay, undone: np.ndarray, stds: np.ndarray) -> np.ndarray:
        weights, regression, (values, _, rates, trust) = self.weights, self.regression, decay
        stds = stds * np.exp(self._exponents(rates))
        # The less it follows, the likelier it is that the whole of a typical error is left.
        unfollowed = np.maximum(1 - self.rate * self._cancelled_over_modelled * rates, 0)
        unfollowed = values * unfollowed * (1 + unfollowed) * self.floor
        modelled = abs(weights @ regression.kernel @ weights) + unfollowed**2
        modelled *= regression.scale(undone, stds**2)
        modelled = np.maximum(modelled, values**2 * (self.lever_error**2 + self.of_probes**2))
        kept = np.maximum(np.exp(-(1 - trust[:, None]) * regression.decays) @ weights, 1e-9)
        left = (values**2 + stds**2 @ weights**2) * (1 / kept - 1) ** 2
        uncancelled = values * trust * (weights @ regression.decays)
        if self.own:
            bent = (
                fitted.PARTS_CURVATURE
                * regression.slopes(undone)
                * (weights @ regression.decays**2)
            )
            left = left + bent**2
        return np.maximum(modelled - (values * self.of_probes) ** 2, 0) + left + uncancelled**2


def _first_fit(
    values: np.ndarray, stds: np.ndarray, decays: np.ndarray, noise: np.ndarray
) -> tuple[float, float]:
    """Return a term's size and rate, from variants that count by their noise and their drift."""
    contrast = contrast_of(decays, noise * np.exp(2 * decays) + (fitted.DAILY_DRIFT * decays) ** 2)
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

    The device is then much noisier than its calibration. Otherwise, return 0.
    """
    sides = sides_of(contrast)
    (quiet, noisy), step = np.abs(values @ sides).mean(axis=0), np.diff(decays @ sides).item()
    doubt = float(np.sqrt((stds**2 @ sides**2).sum(axis=-1).mean()))
    if step <= 1e-9 or quiet - noisy < 4 * (fitted.SENSITIVITY_ERROR * step + doubt):
        return 0.0
    return float(min(np.log(quiet / max(noisy, doubt, 1e-9)) / step, 10 / decays.max()))
