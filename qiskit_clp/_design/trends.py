"""The ways in which the calibration lets a value vary over the variants of a design."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.error_model import UNREPORTED, ErrorModel
from qiskit_clp._design.features import Features
from qiskit_clp._design.problem import Problem


def trends_of(
    problem: Problem, layouts: np.ndarray, features: Features, model: ErrorModel
) -> np.ndarray:
    """Return ``[variant, trend]``, against which drift is told from what calibration explains."""
    if problem.device.assumed_uniform:
        return np.zeros((len(layouts), 0))
    columns = [features.values if features.signed else model.values[:, model.kinds != UNREPORTED]]
    if problem.noisy_readout:
        columns.append(problem.device.readout[layouts])
    return _basis(np.concatenate(columns, axis=1), features.error_sums)


def _basis(features: np.ndarray, error_sums: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis for values that follow ``features``, with room left to test it.

    It has no columns if there are too few layouts for that.
    """
    count = len(error_sums)
    if count < 8:
        return np.zeros((count, 0))
    known = np.linalg.qr(np.column_stack([np.ones(count), error_sums, error_sums**2]))[0]
    basis, singular, _ = np.linalg.svd(features - known @ (known.T @ features), full_matrices=False)
    spread = ((features - features.mean(axis=0)) ** 2).sum()
    left_out = np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0)
    rank = min(int((left_out > 1e-3 * spread).sum()), 2 * count // 3 - 3)
    if left_out[rank] > 0.03 * spread:
        return np.zeros((count, 0))
    return np.column_stack([known, basis[:, :rank]])
