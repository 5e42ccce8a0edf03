"""The paper's weights, which take no model of the bias and no account of shot noise."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.weights import independent


def cancelling_weights(features: np.ndarray) -> np.ndarray | None:
    """Return the paper's weights: row 0 of the pseudoinverse of ``[1, features]``.

    These are the weights of least norm that sum to 1 and cancel every feature, and so remove the
    first-order error in equation (1) of ``docs/explanation/method.rst``. They are in proportion to
    the part of a vector of ones that is orthogonal to all features.

    Args:
        features: ``[row, feature]``, the errors of each layout, or the mean errors of each cycle.

    Returns:
        ``[row]``, the weights, or ``None`` if no weights cancel the features. That is so if all
        rows are equal and not 0, where the pseudoinverse would give a plain average without
        complaint.
    """
    basis = independent(features)
    residual = 1 - basis @ basis.mean(axis=0)
    if residual @ residual < 1e-12 * len(residual):
        return None
    # A second projection removes what rounding has left of the features.
    residual -= basis @ (residual @ basis) / len(residual)
    return residual / residual.sum()
