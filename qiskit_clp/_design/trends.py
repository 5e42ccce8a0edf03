"""The ways in which the calibration lets a value vary over the variants of a design."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.error_model import UNREPORTED
from qiskit_clp._design.variants import Variants


def trends_of(variants: Variants) -> np.ndarray:
    """Return ``[variant, trend]``, against which drift is told from what calibration explains."""
    problem, model = variants.problem, variants.model
    if problem.device.assumed_uniform:
        return np.zeros((len(variants.layouts), 0))
    reported = model.values[:, model.kinds != UNREPORTED]
    features = [variants.features.values if variants.features.signed else reported]
    if problem.noisy_readout:
        features.append(problem.device.readout[variants.layouts])
    return _basis(np.concatenate(features, axis=1), variants.features.error_sums)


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
