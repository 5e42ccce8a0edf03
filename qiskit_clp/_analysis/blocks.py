"""Cutting a PUB's values into blocks, so that combining needs little memory beyond its result."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._analysis.extrapolation import Decay
from qiskit_clp._analysis.readings import Readings
from qiskit_clp._pubs.observables import magnitudes, sum_terms
from qiskit_clp._records.recipe import Recipe

_SAME_SHOTS = 1e-3
"""A whole is made of its terms' own shots if it differs from their sum by less than this share of
its variance."""

BLOCK_VALUES = 250_000
"""About the most values in a block. Combining takes some 200 bytes for each."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Band:
    """Some neighbouring observables, in all sweeps.

    Attributes:
        rows: The observables.
        terms: The Pauli terms that they hold.
        fresh: Whether each of those is in no earlier band.
        coefficients: ``[observable, term]``, within the band.
        subterms: The sub-terms of those terms.
        sweeps: The sweeps of each block.
    """

    rows: slice
    terms: np.ndarray
    fresh: np.ndarray
    coefficients: csr_array
    subterms: np.ndarray
    sweeps: list[slice]

    def read(self, recipe: Recipe, readings: Readings, sweeps: slice) -> ValueBlock:
        """Return the band's values in these sweeps."""
        columns = recipe.measurements.observable_columns[self.rows]
        observables, observable_stds = (
            each.reshape(*columns.shape, *each.shape[1:])
            for each in readings.block(columns.ravel(), sweeps)
        )
        terms, term_stds = readings.block(recipe.measurements.term_columns[self.terms], sweeps)
        scales = recipe.measurements.term_scales[self.terms, None, None]
        table, rows = recipe.measurements.subterms, self.subterms
        subterms = readings.block(table.columns[rows], sweeps)[0] / table.scales[rows, None, None]
        subterms[table.columns[rows] < 0] = 1
        return ValueBlock(
            coefficients=self.coefficients,
            observables=observables.sum(axis=1),
            observable_stds=np.linalg.norm(observable_stds, axis=1),
            terms=terms / scales,
            term_stds=term_stds / np.abs(scales),
            subterms=subterms,
            owners=np.searchsorted(self.terms, table.owners[rows]),
            dropped=table.dropped[rows],
        )


