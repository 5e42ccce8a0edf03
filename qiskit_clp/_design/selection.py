"""Choosing and weighting a few of many candidates, from precise and costly to rough and cheap."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from qiskit_clp._design.weights import drop_rows, overhead, pick_rows

_RIDGES = np.geomspace(1e-4, 30, 8)
_BETWEEN = (0.5, 1.0, 2.0)


@dataclasses.dataclass(frozen=True)
class Selection:
    """Some rows of a pool, their weights, and what they promise."""

    rows: np.ndarray
    weights: np.ndarray
    bias: float
    leftover: float
    overhead: float
    cost: float
    size: int


@dataclasses.dataclass(frozen=True)
class Pool:
    """Candidates, each a layout or the mean of a cycle's rotations.

    Attributes:
        kernel: The squared bias of weights ``w`` is predicted as ``w @ kernel @ w``.
        first_order: The share of first-order error left is ``|w @ first_order|``.
        shot_cost: The relative variance of a shot on each candidate.
        sizes: The number of layouts in each candidate.
        equal_shots: Whether every layout must get the same number of shots.
    """

    kernel: np.ndarray
    first_order: np.ndarray
    shot_cost: np.ndarray
    sizes: np.ndarray
    equal_shots: bool

    def assess(self, rows: np.ndarray, weights: np.ndarray) -> Selection:
        """Predict what these weights on these rows would give."""
        sizes = self.sizes[rows]
        spread = np.repeat(weights / sizes, sizes)
        spent = spread * np.repeat(np.sqrt(self.shot_cost[rows]), sizes)
        return Selection(
            rows=rows,
            weights=weights,
            bias=float(np.sqrt(abs(weights @ self.kernel[np.ix_(rows, rows)] @ weights))),
            leftover=float(np.linalg.norm(weights @ self.first_order[rows])),
            overhead=overhead(spread, self.equal_shots),
            cost=overhead(spent, self.equal_shots),
            size=int(sizes.sum()),
        )

    def sweep(self, cancelled: np.ndarray, max_layouts: int) -> Iterator[Selection]:
        """Yield selections that cancel the independent columns ``cancelled`` exactly.

        Each minimises the predicted bias plus a ridge on the weights. A larger ridge lowers the
        overhead; it also spreads the weights, which makes them robust to a stale calibration.
        """
        constraints = np.column_stack([np.ones(len(cancelled)), cancelled])
        most = max_layouts // self.sizes.min()
        if most < constraints.shape[1]:
            return
        unit = np.quantile(self.kernel.diagonal(), 0.1) or self.kernel.diagonal().max()
        for strength in _RIDGES:
            ridge = strength * unit * self.shot_cost
            drafted = pick_rows(self.kernel, ridge, constraints, most + min(most, 48) + 4)
            kernel = self.kernel[np.ix_(drafted, drafted)] + np.diag(ridge[drafted])
            ceiling = float(max_layouts)
            try:
                for kept in drop_rows(kernel, constraints[drafted]):
                    rows = np.sort(drafted[kept])
                    if self.sizes[rows].sum() <= ceiling:
                        ceiling = 0.8 * self.sizes[rows].sum()
                        yield from self._weigh(rows, ridge[rows], constraints[rows])
            except np.linalg.LinAlgError:
                continue

    def _weigh(
        self, rows: np.ndarray, ridge: np.ndarray, constraints: np.ndarray
    ) -> Iterator[Selection]:
        kernel = self.kernel[np.ix_(rows, rows)]
        goal = np.eye(constraints.shape[1])[0]
        for factor in _BETWEEN:
            pulled = np.linalg.solve(kernel + np.diag(factor * ridge), constraints)
            weights = pulled @ np.linalg.solve(constraints.T @ pulled, goal)
            if np.abs(weights @ constraints - goal).max() < 1e-9:
                yield self.assess(rows, weights)
