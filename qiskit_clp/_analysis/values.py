"""A block of the variants' values, and of the mitigated values that are made of them."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._analysis.extrapolation import Decay
from qiskit_clp._planning.recipe import magnitudes, sum_terms

_SAME_SHOTS = 1e-3
"""A whole is made of its terms' own shots if it differs from their sum by less than this share of
its variance."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Block:
    """What was measured of some observables in some sweeps.

    The arrays are ``[observable, sweep, variant]`` or ``[term, sweep, variant]``.

    Attributes:
        coefficients: ``[observable, term]``.
        wholes: Each observable without its identity part.
        whole_stds: Their errors.
        terms: Each Pauli term.
        term_stds: Their errors.
        subterms: The sub-terms of the terms.
        owners: The term of each.
        dropped: ``[sub-term, slot]``, the qubits that each leaves out.
    """

    coefficients: csr_array
    wholes: np.ndarray
    whole_stds: np.ndarray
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
        mismatch = (self.wholes - sum_terms(self.coefficients, self.terms)) ** 2
        return (mismatch - _SAME_SHOTS * self.whole_stds**2).sum(axis=(1, 2))

    def variance(
        self, whole_gain: np.ndarray | float, gains: np.ndarray, same_shots: np.ndarray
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
        stds, of_whole = self.term_stds, self.whole_stds**2
        own = sum_terms(self.squares, (gains * stds) ** 2)
        in_quadrature = sum_terms(self.squares, stds**2)
        shared = sum_terms(self.squares, gains * stds**2)
        added = own - 2 * whole_gain * shared + whole_gain**2 * in_quadrature
        apart = whole_gain**2 * of_whole + np.maximum(added, 0)
        sizes = magnitudes(self.coefficients)
        in_line = sum_terms(sizes, stds)
        mean_gain = sum_terms(sizes, gains * stds) / np.where(in_line, in_line, 1)
        mean_gain = np.where(in_line, mean_gain, whole_gain)
        together = np.maximum(own - mean_gain**2 * in_quadrature, 0) + mean_gain**2 * of_whole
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
