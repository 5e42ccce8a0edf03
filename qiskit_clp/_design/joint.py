"""Choosing layouts, their packing, folds, weights and shots together.

A *packing* is a set of layouts that fit side by side. It is run once at each fold factor. Given
some packings and their best weights, every other layout has a price: how far adding it would lower
the predicted error. The next packing is the one whose prices add up to the most. Then each packing
in turn is chosen again, given the rest.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.model import Model
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.room import Room
from qiskit_clp._design.solving import Weighing, bordered, has_lever, weigh
from qiskit_clp._design.ties import coarse, lowest, ranking

_POOL = 3000
_POOL_VALUES = 600_000
"""Of a large circuit, fewer layouts are candidates, so that their features stay within this."""
_PASSES = 2
_STARTERS = 40
_FEWEST_VARIANTS = 6
"""Until a design has this many, a sample of the candidates stands in for those to come."""

Packing = list[int]


def joint_design(problem: Problem, layouts: np.ndarray, factors: tuple[int, ...]) -> Design | None:
    """Return the design that runs packings at these fold factors, if there is one within bounds."""
    search = _Search(problem, layouts, factors)
    packings = search.grown()
    search.settle(packings)
    for _ in range(_PASSES):
        packings = search.improved(packings)
        found = search.settle(packings)
    return None if found is None else search.design(packings, found)


class _Search:
    """The candidates, each layout at each fold factor, and the shots that the design will take."""

    def __init__(self, problem: Problem, layouts: np.ndarray, factors: tuple[int, ...]) -> None:
        self._problem, self._factors = problem, factors
        # Drift does not undo what shots buy with folds.
        self._thrifty = problem.thrifty and len(factors) == 1
        self._rng = np.random.default_rng(problem.options.seed)
        self._layouts = layouts = self._shortlist(layouts)
        self._every = np.tile(layouts, (len(factors), 1))
        self._folds = np.repeat(factors, len(layouts))
        features = features_of(problem.footprint, problem.device, self._every, folds=self._folds)
        self._model = Model.of(problem, features, self._every, self._folds)
        self._quietest = float(self._model.error_sums.min())
        self._room = Room(layouts, problem.near, problem.copies)
        self._copies = self._room.capacity()
        bias = fitted.MEAN_EFFECT * problem.footprint.felt_share * self._quietest
        self._precision = float(
            np.clip(problem.precision, bias / fitted.FINEST_GAIN, bias / fitted.LEAST_GAIN)
        )
        # A thrifty design is made as if the precision were no finer than drift allows.
        coarsest = max(self._precision, self._thrifty * bias / fitted.THRIFTY_GAIN)
        self._shots = fitted.LIKELY_OVERHEAD / self._copies / coarsest**2
        self._starters = self._rng.permutation(len(layouts))[:_STARTERS]
        own_rows = np.arange(len(self._every)).reshape(len(factors), -1)
        self._blocks = np.array([[self._model.paired(a, b) for b in own_rows] for a in own_rows])
        self._columns: dict[int, np.ndarray] = {}

    def grown(self) -> list[Packing]:
        """Add packings while that is worth their while."""
        problem, factors = self._problem, len(self._factors)
        most = (problem.options.max_layouts or fitted.MOST_VARIANTS) // factors
        packings: list[Packing] = []
        errors = []
        while most and len(packings) < max(problem.most_experiments // factors, 1):
            room = most - sum(map(len, packings))
            if not (new := self._next(packings)[:room]):
                break
            packings.append(new)
            found = self._weigh(packings)
            errors.append(math.inf if found is None else self._error(found))
            # One more can be a poor start on its own, so two in a row must fail.
            if len(errors) > 2 and min(errors[-2:]) > (1 - 2 * fitted.WORTH_A_CIRCUIT) * errors[-3]:
                break
        tolls = (1 + fitted.WORTH_A_CIRCUIT) ** np.arange(len(errors))
        return packings[: lowest(errors * tolls) + 1] if errors else []

    def improved(self, packings: list[Packing]) -> list[Packing]:
        """Choose each packing again, and keep the new one if it is better."""
        best = self._weigh(packings) if packings else None
        most = (self._problem.options.max_layouts or fitted.MOST_VARIANTS) // len(self._factors)
        for number in range(len(packings)):
            others = packings[:number] + packings[number + 1 :]
            new = self._next(others)[: most - sum(map(len, others))]
            trial = [*others[:number], new, *others[number:]]
            found = self._weigh(trial) if new else None
            if found and (best is None or coarse(self._error(found)) < coarse(self._error(best))):
                packings, best = trial, found
        return packings

    def settle(self, packings: list[Packing]) -> Weighing | None:
        """Find the shots at which the best weights give the precision, within the overhead.

        Fewer shots make cheaper weights the best ones, so that is how the overhead is bounded.
        """
        problem = self._problem
        folded = len(self._factors) > 1
        usual = fitted.FOLDED_OVERHEAD if folded else fitted.USUAL_OVERHEAD
        limit = problem.options.max_overhead or usual
        cheapest = self._weigh(packings, shots=1e-6) if packings else None
        if cheapest is None:
            return None
        if folded and problem.options.max_overhead is None:
            # Folds are the lever of last resort, and serve whatever they cost.
            limit = max(limit, fitted.NEARLY_CHEAPEST * cheapest.overhead)
        if cheapest.overhead > limit:
            return None
        if self._thrifty and problem.options.max_overhead is None:
            budget = max(fitted.PACKED_OVERHEAD / self._copies, fitted.BELOW_PAR)
            limit = min(limit, max(budget, fitted.NEARLY_CHEAPEST * cheapest.overhead))
        found = cheapest
        for _ in range(3):
            self._shots = found.cost * min(limit / found.overhead, 1) / self._precision**2
            found = self._weigh(packings) or found
        while found.overhead > limit:
            self._shots /= 1.3
            found = self._weigh(packings) or cheapest
        return found

    def _error(self, found: Weighing) -> float:
        """Return the predicted error at the present shots."""
        return math.hypot(
            found.bias, self._model.sizes.pessimism * (found.cost / self._shots) ** 0.5
        )

    def design(self, packings: list[Packing], found: Weighing) -> Design:
        """Return the design of these packings."""
        rows, groups = self._variants(packings)
        held = (tuple(np.flatnonzero(groups == group).tolist()) for group in np.unique(groups))
        design = Design.build(
            self._problem,
            "balanced",
            self._every[rows],
            found.weights,
            folds=self._folds[rows],
            experiments=tuple(held),
            quietest=self._quietest,
        )
        return dataclasses.replace(design, bias=found.bias, cost=found.cost)

    def _shortlist(self, layouts: np.ndarray) -> np.ndarray:
        """Keep the quietest layouts, which get the positive weights, and a sample of the rest."""
        problem = self._problem
        sample = features_of(problem.footprint, problem.device, layouts[:50]).values
        size = min(_POOL, _POOL_VALUES // max(sample.shape[1], 1)) // len(self._factors)
        if len(layouts) <= size:
            return layouts
        ranked = ranking(features_of(problem.footprint, problem.device, layouts).error_sums)
        rest = self._rng.permutation(ranked[size // 4 :])
        return layouts[np.concatenate([ranked[: size // 4], rest])[:size]]

    def _rows(self, layouts: np.ndarray, factor: int) -> np.ndarray:
        return layouts + factor * len(self._layouts)

    def _variants(self, packings: list[Packing]) -> tuple[np.ndarray, np.ndarray]:
        """Return the candidates that the packings hold, and the experiment of each."""
        runs = [
            self._rows(np.array(packing), factor)
            for factor, packing in itertools.product(range(len(self._factors)), packings)
        ]
        return np.concatenate(runs), np.repeat(np.arange(len(runs)), list(map(len, runs)))

    def _cross(self, rows: np.ndarray) -> np.ndarray:
        """Return ``[row, candidate]`` of the kernel, without its diagonal part."""
        if new := [row for row in rows.tolist() if row not in self._columns]:
            self._columns.update(zip(new, self._model.cross(np.array(new)).T.copy(), strict=True))
        return np.array([self._columns[row] for row in rows.tolist()])

    def _weigh(self, packings: list[Packing], shots: float | None = None) -> Weighing | None:
        rows, groups = self._variants(packings)
        kernel = self._cross(rows)[:, rows] + np.diag(self._model.own[rows])
        equal = self._problem.equal_shots
        return weigh(
            self._model.take(rows), kernel, groups, shots=shots or self._shots, equal_shots=equal
        )

    def _next(self, packings: list[Packing]) -> Packing:
        """Return the packing that adds most to these, its layouts in falling order of price."""
        model, factors = self._model, len(self._factors)
        taken = np.array([layout for packing in packings for layout in packing], dtype=int)
        held, dilution = taken, np.ones(len(taken))
        if len(taken) * factors < _FEWEST_VARIANTS:
            starters = np.setdiff1d(self._starters, taken)
            held = np.concatenate([taken, starters])
            dilution = np.append(dilution, np.full(len(starters), len(starters) / self._copies))
        rows = np.concatenate([self._rows(held, factor) for factor in range(factors)])
        if not has_lever(model.error_sums[rows]):
            return []
        shots = self._shots / (len(packings) + 1) / factors
        noise = model.sizes.pessimism**2 * model.shot_costs / shots
        alone = model.own + noise
        cross = self._cross(rows)
        kernel = cross[:, rows] + np.diag(
            model.own[rows] + noise[rows] * np.tile(dilution, factors)
        )
        system, unit, sum_unit = bordered(kernel, model.error_sums[rows])
        borders = np.vstack([cross / unit, np.ones(len(alone)), model.error_sums / sum_unit])
        pulled = (np.linalg.inv(system) @ borders).reshape(len(system), factors, -1)
        borders = borders.reshape(pulled.shape)
        # The fall of the minimum is slope' C^-1 slope, with the Schur complement C of the layout.
        slopes = pulled[-2].T
        schur = self._blocks.transpose(2, 0, 1) / unit
        schur += alone.reshape(factors, -1).T[:, :, None] / unit * np.eye(factors)
        schur -= np.einsum("ria,rja->aij", borders, pulled)
        floor = 1e-9 * np.abs(schur).max(axis=(1, 2), keepdims=True) * np.eye(factors)
        gains = np.einsum(
            "ai,ai->a", slopes, np.linalg.solve(schur + floor, slopes[..., None])[..., 0]
        )
        gains = coarse(np.maximum(gains, 1e-9 * gains.max()))
        gains[taken] = 0
        return sorted(self._room.fill(gains, self._rng), key=lambda layout: -gains[layout])
