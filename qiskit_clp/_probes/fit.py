"""The errors that the probes show, combined with the calibration's."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from qiskit_clp._errors import CLPError
from qiskit_clp._probes.decays import Decays
from qiskit_clp._probes.signals import ProbeReadings, ProbeSignals
from qiskit_clp._probes.table import DriftPrior, Measured, MeasuredRates, ProbeTable

# The average infidelity of a gate that erases everything, on one qubit and on two.
_ERASED = {1: 1 / 2, 2: 3 / 4}
# In a product state, a pulse's noise reaches two of the pair's three terms.
_REACH = 2 / 3
_GONE = 0.05
# Noise that would have shown at this fraction of its reported strength, and did not, is absent.
_ABSENT = 0.5


def fit_probes(
    table: ProbeTable,
    values: ArrayLike,
    stds: ArrayLike,
    *,
    references: ArrayLike,
    reference_stds: ArrayLike,
    shots: float | None,
    reference_shots: float | None = None,
) -> Measured:
    """Fit the probes' values.

    Args:
        table: What the probes measure.
        values: The value of each term, probe after probe; NaN where it is missing.
        stds: Their standard errors.
        references: ``[2, qubit]``, Z on each of ``table.qubits`` with all in 0, and with all in 1.
            They must be read out, and mitigated or not, just as the probes are.
        reference_stds: Their standard errors.
        shots: The shots of one probe, or ``None`` if values without an error are exact.
        reference_shots: The shots of one reference, if they differ.

    Raises:
        CLPError: If the arrays do not fit the table.
    """
    shapes = (int(table.sizes.sum()),), (2, len(table.qubits))
    counts = [
        np.full(np.prod(shape), float(count or np.inf))
        for shape, count in zip(shapes, (shots, reference_shots or shots), strict=True)
    ]
    readings = ProbeReadings(
        table,
        _joined(shapes, values=values, references=references),
        _joined(shapes, stds=stds, reference_stds=reference_stds),
        np.concatenate(counts),
    )
    drift = DriftPrior(*table.drift)
    single = _RateFit(
        readings.single(table.qubit_terms), table.qubit_lengths, table.qubit_prior, drift, width=1
    )
    single.conclude(dead=readings.silenced)
    # The pulses within the other probes decay too, by as much as has just been found.
    pulse, doubt = single.mean, single.std
    readings.discount(np.where(single.dead, 0.0, -np.expm1(-pulse)))

    sides = np.searchsorted(table.qubits, table.edges)
    signals = readings.pairs()
    shift = _REACH * table.edge_pulses * signals.values * np.hypot(*doubt[sides].T)[:, None]
    pair = _RateFit(
        ProbeSignals(signals.values, signals.covariance + shift[:, :, None] * shift[:, None, :]),
        table.edge_lengths,
        table.edge_prior,
        drift,
        width=2,
        start=np.exp(-_REACH * table.edge_pulses * pulse[sides].sum(axis=1)[:, None]),
    )
    pair.conclude(dead=single.dead[sides].any(axis=1))

    kinds = [single, pair]
    rows = slice(len(table.idle_terms))
    # The pulses of a wait decay too. Of the two that excite a qubit, half the noise leaves it so.
    flips = (8, 10) if table.flipped_waits else (1, 4)
    for column, (prior, pulses) in enumerate(
        zip((table.t1_prior, table.t2_prior), flips, strict=True)
    ):
        relaxing = column == 0 and not table.flipped_waits
        signals = readings.single(table.idle_terms[:, [column]], relaxing=relaxing)
        start = np.where(single.dead, np.nan, np.exp(-pulses * pulse))[rows, None]
        kinds.append(_RateFit(signals, table.idle_seconds[:, [column]], prior, drift, start=start))
        kinds[-1].conclude(dead=np.zeros(len(prior), dtype=bool))

    leading = pair if pair.decays.seen.any() else single
    noiseless = leading.absent and not any(kind.decays.shown or kind.dead.any() for kind in kinds)
    rates = [kind.rates(noiseless) for kind in kinds]
    return Measured(
        qubits=table.qubits,
        edges=table.edges,
        one_qubit=rates[0],
        two_qubit=rates[1],
        t1_rate=rates[2],
        t2_rate=rates[3],
        noiseless=bool(noiseless),
    )


class _RateFit:
    """The fit of one kind of rate: of gates on ``width`` qubits, or of idling if that is 0."""

    def __init__(
        self,
        signals: ProbeSignals,
        lengths: np.ndarray,
        prior: np.ndarray,
        drift: DriftPrior,
        *,
        width: int = 0,
        start: np.ndarray | float = 1.0,
    ) -> None:
        self._prior, self._drift, self._width = prior, drift, width
        self._expected = _decay_rate(prior[:, 1], width)
        self.decays = Decays(signals, lengths, start)
        ratio, self._resolution = self.decays.pooled(self._expected)
        self.absent = not self.decays.shown and ratio + 3 * self._resolution < _ABSENT
        signal, noise = signals.values[:, 0], np.sqrt(signals.covariance[:, 0, 0])
        promised = (start * np.exp(-self._expected[:, None] * lengths))[:, 0]
        self._gone = (signal < _GONE + 2 * noise) & (signal + 3 * noise < promised / 2)

    def conclude(self, *, dead: np.ndarray) -> None:
        """Find the posterior decay rates, given the sites that are known to be ``dead``."""
        self.dead = dead | self._gone
        self.mean, self.std, self.factor = self.decays.posterior(
            self._expected, self._prior[:, 2], ~self.dead, self._drift
        )
        if self.absent:
            self.mean, self.std, self.factor = 0 * self.mean, self._resolution * self._expected, 0.0

    def rates(self, noiseless: bool) -> MeasuredRates:
        """Return the findings in the units of a ``Target``."""
        estimate, estimate_std = self._converted(self.decays.rate, self.decays.error)
        mean, std = self._converted(self.mean, self.std)
        # A qubit that forgets its state within the wait still shows a lower bound on its rate.
        broken = self.dead & (self._width > 0)
        rates = MeasuredRates(
            reported=self._prior[:, 0],
            estimate=estimate,
            estimate_std=estimate_std,
            shot_std=np.sqrt(
                np.maximum(estimate_std**2 - (self._drift.accuracy * estimate) ** 2, 0)
            ),
            mean=np.where(broken, 1.0, mean),
            std=np.where(broken, 0.0, std),
            dead=self.dead,
            factor=self.factor,
        )
        return dataclasses.replace(rates, mean=0 * mean, factor=0.0) if noiseless else rates

    def _converted(self, rate: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._width:
            erased = _ERASED[self._width]
            rate, std = -erased * np.expm1(-rate), erased * np.exp(-rate) * std
        return rate, np.hypot(std, self._drift.accuracy * rate)


def _decay_rate(error: np.ndarray, width: int) -> np.ndarray:
    return -np.log1p(-np.minimum(error / _ERASED[width], 0.99)) if width else error


def _joined(shapes: tuple[tuple[int, ...], ...], **arrays: ArrayLike) -> np.ndarray:
    for (name, array), shape in zip(arrays.items(), shapes, strict=True):
        if np.shape(array) != shape:
            raise CLPError(
                f"The probes need {name} of shape {shape}, but got {np.shape(array)}. Pass the "
                "results of this plan's own probes, with NaN for any that are missing."
            )
    return np.concatenate([np.asarray(array, dtype=float).ravel() for array in arrays.values()])
