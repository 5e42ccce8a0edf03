"""The ways in which the calibration lets a value vary over the variants of a design.

A *variant* is the circuit on one layout, at one fold factor. Its *features* are its errors at each
site and in each channel, and its *error sum* is their total. To first order, equation (1) of
``docs/explanation/method.rst``, a term's values over the variants are a constant plus a combination
of the features. The *trends* are a basis for such values. Scatter outside their span and beyond
shot noise shows that the device has drifted from its calibration.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.error_model import UNREPORTED, ErrorModel
from qiskit_clp._design.features import Features
from qiskit_clp._design.problem import Problem


def trends_of(
    problem: Problem, layouts: np.ndarray, features: Features, model: ErrorModel
) -> np.ndarray:
    """Return ``[variant, trend]``, an orthonormal basis for values that the calibration explains.

    It has no columns if the device reports no errors, or if the variants are too few for a test.

    Args:
        problem: The device, and whether its readout errors count as features too.
        layouts: ``[variant, slot]``, the physical qubits.
        features: The variants' features with their signs, used if some rate is negative.
        model: The variants' model, whose reported features are used otherwise.
    """
    if problem.device.assumed_uniform:
        return np.zeros((len(layouts), 0))
    columns = [features.values if features.signed else model.values[:, model.kinds != UNREPORTED]]
    if problem.noisy_readout:
        columns.append(problem.device.readout[layouts])
    return _basis(np.concatenate(columns, axis=1), features.error_sums)


def _basis(features: np.ndarray, error_sums: np.ndarray) -> np.ndarray:
    """Return ``[variant, trend]``, an orthonormal basis for values that follow ``features``.

    It spans a constant, the error sums and their squares, and the principal components of what
    those leave of the features. Components are added until 0.1% of the features' variance is left,
    but a third of the dimensions stay free, so that scatter can show. There are no columns if that
    leaves over 3% of the variance, or if there are fewer than 8 variants.

    Args:
        features: ``[variant, feature]``.
        error_sums: ``[variant]``.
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
