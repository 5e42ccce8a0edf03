r"""One Pauli term's values as a regression: its weights, and what its variants' scatter shows.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *sweep* is one
set of parameter values. A term's *decay* :math:`z_v` is the exponent by which noise shrinks it on
variant :math:`v`, and a variant is *quiet* or *noisy* as that is small or large.

Equations are numbered as in ``docs/explanation/method.rst``. This module solves equation (4) for a
term's own weights, refines the summands of equation (5), and gives :math:`\lambda` and
:math:`\beta` of equation (6). It sees only decays and covariances, and so does not depend on which
features the error model has.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.weights import cancels, weights_within

_MOST_NOISE = 4.0
"""Weights that cancel a term's decay are accepted at once if their shot variance is at most this
many times the planned one. Beyond that, they are compared with weights that leave some decay."""
_FEWEST_FOR_OUTLIERS = 6
"""The fewest variants among which outliers are sought. With fewer, the others cannot predict what
one of them should be."""
_NEWTON_STEPS = 4
"""The steps of each iteration here: the fit of the variants' deviations from the common decay, and
at most as many for the search for outliers."""
_ROUNDS = 2
"""How often :meth:`Regression.refined` fits those deviations and then looks for outliers."""
_LARGEST_DEVIATION = 3.0
"""The most by which a variant's fitted decay may differ from the common one, as an exponent."""


