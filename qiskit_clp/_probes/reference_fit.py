r"""From the values of references to the noise on each slot of each variant.

A *reference* is a form of the user's circuit in which every *slot*, or active qubit, ideally reads
+1; ``references.py`` builds it. A *variant* is a layout as it is, folded or with injected noise.
The noise is each slot's phase flips and bit flips, as average infidelities summed over the circuit.

The logarithm of a value is linear in the noise :math:`x`, as :math:`y = A x` plus shot noise of
covariance :math:`N`. Before the run, :math:`x` is expected at the calibration's :math:`m`, with a
covariance :math:`S` in which the folds of one layout share their errors. So it is found at

.. math::

    \hat x = m + S A^T (A S A^T + N)^{-1} (y - A m) .

Each channel's level, by which :math:`m` is off on all layouts alike, is fitted first. Real errors
have heavy tails, so :math:`S` is widened wherever a value lies far from what was expected.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import UNREPORTED, ErrorModel, MeasurementError
from qiskit_clp._design.slot_noise import DECAYS, SlotNoise
from qiskit_clp._probes.references import UNMEASURED, ReferenceTable

_ROUNDS = 3
"""How often the fit is repeated, each time linearised about its last result."""
_FAINTEST = 0.01
"""The least signal from which a decay is read, even if the values are exact."""
_CLEAR = 3.0
"""A measured value may have lost all its signal if it is under so many standard errors."""
_SILENT = 0.1
"""Such a value counts as lost only if its fit is under this too, and not for few shots alone."""
_UNSEEN = 1e6
"""The variance that is given to a decay that was not measured, so that the fit ignores it."""


class ReferenceSignals(NamedTuple):
    """What references have measured, as ``[variant, setting, slot]`` unless said otherwise.

    Attributes:
        values: The values with readout undone, which are ideally 1; NaN where there are none.
        variances: ``[3, ...]``: a true value ``r`` has the variance ``v[0] + v[1] r + v[2] r**2``.
        readout: ``[variant, slot]``, the standard error that undoing readout gives a value of 1.
    """

    values: np.ndarray
    variances: np.ndarray
    readout: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True)
class MeasuredNoise:
    """The noise that references have found.

    Attributes:
        amounts: ``[variant, 2 slot + channel]``, without what is injected.
        expected: The same as the calibration gives it, raised to the device's overall level.
        error: How well the amounts are known.
        silent: ``[variant, slot]``, whether some value of the slot has no signal left.
        ratios: ``[variant, gate]``, each source's error over the expected one. Gates are numbered
            as in ``ErrorModel.gates``.
        ratio_stds: Their standard deviations.
    """

    amounts: np.ndarray
    expected: np.ndarray
    error: MeasurementError
    silent: np.ndarray
    ratios: np.ndarray
    ratio_stds: np.ndarray


def fit_references(
    table: ReferenceTable,
    signals: ReferenceSignals,
    model: ErrorModel,
    noise: SlotNoise,
    layouts: np.ndarray,
    rows: np.ndarray,
) -> MeasuredNoise:
    """Return the device's own noise on all variants, without any that is injected.

    A variant with injected noise has no reference, and takes the noise of its layout's plain run.

    Args:
        table: What the references measure.
        signals: The values that the references gave.
        model: The variants' features, as the calibration gives them.
        noise: How those features fall on the slots.
        layouts: ``[variant, slot]``, the physical qubits.
        rows: ``[variant]``, the variant whose reference it has: itself, unless it is injected.
    """
    layouts = np.unique(layouts, axis=0, return_inverse=True)[1].ravel()
    own = np.unique(rows)
    # [layout, fold]: every layout runs at the same fold factors.
    grid = own[np.argsort(layouts[own], kind="stable")].reshape(layouts.max() + 1, -1)
    fit = _NoiseFit(
        table,
        ReferenceSignals(signals.values[grid], signals.variances[:, grid], signals.readout[grid]),
        model,
        noise,
        grid,
    )
    for _ in range(_ROUNDS):
        fit.step()
    place = np.empty(len(rows), dtype=int)
    place[grid.ravel()] = np.arange(grid.size)

    def by_variant(array: np.ndarray, *shape: int) -> np.ndarray:
        return array.reshape(grid.size, *shape)[place[rows]]

    width = noise.matrix.shape[1]
    within, levels = fit.errors()
    ratios, ratio_stds = fit.ratios()
    return MeasuredNoise(
        amounts=by_variant(np.maximum(fit.amounts, 0), width),
        expected=by_variant(fit.expected, width),
        error=MeasurementError(
            layouts, by_variant(within, width, within.shape[-1]), by_variant(levels, width, 2)
        ),
        silent=by_variant(fit.silent, width // 2),
        ratios=ratios[layouts],
        ratio_stds=ratio_stds[layouts],
    )


class _NoiseFit:
    """The fit of all layouts at once.

    Its *unknowns* are a layout's ``[fold, slot, channel]``, and its *values* are the layout's
    ``[fold, setting, slot]``, each flattened into one axis. A *source* is one gate or wait of the
    calibration, and a *level* is the factor on all sources of one channel.

    Args:
        table: What the references measure.
        signals: Their values, with ``[layout, fold]`` in place of the axis of variants.
        model: The variants' features, as the calibration gives them.
        noise: How those features fall on the slots.
        grid: ``[layout, fold]``, the variant of each.

    Attributes:
        amounts: ``[layout, unknown]``, the noise that the latest step has found.
    """

    def __init__(
        self,
        table: ReferenceTable,
        signals: ReferenceSignals,
        model: ErrorModel,
        noise: SlotNoise,
        grid: np.ndarray,
    ) -> None:
        count, folds = grid.shape
        size, self._signals = len(table.colours), signals
        decays = table.decays(grid).reshape(count, folds, -1, 2 * size)
        self._decays = np.einsum("lfyx,fg->lfygx", decays, np.eye(folds)).reshape(
            count, -1, folds * 2 * size
        )
        self._seen = (np.isfinite(signals.values) & (table.colours != UNMEASURED)).reshape(
            count, -1
        )
        self._values = np.where(self._seen, signals.values.reshape(count, -1), 1.0)

        # [layout, gate, unknown]: the noise that the calibration expects of each source.
        members = model.gates == np.arange(model.gates.max() + 1)[:, None]
        parts = [model.values[grid][..., own] @ noise.matrix[own] for own in members]
        self._sources = np.stack(parts, axis=1).reshape(count, len(members), -1)
        first = members.argmax(axis=1)
        self._detuning = model.kinds[first] == UNREPORTED
        self._drifts = np.where(self._detuning, fitted.COHERENT_SPREAD, fitted.DAILY_DRIFT)
        self._source_slots = noise.slots[first]

        feature = np.arange(folds * 2 * size) % (2 * size)
        self._same_feature, self._channels = feature[:, None] == feature, feature % 2
        fold, setting, slot = np.indices(signals.values.shape[1:]).reshape(3, -1)
        self._same_slot = slot[:, None] == slot
        # The unknown that each value is there to measure.
        self._aims = 2 * (fold * size + slot) + (table.colours[slot] != setting)

        self._levels = np.ones(2)
        self._prior: np.ndarray
        self._fitted = np.maximum(self._values, np.sqrt(self._variances(0 * self._values)))
        self.amounts = self._sources.sum(axis=1)

    @property
    def expected(self) -> np.ndarray:
        """``[layout, unknown]``, the calibration's noise at the fitted level, if that is higher."""
        return self._sources.sum(axis=1) * np.maximum(self._levels, 1)[self._channels]

    @property
    def silent(self) -> np.ndarray:
        """``[layout, fold, slot]``, whether some value of the slot has no signal left."""
        least = np.maximum(_CLEAR * np.sqrt(self._variances(0 * self._values)), 2 * _FAINTEST)
        silent = (self._values < least) & (self._fitted < _SILENT) & self._seen
        return silent.reshape(self._signals.values.shape).any(axis=2)

    def step(self) -> None:
        """Fit anew, about the values and the levels that the last step found."""
        decays, noise = self._linearised()
        parts = self._sources.sum(axis=1)[..., None] * (self._channels[:, None] == range(2))
        self._widened(decays - (self._decays @ (parts @ self._levels)[..., None])[..., 0], noise)
        self._shared = self._prior @ self._decays.swapaxes(1, 2)
        self._inverse = np.linalg.inv(self._decays @ self._shared + noise)

        design = self._decays @ parts
        pulled = self._inverse @ design
        # A level is expected to be 1, give or take 1.
        self._of_levels = np.linalg.inv(np.einsum("lyc,lyd->cd", design, pulled) + np.eye(2))
        self._levels = self._of_levels @ (np.einsum("lyc,ly->c", pulled, decays) + 1)
        self._residuals = self._inverse @ (decays - design @ self._levels)[..., None]
        self._by_level = parts - self._shared @ pulled
        self.amounts = parts @ self._levels + (self._shared @ self._residuals)[..., 0]
        self._fitted = np.exp(-np.clip((self._decays @ self.amounts[..., None])[..., 0], 0, 50))

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ``[layout, unknown, cause]`` for each layout's own causes, and for the levels."""
        left = self._prior - self._shared @ self._inverse @ self._shared.swapaxes(1, 2)
        variances, vectors = np.linalg.eigh(left)
        within = vectors * np.sqrt(np.maximum(variances, 0))[:, None]
        return within, self._by_level @ np.linalg.cholesky(self._of_levels)

    def ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ``[layout, gate]``, each source's error over the expected one, and its std."""
        own, mixed = self._effects
        totals = np.maximum(self._sources.sum(axis=2), 1e-300)
        # The covariance of each source's total with the unknowns.
        shared = own.sum(axis=2, keepdims=True) * own + mixed @ self._same_feature * mixed
        with_values = shared @ self._decays.swapaxes(1, 2)
        found = (
            self._sources @ self._levels[self._channels] + (with_values @ self._residuals)[..., 0]
        )
        variances = shared.sum(axis=2) - (with_values @ self._inverse * with_values).sum(axis=2)
        return np.maximum(found / totals, 0), np.sqrt(np.maximum(variances, 0)) / totals

    def _variances(self, values: np.ndarray) -> np.ndarray:
        """Return the shot variance of ``[layout, value]``, if those were the true values."""
        constant, linear, square = np.nan_to_num(self._signals.variances).reshape(3, *values.shape)
        return np.maximum(constant + (linear + square * values) * values, 0)

    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each value's decay to first order about its fit, and those decays' covariance.

        The logarithm of a value itself would be biased, and so would weights that follow it.
        """
        faintest = np.maximum(np.sqrt(self._variances(0 * self._values)), _FAINTEST)
        about = np.clip(self._fitted, np.minimum(faintest, 0.5), 1)
        decays = 1 - np.log(about) - np.maximum(self._values, 0) / about
        variances = self._variances(about) / about**2 + (fitted.REFERENCE_ACCURACY * decays) ** 2
        variances = np.where(self._seen, variances + 1e-12, _UNSEEN)
        readout = np.broadcast_to(self._signals.readout[:, :, None], self._signals.values.shape)
        readout = np.nan_to_num(readout).reshape(about.shape)
        shared = readout[:, :, None] * readout[:, None] * self._same_slot
        return decays, shared + variances[..., None] * np.eye(about.shape[1])

    def _widened(self, surprises: np.ndarray, noise: np.ndarray) -> None:
        """Set the prior, so wide that ``[layout, value]`` of unexpected decay are plausible.

        A source takes the blame if all its slots are surprising, as those of a failing gate are.
        What is left is taken to be peculiar to one channel of one slot, at one fold factor.
        """
        shot_noise = np.einsum("lyy->ly", noise)

        def variances() -> tuple[np.ndarray, np.ndarray]:
            expected = np.einsum("lyx,lyx->ly", self._decays @ self._prior, self._decays)
            return expected, np.maximum(
                (surprises / fitted.SURPRISE) ** 2 - expected - shot_noise, 0
            )

        self._set_prior(np.ones(self._sources.shape[:2]))
        expected, excess = variances()
        by_slot = (
            (excess / (expected + 1e-300)).reshape(self._signals.values.shape).max(axis=(1, 2))
        )
        self._set_prior(np.sqrt(1 + by_slot[:, self._source_slots].min(axis=2)))
        aimed = self._aims[:, None] == np.arange(len(self._channels))
        added = variances()[1] @ aimed / DECAYS.max() ** 2
        self._prior = self._prior + added[..., None] * np.eye(len(self._channels))

    def _set_prior(self, widths: np.ndarray) -> None:
        """Set the covariance of the unknowns, with ``[layout, gate]`` times the usual spreads."""
        sources = self._sources * np.maximum(self._levels, fitted.LEAST_LEVEL)[self._channels]
        own = sources * (widths * self._drifts)[..., None]
        mixed = sources * widths[..., None] * fitted.FLIPS_SPREAD
        self._effects = own, mixed
        # A fold scales a gate's errors as planned. The phase of a wait may come full circle.
        apart = fitted.FOLD_ACCURACY * sources.sum(axis=1)
        apart = apart + fitted.DETUNING_FOLD_SPREAD * sources[:, self._detuning].sum(axis=1)
        self._prior = own.swapaxes(1, 2) @ own + mixed.swapaxes(1, 2) @ mixed * self._same_feature
        self._prior += apart[..., None] ** 2 * np.eye(apart.shape[1])
