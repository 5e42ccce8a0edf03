"""A budget of shots or QPU seconds, and making a schedule spend as much of it as possible.

A *schedule* is the plan of all PUBs and their jobs. An *experiment* is one PUB of the base
estimator. It takes its shots in *runs* of equal size, for each *setting*: each parameter set and
measurement basis. A PUB's *total* is its shots for each setting, as ``shots.py`` defines it.
"""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Literal, NamedTuple

from qiskit.primitives import EstimatorPub

from qiskit_clp._base.jobs import limits_of
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.scheduler import MOST_PARTS, Scheduler
from qiskit_clp._planning.shots import with_more_runs
from qiskit_clp._records.schedule import PROBES, Cost, Schedule, cost_of

_ENOUGH_SHARE = 0.985
"""A schedule that spends this share of the budget is not adjusted further."""
_PROMISED_SHARE = 0.95
"""A plan that spends less than this share of its budget has a note that says why."""

_WIDEST_SCALE = 2.0**20
"""The largest factor by which the shots that a design was made for may be raised or lowered."""
_FINEST_SCALE = 1.005
"""The search for that factor on the shots ends once its bounds are within this ratio."""


class Budget(NamedTuple):
    """The most that all jobs of a plan may cost, characterisation included."""

    amount: float
    unit: Literal["shots", "seconds"]

    def spent_by(self, schedule: Schedule) -> float:
        """Return what a schedule costs, in the budget's unit."""
        return self.of(schedule.cost())

    def of(self, cost: Cost) -> float:
        """Return a cost in the budget's unit, or 0 if it is not known."""
        return (cost.shots if self.unit == "shots" else cost.seconds) or 0

    def text(self, amount: float, rounded: Callable[[float], int] = math.ceil) -> str:
        """Return an amount with the budget's unit, by default rounded up so that it suffices."""
        if self.unit == "shots":
            return f"{rounded(amount):,} shots"
        return f"{rounded(amount * 10) / 10:.1f} seconds"

    def too_small(self, least: float) -> CLPError:
        """Return the error for a plan whose least cost, in the budget's unit, is too high."""
        return CLPError(
            f"This run needs at least {self.text(least)}, characterisation included, but "
            f"{self.unit}={self.amount:,.10g} was given. Raise it, or send fewer PUBs, parameter "
            "sets or measurement bases."
        )


def budget_of(shots: object, seconds: object, precision: object) -> Budget | None:
    """Return the budget that the user's arguments give, or ``None`` if they give none.

    Raises:
        CLPError: If more than one of the three is given, or the budget is not a finite number above
            0.
    """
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
    """Refuse a PUB that names a precision of its own, since the budget sets every precision."""
    for number, pub in enumerate(pubs):
        if pub.precision is not None:
            raise CLPError(
                f"{budget.unit}= sets the precision of every PUB, but PUB {number} has its own, "
                f"{pub.precision}. Leave out one of the two."
            )


def dearest_within(
    budget: Budget, scaled: Callable[[float], Schedule], cheapest: Schedule
) -> tuple[Schedule, float, Schedule | CLPError | None]:
    """Find the factor on a schedule's shots that spends most of a budget without exceeding it.

    Whole runs and whole jobs make the cost rise in steps, so the factor is found by bisection.

    Args:
        budget: The budget.
        scaled: Gives the schedule for a factor, which is near 1 as a rule. It raises ``CLPError``
            if no job can hold so many shots.
        cheapest: A schedule that keeps within the budget, which is returned if no other does.

    Returns:
        The dearest schedule within the budget, the largest factor that kept within it, and the
        outcome of the smallest factor that did not. That outcome is a schedule that costs too much,
        or the error that says why no job can hold it, or ``None`` if every factor kept within.
    """
    best, most = cheapest, budget.spent_by(cheapest)
    low, high, factor = 1 / _WIDEST_SCALE, _WIDEST_SCALE, 1.0
    dearer: Schedule | CLPError | None = None
    while most < _ENOUGH_SHARE * budget.amount and high > _FINEST_SCALE * low:
        try:
            found = scaled(factor)
        except CLPError as too_large_for_jobs:
            high, dearer = factor, too_large_for_jobs
        else:
            if (spent := budget.spent_by(found)) > budget.amount:
                high, dearer = factor, found
            else:
                low = factor
                best, most = (found, spent) if spent >= most else (best, most)
        factor = min(max(math.sqrt(low * high), factor / 2), factor * 2)
    return best, low, dearer


