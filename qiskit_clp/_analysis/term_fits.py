"""Fitting all Pauli terms of a PUB, a few at a time so that it takes little memory."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._analysis import blocks
from qiskit_clp._analysis.extrapolation import Decay
from qiskit_clp._analysis.readings import Readings
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.term import Term
from qiskit_clp._records.recipe import Recipe

_SAMPLED_SWEEPS = 64
_TERMS_AT_ONCE = 16


@dataclasses.dataclass(frozen=True)
class TermFits:
    """The fits of some terms.

    Attributes:
        own: Whether each has weights of its own.
        weights: ``[term, variant]``.
        cancelled_decays: ``[term, variant]``, what the weights cancel, or zeros if that is nothing.
        decay: The decay of each term in each sweep. To save memory, its gains have one entry for
            all sweeps, and leave out ``weights * exp(rates * axes)``.
        biases: ``[term, sweep]``, the size of the bias to expect.
        of_probes: ``[term, sweep]``, the error that is the probes' shot noise.
    """

    own: bool
    weights: np.ndarray
    cancelled_decays: np.ndarray
    decay: Decay
    biases: np.ndarray
    of_probes: np.ndarray

    def take(self, terms: np.ndarray, sweeps: slice) -> TermFits:
        """Return those of some terms in some sweeps."""
        values, gains, rates, trust = self.decay
        at = terms, sweeps
        decay = Decay(values[at], gains[terms], rates[at], trust[at])
        return TermFits(
            self.own,
            self.weights[terms],
            self.cancelled_decays[terms],
            decay,
            self.biases[at],
            self.of_probes[at],
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TermFitter:
    """Fits the terms of one PUB.

    Attributes:
        recipe: The recipe, as the probes have revised it.
        readings: The base results.
        correction: Their readout.
        extrapolator: The extrapolator.
    """

    recipe: Recipe
    readings: Readings
    correction: Correction
    extrapolator: str

    def fit(self) -> TermFits:
        """Return the fits of all terms."""
        recipe, plan = self.recipe, self.correction.plan
        terms, sweeps = len(recipe.measurements.term_columns), len(plan.values)
        own = recipe.own_weights and self.extrapolator != "linear" and bool(recipe.error_sums.any())
        weights, cancelled_decays, squared_scales = np.zeros((3, terms, len(recipe.weights)))
        evs, rates, trust, biases, of_probes = np.zeros((5, terms, sweeps))
        step = max(blocks.BLOCK_VALUES // (_TERMS_AT_ONCE * len(recipe.weights)), 1)
        for first in range(0, terms if sweeps else 0, _TERMS_AT_ONCE):
            some = np.arange(first, min(first + _TERMS_AT_ONCE, terms))
            sample = self.read(some, slice(None, None, -(-sweeps // _SAMPLED_SWEEPS)))
            started = [
                Term.of(recipe, self.correction, row, values, stds, own=own)
                for row, values, stds in zip(some.tolist(), *sample, strict=True)
            ]
            for start in range(0, sweeps, step):
                span, whole = slice(start, start + step), sweeps <= min(step, _SAMPLED_SWEEPS)
                read = sample if whole else self.read(some, span)
                for row, term, values, stds in zip(some, started, *read, strict=True):
                    decay, biases[row, span], scales = term.fit(values, stds, self.extrapolator)
                    weights[row, term.used], cancelled_decays[row, term.used] = (
                        term.weights,
                        term.cancelled_decays,
                    )
                    squared_scales[row, term.used] += (scales**2).sum(axis=0) / sweeps
                    evs[row, span], _, rates[row, span], trust[row, span] = decay
                    of_probes[row, span] = np.abs(decay.values) * term.of_probes
        every = Decay(evs, np.sqrt(squared_scales)[:, None], rates, trust)
        return TermFits(own, weights, cancelled_decays, every, biases, of_probes)

    def read(self, terms: np.ndarray, sweeps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return values and errors as ``[term, sweep, variant]``, with readout undone."""
        block = blocks.band_of(self.recipe, terms).read(self.recipe, self.readings, sweeps)
        contrast = self.correction.contrast[terms, None]
        return (block.terms + self.correction.shifts(block)) / contrast, block.term_stds / contrast
