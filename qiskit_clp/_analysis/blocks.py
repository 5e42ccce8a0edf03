"""Cutting a PUB's values into blocks, so that combining needs little memory beyond its result."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._analysis.readings import Readings
from qiskit_clp._analysis.values import Block
from qiskit_clp._planning.recipe import Recipe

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

    def read(self, recipe: Recipe, readings: Readings, sweeps: slice) -> Block:
        """Return the band's values in these sweeps."""
        columns = recipe.wholes[self.rows]
        wholes, whole_stds = (
            each.reshape(*columns.shape, *each.shape[1:])
            for each in readings.block(columns.ravel(), sweeps)
        )
        terms, term_stds = readings.block(recipe.term_columns[self.terms], sweeps)
        scales = recipe.term_scales[self.terms, None, None]
        table, rows = recipe.subterms, self.subterms
        subterms = readings.block(table.columns[rows], sweeps)[0] / table.scales[rows, None, None]
        subterms[table.columns[rows] < 0] = 1
        return Block(
            coefficients=self.coefficients,
            wholes=wholes.sum(axis=1),
            whole_stds=np.linalg.norm(whole_stds, axis=1),
            terms=terms / scales,
            term_stds=term_stds / np.abs(scales),
            subterms=subterms,
            owners=np.searchsorted(self.terms, table.owners[rows]),
            dropped=table.dropped[rows],
        )


def bands(recipe: Recipe, sweeps: int) -> Iterator[Band]:
    """Yield bands that cover every observable."""
    whole, variants = recipe.coefficients, len(recipe.weights)
    count, seen = whole.shape[0], np.zeros(whole.shape[1], dtype=bool)
    edges = [0, count]
    owners = recipe.subterms.owners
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
        subterms=np.flatnonzero(np.isin(recipe.subterms.owners, terms)),
        sweeps=[],
    )
