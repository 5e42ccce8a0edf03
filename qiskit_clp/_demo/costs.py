"""What a plan costs in all."""

from __future__ import annotations

from qiskit_clp._plan import CLPPlan


def shots_of(plan: CLPPlan) -> int:
    """Return all the shots of a plan, calibration included; 0 if its values are exact."""
    return sum(pub["total_shots"] or 0 for pub in plan.metadata)


def seconds_of(plan: CLPPlan) -> float:
    """Return the QPU time of a plan."""
    return sum(pub["qpu_seconds"] or 0.0 for pub in plan.metadata)
