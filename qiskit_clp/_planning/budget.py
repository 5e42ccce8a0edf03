"""A budget of shots or seconds, and making a schedule spend just that."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Literal, NamedTuple

from qiskit.primitives import EstimatorPub

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.schedule import PROBES, Schedule

_ENOUGH = 0.985
"""A schedule that spends this share of the budget is not adjusted further."""
_MOST_TRIALS = 12


class Budget(NamedTuple):
    """The most that a run may cost, calibration included."""

    amount: float
    unit: Literal["shots", "seconds"]

    def spent_by(self, schedule: Schedule) -> float:
        """Return what a schedule costs."""
        cost = schedule.cost()
        return (cost.shots if self.unit == "shots" else cost.seconds) or 0

    def too_small(self, least: float) -> CLPError:
        """Return the error for a run that costs at least so much."""
        needed = (
            f"{math.ceil(least):,}" if self.unit == "shots" else f"{math.ceil(least * 10) / 10:g}"
        )
        return CLPError(
            f"This run needs at least {needed} {self.unit}, calibration included, but "
            f"{self.unit}={self.amount:,.10g} was given. Raise it, or send fewer PUBs, parameter "
            "sets or measurement bases."
        )


def budget_of(shots: object, seconds: object, precision: object) -> Budget | None:
    """Return the budget that the arguments of a run give, if any, or refuse them."""
    arguments = {"shots": shots, "seconds": seconds, "precision": precision}
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise CLPError(
            f"A run takes one of precision, shots and seconds, as each sets the others, but got "
            f"{' and '.join(given)}. Leave out all but one."
        )
    if given in ([], ["precision"]):
        return None
    amount = arguments[given[0]]
    if isinstance(amount, bool) or not isinstance(amount, Real) or not 0 < float(amount) < 1e15:
        raise CLPError(f"{given[0]} must be a finite number above 0, but is {amount!r}.")
    return Budget(float(amount), "seconds" if shots is None else "shots")


def check_no_precision(pubs: Sequence[EstimatorPub], budget: Budget) -> None:
    """Refuse a PUB that names a precision of its own."""
    for number, pub in enumerate(pubs):
        if pub.precision is not None:
            raise CLPError(
                f"{budget.unit}= sets the precision of every PUB, but PUB {number} has its own, "
                f"{pub.precision}. Leave out one of the two."
            )


def spending(
    schedule_for: Callable[[float], Schedule], budget: Budget, base: BaseTraits
) -> Schedule | float:
    """Return a schedule that nearly spends the budget, or else the least that one costs.

    Args:
        schedule_for: Gives the schedule with the experiments' shots multiplied by a factor. Shots
            are rounded to what the base estimator takes, so its cost rises in steps.
        budget: The budget.
        base: The base estimator.
    """
    aim = budget.amount * (1 + _ENOUGH) / 2
    low, high, factor = 0.0, math.inf, 1.0
    best, most, last = None, 0.0, (0.0, 0.0)
    for _ in range(_MOST_TRIALS):
        spent = budget.spent_by(schedule := schedule_for(factor))
        if spent > budget.amount:
            high = factor
        else:
            low = factor
            best, most = (schedule, spent) if spent >= most else (best, most)
        if most >= _ENOUGH * budget.amount or (spent == last[1] and best is None):
            break
        slope, last = (spent - last[1]) / (factor - last[0]), (factor, spent)
        factor = factor + (aim - spent) / slope if slope > 0 else math.nan
        if not low < factor < high:
            factor = 2 * low if high == math.inf else (low + high) / 2 if low else high / 4
    if best is None:
        best = schedule_for(1e-12)
        if (least := budget.spent_by(best)) > budget.amount:
            return least
    return _topped_up(best, budget, base)


def _topped_up(schedule: Schedule, budget: Budget, base: BaseTraits) -> Schedule:
    """Where steps of precision are coarse, spend what is left on more repeats."""
    left = budget.amount - budget.spent_by(schedule)
    pubs = [list(pub.experiments) for pub in schedule.pubs]
    loads = [
        sum(base.load(each.shots or 0, each.shot_seconds) for each in map(schedule.experiment, job))
        for job in schedule.jobs
    ]
    places = [
        (n, entry) for n, job in enumerate(schedule.jobs) for entry in job if entry.pub != PROBES
    ]
    refused = 0
    for job, (pub, number) in itertools.cycle(places):
        if left <= (1 - _ENOUGH) * budget.amount or refused == len(places):
            break
        old = pubs[pub][number]
        framed = old.circuit.num_parameters != len(schedule.pubs[pub].parameters)
        new = dataclasses.replace(old, repeats=old.repeats + (BLOCK if framed else 1))
        shots = (new.shots or 0) - (old.shots or 0)
        price = shots if budget.unit == "shots" else shots * (old.shot_seconds or 0.0)
        load = loads[job] + base.load(shots, old.shot_seconds)
        # An experiment that is shared among jobs must have the same shots in each.
        alone = schedule.pubs[pub].shares.max() == 1
        if (framed or base.takes_repeats) and alone and 0 < price <= left and load < 0.8:
            pubs[pub][number], loads[job], left, refused = new, load, left - price, 0
        else:
            refused += 1
    plans = zip(schedule.pubs, pubs, strict=True)
    return dataclasses.replace(
        schedule, pubs=[dataclasses.replace(plan, experiments=each) for plan, each in plans]
    )
