"""The bias to expect of given Pauli terms, with and without mitigation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import detail_effects, fold_mismatches
from qiskit_clp._design.sources import by_source, sources_of
from qiskit_clp._design.ties import lowest


class Forecast(NamedTuple):
    """The bias of each term, if its ideal value is of a typical size.

    Attributes:
        unmitigated: On the quietest layout alone.
        uneven: What the weights leave, as errors strike different sites on different layouts.
        drift: What they leave because the device is off its calibration.
        strong: What extrapolation leaves of the higher orders.
        misfolded: What folds leave of noise along one axis.
    """

    unmitigated: np.ndarray
    uneven: np.ndarray
    drift: np.ndarray
    strong: np.ndarray
    misfolded: np.ndarray


def forecast(problem: Problem, design: Design, sensitivities: np.ndarray) -> Forecast:
    """Predict the bias of terms that feel each feature as strongly as ``[term, feature]`` says."""
    features, weights = design.features, design.weights
    felt = sensitivities @ np.abs(features.values).T
    size = fitted.TYPICAL_TERM

    def first_order(errors: np.ndarray) -> np.ndarray:
        # Noise along one axis also mixes other terms in, however small the term itself is.
        each = sensitivities * errors
        details = np.linalg.norm(each * detail_effects(features), axis=1)
        return np.hypot(size * each.sum(axis=1), details)

    least = features.error_sums.min()
    share = min(design.quietest / least, 1.0) if design.quietest and least else 1.0
    quietest = share * np.abs(features.values[lowest(features.error_sums)])
    unmitigated = -size * np.expm1(-first_order(quietest) / size)
    if design.size == 1:
        return Forecast(unmitigated, unmitigated, *np.zeros((3, len(felt))))
    added = (weights * (1 - 1 / design.folds)) @ features.values
    misfolded = np.linalg.norm(sensitivities * added * fold_mismatches(features), axis=1)
    uneven = first_order(weights @ features.values)
    sources = sources_of(features.labels, design.layouts, problem.device.num_qubits)
    exposure, _ = by_source((weights[:, None] * features.values).T, sources.T)
    typical = np.median(felt / design.folds, axis=1)
    common = fitted.COMMON_DRIFT * typical * (weights @ design.folds)
    drift = (
        size * problem.drift * np.hypot(np.linalg.norm(sensitivities @ exposure, axis=1), common)
    )
    strong = size * fitted.CURVATURE * (felt**2 @ np.abs(weights))
    return Forecast(unmitigated, uneven, drift, strong, misfolded)
