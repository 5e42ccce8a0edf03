"""The rates of exponential decays, alone and combined with a prior.

A *site* is a qubit or an edge, and a *run* is one of its gate sequences or waits. A run's length is
in gates or in seconds, and a rate is in the inverse of that unit.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._probes.signals import ProbeSignals
from qiskit_clp._probes.table import DriftPrior

_SLOWEST = 1e-14
"""A floor on the rates of the posterior's grid and on the root of a fit's information, which keeps
logarithms and standard errors finite."""
_LARGEST_DECAY = 6.0
"""The largest decay that is fitted to a site's shortest run. A decay to exp(-6) there cannot be
told from any faster one."""
_SEARCH = np.geomspace(1e-5, 1.0, 41)
"""The rates among which a fit picks its starting point, as shares of the fastest that it allows."""
_AROUND_DATA = np.linspace(-4.5, 4.5, 19)
"""Points of the posterior's grid round the fitted rate, in standard errors."""
_AROUND_PRIOR = np.sinh(np.linspace(-3.6, 3.6, 29))
"""Points of that grid round the logarithm of the expected rate, in scales of the drift. They thin
out with distance, to cover the heavy tails."""
_ROUNDS = 6
"""The iterations of the fit of each rate, and of the fit of the prior's shared parameters."""


