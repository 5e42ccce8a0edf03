"""The rates of exponential decays, alone and combined with a prior."""

from __future__ import annotations

import numpy as np

from qiskit_clp._probes.signals import ProbeSignals
from qiskit_clp._probes.table import DriftPrior

_SLOWEST = 1e-14
# A decay to exp(-6) in the shortest run cannot be told from any faster one.
_GONE = 6.0
_SEARCH = np.geomspace(1e-5, 1.0, 41)
_AROUND_DATA = np.linspace(-4.5, 4.5, 19)
_AROUND_PRIOR = np.sinh(np.linspace(-3.6, 3.6, 29))
_ROUNDS = 6


class Decays:
    """Signals that follow ``start * exp(-rate * length)``, each site with a rate of its own.

    Attributes:
        seen: Whether each site has any signal to fit.
        rate: The most likely rate; NaN for a site without a signal.
        error: Its standard error.
        shown: Whether the decay stands out from the noise, at one site or over all of them.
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
        self._fastest = _GONE / lengths.min(axis=1)
        grid = self._fastest[:, None] * _SEARCH
        rate = grid[np.arange(len(grid)), self._misfit(grid).argmin(axis=1)]
        longest = lengths.max(axis=1)
        for _ in range(_ROUNDS):
            model = self._start * np.exp(-rate[:, None] * lengths)
            slope = np.einsum("sij,sj->si", self._whiten, model * lengths)
            residual = np.einsum("sij,sj->si", self._whiten, model - self._values)
            information = (slope**2).sum(axis=1) + _SLOWEST**2
            reach = np.abs(rate) / 3 + 0.1 / longest
            step = np.clip((slope * residual).sum(axis=1) / information, -reach, reach)
            rate = np.minimum(rate + step, self._fastest)
        self.rate = np.where(self.seen, rate, np.nan)
        self.error = np.where(self.seen, information**-0.5, np.nan)
        # Against no decay at all, and not by the standard error, which is huge for a dead site.
        gain = (self._misfit(0 * grid[:, :1]) - self._misfit(rate[:, None]))[:, 0]
        scores = (np.sign(rate) * np.sqrt(np.maximum(gain, 0.0)))[self.seen]
        self.shown = bool(scores.size and (scores.max() > 5 or scores.sum() > 4 * scores.size**0.5))

    def _misfit(self, rates: np.ndarray) -> np.ndarray:
        """Return chi squared for rates given as ``[site, candidate]``."""
        model = self._start[..., None] * np.exp(-self._lengths[..., None] * rates[:, None, :])
        return ((self._whiten @ (model - self._values[..., None])) ** 2).sum(axis=1)

    def pooled(self, expected: np.ndarray) -> tuple[float, float]:
        """Return the ratio of all rates to the expected ones, and its standard error."""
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

        Returns:
            Each rate's mean and standard deviation, and the factor that all rates share.
        """
        logs = np.log(expected)
        middle = np.median(logs) if logs.size else 0.0
        lever = logs - middle
        used = self.seen & alive
        rate, error = np.where(used, self.rate, 0.0), np.where(used, self.error, np.inf)
        usual = np.array([0.0, drift.slope, 0.0])
        stiffness = np.array([drift.factor_width, drift.slope_width, drift.scale_width]) ** -2.0
        shared = usual.copy()
        if used.any():
            ratio = max(np.median((rate / expected)[used]), np.median((error / expected)[used]))
            shared[0] = np.log(ratio) if self.shown else 0.0
        design = np.stack([np.ones_like(lever), lever])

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

        def weigh(centre: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            distance = (points - centre[:, None]) / scale[:, None]
            weights = evidence * (1 + distance**2 / drift.freedom) ** (-(drift.freedom + 1) / 2)
            return weights / weights.sum(axis=1, keepdims=True), distance

        for _ in range(_ROUNDS):
            centre, scale = middle + shared[:2] @ design, scales * np.exp(shared[2])
            weights, distance = weigh(centre, scale)
            pulls = weights * (drift.freedom + 1) * distance / (drift.freedom + distance**2)
            # Fisher scoring, with the information of Student's t blurred by each site's error.
            own = scale**2 * (drift.freedom + 3) / (drift.freedom + 1)
            information = 1 / (own + (error / np.maximum(rate, np.exp(centre))) ** 2)
            curvature = np.diag(stiffness)
            curvature[:2, :2] += design * information @ design.T
            curvature[2, 2] += (
                ((own * information) ** 2).sum() * 2 * drift.freedom / (drift.freedom + 3)
            )
            slope = np.append(
                design @ (used * pulls.sum(axis=1) / scale),
                used @ ((pulls * distance).sum(axis=1) - 1),
            )
            step = np.linalg.solve(curvature, slope - stiffness * (shared - usual))
            shared += np.clip(step, -0.5, 0.5)

        centre, scale = middle + shared[:2] @ design, scales * np.exp(shared[2])
        doubt = (design * np.linalg.solve(curvature[:2, :2], design)).sum(axis=0) * used.any()
        weights, _ = weigh(centre, np.sqrt(scale**2 + doubt))
        mean = (weights * grid).sum(axis=1)
        std = np.sqrt((weights * (grid - mean[:, None]) ** 2).sum(axis=1))
        # Without a signal to cut off its tail the prior has no mean, so a log-normal stands in.
        variance = np.minimum((drift.deviation * scale) ** 2 + doubt, 1.0)
        unseen = np.exp(centre + np.minimum(scale, scales) ** 2 * drift.deviation**2 / 2)
        return (
            np.where(self.seen, mean, unseen),
            np.where(self.seen, std, unseen * np.sqrt(np.expm1(variance))),
            float(np.exp(shared[0])),
        )
