"""A model of the bias that a set of weights leaves.

Each effect that can bias a Pauli term is a known number per layout times an unknown coefficient.
Taking the coefficients as independent, with the sizes in ``fitted``, makes the expected squared
bias ``weights @ kernel @ weights``. The model only ranks designs; it never enters a value.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.features import Features
from qiskit_clp._design.problem import Problem


def bias_kernel(problem: Problem, features: Features, layouts: np.ndarray) -> np.ndarray:
    """Return the matrix that predicts the squared bias.

    ``layouts`` may be the rotations of cycles, as in ``features_of``. One site of ``features``
    then stands for all the circuit's, whose differences average out.
    """
    groups = layouts if layouts.ndim == 3 else layouts[:, None]
    felt_share = problem.footprint.felt_share
    share = felt_share / (problem.footprint.size if layouts.ndim == 3 else 1)
    sites = features.by_site()
    felt = felt_share * features.error_sums
    uneven = np.concatenate(
        [
            fitted.CHANNEL_EFFECT * felt_share * features.by_channel(),
            fitted.SITE_EFFECT * np.sqrt(share) * sites,
            np.sqrt(share) * features.values * detail_effects(features),
        ],
        axis=1,
    )
    parts = [
        fitted.MEAN_EFFECT * felt_share * features.values.sum(axis=1, keepdims=True),
        fitted.DRIFT_EFFECT * np.sqrt(felt_share) * features.exposure,
    ]
    if problem.noisy_readout:
        parts.append(_readout_effects(problem, groups))
    effects = np.concatenate(parts, axis=1)
    kernel = effects @ effects.T + uneven @ uneven.T * (1 + fitted.FADING**2 * np.outer(felt, felt))
    # Higher orders count for each layout on its own. As shared effects they could be cancelled by
    # small weights on very noisy layouts, where no expansion holds.
    curvature = fitted.CURVATURE * felt**2 * (1 + (felt / fitted.BREAKDOWN) ** 2)
    hotspots = fitted.HOTSPOT**2 * felt_share * (share / felt_share) ** 3 * (sites**4).sum(axis=1)
    return kernel + np.diag((curvature**2 + hotspots) / groups.shape[1])


def detail_effects(features: Features) -> np.ndarray:
    """Return how far the effect of each feature typically differs from that of its site."""
    effects = fitted.AXIAL_EFFECTS
    return np.array([effects.get(label.channel, fitted.DETAIL_EFFECT) for label in features.labels])


def fold_mismatches(features: Features) -> np.ndarray:
    """Return how far the effect of each feature differs in the gates that folding adds."""
    shares = [fitted.FOLD_MISMATCH.get(label.channel, 0.0) for label in features.labels]
    return detail_effects(features) * shares * ~features.idle


def first_order(problem: Problem, features: Features) -> np.ndarray:
    """Return rows whose weighted sum has, as its norm, the share of first-order error left."""
    sites = features.by_site() / np.sqrt(problem.footprint.felt_share)
    least = features.error_sums.min() or 1.0
    return np.concatenate([features.by_channel(), sites], axis=1) / least


def unmitigated_bias(problem: Problem, features: Features) -> float:
    """Return the typical bias of the least noisy layout alone."""
    return float(fitted.MEAN_EFFECT * problem.footprint.felt_share * features.error_sums.min())


def shot_cost(problem: Problem, layouts: np.ndarray) -> np.ndarray:
    """Return the factor by which readout error raises the variance of a typical term."""
    if not problem.noisy_readout:
        return np.ones(len(layouts))
    contrast = np.maximum(1 - 2 * problem.device.readout[layouts], 0.05)
    if problem.term_weight > 2:
        logarithms = np.log(contrast).reshape(len(layouts), -1).mean(axis=1)
        return np.exp(np.minimum(-2 * problem.term_weight * logarithms, 20))
    return (contrast**-4).reshape(len(layouts), -1).mean(axis=1)


def _readout_effects(problem: Problem, groups: np.ndarray) -> np.ndarray:
    # A term reads about two of the qubits.
    share = np.sqrt(min(2 / groups.shape[2], 1))
    error = problem.device.readout
    usage = np.zeros((len(groups), len(error)))
    np.add.at(usage, (np.arange(len(groups))[:, None, None], groups), 1 / groups.shape[1])
    return share * fitted.READOUT_DRIFT * usage * 2 * error
