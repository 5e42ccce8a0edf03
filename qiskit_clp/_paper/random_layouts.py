"""The ``random`` strategy: the paper's baseline, a line through random layouts (LP-ZNE)."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design import refusals
from qiskit_clp._design.candidates import Protocol
from qiskit_clp._design.features import features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._paper.weights import cancelling_weights


def random_protocol(problem: Problem, layouts: np.ndarray) -> Protocol:
    """Draw some of ``layouts`` and fit a line through their total error (LP-ZNE)."""
    count = problem.options.max_layouts or max(24, 2 * problem.footprint.size)
    drawn = np.random.default_rng(problem.options.seed).permutation(layouts)[:count]
    error_sums = features_of(problem.footprint, problem.device, drawn).error_sums
    if (weights := cancelling_weights(error_sums[:, None])) is None:
        raise refusals.no_lever(problem, refusals.all_alike(len(drawn)))
    return Protocol("random", drawn, weights)
