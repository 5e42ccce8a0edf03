"""A model of the bias that a set of weights leaves.

Each effect that can bias a Pauli term is a known number per layout times an unknown coefficient.
Taking the coefficients as independent, with the typical sizes below, makes the expected squared
bias ``|weights @ effects|**2``. The model only ranks designs; it never enters a value.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.features import Features
from qiskit_clp._design.problem import Problem

_MEAN = 0.6
"""How much of a gate's error a term typically feels."""
_SITE = 0.4
"""How much that differs from site to site."""
_CHANNEL = 0.3
"""How much it differs from channel to channel."""
_DETAIL = 0.3
"""How much it differs among the channels of one site."""
_DRIFT = 0.05
"""The first-order effect of a gate's being off its calibration."""
_CURVATURE = 0.03
"""The share of the squared total error that extrapolation leaves."""
_CROSS = 0.25
"""The second-order effect of one site's error together with the total."""
_READOUT_DRIFT = 0.05
_READOUT_OFFSET = 0.3


def effects(problem: Problem, features: Features, layouts: np.ndarray) -> np.ndarray:
    """Return ``[layout, effect]``. ``layouts`` may be groups, as in ``features_of``."""
    reach = problem.footprint.reach
    sites = features.by_site()
    felt = reach * features.totals[:, None]
    local = np.concatenate(
        [
            _SITE * sites,
            _DETAIL * features.values,
            _DRIFT * features.exposure,
            _CROSS * felt * sites,
            _CROSS * sites**2,
        ],
        axis=1,
    )
    parts = [
        np.sqrt(reach) * local,
        _CHANNEL * reach * features.by_channel(),
        _CURVATURE * felt**2,
        _CURVATURE * felt**3,
    ]
    if problem.conditions.noisy_readout:
        parts += _readout_effects(problem, layouts.reshape(len(layouts), -1, layouts.shape[-1]))
    return np.concatenate(parts, axis=1)


def unmitigated_bias(problem: Problem, features: Features) -> float:
    """Return the typical bias of the least noisy layout alone."""
    return float(_MEAN * problem.footprint.reach * features.totals.min())


def shot_cost(problem: Problem, layouts: np.ndarray) -> np.ndarray:
    """Return the factor by which readout error raises the variance of a two-qubit term."""
    if not problem.conditions.noisy_readout:
        return np.ones(len(layouts))
    contrast = np.maximum(1 - 2 * problem.device.readout[layouts], 0.05)
    return (contrast**-4).reshape(len(layouts), -1).mean(axis=1)


def _readout_effects(problem: Problem, groups: np.ndarray) -> list[np.ndarray]:
    # A term reads about two of the qubits.
    share = np.sqrt(min(2 / groups.shape[2], 1))
    error = problem.device.readout
    usage = np.zeros((len(groups), len(error)))
    np.add.at(usage, (np.arange(len(groups))[:, None, None], groups), 1 / groups.shape[1])
    parts = [share * _READOUT_DRIFT * usage * 2 * error]
    if (offsets := problem.conditions.readout_offsets) is not None:
        rescaled = np.array(offsets) / np.maximum(1 - 2 * error, 0.05)
        parts.append(share * _READOUT_OFFSET * rescaled[groups].mean(axis=1))
    return parts
