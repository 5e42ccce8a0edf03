"""The weights, and the shots of each experiment, that predict the least error."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design.model import Model

_ROUNDS = 4
_JITTER = 1e-10


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weighing:
    """Weights for the variants of some experiments.

    Attributes:
        weights: One a variant.
        bias: The predicted bias of a term.
        cost: The variance of a term at one shot in all, readout and decay included.
        overhead: The same without those two.
    """

    weights: np.ndarray
    bias: float
    cost: float
    overhead: float


def bordered(kernel: np.ndarray, error_sums: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the system whose solution for the last but one unit vector gives the weights.

    They minimise ``w @ kernel @ w``, sum to 1, and cancel the error sums. The two numbers are the
    units in which the system has the kernel and the error sums.
    """
    count = len(kernel)
    unit, sum_unit = float(np.median(kernel.diagonal())) or 1.0, float(error_sums.mean()) or 1.0
    system = np.zeros((count + 2, count + 2))
    system[:count, :count] = kernel / unit + _JITTER * np.eye(count)
    system[:count, count] = system[count, :count] = 1
    system[:count, -1] = system[-1, :count] = error_sums / sum_unit
    return system, unit, sum_unit


def has_lever(error_sums: np.ndarray) -> bool:
    """Tell whether the error sums differ at all."""
    return bool(len(error_sums) and np.ptp(error_sums) > 1e-6 * error_sums.max())


def least_error_weights(kernel: np.ndarray, error_sums: np.ndarray) -> np.ndarray:
    """Return those weights. The error sums must have a lever."""
    system = bordered(kernel, error_sums)[0]
    return np.linalg.solve(system, np.eye(len(system))[-2])[:-2]


def weigh(
    model: Model, kernel: np.ndarray, groups: np.ndarray, *, shots: float, equal_shots: bool
) -> Weighing | None:
    """Minimise the squared bias plus the variance, in turn over the weights and over the shots.

    Args:
        model: The variants.
        kernel: Its kernel.
        groups: The experiment of each variant, numbered from 0.
        shots: The shots of all experiments together.
        equal_shots: Whether each must get the same number.
    """
    if not has_lever(model.error_sums):
        return None
    count = int(groups.max()) + 1
    shares, costs = np.full(count, 1 / count), model.shot_costs
    for _ in range(1 if equal_shots else _ROUNDS):
        noise = model.sizes.pessimism**2 * costs / (shots * shares[groups])
        weights = least_error_weights(kernel + np.diag(noise), model.error_sums)
        if not equal_shots:
            norms = np.sqrt(np.bincount(groups, weights**2 * costs))
            norms = np.maximum(norms, 0.05 * norms.mean())
            shares = norms / norms.sum()
    plain = np.sqrt(np.bincount(groups, weights**2))
    return Weighing(
        weights=weights,
        bias=float(np.sqrt(abs(weights @ kernel @ weights))),
        cost=float(weights**2 @ (costs / shares[groups])),
        overhead=float(count * plain @ plain if equal_shots else plain.sum() ** 2),
    )
