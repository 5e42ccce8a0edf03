r"""Fitting each Pauli term of a PUB: its weights, and the bias to expect of its value.

The square of that bias is

.. math::

    \lambda \, w^T K w + E^2 (1 / k - 1)^2 + E^2 t^2 (w \cdot z)^2
    + \lambda E^2 (1 - r)_+^2 (2 - r)^2 (w \cdot f)^2,
    \qquad k = \sum_v w_v e^{-(1 - t) z_v} .

The first part is the model's, scaled by the scatter that the run shows. The second is the decay
that is left because the fit of its rate :math:`r` is trusted only by the share :math:`t`. The third
is the decay that the weights do not cancel. The last is for a term that follows the calibration
less than it should: it may be insensitive, but the calibration may as well be wrong, and all
variants then keep a typical error :math:`f` that only folds cancel. The linear value is also off by
as much as it differs from the exponential one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_clp._analysis import blocks
from qiskit_clp._analysis.extrapolation import exponential
from qiskit_clp._analysis.readings import Readings
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.term_weights import Regression
from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of
from qiskit_clp._planning.recipe import Recipe

_SAMPLED_SWEEPS = 64
_TERMS_AT_ONCE = 16
_BLIND = 1e4
"""A variant on which a term cannot be read counts as so many times noisier."""
_LEAST_NOISE = 1e-10
"""Shot noise is at least this share of the model's variance, so that the two can be inverted."""
_RATES = 0.3, 2.0
"""The bounds within which a first fit may correct a term's predicted decay."""


class _Term(NamedTuple):
    """What is known of a term in all sweeps. The last two are shares of its value."""

    regression: Regression
    size: float
    rate: float
    of_probes: float
    floor: float


