"""The paper's two protocols, whose weights follow from the calibration alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._design import refusals
from qiskit_clp._design.cyclic import usable_cycles, weighed_cycles
from qiskit_clp._design.features import features_of
from qiskit_clp._design.gate_types import classify
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.weights import cancelling_weights
from qiskit_clp._device.cycles import Cycle, rotations


class Protocol(NamedTuple):
    """Layouts, their weights, and the device cycles if the layouts are their rotations."""

    strategy: str
    layouts: np.ndarray
    weights: np.ndarray
    cycles: tuple[Cycle, ...] | None = None


def cyclic_protocol(problem: Problem) -> Protocol | None:
    """Return all rotations round a few cycles (CLP-ZNE), or ``None`` if the circuit fits none."""
    types = classify(problem.footprint.graph())
    if not (usable := usable_cycles(problem, types)):
        return None
    cycles, weights = weighed_cycles(problem, types, usable)
    sizes = np.array([len(cycle) for cycle in cycles])
    layouts = np.concatenate([rotations([cycle], types.positions)[0] for cycle in cycles])
    return Protocol("cyclic", layouts, np.repeat(weights / sizes, sizes), cycles)


def random_protocol(problem: Problem, layouts: np.ndarray) -> Protocol:
    """Draw some of ``layouts`` and fit a line through their total error (LP-ZNE)."""
    count = problem.options.max_layouts or max(24, 2 * problem.footprint.size)
    drawn = np.random.default_rng(problem.options.seed).permutation(layouts)[:count]
    error_sums = features_of(problem.footprint, problem.device, drawn).error_sums
    if (weights := cancelling_weights(error_sums[:, None])) is None:
        raise refusals.no_lever(problem, refusals.all_alike(len(drawn)))
    return Protocol("random", drawn, weights)
