"""The designs that packing adds to the strategies, and the choice among all of them."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.joint import joint_design
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.room import Room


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
    if design is None or max(map(len, design.experiments)) == 1:
        return None
    reason = "layouts, their packing, weights and shots were chosen together"
    return dataclasses.replace(design, reason=reason)
