"""The ``random`` strategy: the paper's baseline, a line through random layouts (LP-ZNE)."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design import refusals
from qiskit_clp._design.candidates import Protocol
from qiskit_clp._design.features import features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._paper.weights import cancelling_weights


def random_protocol(problem: Problem, layouts: np.ndarray) -> Protocol:
    """Draw random layouts, with weights that extrapolate a line in their total error to 0.

    The weights cancel only the total, and not the error at each place of the circuit, so a
    first-order bias remains.

    Args:
        problem: The circuit, the device and the options. ``max_layouts`` sets the number drawn,
            which by default is twice the circuit's active qubits, and at least 24.
        layouts: ``[layout, slot]``, the physical qubits of the layouts to draw from.

    Raises:
        NoDesignError: If the layouts drawn all have the same total error.
    """
    count = problem.options.max_layouts or max(24, 2 * problem.footprint.size)
    drawn = np.random.default_rng(problem.options.seed).permutation(layouts)[:count]
    error_sums = features_of(problem.footprint, problem.device, drawn).error_sums
    if (weights := cancelling_weights(error_sums[:, None])) is None:
        raise refusals.no_lever(problem, refusals.all_alike(len(drawn)))
    return Protocol("random", drawn, weights)
