"""The one rule by which bias is weighed against shots and layouts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from qiskit_clp._design.problem import Problem
from qiskit_clp._errors import CLPError

CHEAP = 15.0
"""The overhead that a design keeps within, unless more buys much."""
COSTLY = 100.0
"""An overhead above this draws a warning, unless the user has set ``max_overhead``."""
UNSOUND = 0.4
"""A design that leaves a larger share of the first-order error may gain nothing."""
_LIMIT = 500.0
_GENEROUS = 25.0
_CLEARLY = 1.4
_PESSIMISM = 2.0
"""The predicted bias is several times the typical one. Shot noise is raised by less than that to
meet it, so that the bias stays inside the error bar even when the calibration is stale."""
_LEAST_GAIN = 3.0
_LEFTOVER = 0.16
_OVERHEAD_POWER = 0.25
_LAYOUT_POWER = 0.06

REMEDY = (
    "What would help: a device with more qubits or less uniform gate errors, a circuit on fewer "
    "qubits, or a method that needs no spare layouts, such as gate folding."
)


class Candidate(Protocol):
    """What the rule looks at."""

    @property
    def bias(self) -> float: ...
    @property
    def leftover(self) -> float: ...
    @property
    def overhead(self) -> float: ...
    @property
    def cost(self) -> float: ...
    @property
    def size(self) -> int: ...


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
    # A design that leaves most of the error is no bargain, however cheap it is.
    sound = [candidate for candidate in allowed if candidate.leftover <= UNSOUND]
    allowed = sound or allowed
    bias, overhead, cost, size = np.array([(c.bias, c.overhead, c.cost, c.size) for c in allowed]).T
    noise = problem.conditions.precision * _PESSIMISM
    penalty = _LAYOUT_POWER * np.log(size)
    affordable = np.ones(len(allowed), dtype=bool)
    if problem.options.max_overhead is None and sound:
        budget = max(_budget(allowed, unmitigated_bias), overhead.min())
        affordable = overhead <= budget
        # Beyond the budget, the error must fall clearly faster than the overhead grows.
        penalty += np.where(affordable, 0, 2 * np.log(_CLEARLY * overhead / budget))
    best = bias[affordable].min()
    # However loose the precision, the user asked for a value that is mitigated.
    penalty[bias > max(1.5 * best, unmitigated_bias / _LEAST_GAIN)] = np.inf
    power = noise**2 / (noise**2 + best**2) if noise else 0.0
    return allowed[int((score(bias, cost, noise, power) + penalty).argmin())]


def _budget(candidates: Sequence[Candidate], unmitigated_bias: float) -> float:
    """Allow more if a cheap design leaves much first-order error, and higher orders are smaller."""
    cheap = [candidate for candidate in candidates if candidate.overhead <= CHEAP]
    if not cheap:
        return _GENEROUS
    best = min(cheap, key=lambda candidate: candidate.bias)
    return _GENEROUS if best.leftover > max(_LEFTOVER, 0.7 * unmitigated_bias) else CHEAP
