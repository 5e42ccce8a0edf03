"""A model of the bias that a set of weights leaves.

Each effect that can bias a Pauli term is a known number per layout times an unknown coefficient.
Taking the coefficients as independent, with the typical sizes below, makes the expected squared
bias ``weights @ kernel @ weights``. The model only ranks designs; it never enters a value.

The sizes come from a search over rings, chains, Trotter circuits and MQT Bench circuits on several
fake devices. Check any change with ``python -m benchmarks.targets``.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.features import Features
from qiskit_clp._design.problem import Problem

_MEAN = 0.6
"""How much of a gate's error a term typically feels."""
_SITE = 0.6
"""How much that differs from site to site."""
_CHANNEL = 0.22
"""How much it differs from channel to channel."""
_DETAIL = 0.45
"""How much it differs among the channels of one site."""
_DRIFT = 0.02
"""The first-order effect of a gate's being off its calibration."""
_BY_CHANNEL = {"damping": 1.8, "dephasing": 1.1}
"""The same for noise along one axis. Damping also shifts a term, however small that term is."""
_CROSS = 0.3
"""The rate at which each of these differences fades with the total error."""
_CURVATURE = 0.025
"""The share of a layout's squared total error that extrapolation leaves."""
_BREAKDOWN = 0.6
"""The total error beyond which higher orders take over."""
_HOTSPOT = 1.5
"""The share of a site's squared error that it leaves."""
_READOUT_DRIFT = 0.05
_READOUT_OFFSET = 0.3


def bias_kernel(problem: Problem, features: Features, layouts: np.ndarray) -> np.ndarray:
    """Return the matrix that predicts the squared bias.

    ``layouts`` may be the rotations of cycles, as in ``features_of``. One site of ``features``
    then stands for all the circuit's, whose differences average out.
    """
    groups = layouts if layouts.ndim == 3 else layouts[:, None]
    reach = problem.footprint.felt_share
    share = reach / (problem.footprint.size if layouts.ndim == 3 else 1)
    sites = features.by_site()
    felt = reach * features.error_sums
    detail = [_BY_CHANNEL.get(column.channel, _DETAIL) for column in features.labels]
    uneven = np.concatenate(
        [
            _CHANNEL * reach * features.by_channel(),
            _SITE * np.sqrt(share) * sites,
            np.sqrt(share) * features.values * detail,
        ],
        axis=1,
    )
    parts = [
        _MEAN * reach * features.values.sum(axis=1, keepdims=True),
        _DRIFT * np.sqrt(reach) * features.exposure,
    ]
    if problem.conditions.noisy_readout:
        parts += _readout_effects(problem, groups)
    effects = np.concatenate(parts, axis=1)
    kernel = effects @ effects.T + uneven @ uneven.T * (1 + _CROSS**2 * np.outer(felt, felt))
    # Higher orders count for each layout on its own. As shared effects they could be cancelled by
    # small weights on very noisy layouts, where no expansion holds.
    curvature = _CURVATURE * felt**2 * (1 + (felt / _BREAKDOWN) ** 2)
    hotspots = _HOTSPOT**2 * reach * (share / reach) ** 3 * (sites**4).sum(axis=1)
    return kernel + np.diag((curvature**2 + hotspots) / groups.shape[1])


def first_order(problem: Problem, features: Features) -> np.ndarray:
    """Return rows whose weighted sum has, as its norm, the share of first-order error left."""
    sites = features.by_site() / np.sqrt(problem.footprint.felt_share)
    least = features.error_sums.min() or 1.0
    return np.concatenate([features.by_channel(), sites], axis=1) / least


def unmitigated_bias(problem: Problem, features: Features) -> float:
    """Return the typical bias of the least noisy layout alone."""
    return float(_MEAN * problem.footprint.felt_share * features.error_sums.min())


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
