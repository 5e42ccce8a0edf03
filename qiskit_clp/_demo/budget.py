"""Finding the plan that spends a given bill."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._plan import CLPPlan

_ENOUGH = 0.97
"""A plan that spends this share of the bill ends the search."""
_MOST_PLANS = 8


def shots_of(plan: CLPPlan) -> int:
    """Return all the shots of a plan, calibration included; 0 if its values are exact."""
    return sum(pub["total_shots"] or 0 for pub in plan.metadata)


def seconds_of(plan: CLPPlan) -> float:
    """Return the QPU time of a plan."""
    return sum(pub["qpu_seconds"] or 0.0 for pub in plan.metadata)


def plan_within(plan_at: Callable[[float], CLPPlan], bill: int) -> CLPPlan:
    """Return the plan that comes closest to a bill of shots without passing it.

    Args:
        plan_at: Makes the plan for a precision. Its warnings are left to the plan's metadata.
        bill: The shots of everything together.

    Raises:
        CLPError: If no plan is that cheap.
    """
    aim = bill * (1 + _ENOUGH) / 2
    # The bill is nearly a straight line in the effort, 1 / precision^2, with a step at the probes.
    low, high, last, effort = 0.0, math.inf, (0.0, 0), aim / 4
    best, least = None, math.inf
    for _ in range(_MOST_PLANS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CLPWarning)
            plan = plan_at(effort**-0.5)
        spent = shots_of(plan)
        least = min(least, spent)
        if spent > bill:
            high = effort
        elif spent >= _ENOUGH * bill:
            return plan
        else:
            low = effort
            best = max(best or plan, plan, key=shots_of)
        slope = (spent - last[1]) / (effort - last[0])
        last = effort, spent
        effort = effort + (aim - spent) / slope if slope > 0 else math.nan
        if not low < effort < high:
            effort = low * aim / spent if high == math.inf else (low + high) / 2
    if best is None:
        raise CLPError(
            f"A plan must keep to {bill:,} shots, but the cheapest that was found takes {least:,}."
        )
    return best
