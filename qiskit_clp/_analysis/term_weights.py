"""One Pauli term's values as a regression: its weights, and what its variants' scatter shows."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.weights import cancels, least_error_weights, ridge_within

_MOST_NOISE = 4.0
"""A term's weights may take this many times the planned variance without a second thought."""
_OUTLIER = 3.5
"""So many standard deviations from what the others predict, a variant has an error of its own."""
_NEWTON_STEPS = 4
_LARGEST_DEVIATION = 1.5


@dataclasses.dataclass(frozen=True)
class Regression:
    r"""One term's values on the variants, with their decay undone.

    .. math::

        u = E + \beta z + b + n, \qquad \langle b b^T \rangle = \lambda K, \qquad
        \langle n n^T \rangle = N .

    Attributes:
        kernel: :math:`K`, the covariance of the bias.
        decays: :math:`z`.
        noise: The part of :math:`N` that is each variant's own shot noise, as a diagonal.
        readout: The part that comes of measuring readout, which variants share with their qubits.
    """

    kernel: np.ndarray
    decays: np.ndarray
    noise: np.ndarray
    readout: np.ndarray

    def with_outliers(self, undone: np.ndarray) -> Regression:
        """Give a bias of their own to the variants of ``[sweep, variant]`` that stand far out.

        Errors have heavy tails: one qubit in many is detuned ten times as far as is usual.
        """
        if len(self.decays) < fitted.PRIOR_VARIANTS:
            return self
        # Variants on one bad gate vouch for each other, so each is first held against the median.
        covariance, apart = self._covariance, self.decays - np.median(self.decays)
        variances = covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean()
        variances = variances + self.noise + (fitted.SENSITIVITY_ERROR * apart) ** 2
        found = self._doubting(undone - np.median(undone, axis=1, keepdims=True), variances)
        for _ in range(_NEWTON_STEPS):
            precisions = np.maximum(found._residual.diagonal(), 1e-9 / found._covariance.diagonal())
            before, found = (
                found,
                found._doubting(undone @ found._residual / precisions, 1 / precisions),
            )
            if found is before:
                break
        return found

    def _doubting(self, residuals: np.ndarray, variances: np.ndarray) -> Regression:
        squares = (residuals**2).mean(axis=0) / variances
        # The median of a squared normal variable is 0.455.
        outlying = squares > _OUTLIER**2 * max(np.median(squares) / 0.455, 1.0)
        if not outlying.any():
            return self
        # The worst ones make their neighbours look bad too, so they go first.
        own = (outlying & (squares > squares.max() / 4)) * squares**2 * variances / _OUTLIER**2
        return dataclasses.replace(self, kernel=self.kernel + np.diag(own))

    def weights(self, costs: np.ndarray, limit: float, size: float) -> tuple[np.ndarray, bool]:
        """Return the weights of least error, and whether they cancel the decay.

        They do, unless the term decays so much alike on all variants that this would do harm.

        Args:
            costs: The variance that each variant was planned to have.
            limit: The variance that the weights may make of those, if any keep to it.
            size: About the size of the term's ideal value.
        """
        decays = self.decays[:, None]

        def best(tolerated: float, limit: float) -> np.ndarray:
            @functools.cache
            def at(ridge: float) -> np.ndarray:
                covariance = self._covariance + np.diag((ridge - 1) * self.noise)
                return least_error_weights(covariance, decays, tolerated)

            return at(ridge_within(lambda ridge: at(ridge) ** 2 @ costs, limit))

        hard = best(0.0, limit)
        cancelled, most = bool(cancels(hard, decays)), _MOST_NOISE * max(limit, costs.min())
        if cancelled and hard**2 @ costs <= most:
            return hard, True
        # A missed precision is reported, and is the lesser evil if the bias would be larger still.
        size = max(size, fitted.SENSITIVITY_ERROR)
        soft = best(size**-2, most)
        left = soft @ self._covariance @ soft + (size * soft @ self.decays) ** 2
        return (
            (hard, True)
            if cancelled and hard @ self._covariance @ hard < 2 * left
            else (soft, False)
        )

    def scale(self, undone: np.ndarray, variances: np.ndarray) -> np.ndarray:
        r"""Return :math:`\lambda` for each row of ``[sweep, variant]``.

        With :math:`P` the inverse of :math:`K + N` less the part that the regression fits, and
        :math:`\nu` the weight of the model's own value of 1, it is

        .. math::

            \lambda = \frac{\nu + u^T P K P u - \operatorname{tr} P K P N}
                           {\nu + \operatorname{tr} P K P K} .
        """
        form = self._residual @ self.kernel @ self._residual
        seen = np.einsum("sv,sv->s", undone @ form, undone) - variances @ form.diagonal()
        seen -= np.einsum("vu,vu", form, self.readout)
        freedom = max(float(np.einsum("vu,vu", form, self.kernel)), 0.0)
        return (fitted.PRIOR_VARIANTS + np.maximum(seen, 0)) / (fitted.PRIOR_VARIANTS + freedom)

    def logarithms(self, ratios: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithms of ``[sweep, variant]``, expanded about their fit, and that fit.

        They are the true logarithms of variants that stand clear of shot noise, and linear in the
        others, which may even have the wrong sign.
        """
        fit = np.zeros_like(ratios)
        faintest = fitted.SIGNIFICANCE[1] * np.sqrt(self.noise) / max(size, 1e-9)
        lowest = np.log(np.clip(faintest, np.exp(-_LARGEST_DEVIATION), 1))
        for _ in range(_NEWTON_STEPS):
            logarithms = fit + ratios * np.exp(-fit) - 1
            fit = logarithms - logarithms @ self._residual * self.noise
            fit = np.clip(fit, lowest, _LARGEST_DEVIATION)
        return fit + ratios * np.exp(-fit) - 1, fit

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        return self.kernel + self.readout + np.diag(self.noise)

    @functools.cached_property
    def _residual(self) -> np.ndarray:
        """:math:`P`."""
        inverse = np.linalg.inv(self._covariance)
        design = np.column_stack([np.ones(len(inverse)), self.decays / (self.decays.max() or 1)])
        pulled = inverse @ design
        return inverse - pulled @ np.linalg.pinv(design.T @ pulled, rcond=1e-11) @ pulled.T