def bands(recipe: Recipe, sweeps: int) -> Iterator[Band]:
    """Yield bands that cover every observable."""
    whole, variants = recipe.measurements.coefficients, len(recipe.weights)
    count, seen = whole.shape[0], np.zeros(whole.shape[1], dtype=bool)
    edges = [0, count]
    owners = recipe.measurements.subterms.owners
    if (sum(whole.shape) + len(owners)) * variants > BLOCK_VALUES:
        rows_of_term = 1 + np.bincount(owners, minlength=whole.shape[1])
        rows = np.append(0, np.cumsum(rows_of_term[whole.indices]))
        sizes = (rows[whole.indptr] + np.arange(count + 1)) * variants // BLOCK_VALUES
        edges = sorted({0, *(np.flatnonzero(np.diff(sizes)) + 1).tolist(), count})
    for first, last in itertools.pairwise(edges):
        starts = whole.indptr[first : last + 1]
        span = slice(starts[0], starts[-1])
        terms, local = np.unique(whole.indices[span], return_inverse=True)
        shape = last - first, len(terms)
        subterms = np.flatnonzero(np.isin(owners, terms))
        step = max(BLOCK_VALUES // max((sum(shape) + len(subterms)) * variants, 1), 1)
        yield Band(
            rows=slice(first, last),
            terms=terms,
            fresh=~seen[terms],
            coefficients=csr_array((whole.data[span], local, starts - starts[0]), shape=shape),
            subterms=subterms,
            sweeps=[slice(start, start + step) for start in range(0, sweeps, step)],
        )
        seen[terms] = True


def band_of(recipe: Recipe, terms: np.ndarray) -> Band:
    """Return a band of some terms, in rising order, and of no observable."""
    return Band(
        rows=slice(0),
        terms=terms,
        fresh=np.ones(len(terms), dtype=bool),
        coefficients=csr_array((0, len(terms))),
        subterms=np.flatnonzero(np.isin(recipe.measurements.subterms.owners, terms)),
        sweeps=[],
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ValueBlock:
    """What was measured of some observables in some sweeps.

    The arrays are ``[observable, sweep, variant]`` or ``[term, sweep, variant]``.

    Attributes:
        coefficients: ``[observable, term]``.
        observables: Each observable without its identity part.
        observable_stds: Their errors.
        terms: Each Pauli term.
        term_stds: Their errors.
        subterms: The sub-terms of the terms.
        owners: The term of each.
        dropped: ``[sub-term, slot]``, the qubits that each leaves out.
    """

    coefficients: csr_array
    observables: np.ndarray
    observable_stds: np.ndarray
    terms: np.ndarray
    term_stds: np.ndarray
    subterms: np.ndarray
    owners: np.ndarray
    dropped: np.ndarray

    @functools.cached_property
    def squares(self) -> csr_array:
        """The squared coefficients."""
        return magnitudes(self.coefficients, 2)

    def excess_mismatch(self) -> np.ndarray:
        """Return a sum for each observable, which is positive if its whole has noise of its own.

        A sampling estimator makes the whole from the very shots of its terms. A simulator that adds
        Gaussian noise draws it anew for each column.
        """
        mismatch = (self.observables - sum_terms(self.coefficients, self.terms)) ** 2
        return (mismatch - _SAME_SHOTS * self.observable_stds**2).sum(axis=(1, 2))

    def variance(
        self, observable_gain: np.ndarray | float, gains: np.ndarray, same_shots: np.ndarray
    ) -> np.ndarray:
        """Return the variance that each variant adds to each observable's value.

        The value is ``w W + sum_t c_t (g_t - w) T_t``, for a whole ``W`` of error ``S`` and gain
        ``w``, and terms ``T_t`` of errors ``s_t``, coefficients ``c_t`` and gains ``g_t``. If the
        columns are independent, its variance is

            w^2 S^2 + sum_t (c_t (g_t - w) s_t)^2.

        If they share their shots, the value is ``sum_t c_t g_t T_t``, and all that is known of the
        terms' covariances is their sum, ``S^2 - sum_t (c_t s_t)^2``. That is taken to grow with the
        square of the mean gain ``g = sum_t |c_t| s_t g_t / sum_t |c_t| s_t``, which gives

            sum_t (c_t g_t s_t)^2 + g^2 (S^2 - sum_t (c_t s_t)^2),

        and never less than ``g^2 S^2``.
        """
        stds, of_observable = self.term_stds, self.observable_stds**2
        own = sum_terms(self.squares, (gains * stds) ** 2)
        in_quadrature = sum_terms(self.squares, stds**2)
        shared = sum_terms(self.squares, gains * stds**2)
        added = own - 2 * observable_gain * shared + observable_gain**2 * in_quadrature
        apart = observable_gain**2 * of_observable + np.maximum(added, 0)
        sizes = magnitudes(self.coefficients)
        in_line = sum_terms(sizes, stds)
        mean_gain = sum_terms(sizes, gains * stds) / np.where(in_line, in_line, 1)
        mean_gain = np.where(in_line, mean_gain, observable_gain)
        together = np.maximum(own - mean_gain**2 * in_quadrature, 0) + mean_gain**2 * of_observable
        return np.where(same_shots[:, None, None], together, apart)


class Combined(NamedTuple):
    """The outcome for a block, without identity parts; its arrays have the block's axes."""

    evs: np.ndarray
    stds: np.ndarray
    linear_stds: np.ndarray
    evs_layouts: np.ndarray
    stds_layouts: np.ndarray
    term_values: np.ndarray
    term_stds: np.ndarray
    decay: Decay
