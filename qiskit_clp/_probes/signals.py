"""From the probes' raw values to signals that start at 1 and decay to 0.

A qubit that is read as ``c * z + d`` shows its contrast ``c`` and offset ``d`` when it is prepared
in 0 and in 1. Every probe starts and ends along Z, so the same two numbers remove its errors of
preparation and readout, and any factor by which the base has rescaled it.

The two circuits that prepare all qubits in 0 and all in 1 are the *readout circuits*. A *site* is a
qubit or an edge, and a *run* is one of its gate sequences or waits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._probes.table import UNREAD, ProbeTable

_ROUNDING = 1e-9
"""The size of rounding errors: the least standard error of a value, and how near to 1 or -1 it must
be for all its shots to count as equal."""
_FAINTEST_CONTRAST = 0.1
"""A qubit whose measured contrast is no more than this gives no signal."""


class ProbeSignals(NamedTuple):
    """The signals of one kind of probe, which are 1 without noise.

    Attributes:
        values: ``[site, run]``, NaN where missing.
        covariance: ``[site, run, run]``. A site's runs are correlated, because the same readout
            circuits correct them all.
    """

    values: np.ndarray
    covariance: np.ndarray


class ProbeReadings:
    """The raw values of the probes, and the contrast and offset that turn them into signals.

    Args:
        table: What the probes measure.
        values: The terms of all probes, followed by Z on each of ``table.qubits`` in the readout
            circuit of 0, and then in that of 1. NaN where missing.
        stds: The standard error of each value.
        shots: The shots behind each value; infinite for an exact one.

    Attributes:
        silenced: ``[qubit]``, whether the qubit has next to no contrast, and clearly less than half
            of what the calibration reports.
    """

    def __init__(
        self, table: ProbeTable, values: np.ndarray, stds: np.ndarray, shots: np.ndarray
    ) -> None:
        self._table = table
        known = np.isfinite(values) & np.isfinite(stds)
        self._values = np.where(known, values, np.nan)
        stds = np.where(known, stds, 0.0)
        # A simulator that adds Gaussian noise reports the same error for every value, or none.
        # Real shots give errors that vary, and noise that the terms of a pair share.
        spread = stds[known] * np.sqrt(np.where(np.isfinite(shots), shots, 1.0))[known]
        self._sampled = spread.size > 0 and bool(np.ptp(spread) > 1e-2 * spread.max())
        agreed = np.abs(np.abs(self._values) - 1) < _ROUNDING
        # Where every shot agreed, one more might not have, which would move the value by 2 / shots.
        floor = np.where((stds > 0) | agreed | self._sampled, 4 / shots**2, 1 / shots)
        self._variances = np.maximum(np.maximum(stds**2, floor), _ROUNDING**2)
        start = table.sizes.sum()
        zero, one = self._values[start:].reshape(2, -1)
        self._readout_variances = self._variances[start:].reshape(2, -1)
        contrast, error = (zero - one) / 2, np.sqrt(self._readout_variances.sum(axis=0)) / 2
        readable = contrast > np.maximum(_FAINTEST_CONTRAST, 3 * error)
        self.silenced = (
            (contrast <= _FAINTEST_CONTRAST + 2 * error)
            & (table.contrast > 2 * _FAINTEST_CONTRAST)
            & (contrast + 3 * error < table.contrast / 2)
        )
        self._contrast = np.where(readable, contrast, np.nan)
        self._offset = (zero + one) / 2

    def discount(self, loss: np.ndarray) -> None:
        """Correct contrasts and offsets for the error of the gate that prepares a qubit in 1.

        ``loss`` is ``[qubit]``, the share by which that gate shrinks Z. Without this correction it
        would count as readout error.
        """
        gain = self._contrast * loss / (2 - loss)
        self._contrast, self._offset = self._contrast + gain, self._offset - gain

    def single(self, terms: np.ndarray, *, relaxing: bool = False) -> ProbeSignals:
        """Return the signals of one-qubit runs: Z with readout undone.

        Args:
            terms: ``[qubit, run]``, the index of each run's value, or ``UNREAD``.
            relaxing: Whether the signal is instead the chance that the qubit is still in 1.
        """
        rows = np.arange(len(terms))
        contrast = self._contrast[rows, None]
        z = (
            np.where(terms == UNREAD, np.nan, self._values[terms]) - self._offset[rows, None]
        ) / contrast
        covariance = _diagonal(self._variances[terms] / contrast**2)
        covariance += self._readout_covariance(rows, 1 / contrast, z / contrast)
        return (
            ProbeSignals((1 - z) / 2, covariance / 4) if relaxing else ProbeSignals(z, covariance)
        )

    def pairs(self) -> ProbeSignals:
        """Return the signals of two-qubit runs, as ``[edge, run]``.

        A signal is the mean of Z on either qubit and ZZ, with readout undone and the ideal sign
        divided out. The mean is geometric where all three are clearly above 0, and else plain.
        """
        table = self._table
        sides = np.searchsorted(table.qubits, table.edges).T
        (ca, cb), (da, db) = self._contrast[sides, None], self._offset[sides, None]
        raw, sign = np.moveaxis(self._values[table.edge_terms], -1, 0), table.edge_signs
        a, b = sign * (raw[0] - da) / ca, sign * (raw[1] - db) / cb
        both = (raw[2] - db * raw[0] - da * raw[1] + da * db) / (ca * cb)
        slopes = np.stack(
            np.broadcast_arrays((sign - db / cb) / ca, (sign - da / ca) / cb, 1 / (ca * cb))
        )
        stds = np.sqrt(np.moveaxis(self._variances[table.edge_terms], -1, 0))
        parts = slopes * stds / 3
        variances = (parts**2).sum(axis=0)
        if self._sampled:
            variances += 2 * (parts * np.roll(parts, 1, axis=0) * _correlations(raw, ca, cb)).sum(0)
        covariance = _diagonal(variances)
        for rows, contrast, own, other in ((sides[0], ca, a, b), (sides[1], cb, b, a)):
            by_offset, by_contrast = sign * (1 + other), own + both
            covariance += self._readout_covariance(
                rows, by_offset / contrast / 3, by_contrast / contrast / 3
            )
        # The three terms share out the Pauli operators, so their logarithms must be averaged. Close
        # to 0 that is unstable, and the plain mean is as good as the noise allows.
        terms = np.stack([a, b, both])
        clear = terms.min(axis=0) > 4 * (stds * np.abs(slopes)).max(axis=0)
        return ProbeSignals(np.where(clear, np.cbrt(a * b * both), terms.mean(axis=0)), covariance)

    def _readout_covariance(
        self, rows: np.ndarray, by_offset: np.ndarray, by_contrast: np.ndarray
    ) -> np.ndarray:
        """Return ``[site, run, run]``, the covariance from one qubit's two readout circuits.

        Args:
            rows: ``[site]``, the index of that qubit in ``table.qubits``.
            by_offset: ``[site, run]``, how fast each signal falls as the qubit's offset grows.
            by_contrast: ``[site, run]``, how fast it falls as the qubit's contrast grows.
        """
        slopes = np.stack([by_offset + by_contrast, by_offset - by_contrast]) / 2
        return np.einsum("es,esi,esj->sij", self._readout_variances[:, rows], slopes, slopes)


def _correlations(raw: np.ndarray, ca: np.ndarray, cb: np.ndarray) -> np.ndarray:
    """Return the correlation of each term with the one before it, when they share their shots.

    Args:
        raw: ``[3, edge, run]``, the measured Z on the first qubit, on the second, and on both. The
            result has this shape, and pairs the first term with the last.
        ca: ``[edge, 1]``, the contrast of the first qubit.
        cb: ``[edge, 1]``, the contrast of the second qubit.
    """
    # The product of any two of a pair's terms is the third. A base that mitigates readout has
    # scaled the values, which shows as a contrast near or above 1 and changes this but little.
    a, b = np.maximum(ca, 1.0), np.maximum(cb, 1.0)
    means = np.clip(raw / np.stack([a, b, a * b]), -1 + 1e-6, 1 - 1e-6)
    before, third = np.roll(means, 1, axis=0), np.roll(means, -1, axis=0)
    correlations = (third - means * before) / np.sqrt((1 - means**2) * (1 - before**2))
    # Errors that are rare or absent make this ratio noisy. Shared shots can only add variance.
    signs = np.sign(means * before)
    return signs * np.clip(signs * correlations, 0.0, 1.0)


def _diagonal(variances: np.ndarray) -> np.ndarray:
    """Turn variances ``[..., run]`` into diagonal covariances ``[..., run, run]``."""
    return variances[..., None] * np.eye(variances.shape[-1])