class Spender:
    """Spends a budget on designs that are already chosen, by scaling their shots.

    Args:
        scheduler: Gives the designs their shots and jobs.
        totals: By the number of each PUB, the shots for each setting that it was designed for.
        base: The base estimator.
        budget: The budget.

    Attributes:
        least: What the designs cost with the fewest shots, in the budget's unit.
    """

    def __init__(
        self, scheduler: Scheduler, totals: Mapping[int, float], base: BaseTraits, budget: Budget
    ) -> None:
        self._scheduler, self._totals, self._base, self._budget = scheduler, totals, base, budget
        self._cheapest = self._scheduler.schedule(dict.fromkeys(totals, 1 / _WIDEST_SCALE))
        self.least = budget.spent_by(self._cheapest)

    def schedule(self) -> Schedule:
        """Return the dearest schedule within the budget, with a note if much is left over.

        One factor scales the totals of all PUBs. The rest of the budget then goes to further runs
        of single experiments.
        """
        budget = self._budget
        best, low, dearer = dearest_within(budget, self._scaled, self._cheapest)
        best = self._with_remainder(best)
        # Smaller runs leave a smaller remainder, at the price of more of them.
        for factor in (low / 2, low / 4):
            if budget.spent_by(best) < _PROMISED_SHARE * budget.amount:
                finer = self._with_remainder(self._scaled(factor))
                if budget.spent_by(best) < budget.spent_by(finer) <= budget.amount:
                    best = finer
        if (spent := budget.spent_by(best)) >= _PROMISED_SHARE * budget.amount:
            return best
        left = budget.text(budget.amount - spent, round)
        return best.with_remarks(
            notes=[f"{left} of the budget are left unspent. {self._why_left(best, dearer)}"]
        )

    def _scaled(self, factor: float) -> Schedule:
        """Return the schedule in which every PUB has ``factor`` times its designed total."""
        return self._scheduler.schedule({n: factor * total for n, total in self._totals.items()})

    def _with_remainder(self, schedule: Schedule) -> Schedule:
        """Give the experiments further runs in turn, while the budget and their jobs have room."""
        budget, load_of = self._budget, self._scheduler.load
        left = budget.amount - budget.spent_by(schedule)
        pubs = [list(pub.experiments) for pub in schedule.pubs]
        loads = []
        # An experiment that is shared among jobs must have the same shots in each, so its parts
        # grow together. This lists the job and the number in the PUB of each part.
        places = collections.defaultdict(list)
        for job, entries in enumerate(schedule.jobs):
            job_experiments = [schedule.experiment(entry) for entry in entries]
            loads.append(load_of(job_experiments, job_experiments[0].run_shots))
            for entry, experiment in zip(entries, job_experiments, strict=True):
                if entry.pub != PROBES:
                    contents = experiment.variants, experiment.referenced
                    places[entry.pub, contents].append((job, entry.experiment))
        turns = collections.deque(places.items())
        while turns and left > (1 - _ENOUGH_SHARE) * budget.amount:
            (pub, _), parts = turn = turns.popleft()
            old = pubs[pub][parts[0][1]]
            if (new := with_more_runs(old, self._base)) is None:
                continue
            added = dataclasses.replace(old, repeats=new.repeats - old.repeats)
            price = budget.of(cost_of([added] * len(parts)))
            counts = collections.Counter(job for job, _ in parts)
            grown = {job: loads[job] + count * load_of([added]) for job, count in counts.items()}
            if 0 < price <= left and max(grown.values()) <= 1:
                left -= price
                for job, number in parts:
                    pubs[pub][number], loads[job] = new, grown[job]
                turns.append(turn)
        plans = zip(schedule.pubs, pubs, strict=True)
        return dataclasses.replace(
            schedule, pubs=[dataclasses.replace(plan, experiments=each) for plan, each in plans]
        )

    def _why_left(self, schedule: Schedule, dearer: Schedule | CLPError | None) -> str:
        """Say why a schedule leaves part of the budget unspent.

        Args:
            schedule: The dearest schedule within the budget.
            dearer: The next larger schedule, or the error that no job can hold it, or ``None`` if
                no factor on the shots exceeded the budget.
        """
        if dearer is None:
            return "The base estimator's options fix the shots of each circuit."
        if isinstance(dearer, CLPError):
            return (
                f"{limits_of(self._base)}, and a circuit is shared among at most {MOST_PARTS} "
                "jobs. Raise max_execution_time if you have set it, or split the PUB."
            )
        step = "Each parameter set and measurement basis takes its shots in whole runs"
        if len(dearer.jobs) > len(schedule.jobs):
            step = limits_of(self._base)
        needed = self._budget.text(self._budget.spent_by(dearer))
        return f"{step}, so a larger plan would need {needed}."
