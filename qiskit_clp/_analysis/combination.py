"""Combining the layouts' values into mitigated values with error bars."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._analysis.extrapolation import Decay, exponential, linear


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that is needed to turn the base estimator's columns into one PUB's values.

    Every field is an array, and is stored in a saved plan under its name.

    Attributes:
        weights: The weight of each layout.
        error_sums: The total error of each layout.
        trends: ``[layout, trend]``, an orthonormal basis of how calibration lets values vary.
        index: For each entry of the PUB, its flat position in ``[sweep, observable]``.
        constants: The identity part of each observable.
        wholes: The column of the rest of each observable; -1 if there is none.
        bounds: ``[observable, 2]``, limits that a value cannot pass.
        coefficient_values: The coefficients ``[observable, term]``, as compressed sparse rows.
        coefficient_terms: The term of each coefficient.
        coefficient_starts: Where each observable's coefficients start.
        term_columns: The column of each Pauli term.
        term_scales: Its coefficient there.
        cone_shares: The share of the circuit's gates that it can feel.
        contrast: ``[term, layout]``, how far readout shrinks it; 1 if that is not to be undone.
    """

    weights: np.ndarray
    error_sums: np.ndarray
    trends: np.ndarray
    index: np.ndarray
    constants: np.ndarray
    wholes: np.ndarray
    bounds: np.ndarray
    coefficient_values: np.ndarray
    coefficient_terms: np.ndarray
    coefficient_starts: np.ndarray
    term_columns: np.ndarray
    term_scales: np.ndarray
    cone_shares: np.ndarray
    contrast: np.ndarray

    def sum_terms(self, per_term: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """Turn ``[term, ...]`` into ``[observable, ...]``."""
        values = self.coefficient_values if coefficients is None else coefficients
        shape = (len(self.constants), len(self.term_columns))
        matrix = csr_array((values, self.coefficient_terms, self.coefficient_starts), shape=shape)
        rest = per_term.shape[1:]
        return (matrix @ per_term.reshape(shape[1], int(np.prod(rest)))).reshape(shape[0], *rest)

    def worst_mean(self, per_term: np.ndarray) -> np.ndarray:
        """Average ``[term, ...]`` by each observable's squared coefficients; return the largest."""
        squares = self.coefficient_values**2
        norms = self.sum_terms(np.ones_like(per_term), squares)
        return (self.sum_terms(per_term, squares) / np.where(norms, norms, 1)).max(
            axis=0, initial=0
        )

    def unfold(self, folded: np.ndarray) -> np.ndarray:
        """Turn ``[observable, sweep, ...]`` into the PUB's shape, followed by the other axes."""
        count = folded.shape[0] * folded.shape[1]
        return np.asarray(folded.swapaxes(0, 1).reshape(count, *folded.shape[2:])[self.index])


class Combined(NamedTuple):
    """The outcome for one PUB; arrays start with ``[observable, sweep]`` or ``[term, sweep]``."""

    evs: np.ndarray
    stds: np.ndarray
    linear_stds: np.ndarray
    evs_layouts: np.ndarray
    stds_layouts: np.ndarray
    evs_unmitigated: np.ndarray
    term_values: np.ndarray
    term_stds: np.ndarray
    decay: Decay


def combine(recipe: Recipe, evs: np.ndarray, stds: np.ndarray, extrapolator: str) -> Combined:
    """Combine ``[column, sweep, layout]``.

    An observable's value is the weighted sum of its own column, plus what the corrections for
    readout and decay add to each of its terms.
    """
    weights = recipe.weights
    nothing = np.zeros((1, *evs.shape[1:]))
    whole = np.concatenate([evs, nothing])[recipe.wholes]
    whole_variance = np.concatenate([stds, nothing])[recipe.wholes] ** 2
    scales = recipe.term_scales[:, None, None]
    raw, raw_stds = evs[recipe.term_columns] / scales, stds[recipe.term_columns] / np.abs(scales)
    rescale = 1 / recipe.contrast[:, None, :]
    values, errors = raw * rescale, raw_stds * rescale
    if extrapolator == "linear":
        decay = linear(values, weights)
    else:
        decay = exponential(
            values, errors, weights, recipe.error_sums, cautious=extrapolator == "auto"
        )

    squares, sizes = recipe.coefficient_values**2, np.abs(recipe.coefficient_values)
    in_quadrature = recipe.sum_terms(raw_stds**2, squares)
    in_line = recipe.sum_terms(raw_stds, sizes)
    # A sampling estimator makes the whole from the very shots of its terms. A simulator that adds
    # Gaussian noise draws it anew for each column.
    mismatch = ((whole - recipe.sum_terms(raw)) ** 2).sum(axis=(1, 2), keepdims=True)
    same_shots = mismatch <= 1e-3 * whole_variance.sum(axis=(1, 2), keepdims=True)

    def variance(of_whole: np.ndarray | float, of_terms: np.ndarray) -> np.ndarray:
        """Return each layout's variance, given how much the value moves with each term."""
        apart = of_whole**2 * whole_variance + recipe.sum_terms(
            ((of_terms - of_whole) * raw_stds) ** 2, squares
        )
        # The whole's variance beyond its terms' is their covariance, which grows with their gains.
        mean_gain = recipe.sum_terms(of_terms * raw_stds, sizes) / np.where(in_line, in_line, 1)
        mean_gain = np.where(in_line, mean_gain, of_whole)
        own = recipe.sum_terms((of_terms * raw_stds) ** 2, squares)
        together = np.maximum(own - mean_gain**2 * in_quadrature, 0) + mean_gain**2 * whole_variance
        return np.where(same_shots, together, apart)

    constants = recipe.constants[:, None]
    correction = recipe.sum_terms((decay.factors * values - weights * raw).sum(axis=-1))
    layout_variance = variance(1.0, rescale)
    return Combined(
        constants + (whole @ weights + correction),
        np.sqrt(variance(weights, decay.gains * rescale).sum(axis=-1)),
        np.sqrt(layout_variance @ weights**2),
        constants[..., None] + (whole + recipe.sum_terms(values - raw)),
        np.sqrt(layout_variance),
        constants + whole[..., recipe.error_sums.argmin()],
        values,
        errors,
        decay,
    )
