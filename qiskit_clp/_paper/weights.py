"""The paper's weights, which take no model of the bias and no account of shot noise."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.weights import independent


def cancelling_weights(features: np.ndarray) -> np.ndarray | None:
    """Return the paper's weights: row 0 of the pseudoinverse of ``[1, features]``.

    These are the weights of least norm that sum to 1 and cancel every feature. Where there are
    none, as when all rows are equal, the pseudoinverse would give a plain average without
    complaint; this returns ``None``.
    """
    basis = independent(features)
    lever = 1 - basis @ basis.mean(axis=0)
    if lever @ lever < 1e-12 * len(lever):
        return None
    lever -= basis @ (lever @ basis) / len(lever)
    return lever / lever.sum()
