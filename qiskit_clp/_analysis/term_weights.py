"""One Pauli term's values as a regression: its weights, and what its variants' scatter shows."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.weights import cancels, weights_within

_MOST_NOISE = 4.0
"""A term's weights may take this many times the planned variance without a second thought."""
_FEWEST_FOR_OUTLIERS = 6
"""With fewer variants, the others cannot vouch for what one of them should be."""
_NEWTON_STEPS, _ROUNDS = 4, 2
_LARGEST_DEVIATION = 3.0


def contrast_of(decays: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the weights of a line's slope through variants of these variances, in any unit."""
    precisions = 1 / (variances + 1e-30)
    return precisions * (np.average(decays, weights=precisions) - decays)


def _doubts(residuals: np.ndarray, variances: np.ndarray, doubted: np.ndarray | bool) -> np.ndarray:
    """Return the variance to add to each variant of ``[sweep, variant]`` that stands far out."""
    squares = (residuals**2).mean(axis=0) / variances
    # The median of a squared normal variable is 0.455.
    outlying = squares > fitted.OUTLIER**2 * max(np.median(squares) / 0.455, 1.0)
    # The worst ones make their neighbours look bad too, so they go first.
    worst = squares > np.where(doubted, 0, squares).max() / 4
    return (outlying & (doubted | worst)) * squares**2 * variances / fitted.OUTLIER**2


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
        decay_deficit: How much less than :math:`z` each variant has decayed, as the noise takes it.
    """

    kernel: np.ndarray
    decays: np.ndarray
    noise: np.ndarray
    readout: np.ndarray
    decay_deficit: np.ndarray | float = 0.0

    def refined(self, undone: np.ndarray) -> Regression:
        """Return the regression with the noise and the outliers that ``[sweep, variant]`` show."""
        found = self
        for _ in range(_ROUNDS):
            decay_deficit = found._expanded(undone, found.decay_deficit, 1.0)[2].mean(axis=0)
            found = dataclasses.replace(
                found, noise=self.noise * np.exp(-2 * decay_deficit), decay_deficit=decay_deficit
            )
            found = found._with_outliers(found._expanded(undone, decay_deficit, 1.0)[0])
        return found

    def _with_outliers(self, undone: np.ndarray) -> Regression:
        """Give a bias of their own to the variants of ``[sweep, variant]`` that stand far out.

        Errors have heavy tails: one qubit in many is detuned ten times as far as is usual.
        """
        if len(self.decays) < _FEWEST_FOR_OUTLIERS:
            return self
        # Variants on one bad gate vouch for each other, so each is first held against the median.
        covariance, apart = self._covariance, self.decays - np.median(self.decays)
        variances = covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean()
        variances = variances + self.noise + (fitted.SENSITIVITY_ERROR * apart) ** 2
        doubts = _doubts(undone - np.median(undone, axis=1, keepdims=True), variances, False)
        # Those that the rest then predict well are cleared, as the folded half of a pair may be.
        for _ in range(_NEWTON_STEPS):
            found, before = self._doubting(doubts), doubts
            precisions = np.maximum(found._residual.diagonal(), 1e-9 / found._covariance.diagonal())
            variances = np.maximum(1 / precisions - doubts, self.noise)
            doubts = _doubts(undone @ found._residual / precisions, variances, before > 0)
            if not (doubts.any() or before.any()):
                break
        return self._doubting(doubts)

    def _doubting(self, doubts: np.ndarray) -> Regression:
        if not doubts.any():
            return self
        return dataclasses.replace(self, kernel=self.kernel + np.diag(doubts))

    def weights(self, costs: np.ndarray, limit: float, size: float) -> tuple[np.ndarray, bool]:
        """Return the weights of least error, and whether they cancel the decay.

        They do, unless the term decays so much alike on all variants that this would do harm.

        Args:
            costs: The variance that each variant was planned to have.
            limit: The variance that the weights may make of those, if any keep to it.
            size: About the size of the term's ideal value.
        """
        decays = self.decays[:, None]

        best = functools.partial(
            weights_within,
            self.kernel + self.readout,
            self.noise,
            decays,
            cost=lambda w: w**2 @ costs,
        )
        hard = best(limit=limit)
        cancelled, most = bool(cancels(hard, decays)), _MOST_NOISE * max(limit, costs.min())
        if cancelled and hard**2 @ costs <= most:
            return hard, True
        # A missed precision is reported, and is the lesser evil if the bias would be larger still.
        size = max(size, fitted.ASSUMED_TERM[1])
        soft = best(limit=most, tolerated=size**-2)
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

    def slopes(self, undone: np.ndarray) -> np.ndarray:
        r"""Return :math:`\beta` for each row of ``[sweep, variant]``."""
        return undone @ self._estimator[1] / (self.decays.max() or 1)

    def straightened(
        self, values: np.ndarray, exponents: np.ndarray, trust: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Undo a decay in ``[sweep, variant]``, and by a share ``trust`` each variant's own.

        Return what each variant makes of the value, and how far its own decay scales its noise.
        """
        floor = np.minimum(self.decay_deficit + exponents - self.decays, 0)
        return self._expanded(values * np.exp(exponents), floor, trust[:, None])[:2]

    def _expanded(
        self, undone: np.ndarray, floor: np.ndarray | float, trust: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        r"""Return ``[sweep, variant]`` in the form in which their bias adds, its gain, and ``x``.

        That bias is partly a factor, :math:`u = e^x (E + a)`, as when a variant's errors are off.
        Each step expands this about the last fit,

        .. math::

            y = E (1 + x) + (u - E e^x) \, e^{-\max(x, \text{floor})} .

        This is linear in :math:`u`, which may so be lost in shot noise or have either sign. The
        floor keeps a variant from counting as more precise than the weights take it to be.
        """
        exponents, gains, linear = np.zeros(undone.shape), np.ones(undone.shape), undone
        for _ in range(_NEWTON_STEPS):
            level, slope = (linear @ self._estimator.T).T[..., None]
            # As far as a term is one part and no sum of parts, noise acts on its logarithm.
            unknown = fitted.SENSITIVITY_ERROR * (1 - np.minimum(level**2, 1))
            shown = slope * self._design[:, 1] + linear @ self._residual @ self.kernel
            exponents = trust * shown * level / (level**2 + unknown**2)
            exponents = np.clip(exponents, -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
            gains = np.exp(-np.maximum(exponents, floor))
            linear = level * (1 + exponents) + (undone - level * np.exp(exponents)) * gains
        return linear, gains, exponents

    @property
    def contrast(self) -> np.ndarray:
        """Positive weights for the quiet variants, and negative ones for the noisy."""
        return contrast_of(self.decays, self._covariance.diagonal())

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        return self.kernel + self.readout + np.diag(self.noise)

    @functools.cached_property
    def _design(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.decays)), self.decays / (self.decays.max() or 1)])

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self._covariance)

    @functools.cached_property
    def _estimator(self) -> np.ndarray:
        """``[2, variant]``, the weights that give the intercept and the slope."""
        pulled = self._inverse @ self._design
        return np.linalg.pinv(self._design.T @ pulled, rcond=1e-11) @ pulled.T

    @functools.cached_property
    def _residual(self) -> np.ndarray:
        """:math:`P`."""
        return self._inverse - self._inverse @ self._design @ self._estimator
