"""The designs that packing and folding add to the strategies, and the choice among them."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.joint import joint_design
from qiskit_clp._design.model import Model
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import shot_cost
from qiskit_clp._design.room import Room
from qiskit_clp._design.ties import lowest, ranking
from qiskit_clp._design.tradeoff import overhead_limit, score
from qiskit_clp._design.weights import overhead

_JOINTLY = "layouts, their packing, weights and shots were chosen together"
_FOLDED_ALONE = 12
"""So many of the quietest layouts are tried alone. Folds serve some kinds of noise better."""


def packed(problem: Problem, design: Design) -> Design:
    """Return the design with the same variants and weights, in as few circuits as they fit."""
    if problem.copies == 1 or design.size == 1:
        return design
    experiments = Room(design.layouts, problem.near, problem.copies).share_out(design.weights)
    return design.with_experiments(problem, tuple(experiments))


def packed_design(problem: Problem, layouts: np.ndarray) -> Design | None:
    """Return a design whose layouts are chosen for packing, where that is the better way.

    Without shot noise there is nothing to save, so the strategies' own designs serve, unless the
    noise is so strong that it takes the many variants that only packing affords.
    """
    if problem.copies == 1 or problem.options.channels != "auto":
        return None
    if not problem.precision:
        features = features_of(problem.footprint, problem.device, layouts)
        if problem.footprint.felt_share * features.error_sums.min() < fitted.BREAKDOWN:
            return None
    design = joint_design(problem, layouts, (1,))
    if design is None or design.copies == 1:
        return None
    return dataclasses.replace(design, reason=_JOINTLY)


def with_folds(problem: Problem, layouts: np.ndarray, unfolded: Design | None) -> Design | None:
    """Return whichever of the folded designs and ``unfolded`` predicts the least error."""
    most = problem.options.max_fold
    if problem.options.channels != "auto" or problem.device.assumed_uniform:
        found = [_paired(problem, layouts)]
    else:
        # A larger factor is a longer lever, and a third one takes out the next order.
        sets = {(1, 3), (1, min(most, 5)), (1, most), *([(1, 3, 5)] if most >= 5 else [])}
        found = [joint_design(problem, layouts, factors) for factors in sorted(sets)]
        if all(each is None or each.copies == 1 for each in found):
            # With nothing to gain from packing, one quiet layout alone may well be the best.
            alone = dataclasses.replace(problem, copies=1)
            ranked = ranking(features_of(problem.footprint, problem.device, layouts).error_sums)
            found += [_paired(alone, layouts[[row]]) for row in ranked[:_FOLDED_ALONE]]
    folded = [design for design in found if design is not None]
    if not folded:
        return unfolded
    affordable = problem.options.max_overhead or fitted.USUAL_OVERHEAD
    designs = [*folded, *([unfolded] if unfolded and unfolded.overhead <= affordable else [])]
    biases, costs = np.array([_predicted(problem, design) for design in designs]).T
    if designs[-1] is unfolded and unfolded.reason != _JOINTLY:
        biases[:-1] *= fitted.FLATTERY
    noise = fitted.JOINT_PESSIMISM * problem.precision
    power = noise**2 / (noise**2 + biases.min() ** 2) if noise else 0.0
    best = designs[lowest(score(biases, costs, noise, power))]
    if best is unfolded:
        return dataclasses.replace(best, reason=f"{best.reason}; folding predicts no smaller error")
    factors = " and ".join(map(str, np.unique(best.folds)))
    return dataclasses.replace(best, reason=f"folding by {factors} predicts the least error")


def _predicted(problem: Problem, design: Design) -> tuple[float, float]:
    """Return the bias, and the variance at one shot, by the one model that covers all designs."""
    model = Model.of(problem, design.features, design.layouts, design.folds)
    spent = design.weights * np.sqrt(model.shot_costs)
    bias = abs(design.weights @ model.kernel() @ design.weights) ** 0.5
    return bias, overhead(spent, problem.equal_shots, design.experiments)


def _paired(problem: Problem, layouts: np.ndarray) -> Design | None:
    """Run quiet layouts at the factors 1 and 3, with weights that cancel each one's own error.

    That cancels every channel exactly, whatever the calibration says of the other layouts.
    """
    footprint, device = problem.footprint, problem.device
    once, thrice = (
        features_of(footprint, device, layouts, folds=np.full(len(layouts), fold)).error_sums
        for fold in (1, 3)
    )
    gains = np.where(thrice > once, 1 / (shot_cost(problem, layouts) * (once + once.mean())), 0)
    most = min(problem.copies, (problem.options.max_layouts or fitted.MOST_VARIANTS) // 2)
    rows = Room(layouts, problem.near, most).fill(
        gains, np.random.default_rng(problem.options.seed)
    )
    if not rows:
        return None
    shares = gains[rows] / gains[rows].sum() / (thrice - once)[rows]
    count = len(rows)
    design = Design.build(
        problem,
        "balanced",
        np.tile(layouts[rows], (2, 1)),
        np.concatenate([shares * thrice[rows], -shares * once[rows]]),
        folds=np.repeat([1, 3], count),
        experiments=(tuple(range(count)), tuple(range(count, 2 * count))),
        quietest=float(once.min()),
    )
    return design if design.overhead <= overhead_limit(problem) else None