@dataclasses.dataclass(frozen=True)
class TermFits:
    """The fits of some terms.

    Attributes:
        own: Whether each has weights of its own.
        weights: ``[term, variant]``.
        axes: ``[term, variant]``, what the weights cancel, or zeros if that is nothing.
        gains: ``[term, variant]``, how far a variant's own decay raises its shots' variance.
        scales: ``[term, sweep]``, the geometric mean over the arithmetic one, for own weights.
        biases: ``[term, sweep]``, the size of the bias to expect.
        of_probes: ``[term, sweep]``, the error that is the probes' shot noise.
    """

    own: bool
    weights: np.ndarray
    axes: np.ndarray
    gains: np.ndarray
    scales: np.ndarray
    biases: np.ndarray
    of_probes: np.ndarray

    def take(self, terms: np.ndarray, sweeps: slice) -> TermFits:
        """Return those of some terms in some sweeps."""
        by_variant = self.weights, self.axes, self.gains
        by_sweep = self.scales, self.biases, self.of_probes
        return TermFits(
            self.own,
            *(each[terms] for each in by_variant),
            *(each[terms, sweeps] for each in by_sweep),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TermFitter:
    """Fits the terms of one PUB.

    Attributes:
        recipe: The recipe, as the probes have revised it.
        readings: The base results.
        correction: Their readout.
        extrapolator: The extrapolator.
        scatter: ``[variant, feature]``, the share by which the probes' shot noise moves an error.
    """

    recipe: Recipe
    readings: Readings
    correction: Correction
    extrapolator: str
    scatter: np.ndarray | None

    def fit(self) -> TermFits:
        """Return the fits of all terms."""
        recipe, plan = self.recipe, self.correction.plan
        terms, sweeps = len(recipe.term_columns), len(plan.values)
        fits = TermFits(
            recipe.own_weights and self.extrapolator != "linear" and bool(recipe.error_sums.any()),
            np.tile(recipe.weights, (terms, 1)),
            np.tile(recipe.error_sums * (not plan.summary.signed_rates), (terms, 1)),
            np.ones((terms, len(recipe.weights))),
            np.ones((terms, sweeps)),
            np.zeros((terms, sweeps)),
            np.zeros((terms, sweeps)),
        )
        step = max(blocks.BLOCK_VALUES // (_TERMS_AT_ONCE * len(recipe.weights)), 1)
        for first in range(0, terms if sweeps else 0, _TERMS_AT_ONCE):
            some = np.arange(first, min(first + _TERMS_AT_ONCE, terms))
            sample = self.read(some, slice(None, None, -(-sweeps // _SAMPLED_SWEEPS)))
            started = list(self._start(fits, some, *sample))
            for start in range(0, sweeps, step):
                span = slice(start, start + step)
                whole = sweeps <= min(step, _SAMPLED_SWEEPS)
                self._finish(
                    fits, some, span, started, *(sample if whole else self.read(some, span))
                )
        return fits

    def read(self, terms: np.ndarray, sweeps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return values and errors as ``[term, sweep, variant]``, with readout undone."""
        block = blocks.band_of(self.recipe, terms).read(self.recipe, self.readings, sweeps)
        contrast = self.correction.contrast[terms, None]
        return (block.terms + self.correction.shifts(block)) / contrast, block.term_stds / contrast

    def _start(
        self, fits: TermFits, terms: np.ndarray, values: np.ndarray, stds: np.ndarray
    ) -> Iterator[_Term]:
        """Model each term at the size and rate that a first fit shows, and solve its weights."""
        recipe, correction, alive = self.recipe, self.correction, self.recipe.weights != 0
        quiet = sides_of(recipe.weights)[:, 0]
        first = exponential(values, stds, recipe.weights, fits.axes[terms[0]], cautious=True)
        for row, term in enumerate(terms.tolist()):
            predicted, seen = recipe.model.decays[term], values[row]
            shown = first.exponents[row] / (predicted @ quiet or 1.0)
            rate = float(np.clip((shown + 1 - first.trust[row]).mean(), *_RATES))
            rate = max(rate, _evident_rate(seen, stds[row], predicted, recipe.weights))
            kept = np.exp(-rate * predicted) @ quiet
            size = min(float(np.sqrt(((seen @ quiet) ** 2).mean()) / kept), 1.0)
            model = recipe.model.term(term, size, rate)
            # A variant's own estimate of its noise follows its value, so only their mean is used.
            costs = recipe.variances / correction.contrast[term] ** 2
            ratio = float((stds[row] ** 2 / costs)[:, alive].mean()) or 1.0
            costs = costs * np.exp(2 * model.decays)
            blind = correction.blind @ recipe.supports[term]
            kernel, readout = (
                each[np.ix_(alive, alive)]
                for each in (model.kernel(), correction.covariance(term, size))
            )
            noise = (ratio * costs * np.where(blind, _BLIND, 1))[alive]
            noise = np.maximum(noise, _LEAST_NOISE * kernel.diagonal())
            regression = Regression(kernel, model.decays[alive], noise, readout)
            if fits.own:
                regression = regression.with_outliers((seen * np.exp(model.decays))[:, alive])
                found, cancelled = regression.weights(costs[alive], recipe.noise_limit, size)
                fits.weights[term, alive], fits.axes[term] = (
                    found,
                    cancelled * predicted * max(rate / _RATES[1], 1),
                )
            weights = fits.weights[term]
            moved = 0.0 if self.scatter is None else model.moved(weights, self.scatter)
            floor = weights @ model.floors / rate if (weights < 0).any() else 0.0
            yield _Term(regression, size, rate, moved**0.5, floor)

    def _finish(
        self,
        fits: TermFits,
        terms: np.ndarray,
        sweeps: slice,
        started: list[_Term],
        values: np.ndarray,
        stds: np.ndarray,
    ) -> None:
        """Fit some sweeps of the terms."""
        alive = self.recipe.weights != 0
        decay = exponential(
            values,
            stds,
            fits.weights[terms, None],
            fits.axes[terms, None],
            cautious=self.extrapolator != "exponential",
            geometric=not fits.own,
        )
        curved = (decay.factors * values).sum(axis=-1)
        errors = np.linalg.norm(decay.gains * stds, axis=-1)
        for row, (term, (regression, size, rate, moved, floor)) in enumerate(
            zip(terms, started, strict=True)
        ):
            weights, decays = fits.weights[term, alive], regression.decays
            value, trust = curved[row], decay.trust[row]
            rates = decay.exponents[row] / (decays @ sides_of(weights)[:, 0] or 1.0)
            growth = np.exp(np.minimum(rates[:, None] * decays, 50))
            undone, variances = values[row][:, alive] * growth, (stds[row][:, alive] * growth) ** 2
            if fits.own and trust.any():
                # As far as a term is one part and no sum of parts, noise acts on its logarithm.
                share = (
                    trust * size**2 / (size**2 + (fitted.SENSITIVITY_ERROR * (1 - size**2)) ** 2)
                )
                ratios = np.where(
                    trust[:, None] > 0, undone / np.where(trust, value, 1)[:, None], 1
                )
                logarithms, fit = regression.logarithms(ratios, size)
                fits.scales[term, sweeps] = np.exp(share * np.clip(logarithms @ weights, -0.5, 0.5))
                lifted = np.exp(-2 * share[:, None] * fit).sum(axis=0)
                fits.gains[term, alive] += (lifted - len(fit)) / fits.scales.shape[1]
                undone += (share * value)[:, None] * (logarithms - ratios + 1)
                variances *= np.exp(-2 * share[:, None] * fit)
            # The less it follows, the likelier it is that the whole of a typical error is left.
            unfollowed = np.maximum(1 - rate * rates, 0)
            unfollowed = value * unfollowed * (1 + unfollowed) * floor
            modelled = abs(weights @ regression.kernel @ weights) + unfollowed**2
            modelled *= regression.scale(undone, variances)
            kept = np.maximum(np.exp(-(1 - trust[:, None]) * decays) @ weights, 1e-9)
            left = np.hypot(value, errors[row]) * (1 / kept - 1)
            squares = np.maximum(modelled - (value * moved) ** 2, 0) + left**2
            squares += (value * trust * (weights @ decays)) ** 2
            if self.extrapolator == "linear":
                squares += (value - values[row] @ fits.weights[term]) ** 2
            # No Pauli term is larger than 1.
            fits.biases[term, sweeps] = np.minimum(np.sqrt(squares), np.maximum(np.abs(value), 1))
            fits.of_probes[term, sweeps] = np.abs(value) * moved


def _evident_rate(
    values: np.ndarray, stds: np.ndarray, decays: np.ndarray, weights: np.ndarray
) -> float:
    """Return a term's rate if it falls by far more than any error of its sensitivities explains.

    The device is then much noisier than its calibration. Otherwise, return 0.
    """
    sides = sides_of(weights)
    (quiet, noisy), step = np.abs(values @ sides).mean(axis=0), np.diff(decays @ sides).item()
    doubt = float(np.sqrt((stds**2 @ sides**2).sum(axis=-1).mean()))
    if step <= 1e-9 or quiet - noisy < 4 * (fitted.SENSITIVITY_ERROR * step + doubt):
        return 0.0
    return float(min(np.log(quiet / max(noisy, doubt, 1e-9)) / step, 10 / decays.max()))