class Decays:
    """Signals that follow ``start * exp(-rate * length)``, each site with a rate of its own.

    The rates are fitted on construction, by generalised least squares.

    Args:
        signals: The measured signals as ``[site, run]``, with their covariance.
        lengths: ``[site, run]``, the length of each run.
        start: The known factor before the exponential, which broadcasts to ``[site, run]``. A run
            where it is NaN is left out.

    Attributes:
        seen: ``[site]``, whether the site has any run to fit.
        rate: ``[site]``, the most likely rate; NaN for a site without a signal.
        error: ``[site]``, the standard error of that rate.
        shown: Whether a decay stands out from the noise: by 5 standard deviations at one site, or
            by 4 over all sites together.
    """

    def __init__(
        self, signals: ProbeSignals, lengths: np.ndarray, start: np.ndarray | float
    ) -> None:
        known = np.isfinite(signals.values * start)
        self.seen = known.any(axis=1)
        self._lengths = lengths
        self._start = np.where(known, start, 0.0)
        self._values = np.where(known, signals.values, 0.0)
        both = known[:, :, None] & known[:, None, :]
        covariance = np.where(both, signals.covariance, np.eye(lengths.shape[1]))
        # Exact values leave only the errors that runs share, and so a singular matrix.
        covariance *= 1 + 1e-9 * np.eye(lengths.shape[1])
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self._fastest = _LARGEST_DECAY / lengths.min(axis=1)
        grid = self._fastest[:, None] * _SEARCH
        rate = grid[np.arange(len(grid)), self._misfit(grid).argmin(axis=1)]
        longest = lengths.max(axis=1)
        for _ in range(_ROUNDS):
            model = self._start * np.exp(-rate[:, None] * lengths)
            slope = np.einsum("sij,sj->si", self._whiten, model * lengths)
            residual = np.einsum("sij,sj->si", self._whiten, model - self._values)
            information = (slope**2).sum(axis=1) + _SLOWEST**2
            largest_step = np.abs(rate) / 3 + 0.1 / longest
            step = np.clip(
                (slope * residual).sum(axis=1) / information, -largest_step, largest_step
            )
            rate = np.minimum(rate + step, self._fastest)
        self.rate = np.where(self.seen, rate, np.nan)
        self.error = np.where(self.seen, information**-0.5, np.nan)
        # Significance is the fall in chi squared from no decay to the fitted one. The rate over its
        # standard error would not do, because that error is huge for a dead site.
        misfit_drop = (self._misfit(0 * grid[:, :1]) - self._misfit(rate[:, None]))[:, 0]
        scores = (np.sign(rate) * np.sqrt(np.maximum(misfit_drop, 0.0)))[self.seen]
        self.shown = bool(scores.size and (scores.max() > 5 or scores.sum() > 4 * scores.size**0.5))

    def _misfit(self, rates: np.ndarray) -> np.ndarray:
        """Return chi squared as ``[site, candidate]``, for trial rates of that shape."""
        model = self._start[..., None] * np.exp(-self._lengths[..., None] * rates[:, None, :])
        return ((self._whiten @ (model - self._values[..., None])) ** 2).sum(axis=1)

    def pooled(self, expected: np.ndarray) -> tuple[float, float]:
        """Return the weighted mean of the rates over ``expected``, and its standard error.

        ``expected`` is ``[site]``. If no site has a signal, the ratio is 1 and its error infinite.
        """
        weights = (expected / self.error)[self.seen] ** 2
        if not weights.size:
            return 1.0, np.inf
        return weights @ (self.rate / expected)[self.seen] / weights.sum(), weights.sum() ** -0.5

    def posterior(
        self, expected: np.ndarray, scales: np.ndarray, alive: np.ndarray, drift: DriftPrior
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Combine the signals with a prior, whose shared parameters are learnt from them.

        The logarithm of each rate follows Student's t around a line through the logarithms of the
        ``expected`` ones. The line's height and slope, and a factor on the ``scales``, are those
        that make the signals of the sites that are ``alive`` most likely.

        Args:
            expected: ``[site]``, the rate if nothing has drifted since the calibration.
            scales: ``[site]``, the scale by which the logarithm of that rate drifts.
            alive: ``[site]``, whether the site may inform the shared parameters.
            drift: The law of the drift, and how far its parameters may move.

        Returns:
            The posterior mean of each rate and its standard deviation, both ``[site]``, and the
            factor by which the rate of a typical site exceeds the expected one.
        """
        logs = np.log(expected)
        middle = np.median(logs) if logs.size else 0.0
        log_offsets = logs - middle
        used = self.seen & alive
        rate, error = np.where(used, self.rate, 0.0), np.where(used, self.error, np.inf)
        # The shared parameters are the logarithm of the common factor, the line's slope, and the
        # logarithm of the factor on the scales.
        usual = np.array([0.0, drift.slope, 0.0])
        prior_precision = (
            np.array([drift.factor_width, drift.slope_width, drift.scale_width]) ** -2.0
        )
        shared = usual.copy()
        if used.any():
            ratio = max(np.median((rate / expected)[used]), np.median((error / expected)[used]))
            shared[0] = np.log(ratio) if self.shown else 0.0
        design = np.stack([np.ones_like(log_offsets), log_offsets])

        # The grid is fine where the signals put the rate, and where the prior does.
        near_data = rate[:, None] + np.where(used, error, 0.0)[:, None] * _AROUND_DATA
        near_prior = np.exp(middle + shared[:2] @ design + scales * _AROUND_PRIOR[:, None]).T
        grid = np.sort(
            np.clip(np.hstack([near_data, near_prior]), _SLOWEST, self._fastest[:, None])
        )
        points = np.log(grid)
        # Points that were clipped to the slowest rate would stand for a vast range of logarithms.
        gaps = np.minimum(np.diff(points, axis=1), 1.0)
        widths = np.pad(gaps, ((0, 0), (1, 0))) + np.pad(gaps, ((0, 0), (0, 1)))
        evidence = np.log(widths + 1e-300) - self._misfit(grid) / 2
        evidence = np.exp(evidence - evidence.max(axis=1, keepdims=True))

        def grid_posterior(centre: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return each grid point's posterior probability and distance from the centre.

            Both are ``[site, point]``. ``centre`` and ``scale`` are ``[site]``, those of the prior
            on the logarithm of the rate, and the distance is in units of ``scale``.
            """
            distance = (points - centre[:, None]) / scale[:, None]
            weights = evidence * (1 + distance**2 / drift.freedom) ** (-(drift.freedom + 1) / 2)
            return weights / weights.sum(axis=1, keepdims=True), distance

        for _ in range(_ROUNDS):
            centre, scale = middle + shared[:2] @ design, scales * np.exp(shared[2])
            weights, distance = grid_posterior(centre, scale)
            gradients = weights * (drift.freedom + 1) * distance / (drift.freedom + distance**2)
            # Fisher scoring, with the information of Student's t blurred by each site's error.
            t_variance = scale**2 * (drift.freedom + 3) / (drift.freedom + 1)
            information = 1 / (t_variance + (error / np.maximum(rate, np.exp(centre))) ** 2)
            curvature = np.diag(prior_precision)
            curvature[:2, :2] += design * information @ design.T
            curvature[2, 2] += (
                ((t_variance * information) ** 2).sum() * 2 * drift.freedom / (drift.freedom + 3)
            )
            slope = np.append(
                design @ (used * gradients.sum(axis=1) / scale),
                used @ ((gradients * distance).sum(axis=1) - 1),
            )
            step = np.linalg.solve(curvature, slope - prior_precision * (shared - usual))
            shared += np.clip(step, -0.5, 0.5)

        centre, scale = middle + shared[:2] @ design, scales * np.exp(shared[2])
        centre_variance = (design * np.linalg.solve(curvature[:2, :2], design)).sum(
            axis=0
        ) * used.any()
        weights, _ = grid_posterior(centre, np.sqrt(scale**2 + centre_variance))
        mean = (weights * grid).sum(axis=1)
        std = np.sqrt((weights * (grid - mean[:, None]) ** 2).sum(axis=1))
        # Without a signal to cut off its tail the prior has no mean, so a log-normal stands in.
        variance = np.minimum((drift.deviation * scale) ** 2 + centre_variance, 1.0)
        unseen = np.exp(centre + np.minimum(scale, scales) ** 2 * drift.deviation**2 / 2)
        return (
            np.where(self.seen, mean, unseen),
            np.where(self.seen, std, unseen * np.sqrt(np.expm1(variance))),
            float(np.exp(shared[0])),
        )
