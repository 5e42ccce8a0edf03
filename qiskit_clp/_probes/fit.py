"""The errors that the probes show, combined with the calibration's.

Pulses, the device's one-qubit quarter turns, are fitted first. The probes of two-qubit gates and of
idling contain pulses too, whose decay is then divided out. A *site* is a qubit or an edge, and a
*run* is one of its gate sequences or waits.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from qiskit_clp._errors import CLPError
from qiskit_clp._probes.decays import Decays
from qiskit_clp._probes.signals import ProbeReadings, ProbeSignals
from qiskit_clp._probes.table import DriftPrior, Measured, MeasuredRates, ProbeTable

_DEPOLARIZED = {1: 1 / 2, 2: 3 / 4}
"""The average infidelity of a gate that depolarizes completely, by its number of qubits."""
_PULSE_SHARE = 2 / 3
"""The share of a pulse's decay that an edge's signal shows. The pair is then in a product state, so
noise on one qubit reaches two of its three terms."""
_DEAD_SIGNAL = 0.05
"""A site is dead if the signal of its shortest run is below this plus two standard errors, and is
also clearly below half of what the calibration predicts."""
_ABSENT = 0.5
"""Noise counts as absent if no decay shows, and the rates of all sites together are below this
share of the expected ones by three standard errors."""


def fit_probes(
    table: ProbeTable,
    values: ArrayLike,
    stds: ArrayLike,
    *,
    readout_values: ArrayLike,
    readout_stds: ArrayLike,
    shots: float | None,
    readout_shots: float | None = None,
) -> Measured:
    """Return the error rates of qubits and edges that the probes' values show.

    The two *readout circuits* prepare all qubits in 0 and all in 1.

    Args:
        table: What the probes measure.
        values: ``[term]``, the value of each term, probe after probe; NaN where it is missing.
        stds: Their standard errors.
        readout_values: ``[2, qubit]``, Z on each of ``table.qubits`` in the two readout circuits,
            that of 0 first. They must be read out, and mitigated or not, just as the probes are.
        readout_stds: Their standard errors.
        shots: The shots of one probe, or ``None`` if values without an error are exact.
        readout_shots: The shots of one readout circuit, if they differ from ``shots``.

    Raises:
        CLPError: If the arrays do not fit the table.
    """
    shapes = (int(table.sizes.sum()),), (2, len(table.qubits))
    counts = [
        np.full(np.prod(shape), float(count or np.inf))
        for shape, count in zip(shapes, (shots, readout_shots or shots), strict=True)
    ]
    readings = ProbeReadings(
        table,
        _joined(shapes, values=values, readout_values=readout_values),
        _joined(shapes, stds=stds, readout_stds=readout_stds),
        np.concatenate(counts),
    )
    drift = DriftPrior(*table.drift)
    single = _RateFit(
        readings.single(table.qubit_terms), table.qubit_lengths, table.qubit_prior, drift, width=1
    )
    single.conclude(dead=readings.silenced)
    # The pulses within the other probes decay too, by as much as has just been found.
    pulse_decay, pulse_std = single.mean, single.std
    readings.discount(np.where(single.dead, 0.0, -np.expm1(-pulse_decay)))

    sides = np.searchsorted(table.qubits, table.edges)
    signals = readings.pairs()
    shift = (
        _PULSE_SHARE * table.edge_pulses * signals.values * np.hypot(*pulse_std[sides].T)[:, None]
    )
    pair = _RateFit(
        ProbeSignals(signals.values, signals.covariance + shift[:, :, None] * shift[:, None, :]),
        table.edge_lengths,
        table.edge_prior,
        drift,
        width=2,
        start=np.exp(-_PULSE_SHARE * table.edge_pulses * pulse_decay[sides].sum(axis=1)[:, None]),
    )
    pair.conclude(dead=single.dead[sides].any(axis=1))

    kinds = [single, pair]
    rows = slice(len(table.idle_terms))
    # The pulses in the probes of T1 and T2 decay too, and these are their numbers. Without flipped
    # waits, the two that excite a qubit for T1 count as one, as half their noise leaves it in 1.
    pulse_counts = (8, 10) if table.flipped_waits else (1, 4)
    for column, (prior, pulses) in enumerate(
        zip((table.t1_prior, table.t2_prior), pulse_counts, strict=True)
    ):
        relaxing = column == 0 and not table.flipped_waits
        signals = readings.single(table.idle_terms[:, [column]], relaxing=relaxing)
        start = np.where(single.dead, np.nan, np.exp(-pulses * pulse_decay))[rows, None]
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
    """The fit of one kind of rate on all sites: that of pulses, two-qubit gates, T1 or T2.

    ``conclude`` must be called before ``rates``, and sets the last four attributes.

    Args:
        signals: The measured signals as ``[site, run]``, the shortest run first.
        lengths: ``[site, run]``, in gates, or in seconds for idling.
        prior: ``[site, 3]``, a field of ``ProbeTable`` that ends in ``_prior``.
        drift: How rates stray from their reports.
        width: The number of qubits of the gate, or 0 for idling.
        start: The signal that the pulses within each run would leave on their own.

    Attributes:
        decays: The fit of the signals alone.
        absent: Whether the expected noise would have shown, and did not.
        dead: ``[site]``, whether the site is known to be dead or has lost its signal.
        mean: ``[site]``, the posterior mean of the decay per gate, or per second.
        std: ``[site]``, its standard deviation.
        factor: The ratio of a typical site's rate to the expected one.
    """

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
        ratio, self._ratio_std = self.decays.pooled(self._expected)
        self.absent = not self.decays.shown and ratio + 3 * self._ratio_std < _ABSENT
        signal, noise = signals.values[:, 0], np.sqrt(signals.covariance[:, 0, 0])
        predicted = (start * np.exp(-self._expected[:, None] * lengths))[:, 0]
        self._signal_lost = (signal < _DEAD_SIGNAL + 2 * noise) & (
            signal + 3 * noise < predicted / 2
        )

    def conclude(self, *, dead: np.ndarray) -> None:
        """Find the posterior decay rates, given the sites that are known to be ``dead``."""
        self.dead = dead | self._signal_lost
        self.mean, self.std, self.factor = self.decays.posterior(
            self._expected, self._prior[:, 2], ~self.dead, self._drift
        )
        if self.absent:
            self.mean, self.std, self.factor = 0 * self.mean, self._ratio_std * self._expected, 0.0

    def rates(self, noiseless: bool) -> MeasuredRates:
        """Return the fit as average infidelities of gates, or as rates of idling in hertz.

        ``noiseless`` says that no probe of any kind found noise, which makes every mean 0.
        """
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
        """Turn decays per gate and their errors into infidelities; rates of idling stay in hertz.

        The probes' own relative error, ``DriftPrior.accuracy``, is added to ``std`` in quadrature.
        """
        if self._width:
            depolarized = _DEPOLARIZED[self._width]
            rate, std = -depolarized * np.expm1(-rate), depolarized * np.exp(-rate) * std
        return rate, np.hypot(std, self._drift.accuracy * rate)


def _decay_rate(error: np.ndarray, width: int) -> np.ndarray:
    """Return the decay per gate, given the average infidelity of a gate on ``width`` qubits.

    For a ``width`` of 0, ``error`` is a rate of idling, and is returned as it is.
    """
    return -np.log1p(-np.minimum(error / _DEPOLARIZED[width], 0.99)) if width else error


def _joined(shapes: tuple[tuple[int, ...], ...], **arrays: ArrayLike) -> np.ndarray:
    """Flatten the arrays into one, after checking that each has its shape in ``shapes``."""
    for (name, array), shape in zip(arrays.items(), shapes, strict=True):
        if np.shape(array) != shape:
            raise CLPError(
                f"The probes need {name} of shape {shape}, but got {np.shape(array)}. Pass the "
                "results of this plan's own probes, with NaN for any that are missing."
            )
    return np.concatenate([np.asarray(array, dtype=float).ravel() for array in arrays.values()])
