"""The one rule by which bias is weighed against shots and layouts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from qiskit_clp._design.problem import Problem
from qiskit_clp._errors import CLPError

COSTLY = 100.0
"""An overhead above this draws a warning, unless the user has set ``max_overhead``."""
_LIMIT = 500.0
_BUDGETS = (15.0, 25.0, 60.0, COSTLY)
_WORTH_A_BUDGET = 2.0
_OVERHEAD_POWER = 0.25
_LAYOUT_POWER = 0.06

REMEDY = (
    "What would help: a device with more qubits or less uniform gate errors, a circuit on fewer "
    "qubits, or a method that needs no spare layouts, such as gate folding."
)


class Candidate(Protocol):
    """What the rule looks at."""

    @property
    def bias(self) -> float: ...  # noqa: D102
    @property
    def overhead(self) -> float: ...  # noqa: D102
    @property
    def cost(self) -> float: ...  # noqa: D102
    @property
    def size(self) -> int: ...  # noqa: D102


C = TypeVar("C", bound=Candidate)


def overhead_limit(problem: Problem) -> float:
    """Return the overhead beyond which a design is refused."""
    return problem.options.max_overhead or _LIMIT


def no_lever(found: str) -> CLPError:
    """Return the error for a circuit whose layouts do not differ enough in noise."""
    return CLPError(
        f"No lever for extrapolation: it needs layouts that differ in noise, but {found}. {REMEDY}"
    )


def score(bias: np.ndarray, cost: np.ndarray, noise: float = 0.0, power: float = 0.0) -> np.ndarray:
    """Return the logarithm of the squared error times a power of the cost; less is better."""
    return np.log(bias**2 + noise**2 + 1e-300) + max(power, _OVERHEAD_POWER) * np.log(cost)


def choose(problem: Problem, candidates: Sequence[C], unmitigated_bias: float) -> C:
    """Return the candidate with the best mix of bias, overhead and size.

    At a fixed number of shots the squared error is ``bias**2 + overhead / shots``. So where shot
    noise dominates, overhead counts in full, and where bias does, it counts a little.

    Raises:
        CLPError: If every candidate is beyond ``max_overhead``.
    """
    limit = overhead_limit(problem)
    allowed = [candidate for candidate in candidates if candidate.overhead <= limit]
    if not allowed:
        least = min(candidate.overhead for candidate in candidates)
        raise CLPError(
            f"The layouts differ too little in noise: the cheapest design has a sampling overhead "
            f"of {least:.4g}, and max_overhead is {limit:.4g}. Raise max_overhead or max_layouts, "
            f"or cancel fewer channels. {REMEDY}"
        )
    bias, overhead, cost, size = np.array([(c.bias, c.overhead, c.cost, c.size) for c in allowed]).T
    # Bias counts double, so that it stays well inside the error bar.
    noise = problem.conditions.precision / 2
    within = np.ones(len(allowed), dtype=bool)
    if problem.options.max_overhead is None:
        error = np.hypot(bias, noise)
        reached = math.inf
        for budget in (*_BUDGETS, limit):
            least = error[overhead <= budget].min(initial=math.inf)
            if least < reached / _WORTH_A_BUDGET:
                within, reached = overhead <= budget, least
    best = bias[within].min()
    # However loose the precision, the user asked for a value that is mitigated.
    within &= bias <= max(1.5 * best, unmitigated_bias / 4)
    power = noise**2 / (noise**2 + best**2) if noise else 0.0
    scores = score(bias, cost, noise, power) + _LAYOUT_POWER * np.log(size)
    return allowed[int(np.where(within, scores, np.inf).argmin())]
