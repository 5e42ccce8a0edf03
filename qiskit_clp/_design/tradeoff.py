"""The one rule by which bias is weighed against shots and layouts."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.ties import lowest
from qiskit_clp._options import is_fixed_protocol

_LIMIT = 500.0
"""The overhead beyond which a design is refused, unless ``max_overhead`` says otherwise."""

REMEDY = (
    "What would help: a device with less uniform gate errors, or with more room for the circuit."
)


@dataclasses.dataclass(frozen=True)
class Refusal:
    """Why a strategy has no design. It is an error only if no other strategy has one.

    Attributes:
        message: The error.
        shortfall: If the layouts do differ, but too little to be worth it, how that shows.
    """

    message: str
    shortfall: str = ""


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


def fold_advice(problem: Problem) -> str:
    """Return a sentence, after a space, that recommends folding; nothing where that cannot help."""
    footprint, table = problem.footprint, problem.device.pair_table
    typical = sum(
        count * np.median(errors)
        for name, _, _, count in footprint.pairs
        if (errors := (sums := np.abs(table(name)).sum(axis=2))[np.isfinite(sums)]).size
    )
    strong = footprint.felt_share * typical > fitted.STRONGEST_NOISE["auto"]
    if problem.options.max_fold > 1 or strong:
        return ""
    free = " with strategy='auto' and no cycles" if is_fixed_protocol(problem.options) else ""
    return f" If you can afford three times the depth, max_fold=3{free} needs no spare layouts."


def no_lever(found: str) -> Refusal:
    """Return the refusal for a circuit whose layouts do not differ enough in noise."""
    return Refusal(
        f"No lever for extrapolation: it needs layouts that differ in noise, but {found}. {REMEDY}"
    )


def score(bias: np.ndarray, cost: np.ndarray, noise: float = 0.0, power: float = 0.0) -> np.ndarray:
    """Return the logarithm of the squared error times a power of the cost; less is better."""
    return np.log(bias**2 + noise**2 + 1e-300) + max(power, fitted.OVERHEAD_POWER) * np.log(cost)


def choose(problem: Problem, candidates: Sequence[C], unmitigated_bias: float) -> C | Refusal:
    """Return the candidate with the best mix of bias, overhead and size.

    At a fixed number of shots the squared error is ``bias**2 + overhead / shots``. So where shot
    noise dominates, overhead counts in full, and where bias does, it counts a little.
    """
    limit = overhead_limit(problem)
    allowed = [candidate for candidate in candidates if candidate.overhead <= limit]
    if not allowed:
        least = min(candidate.overhead for candidate in candidates)
        return Refusal(
            f"The layouts differ too little in noise: the cheapest design has a sampling overhead "
            f"of {least:.4g}, and max_overhead is {limit:.4g}. Raise max_overhead or max_layouts, "
            f"or cancel fewer channels. {REMEDY}",
            ""
            if problem.options.max_overhead
            else f"the layouts differ so little in noise that the overhead would be {least:.0f}",
        )
    # A design that leaves most of the error is no bargain, however cheap it is.
    sound = [candidate for candidate in allowed if candidate.leftover <= fitted.UNSOUND_LEFTOVER]
    allowed = sound or allowed
    bias, overhead, cost, size = np.array([(c.bias, c.overhead, c.cost, c.size) for c in allowed]).T
    noise = problem.precision * fitted.PESSIMISM
    penalty = fitted.LAYOUT_POWER * np.log(size)
    affordable = np.ones(len(allowed), dtype=bool)
    if problem.options.max_overhead is None and sound:
        budget = max(_budget(allowed, unmitigated_bias), overhead.min())
        affordable = overhead <= budget
        # Beyond the budget, the error must fall clearly faster than the overhead grows.
        penalty += np.where(affordable, 0, 2 * np.log(fitted.OVER_BUDGET_TOLL * overhead / budget))
    best = bias[affordable].min()
    # However loose the precision, the user asked for a value that is mitigated.
    penalty[bias > max(fitted.NEARLY_BEST * best, unmitigated_bias / fitted.LEAST_GAIN)] = np.inf
    power = noise**2 / (noise**2 + best**2) if noise else 0.0
    return allowed[lowest(score(bias, cost, noise, power) + penalty)]


def _budget(candidates: Sequence[Candidate], unmitigated_bias: float) -> float:
    """Allow more if a cheap design leaves much first-order error, and higher orders are smaller."""
    cheap = [candidate for candidate in candidates if candidate.overhead <= fitted.USUAL_OVERHEAD]
    if not cheap:
        return fitted.GENEROUS_OVERHEAD
    best = min(cheap, key=lambda candidate: candidate.bias)
    return (
        fitted.GENEROUS_OVERHEAD
        if best.leftover > max(fitted.MUCH_LEFTOVER, fitted.LEFTOVER_PER_BIAS * unmitigated_bias)
        else fitted.USUAL_OVERHEAD
    )
