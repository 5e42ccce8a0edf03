"""How the columns that the base estimator returns make up one PUB's values."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._pubs.subterms import Subterms


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The arrays that combining needs.

    Attributes:
        weights: The weight of each variant.
        error_sums: The sum of each variant's errors.
        trends: ``[variant, trend]``, an orthonormal basis of how calibration lets values vary.
        index: For each entry of the PUB, its flat position in ``[sweep, observable]``.
        constants: The identity part of each observable.
        wholes: ``[observable, part]``, the columns that add up to the rest; -1 stands for nothing.
        bounds: ``[observable, 2]``, limits that a value cannot pass.
        coefficients: ``[observable, term]``.
        term_columns: The column of each Pauli term.
        term_scales: Its coefficient there.
        contrast: ``[term, variant]``, how far readout shrinks it; 1 if that is not to be undone.
        supports: ``[term, slot]``, whether the term acts on the slot.
        readout_errors: ``[variant, slot]``, the readout errors that are undone.
        offsets: ``[variant, slot]``, their asymmetry ``P(0|1) - P(1|0)``.
        subterms: The sub-terms that undo that asymmetry.
        model: The model of the variants' errors, for each term.
        variances: The variance of each variant's raw value that the weights allow for.
        noise_limit: The variance that a term's weights may make of those, if any keep to it.
        own_weights: Whether each term gets weights of its own, unless the value is the linear one.
    """

    weights: np.ndarray
    error_sums: np.ndarray
    trends: np.ndarray
    index: np.ndarray
    constants: np.ndarray
    wholes: np.ndarray
    bounds: np.ndarray
    coefficients: csr_array
    term_columns: np.ndarray
    term_scales: np.ndarray
    contrast: np.ndarray
    supports: np.ndarray
    readout_errors: np.ndarray
    offsets: np.ndarray
    subterms: Subterms
    model: ErrorModel
    variances: np.ndarray
    noise_limit: float
    own_weights: bool

    def reweighed(self, weights: np.ndarray, model: ErrorModel) -> Recipe:
        """Return the recipe with weights from measured errors, which the trends do not describe."""
        trends = np.zeros((len(weights), 0))
        return dataclasses.replace(
            self, weights=weights, error_sums=model.error_sums, model=model, trends=trends
        )

    def worst_mean(self, per_term: np.ndarray) -> np.ndarray:
        """Average ``[term, ...]`` by each observable's squared coefficients; return the largest."""
        squares = magnitudes(self.coefficients, 2)
        norms = sum_terms(squares, np.ones_like(per_term))
        return (sum_terms(squares, per_term) / np.where(norms, norms, 1)).max(axis=0, initial=0)


def usable_contrasts(errors: np.ndarray) -> np.ndarray:
    """Return ``1 - 2 * error``, or 1 for a qubit that says too little to be divided by."""
    return np.where(errors < fitted.HOPELESS_READOUT, 1 - 2 * errors, 1.0)


def term_contrast(supports: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Return ``[term, variant]``, the product of ``[variant, slot]`` over each term's slots."""
    return np.exp(supports @ np.log(np.maximum(contrasts, 1e-9)).T)


def magnitudes(coefficients: csr_array, power: int = 1) -> csr_array:
    """Return a power of the coefficients' sizes. SciPy's own would sort the input in place."""
    data = np.abs(coefficients.data) ** power
    return csr_array((data, coefficients.indices, coefficients.indptr), shape=coefficients.shape)


def sum_terms(coefficients: csr_array, per_term: np.ndarray) -> np.ndarray:
    """Turn ``[term, ...]`` into ``[observable, ...]``."""
    rest = per_term.shape[1:]
    flat = per_term.reshape(coefficients.shape[1], int(np.prod(rest)))
    return (coefficients @ flat).reshape(coefficients.shape[0], *rest)
