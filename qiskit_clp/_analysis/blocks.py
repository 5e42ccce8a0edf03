"""Cutting a PUB's values into blocks, so that combining needs little memory beyond its result.

A *band* is a range of observables with their Pauli terms, and a *block* is a band's values in some
sweeps, on all variants. A *sweep* is one set of parameter values. A *variant* is the circuit on one
layout, as it is, folded or with injected noise.

Each observable is measured as a *whole* and term by term. A *sub-term* is a term without some of
its qubits, which undoing asymmetric readout needs. Each of these is a *column* of the base results.
"""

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
"""A whole counts as made from its terms' own shots if its squared difference from their sum is at
most this share of its variance."""

BLOCK_VALUES = 250_000
"""About the most values in a block. Combining takes some 200 bytes for each."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Band:
    """Some neighbouring observables, in all sweeps.

    Attributes:
        rows: The band's observables, as a slice of the PUB's.
        terms: The indices of the Pauli terms that they hold, in rising order.
        fresh: ``[term]``, whether the term is in no earlier band, so that sums count it once.
        coefficients: ``[observable, term]``, for the band's observables and terms.
        subterms: The indices of those terms' sub-terms.
        sweeps: The sweeps of each of the band's blocks.
    """

    rows: slice
    terms: np.ndarray
    fresh: np.ndarray
    coefficients: csr_array
    subterms: np.ndarray
    sweeps: list[slice]

    def read(self, recipe: Recipe, readings: Readings, sweeps: slice) -> ValueBlock:
        """Return the band's raw values in these sweeps, with no readout correction."""
        columns = recipe.measurements.observable_columns[self.rows]
        observables, observable_stds = (
            each.reshape(*columns.shape, *each.shape[1:])
            for each in readings.block(columns.ravel(), sweeps)
        )
        terms, term_stds = readings.block(recipe.measurements.term_columns[self.terms], sweeps)
        scales = recipe.measurements.term_scales[self.terms, None, None]
        table, rows = recipe.measurements.subterms, self.subterms
        subterms = readings.block(table.columns[rows], sweeps)[0] / table.scales[rows, None, None]
        # A sub-term that leaves out every qubit is the identity, and has no column.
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
    """Yield bands that cover every observable, with blocks of about ``BLOCK_VALUES`` at most.

    Args:
        recipe: The PUB's recipe.
        sweeps: The number of its sweeps.
    """
    coefficients, variants = recipe.measurements.coefficients, len(recipe.weights)
    count, seen = coefficients.shape[0], np.zeros(coefficients.shape[1], dtype=bool)
    edges = [0, count]
    owners = recipe.measurements.subterms.owners
    if (sum(coefficients.shape) + len(owners)) * variants > BLOCK_VALUES:
        # Even one sweep is too large. Count the values that the observables need, with their terms
        # and sub-terms, and start a band wherever that count passes a multiple of the limit.
        rows_of_term = 1 + np.bincount(owners, minlength=coefficients.shape[1])
        rows = np.append(0, np.cumsum(rows_of_term[coefficients.indices]))
        sizes = (rows[coefficients.indptr] + np.arange(count + 1)) * variants // BLOCK_VALUES
        edges = sorted({0, *(np.flatnonzero(np.diff(sizes)) + 1).tolist(), count})
    for first, last in itertools.pairwise(edges):
        starts = coefficients.indptr[first : last + 1]
        span = slice(starts[0], starts[-1])
        terms, local = np.unique(coefficients.indices[span], return_inverse=True)
        shape = last - first, len(terms)
        subterms = np.flatnonzero(np.isin(owners, terms))
        step = max(BLOCK_VALUES // max((sum(shape) + len(subterms)) * variants, 1), 1)
        yield Band(
            rows=slice(first, last),
            terms=terms,
            fresh=~seen[terms],
            coefficients=csr_array(
                (coefficients.data[span], local, starts - starts[0]), shape=shape
            ),
            subterms=subterms,
            sweeps=[slice(start, start + step) for start in range(0, sweeps, step)],
        )
        seen[terms] = True


def band_of(recipe: Recipe, terms: np.ndarray) -> Band:
    """Return a band without observables, for reading the terms with these rising indices."""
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
    """The raw values of some observables in some sweeps.

    Attributes:
        coefficients: ``[observable, term]``, each term's coefficient in each observable.
        observables: ``[observable, sweep, variant]``, each whole, without its identity part.
        observable_stds: ``[observable, sweep, variant]``, the standard errors of the wholes.
        terms: ``[term, sweep, variant]``, each Pauli term, without its coefficient.
        term_stds: ``[term, sweep, variant]``, the standard errors of the terms.
        subterms: ``[sub-term, sweep, variant]``, the sub-terms of the terms.
        owners: ``[sub-term]``, the index within the block of the term that each belongs to.
        dropped: ``[sub-term, slot]``, whether it leaves out that qubit of its term.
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
        """``[observable, term]``, the squared coefficients."""
        return magnitudes(self.coefficients, 2)

    def excess_mismatch(self) -> np.ndarray:
        """Return ``[observable]``, a number that is positive if the whole has noise of its own.

        It is the squared difference between the whole and the sum of its terms, less a tolerance,
        summed over sweeps and variants. So the numbers of a band's blocks can be added up.

        A sampling estimator makes the whole from the very shots of its terms. A simulator that adds
        Gaussian noise draws it anew for each column.
        """
        mismatch = (self.observables - sum_terms(self.coefficients, self.terms)) ** 2
        return (mismatch - _SAME_SHOTS * self.observable_stds**2).sum(axis=(1, 2))

    def variance(
        self, observable_gain: np.ndarray | float, gains: np.ndarray, same_shots: np.ndarray
    ) -> np.ndarray:
        """Return ``[observable, sweep, variant]``, the variance that each variant adds to a value.

        The value is ``w W + sum_t c_t (g_t - w) T_t``, for a whole ``W`` of error ``S`` and gain
        ``w``, and terms ``T_t`` of errors ``s_t``, coefficients ``c_t`` and gains ``g_t``. If the
        columns are independent, its variance is

            w^2 S^2 + sum_t (c_t (g_t - w) s_t)^2.

        If they share their shots, the value is ``sum_t c_t g_t T_t``, and all that is known of the
        terms' covariances is their sum, ``S^2 - sum_t (c_t s_t)^2``. That is taken to grow with the
        square of the mean gain ``g = sum_t |c_t| s_t g_t / sum_t |c_t| s_t``, which gives

            sum_t (c_t g_t s_t)^2 + g^2 (S^2 - sum_t (c_t s_t)^2),

        and never less than ``g^2 S^2``.

        Args:
            observable_gain: ``w``, the derivative of the value by each variant's whole. It
                broadcasts against ``[observable, sweep, variant]``.
            gains: ``g_t``, the derivative of each mitigated term by its raw value on each variant.
                It broadcasts against ``[term, sweep, variant]``.
            same_shots: ``[observable]``, whether the whole and its terms share their shots.
        """
        stds, of_observable = self.term_stds, self.observable_stds**2
        own = sum_terms(self.squares, (gains * stds) ** 2)
        in_quadrature = sum_terms(self.squares, stds**2)
        shared = sum_terms(self.squares, gains * stds**2)
        added = own - 2 * observable_gain * shared + observable_gain**2 * in_quadrature
        if_independent = observable_gain**2 * of_observable + np.maximum(added, 0)
        sizes = magnitudes(self.coefficients)
        in_line = sum_terms(sizes, stds)
        mean_gain = sum_terms(sizes, gains * stds) / np.where(in_line, in_line, 1)
        mean_gain = np.where(in_line, mean_gain, observable_gain)
        if_shared = np.maximum(own - mean_gain**2 * in_quadrature, 0) + mean_gain**2 * of_observable
        return np.where(same_shots[:, None, None], if_shared, if_independent)


class Combined(NamedTuple):
    """The mitigated observables of a block, without their identity parts.

    Attributes:
        evs: ``[observable, sweep]``, the mitigated values.
        stds: ``[observable, sweep]``, their standard errors from the variants' shots and frames
            alone.
        linear_stds: ``[observable, sweep]``, what ``stds`` would be if no decay were undone.
        evs_layouts: ``[observable, sweep, variant]``, each variant's value with readout undone.
        stds_layouts: ``[observable, sweep, variant]``, the standard errors of ``evs_layouts``.
        term_values: ``[term, sweep, variant]``, each Pauli term with readout undone.
        term_stds: ``[term, sweep, variant]``, the standard errors of ``term_values``.
        decay: The extrapolation of each term in each sweep.
    """

    evs: np.ndarray
    stds: np.ndarray
    linear_stds: np.ndarray
    evs_layouts: np.ndarray
    stds_layouts: np.ndarray
    term_values: np.ndarray
    term_stds: np.ndarray
    decay: Decay
