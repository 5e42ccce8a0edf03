"""Fitting all Pauli terms of a PUB, a few at a time so that it takes little memory.

``term`` describes the fit of one term, and equations are numbered as in
``docs/explanation/method.rst``. A *variant* is the circuit on one layout, as it is, folded or with
injected noise. A *sweep* is one set of parameter values.
"""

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
"""The most sweeps, evenly spaced, from which a term's model and weights are found."""
_TERMS_AT_ONCE = 16
"""How many terms are read from the base results together."""


@dataclasses.dataclass(frozen=True)
class TermFits:
    """The fits of some Pauli terms.

    Attributes:
        own: Whether the terms have weights of their own, and not the recipe's shared ones.
        weights: ``[term, variant]``, each term's weights; 0 on the variants that it leaves out.
        cancelled_decays: ``[term, variant]``, the quantity that the weights cancel, and that the
            rate multiplies in equation (5). It is all zero for a term with no decay to undo.
        decay: The exponential fits, with values, rates and trust as ``[term, sweep]``. To save
            memory, its ``gains`` are ``[term, 1, variant]``, a root mean square over the sweeps,
            and leave out the factor ``weights * exp(rates * cancelled_decays)``.
        biases: ``[term, sweep]``, the size :math:`B` of the bias to expect, from equation (6).
        feature_stds: ``[term, sweep]``, the standard error that each value has because references
            or probes measure the features with an error.
    """

    own: bool
    weights: np.ndarray
    cancelled_decays: np.ndarray
    decay: Decay
    biases: np.ndarray
    feature_stds: np.ndarray

    def take(self, terms: np.ndarray, sweeps: slice) -> TermFits:
        """Return the fits of the terms with the indices ``terms``, in a slice of the sweeps."""
        values, gains, rates, trust = self.decay
        at = terms, sweeps
        decay = Decay(values[at], gains[terms], rates[at], trust[at])
        return TermFits(
            self.own,
            self.weights[terms],
            self.cancelled_decays[terms],
            decay,
            self.biases[at],
            self.feature_stds[at],
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TermFitter:
    """Fits the Pauli terms of one PUB.

    Attributes:
        recipe: The recipe, as probes and references have revised it. With references or injection,
            its model has each slot's two channels in place of the calibration's features.
        readings: The PUB's base results.
        correction: The readout correction to apply to them.
        extrapolator: ``"auto"``, ``"exponential"`` or ``"linear"``.
    """

    recipe: Recipe
    readings: Readings
    correction: Correction
    extrapolator: str

    def fit(self) -> TermFits:
        """Solve each term's weights from a sample of the sweeps, and then fit all its sweeps."""
        recipe, plan = self.recipe, self.correction.plan
        terms, sweeps = len(recipe.measurements.term_columns), len(plan.values)
        own = recipe.own_weights and self.extrapolator != "linear" and bool(recipe.error_sums.any())
        weights, cancelled_decays, squared_scales = np.zeros((3, terms, len(recipe.weights)))
        evs, rates, trust, biases, feature_stds = np.zeros((5, terms, sweeps))
        step = max(blocks.BLOCK_VALUES // (_TERMS_AT_ONCE * len(recipe.weights)), 1)
        for first in range(0, terms if sweeps else 0, _TERMS_AT_ONCE):
            rows = np.arange(first, min(first + _TERMS_AT_ONCE, terms))
            sample = self.read(rows, slice(None, None, -(-sweeps // _SAMPLED_SWEEPS)))
            models = [
                Term.of(recipe, self.correction, row, values, stds, own=own)
                for row, values, stds in zip(rows.tolist(), *sample, strict=True)
            ]
            for start in range(0, sweeps, step):
                span, sample_is_all = (
                    slice(start, start + step),
                    sweeps <= min(step, _SAMPLED_SWEEPS),
                )
                read = sample if sample_is_all else self.read(rows, span)
                for row, term, values, stds in zip(rows, models, *read, strict=True):
                    decay, biases[row, span], scales = term.fit(values, stds, self.extrapolator)
                    weights[row, term.used], cancelled_decays[row, term.used] = (
                        term.weights,
                        term.cancelled_decays,
                    )
                    squared_scales[row, term.used] += (scales**2).sum(axis=0) / sweeps
                    evs[row, span], _, rates[row, span], trust[row, span] = decay
                    feature_stds[row, span] = np.abs(decay.values) * term.feature_error
        if recipe.dead_gate_losses is not None:
            # A variant on a dead gate has a weight only if no others can do without it. Its value
            # then says nothing of the term, however little it scatters.
            lost = (np.abs(weights) * recipe.dead_gate_losses).sum(axis=1, keepdims=True)
            biases = np.maximum(biases, np.minimum(lost, 1))
        decays = Decay(evs, np.sqrt(squared_scales)[:, None], rates, trust)
        return TermFits(own, weights, cancelled_decays, decays, biases, feature_stds)

    def read(self, terms: np.ndarray, sweeps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return values and standard errors as ``[term, sweep, variant]``, with readout undone.

        Args:
            terms: The indices of the terms, in rising order.
            sweeps: The sweeps to read.
        """
        block = blocks.band_of(self.recipe, terms).read(self.recipe, self.readings, sweeps)
        contrast = self.correction.contrast[terms, None]
        return (block.terms + self.correction.shifts(block)) / contrast, block.term_stds / contrast
