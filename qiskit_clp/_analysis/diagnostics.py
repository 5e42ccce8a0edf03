"""Signs in the measured values that a mitigated value should not be trusted.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. The *quiet* and
the *noisy* variants are those of positive and of negative weight. A term's *decay* is the exponent
by which noise is predicted to shrink it, and its *rate* is the multiple of that which the values
show. Nothing here changes a value or an error bar.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._analysis.blocks import Band, Combined
from qiskit_clp._analysis.term_fits import TermFits
from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of
from qiskit_clp._pubs.observables import magnitudes
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.summary import Summary

CLEAR_TERM = 0.1
"""The least magnitude of a term from which the noise is judged. Smaller terms are often sums of
parts that nearly cancel, and say little about the noise."""

_FLAT_RATE = 0.02
"""Terms count as flat if their rate is within two standard errors of one this close to 0."""
_SLOWEST_RATE = 0.25
"""Terms count as flat only if their rate is also four standard errors below this one."""
_GROWTH_RATE = 0.5
"""Terms draw a warning if their rate is clearly below minus this. Damping alone can make a term
grow, by up to about this share of its predicted decay."""
_UNEVEN_SHARE = 0.5
"""Growth draws no warning if ``Summary.uncancelled`` is above this. Where the error strikes then
matters as much as its sum."""
_UNEXPLAINED_SHARE = 0.35
"""The share of the variation between variants that the calibration may leave unexplained."""
_MISSED_PRECISION = 1.3
"""A standard error draws a warning if it is over this many times the precision aimed at."""
_SLIGHT_OVERSHOOT = 0.001
"""A value may pass the range of its observable by this share of that range."""


@dataclasses.dataclass
class _RunningFit:
    """A running least-squares fit of measured differences as a multiple of expected ones.

    Attributes:
        product: The sum of expected times measured differences.
        scale: The sum of the squared expected differences.
        noise: The variance of ``product``.
    """

    product: float = 0.0
    scale: float = 0.0
    noise: float = 0.0

    def add(self, expected: np.ndarray, measured: np.ndarray, variances: np.ndarray) -> None:
        """Take in points, as three flat arrays. The variances are those of ``measured``."""
        self.product += expected @ measured
        self.scale += expected @ expected
        self.noise += expected**2 @ variances

    def result(self) -> tuple[float, float]:
        """Return the multiple and its standard error."""
        return self.product / self.scale, self.noise**0.5 / self.scale


class Diagnostics:
    """Sums over the blocks of one PUB, and the warnings that follow from them.

    Args:
        recipe: The recipe that the values are combined with, after any revision.
        summary: What the plan decided, of which the precision and the headroom are used.
    """

    def __init__(self, recipe: Recipe, summary: Summary) -> None:
        self._recipe = recipe
        self._precision, self._headroom = summary.target_precision, summary.headroom
        self._sides = sides_of(recipe.weights)
        # The share of the quiet variants' signal that the noisy ones lose, and the terms' rate.
        self._loss, self._rate = _RunningFit(), _RunningFit()
        # Counts of the terms in all sweeps, of those whose decay was undone, and of the mitigated
        # values that lie outside their observable's range.
        self._terms = self._decayed = self._outside = 0
        # The terms' summed squares about the calibration's trends, their summed variance over the
        # variants, and the largest factor by which the precision was missed.
        self._residual = self._spread = self._missed = 0.0
        # [variant], the terms' summed shot variances.
        self._noise = np.zeros(len(recipe.weights))
        # Of the value furthest outside its range: its excess, itself, and the ends of the range.
        self._worst = (0.0, 0.0, 0.0, 0.0)

    def add(self, band: Band, fits: TermFits, combined: Combined, errors: np.ndarray) -> None:
        """Take in one block.

        Args:
            band: The observables and terms of the block.
            fits: The fits of its terms.
            combined: Its mitigated values.
            errors: ``[observable, sweep]``, the full statistical errors of those values, as the
                result's ``stds`` has them.
        """
        values, stds = combined.term_values[band.fresh], combined.term_stds[band.fresh]
        self._terms += values.shape[0] * values.shape[1]
        self._decayed += int((combined.decay.rates[band.fresh] > 0).sum())
        decays = self._recipe.model.decays[band.terms[band.fresh]]
        self._add_trend(values, stds, fits.weights[band.fresh], decays)
        if (trends := self._recipe.trends).shape[1]:
            self._residual += ((values - values @ trends @ trends.T) ** 2).sum()
            self._spread += values.var(axis=-1, ddof=1).sum()
            self._noise += (stds**2).sum(axis=(0, 1))
        self._add_range(band, combined.evs, errors)
        if self._precision:
            # A base estimator that samples lets an observable's error grow with its coefficients.
            sizes = np.sqrt(magnitudes(band.coefficients, 2).sum(axis=1))
            asked = self._precision * np.maximum(sizes, 1)[:, None]
            noisy = combined.linear_stds > 0
            grown = combined.stds[noisy] / combined.linear_stds[noisy] / self._headroom
            # A miss counts only as far as undoing decay amplified the noise beyond the headroom.
            missed = np.minimum(grown, (combined.stds / asked)[noisy])
            self._missed = missed.max(initial=self._missed)

    @property
    def exponential_share(self) -> float:
        """The share of the terms whose decay was undone."""
        return self._decayed / max(self._terms, 1)

    def warnings(self, summary: Summary, extrapolator: str) -> list[str]:
        """Return the text of each warning that the blocks so far call for."""
        # With the user's own rates, more error need not mean smaller values.
        decaying = summary.channels != "user"
        trend = self._of_trend(extrapolator, summary.uncancelled) if decaying else None
        found = trend or self._of_scatter(), self._of_range(), self._of_noise()
        return [warning for warning in found if warning]

    def _add_trend(
        self, values: np.ndarray, stds: np.ndarray, weights: np.ndarray, decays: np.ndarray
    ) -> None:
        """Add the clear terms' drops from quiet to noisy variants to the fits of rate and loss.

        The rate compares the sides of each term's weights, and the loss those of the shared
        weights.

        Args:
            values: ``[term, sweep, variant]``, the terms with readout undone.
            stds: ``[term, sweep, variant]``, their standard errors.
            weights: ``[term, variant]``, each term's weights.
            decays: ``[term, variant]``, the predicted decays.
        """
        for fit, sides in ((self._rate, sides_of(weights)), (self._loss, self._sides)):
            means, variances = values @ sides, stds**2 @ sides**2
            levels = np.broadcast_to(decays[:, None] @ sides, means.shape)
            clear = np.abs(means[..., 0]) > np.maximum(CLEAR_TERM, 5 * np.sqrt(variances[..., 0]))
            clear &= levels[..., 1] > (1 + 1e-6) * levels[..., 0]
            (quiet, noisy), (low, high) = means[clear].T, levels[clear].T
            expected = quiet if fit is self._loss else -quiet * np.expm1(low - high)
            fit.add(expected, quiet - noisy, variances[clear].sum(axis=1))

    def _add_range(self, band: Band, evs: np.ndarray, errors: np.ndarray) -> None:
        """Count the values that lie outside their observable's range, and keep the worst.

        ``evs`` and their standard ``errors`` are ``[observable, sweep]``, without identity parts.
        """
        recipe = self._recipe
        evs = recipe.measurements.constants[band.rows, None] + evs
        low, high = (
            recipe.measurements.bounds[band.rows, :1],
            recipe.measurements.bounds[band.rows, 1:],
        )
        # Two standard errors for one value; among many, the largest deviation is larger by chance.
        margin = np.sqrt(4 + 2 * np.log(max(recipe.index.size, 1))) * errors
        excess = np.maximum(low - evs, evs - high) - margin
        outside = excess > _SLIGHT_OVERSHOOT * np.maximum(high - low, np.abs(high) * 1e-6)
        if outside.any():
            self._outside += int(outside.sum())
            row, sweep = np.unravel_index(np.where(outside, excess, 0).argmax(), excess.shape)
            worst = excess[row, sweep], evs[row, sweep], low[row, 0], high[row, 0]
            self._worst = max(self._worst, worst)

    def _of_range(self) -> str | None:
        """Return a warning if any value lies outside its range by more than its error explains."""
        if not self._outside:
            return None
        excess, value, low, high = self._worst
        return (
            f"{self._outside} mitigated value(s) lie outside the observable's range by more than "
            f"shot noise explains; the worst is {value:.6g}, against [{low:.6g}, {high:.6g}]. "
            f"Values are never clipped. The bias is at least {excess:.2g}."
        )

    def _of_noise(self) -> str | None:
        """Return a warning if undoing decay made the values miss the requested precision."""
        if (missed := self._missed) <= _MISSED_PRECISION:
            return None
        return (
            f"The requested precision was missed by up to a factor of {missed:.2g}: the terms "
            "decay faster than was planned for, and undoing that amplifies the noise of shots and "
            "frames. stds include this. Ask for a finer precision."
        )

    def _of_trend(self, extrapolator: str, uncancelled: float) -> str | None:
        """Return a warning if the terms decay too strongly, grow with the noise, or ignore it.

        Args:
            extrapolator: The extrapolator, which sets how strong a decay can be undone.
            uncancelled: The share of the first-order error that the planned weights leave.
        """
        if not (self._rate.scale and self._loss.scale):
            return None
        quiet, noisy = self._recipe.error_sums @ self._sides
        lost, std = self._loss.result()
        # The most signal that the noisy variants may keep, within three standard errors.
        kept = np.clip(1 - lost + 3 * std, 1e-9, 1)
        rate, std = self._rate.result()
        unforeseen = kept < 1 / 2 and rate - 4 * std > fitted.FASTEST_RATE[1]
        limit = self._recipe.strongest_decay(extrapolator)
        # The second test scales the decay between the two sides to that of the quiet variants.
        if unforeseen or -np.log(kept) * quiet > limit * (noisy - quiet) > 0:
            return (
                f"The noise is too strong for the model: the noisy layouts keep only "
                f"{1 - lost:.0%} of the quiet layouts' signal. Expect a bias that stds do not "
                "show. Shorten the circuit or use a quieter device."
            )
        if rate + 4 * std < -_GROWTH_RATE and uncancelled <= _UNEVEN_SHARE:
            finding = "they grow where the reported error is larger"
        elif abs(rate) - 2 * std < _FLAT_RATE and rate + 4 * std < _SLOWEST_RATE:
            finding = "they are the same on quiet and on noisy layouts"
        else:
            return None
        return (
            f"The values do not follow the calibration: {finding}. Either the base estimator is "
            "noiseless, the observable does not feel the noise, or the device has drifted. Check "
            "the base estimator and refresh the backend."
        )

    def _of_scatter(self) -> str | None:
        """Return a warning if variants differ in ways that neither calibration nor shots explain.

        The test needs ``recipe.trends``, which a recipe with revised weights does not have.
        """
        trends = self._recipe.trends
        count, rank = trends.shape
        if not rank:
            return None
        shot_part = self._noise * (1 - (trends**2).sum(axis=1))
        excess = self._residual - shot_part.sum()
        # Terms may share their noise, so they count as one for the chance of a false alarm.
        if excess <= 8 * np.linalg.norm(shot_part) + 1e-16 * self._terms * count:
            return None
        excess /= count - rank
        unexplained = excess / max(self._spread - self._noise.mean(), excess)
        if unexplained < _UNEXPLAINED_SHARE:
            return None
        return (
            f"The values do not follow the calibration: {unexplained:.0%} of their variation "
            "between layouts is explained by neither the reported errors nor shot noise. The "
            "device may have drifted, or have noise that the channels leave out. Refresh the "
            "backend."
        )
