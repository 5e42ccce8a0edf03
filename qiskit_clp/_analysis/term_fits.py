"""Fitting all Pauli terms of a PUB, a few at a time so that it takes little memory."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._analysis import blocks
from qiskit_clp._analysis.readings import Readings
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.term import Term
from qiskit_clp._planning.recipe import Recipe

_SAMPLED_SWEEPS = 64
_TERMS_AT_ONCE = 16


@dataclasses.dataclass(frozen=True)
class TermFits:
    """The fits of some terms.

    Attributes:
        own: Whether each has weights of its own.
        weights: ``[term, variant]``.
        axes: ``[term, variant]``, what the weights cancel, or zeros if that is nothing.
        gains: ``[term, variant]``, how far a variant's own decay raises its shots' variance.
        values: ``[term, sweep]``, the mitigated values.
        rates: ``[term, sweep]``, the multiple of the axes that was undone.
        biases: ``[term, sweep]``, the size of the bias to expect.
        of_probes: ``[term, sweep]``, the error that is the probes' shot noise.
    """

    own: bool
    weights: np.ndarray
    axes: np.ndarray
    gains: np.ndarray
    values: np.ndarray
    rates: np.ndarray
    biases: np.ndarray
    of_probes: np.ndarray

    def take(self, terms: np.ndarray, sweeps: slice) -> TermFits:
        """Return those of some terms in some sweeps."""
        by_variant = self.weights, self.axes, self.gains
        by_sweep = self.values, self.rates, self.biases, self.of_probes
        return TermFits(
            self.own,
            *(each[terms] for each in by_variant),
            *(each[terms, sweeps] for each in by_sweep),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TermFitter:
    """Fits the terms of one PUB.

    Attributes:
        recipe: The recipe, as the probes have revised it.
        readings: The base results.
        correction: Their readout.
        extrapolator: The extrapolator.
        scatter: ``[variant, feature]``, the share by which the probes' shot noise moves an error.
    """

    recipe: Recipe
    readings: Readings
    correction: Correction
    extrapolator: str
    scatter: np.ndarray | None

    def fit(self) -> TermFits:
        """Return the fits of all terms."""
        recipe, plan = self.recipe, self.correction.plan
        terms, sweeps = len(recipe.term_columns), len(plan.values)
        own = recipe.own_weights and self.extrapolator != "linear" and bool(recipe.error_sums.any())
        by_variant, by_sweep = (3, terms, len(recipe.weights)), (4, terms, sweeps)
        fits = TermFits(own, *np.zeros(by_variant), *np.zeros(by_sweep))
        step = max(blocks.BLOCK_VALUES // (_TERMS_AT_ONCE * len(recipe.weights)), 1)
        for first in range(0, terms if sweeps else 0, _TERMS_AT_ONCE):
            some = np.arange(first, min(first + _TERMS_AT_ONCE, terms))
            sample = self.read(some, slice(None, None, -(-sweeps // _SAMPLED_SWEEPS)))
            started = [
                Term.of(recipe, self.correction, row, values, stds, own=own, scatter=self.scatter)
                for row, values, stds in zip(some.tolist(), *sample, strict=True)
            ]
            for start in range(0, sweeps, step):
                span, whole = slice(start, start + step), sweeps <= min(step, _SAMPLED_SWEEPS)
                read = sample if whole else self.read(some, span)
                for row, term, values, stds in zip(some, started, *read, strict=True):
                    fit, used = term.fit(values, stds, self.extrapolator), term.used
                    fits.weights[row, used], fits.axes[row, used] = term.weights, term.axes
                    fits.gains[row, used] += (fit.gains**2).sum(axis=0) / sweeps
                    fits.values[row, span], fits.rates[row, span] = fit.values, fit.rates
                    fits.biases[row, span], fits.of_probes[row, span] = fit.biases, fit.of_probes
        return fits

    def read(self, terms: np.ndarray, sweeps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return values and errors as ``[term, sweep, variant]``, with readout undone."""
        block = blocks.band_of(self.recipe, terms).read(self.recipe, self.readings, sweeps)
        contrast = self.correction.contrast[terms, None]
        return (block.terms + self.correction.shifts(block)) / contrast, block.term_stds / contrast
