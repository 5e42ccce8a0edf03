"""From the probes' raw values to signals that start at 1 and decay to 0.

A qubit that is read as ``c * z + d`` shows its contrast ``c`` and offset ``d`` when it is prepared
in 0 and in 1. Every probe starts and ends along Z, so the same two numbers remove its errors of
preparation and readout, and any factor by which the base has rescaled it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._probes.table import UNREAD, ProbeTable

_ROUNDING = 1e-9
_FAINT = 0.1


class ProbeSignals(NamedTuple):
    """Signals as ``[site, run]``, NaN where missing, and their covariance ``[site, run, run]``."""

    values: np.ndarray
    covariance: np.ndarray


class ProbeReadings:
    """The values of the probes, followed by those of all qubits in 0 and all in 1.

    Attributes:
        silenced: Whether each qubit has lost the contrast that is reported for it.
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
        self._ends = self._variances[start:].reshape(2, -1)
        contrast, error = (zero - one) / 2, np.sqrt(self._ends.sum(axis=0)) / 2
        readable = contrast > np.maximum(_FAINT, 3 * error)
        self.silenced = (
            (contrast <= _FAINT + 2 * error)
            & (table.contrast > 2 * _FAINT)
            & (contrast + 3 * error < table.contrast / 2)
        )
        self._contrast = np.where(readable, contrast, np.nan)
        self._offset = (zero + one) / 2

    def discount(self, loss: np.ndarray) -> None:
        """Allow for the part ``loss`` of Z that the gate which prepares each qubit in 1 takes."""
        gain = self._contrast * loss / (2 - loss)
        self._contrast, self._offset = self._contrast + gain, self._offset - gain

    def single(self, terms: np.ndarray, *, relaxing: bool = False) -> ProbeSignals:
        """Return each qubit's Z, or with ``relaxing`` the chance that it is still in 1."""
        rows = np.arange(len(terms))
        contrast = self._contrast[rows, None]
        z = (
            np.where(terms == UNREAD, np.nan, self._values[terms]) - self._offset[rows, None]
        ) / contrast
        covariance = _diagonal(self._variances[terms] / contrast**2)
        covariance += self._shared(rows, 1 / contrast, z / contrast)
        return (
            ProbeSignals((1 - z) / 2, covariance / 4) if relaxing else ProbeSignals(z, covariance)
        )

    def pairs(self) -> ProbeSignals:
        """Return the mean of the three terms of each edge's runs."""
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
            covariance += self._shared(rows, by_offset / contrast / 3, by_contrast / contrast / 3)
        # The three terms share out the Pauli operators, so their logarithms must be averaged. Close
        # to 0 that is unstable, and the plain mean is as good as the noise allows.
        terms = np.stack([a, b, both])
        clear = terms.min(axis=0) > 4 * (stds * np.abs(slopes)).max(axis=0)
        return ProbeSignals(np.where(clear, np.cbrt(a * b * both), terms.mean(axis=0)), covariance)

    def _shared(
        self, rows: np.ndarray, by_offset: np.ndarray, by_contrast: np.ndarray
    ) -> np.ndarray:
        """Return the covariance that runs owe to the noise of one qubit's two references."""
        slopes = np.stack([by_offset + by_contrast, by_offset - by_contrast]) / 2
        return np.einsum("es,esi,esj->sij", self._ends[:, rows], slopes, slopes)


def _correlations(raw: np.ndarray, ca: np.ndarray, cb: np.ndarray) -> np.ndarray:
    """Return the correlation of each term with the one before it, when they share their shots."""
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
    return variances[..., None] * np.eye(variances.shape[-1])