def slope_weights(decays: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return ``[variant]``, coefficients that compare the quiet variants with the noisy ones.

    They sum to 0, and are positive where the decay is below its weighted mean. Up to a negative
    factor, they give the slope of a weighted least-squares line through values against ``decays``.
    This is a contrast in the statistical sense, and has nothing to do with that of readout.

    Args:
        decays: ``[variant]``, the term's decays.
        variances: ``[variant]``, the variances of its values, up to a common factor.
    """
    precisions = 1 / (variances + 1e-30)
    return precisions * (np.average(decays, weights=precisions) - decays)


def _outlier_variances(
    residuals: np.ndarray, variances: np.ndarray, flagged: np.ndarray | bool
) -> np.ndarray:
    """Return ``[variant]``, the variance to add to each outlier's bias, and 0 for the others.

    An outlier lies more than ``fitted.OUTLIER`` standard deviations from its prediction. That
    threshold rises if the median variant also scatters more than expected. The added variance grows
    with the fourth power of the distance.

    Args:
        residuals: ``[sweep, variant]``, each value less its prediction.
        variances: ``[variant]``, the variances to expect of the residuals.
        flagged: ``[variant]``, whether each was an outlier in the last step; or ``False`` for none.
    """
    squares = (residuals**2).mean(axis=0) / variances
    # The median of a squared normal variable is 0.455.
    outlying = squares > fitted.OUTLIER**2 * max(np.median(squares) / 0.455, 1.0)
    # The worst outliers spoil the predictions of the others. So a variant is newly flagged only if
    # it lies over half as far out as the worst one that is not flagged yet.
    worst = squares > np.where(flagged, 0, squares).max() / 4
    return (outlying & (flagged | worst)) * squares**2 * variances / fitted.OUTLIER**2


@dataclasses.dataclass(frozen=True)
class Regression:
    r"""A straight line through one term's values on the variants, with their decay undone.

    Multiplying equation (2) by :math:`e^{z_v}` gives the *undone* values :math:`u_v = E_v e^{z_v}`,

    .. math::

        u = E + \beta z + b + n, \qquad \langle b b^T \rangle = \lambda K, \qquad
        \langle n n^T \rangle = N .

    :math:`E` is the ideal value, and the slope :math:`\beta` is what an error of the rate leaves to
    first order. :math:`b` is the bias and :math:`n` the statistical noise. The factor
    :math:`\lambda` is taken as 1, except that :meth:`scale` estimates it for the error bar.

    Attributes:
        kernel: ``[variant, variant]``, :math:`K` of equation (3), the covariance of the bias.
            :meth:`refined` adds to its diagonal for outliers.
        decays: ``[variant]``, :math:`z`.
        noise: ``[variant]``, the diagonal part of :math:`N`: each variant's own shot variance,
            which is :math:`c_v / s_v` in equation (4).
        readout: ``[variant, variant]``, the rest of :math:`N`, which comes of measuring the readout
            errors. Variants that read the same qubit share it.
        decay_deficit: ``[variant]``, how much less than :math:`z` each variant was found to decay;
            0 before :meth:`refined`. Less decay to undo means less shot noise, and ``noise``
            already allows for that.
    """

    kernel: np.ndarray
    decays: np.ndarray
    noise: np.ndarray
    readout: np.ndarray
    decay_deficit: np.ndarray | float = 0.0

    def refined(self, undone: np.ndarray) -> Regression:
        """Return the regression with the shot noise and the outliers that the values show.

        Each variant's ``decay_deficit`` is fitted, as a mean over the sweeps, and rescales its shot
        noise. Outliers get a larger bias. Both change the weights that equation (4) then gives.

        Args:
            undone: ``[sweep, variant]``, the measured values times ``exp(decays)``.
        """
        found = self
        for _ in range(_ROUNDS):
            decay_deficit = found._linearised(undone, found.decay_deficit, 1.0)[2].mean(axis=0)
            found = dataclasses.replace(
                found, noise=self.noise * np.exp(-2 * decay_deficit), decay_deficit=decay_deficit
            )
            found = found._with_outliers(found._linearised(undone, decay_deficit, 1.0)[0])
        return found

    def _with_outliers(self, undone: np.ndarray) -> Regression:
        """Return the regression in which variants that stand far out have a bias of their own.

        Errors have heavy tails: one qubit in many is detuned ten times as far as is usual.

        Args:
            undone: ``[sweep, variant]``, the values with their decay undone.
        """
        if len(self.decays) < _FEWEST_FOR_OUTLIERS:
            return self
        # Variants on one bad gate are off together and predict each other well, so each is first
        # compared with the median of all.
        covariance, from_median = self._covariance, self.decays - np.median(self.decays)
        variances = covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean()
        variances = variances + self.noise + (fitted.SENSITIVITY_ERROR * from_median) ** 2
        added = _outlier_variances(
            undone - np.median(undone, axis=1, keepdims=True), variances, False
        )
        # Each is then compared with its prediction from all others, from which it differs by
        # (u P)_v / P_vv, with the variance 1 / P_vv. That clears a flagged variant which the rest
        # predict well, as a folded variant may be by its unfolded partner.
        for _ in range(_NEWTON_STEPS):
            found, before = self._with_added_bias(added), added
            precisions = np.maximum(
                found._residual_precision.diagonal(), 1e-9 / found._covariance.diagonal()
            )
            variances = np.maximum(1 / precisions - added, self.noise)
            added = _outlier_variances(
                undone @ found._residual_precision / precisions, variances, before > 0
            )
            if not (added.any() or before.any()):
                break
        return self._with_added_bias(added)

    def _with_added_bias(self, added: np.ndarray) -> Regression:
        """Return the regression with the variances ``[variant]`` added to the diagonal of ``K``."""
        if not added.any():
            return self
        return dataclasses.replace(self, kernel=self.kernel + np.diag(added))

    def weights(self, costs: np.ndarray, limit: float, size: float) -> tuple[np.ndarray, bool]:
        r"""Minimise equation (4), within a limit on the shot noise.

        The weights cancel the decay, :math:`w \cdot z = 0`, unless that is impossible or costs far
        too much noise, as when the term decays almost alike on all variants. The constraint then
        becomes a penalty :math:`(\text{size} \; w \cdot z)^2`, which is the squared bias of the
        decay that stays.

        Args:
            costs: ``[variant]``, the shot variance that each variant was planned to have, with
                readout error and decay undone.
            limit: The most that ``weights**2 @ costs`` should be. It gives way if no weights keep
                to it.
            size: An estimate of the magnitude of the term's ideal value.

        Returns:
            The weights ``[variant]``, which sum to 1; and whether they cancel the decay.
        """
        decays = self.decays[:, None]

        solve = functools.partial(
            weights_within,
            self.kernel + self.readout,
            self.noise,
            decays,
            cost=lambda w: w**2 @ costs,
        )
        cancelling = solve(limit=limit)
        cancelled, most = bool(cancels(cancelling, decays)), _MOST_NOISE * max(limit, costs.min())
        if cancelled and cancelling**2 @ costs <= most:
            return cancelling, True
        # Cancelling is still preferred, unless it at least doubles the predicted squared error. The
        # precision that it misses is reported, and is the lesser evil beside a larger bias.
        size = max(size, fitted.ASSUMED_TERM[1])
        relaxed = solve(limit=most, tolerated=size**-2)
        relaxed_error = relaxed @ self._covariance @ relaxed + (size * relaxed @ self.decays) ** 2
        return (
            (cancelling, True)
            if cancelled and cancelling @ self._covariance @ cancelling < 2 * relaxed_error
            else (relaxed, False)
        )

    def scale(self, undone: np.ndarray, variances: np.ndarray) -> np.ndarray:
        r"""Return ``[sweep]``, the factor :math:`\lambda` on the model's bias in equation (6).

        It compares the values' scatter about the fitted line, beyond statistical noise, with the
        scatter that :math:`K` predicts. With :math:`P` as in ``_residual_precision``, it is

        .. math::

            \lambda = \frac{\nu + (u^T P K P u - \operatorname{tr} P K P N)_+}
                           {\nu + \operatorname{tr} P K P K} .

        :math:`\nu` is ``fitted.PRIOR_VARIANTS``, the weight of the model's own value of 1. It keeps
        :math:`\lambda` near 1 where the variants are too few or too noisy to tell.

        Args:
            undone: ``[sweep, variant]``, the values :math:`u` with their decay undone.
            variances: ``[sweep, variant]``, their shot variances, which stand in for ``noise``.
        """
        form = self._residual_precision @ self.kernel @ self._residual_precision
        excess = np.einsum("sv,sv->s", undone @ form, undone) - variances @ form.diagonal()
        excess -= np.einsum("vu,vu", form, self.readout)
        freedom = max(float(np.einsum("vu,vu", form, self.kernel)), 0.0)
        return (fitted.PRIOR_VARIANTS + np.maximum(excess, 0)) / (fitted.PRIOR_VARIANTS + freedom)

    def slopes(self, undone: np.ndarray) -> np.ndarray:
        r"""Return ``[sweep]``, :math:`\beta` of equation (6), for undone ``[sweep, variant]``."""
        return undone @ self._line_weights[1] / (self.decays.max() or 1)

    def with_decay_undone(
        self, values: np.ndarray, exponents: np.ndarray, trust: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the summands of equation (5), each corrected for its variant's own rate.

        The calibration is off, so each variant decays a little otherwise than the common rate says.
        ``_linearised`` estimates that deviation and undoes it.

        Args:
            values: ``[sweep, variant]``, the measured values :math:`E_v`.
            exponents: ``[sweep, variant]``, the common decay :math:`r z_v` to undo.
            trust: ``[sweep]``, the share of each variant's deviation to undo as well, from 0 to 1.

        Returns:
            Two arrays ``[sweep, variant]``: the values whose weighted sum is the mitigated value,
            and the factor on their shot noise beyond ``exp(exponents)``.
        """
        floor = np.minimum(self.decay_deficit + exponents - self.decays, 0)
        return self._linearised(values * np.exp(exponents), floor, trust[:, None])[:2]

    def _linearised(
        self, undone: np.ndarray, floor: np.ndarray | float, trust: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        r"""Turn the part of each variant's bias that is a factor into one that adds.

        Weights cancel a bias that adds. But if a variant's errors are off their calibration, its
        bias is partly a factor, :math:`u = e^x (E + a)`. A fit of logarithms would suit that, and
        would fail on values near zero. So each step estimates :math:`E` and :math:`x` from the
        regression, and expands :math:`E (1 + \ln(u / E))` to first order about :math:`u = E e^x`:

        .. math::

            y = E (1 + x) + (u - E e^x) \, e^{-\max(x, \text{floor})} .

        This is linear in :math:`u`, which may therefore be lost in shot noise or have either sign.

        Args:
            undone: ``[sweep, variant]``, the values :math:`u` with the common decay undone.
            floor: The least :math:`x` that counts in the factor on :math:`u`. It keeps a variant's
                shot noise from being amplified more than the weights allow for.
            trust: The share of the estimated :math:`x` to use. This and ``floor`` broadcast against
                ``undone``.

        Returns:
            Three arrays ``[sweep, variant]``: :math:`y`, the factor on :math:`u` in it, and
            :math:`x`.
        """
        exponents, gains, linear = np.zeros(undone.shape), np.ones(undone.shape), undone
        for _ in range(_NEWTON_STEPS):
            intercept, slope = (linear @ self._line_weights.T).T[..., None]
            # Noise multiplies a term near 1 or -1. A small term is a sum of parts that cancel, and
            # noise shifts it by amounts of the order of `additive`, whatever its size.
            additive = fitted.SENSITIVITY_ERROR * (1 - np.minimum(intercept**2, 1))
            # The best estimate of each variant's beta z + b: its distance from E without noise.
            deviation = (
                slope * self._regressors[:, 1] + linear @ self._residual_precision @ self.kernel
            )
            exponents = trust * deviation * intercept / (intercept**2 + additive**2)
            exponents = np.clip(exponents, -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
            gains = np.exp(-np.maximum(exponents, floor))
            linear = intercept * (1 + exponents) + (undone - intercept * np.exp(exponents)) * gains
        return linear, gains, exponents

    @property
    def contrast(self) -> np.ndarray:
        """``[variant]``, positive for the quiet variants and negative for the noisy ones."""
        return slope_weights(self.decays, self._covariance.diagonal())

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        """``[variant, variant]``, :math:`C = K + N`, the covariance of the undone values."""
        return self.kernel + self.readout + np.diag(self.noise)

    @functools.cached_property
    def _regressors(self) -> np.ndarray:
        """``[variant, 2]``, :math:`X`: a column of ones, and the decays over the largest one."""
        return np.column_stack([np.ones(len(self.decays)), self.decays / (self.decays.max() or 1)])

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        """``[variant, variant]``, :math:`C^{-1}`."""
        return np.linalg.inv(self._covariance)

    @functools.cached_property
    def _line_weights(self) -> np.ndarray:
        """``[2, variant]``, the weights that give the line's intercept and slope.

        They are :math:`(X^T C^{-1} X)^{-1} X^T C^{-1}`, as in generalised least squares. The slope
        is per unit of the largest decay.
        """
        weighted = self._inverse @ self._regressors
        return np.linalg.pinv(self._regressors.T @ weighted, rcond=1e-11) @ weighted.T

    @functools.cached_property
    def _residual_precision(self) -> np.ndarray:
        """``[variant, variant]``, :math:`P = C^{-1} - C^{-1} X (X^T C^{-1} X)^{-1} X^T C^{-1}`.

        :math:`P u` is :math:`C^{-1}` times the residuals of :math:`u` about the fitted line.
        """
        return self._inverse - self._inverse @ self._regressors @ self._line_weights
