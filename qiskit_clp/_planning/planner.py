"""From PUBs to the schedule of their run."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.refusals import check_runnable, check_service_accepts
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design import fitted, rule
from qiskit_clp._design.rule import Choice, Demand
from qiskit_clp._errors import CLPError
from qiskit_clp._planning import checks
from qiskit_clp._planning.budget import Budget, spending
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.drafting import Draft, Drafter
from qiskit_clp._planning.frames import with_frames
from qiskit_clp._planning.preparation import Prepared, Preparer
from qiskit_clp._planning.probe_policy import probe_policy, why_not_probed
from qiskit_clp._planning.probes import LEAST_READOUT_SHOTS, ProbeMaker
from qiskit_clp._planning.readout import readout_policy
from qiskit_clp._planning.schedule import Schedule
from qiskit_clp._planning.scheduler import probes_alone, schedule
from qiskit_clp._planning.timing import Clock

A = TypeVar("A")
B = TypeVar("B")

_FEW_SHOTS = 100
_PROBES_LOAD = 0.4
"""Probes share one job with the first experiments, and may fill this share of it."""


class Planner:
    """Plans one run, for one base estimator as its options stand."""

    def __init__(
        self,
        cache: DeviceCache,
        base: BaseTraits,
        backend: BackendV2 | Target,
        budget: Budget | None = None,
    ) -> None:
        self._cache, self._base, self._budget, device = cache, base, budget, cache.device
        checks.check_width(device.num_qubits, base)
        check_service_accepts(base)
        measured = cache.assumptions.stale_readout
        readout = readout_policy(base, cache.options, backend, device, measured=measured)
        self._measures_readout = base.readout == "mitigated" or (readout.rescale and measured)
        self._probes = probe_policy(cache, base)
        self._clock = Clock(cache.reported, base.rep_delay(backend))
        self._preparer = Preparer(
            cache,
            base,
            readout,
            may_probe=self._probes.probes != "never",
            budgeted=budget is not None,
        )
        self._drafter = Drafter(cache, base, backend, readout, self._preparer, self._clock)

    def plan(self, pubs: Sequence[EstimatorPub]) -> Schedule:
        """Plan every PUB for its precision, or all for the budget, and arrange them into jobs."""
        budget = self._budget
        shots = 0.0 if budget is None else self._shots_in(budget)
        if budget is not None:
            # Sub-terms are chosen before the precision is known, for about the finest possible.
            pubs = [_at_precision(pub, (shots / len(pubs)) ** -0.5) for pub in pubs]
        prepared = _each(pubs, self._preparer.prepare)
        demands = [
            self._preparer.demand(each, f"PUB {number}: " * (len(pubs) > 1))
            for number, each in enumerate(prepared)
            if each.candidates
        ]
        exact = all(pub.precision == 0 for pub in pubs)
        maker = ProbeMaker(self._cache, self._base, self._clock, exact=exact)
        if budget is not None and demands:
            drafts, found = self._within(budget, shots, prepared, demands, maker)
        else:
            choice = self._choose(demands, None)
            drafts = self._drafts(prepared, choice)
            precisions = [None if budget else pub.precision for pub in pubs]
            plans = [d.at(p, self._base) for d, p in zip(drafts, precisions, strict=True)]
            found = schedule(plans, self._base, maker, choice.probe_shots)
        twirls = {id(each.circuit): each for draft in drafts for each in draft.circuits}
        return with_frames(found, twirls | maker.twirls, self._cache.options.seed)

    def plan_probes(self, shots: float) -> Schedule:
        """Plan the probes of the whole device, and nothing else."""
        device = self._cache.device
        if obstacle := why_not_probed(device):
            raise CLPError(f"The device cannot be probed: {obstacle}.")
        check_runnable(self._base, QuantumCircuit(1), device.num_qubits)
        qubits = np.flatnonzero(device.alive & (device.readout < fitted.HOPELESS_READOUT)).tolist()
        working = np.triu(device.working_edges())[np.ix_(qubits, qubits)]
        edges = [(qubits[a], qubits[b]) for a, b in np.argwhere(working)]
        maker = ProbeMaker(self._cache, self._base, self._clock)
        requests, gate_probes = maker.for_sites(
            qubits, edges, idle=True, shots=shots, thorough=True
        )
        found = probes_alone(requests, gate_probes, self._base, maker.idle_shot_seconds)
        return with_frames(found, maker.twirls, self._cache.options.seed)

    def _choose(self, demands: Sequence[Demand], shots: float | None) -> Choice:
        load = self._base.load(1, self._clock.shot_seconds())
        probes = rule.Probes(self._probes.probes, _PROBES_LOAD / load if load else math.inf)
        if shots is None:
            return rule.for_precisions(demands, probes if demands else rule.Probes())
        return rule.for_budget(demands, shots, probes)

    def _shots_in(self, budget: Budget) -> float:
        """Estimate the shots that a budget leaves to circuits and probes of gates."""
        shots = budget.amount
        if budget.unit == "seconds":
            shots = (shots - self._base.job_seconds) / self._clock.shot_seconds()
        if self._measures_readout:
            shots -= max(fitted.READOUT_SHARE * shots, 2 * LEAST_READOUT_SHOTS)
        return max(shots, 1.0)

    def _within(
        self,
        budget: Budget,
        shots: float,
        prepared: Sequence[Prepared],
        demands: Sequence[Demand],
        maker: ProbeMaker,
    ) -> tuple[list[Draft], Schedule]:
        """Spend the budget. Where the base's least shots make a design too dear, take a smaller."""
        while True:
            choice = self._choose(demands, shots)
            drafts = self._drafts(prepared, choice)

            def schedule_for(
                factor: float, drafts: list[Draft] = drafts, choice: Choice = choice
            ) -> Schedule:
                plans = [draft.at(_precision_of(draft, factor), self._base) for draft in drafts]
                return schedule(plans, self._base, maker, choice.probe_shots, budgeted=True)

            if isinstance(found := spending(schedule_for, budget, self._base), Schedule):
                return drafts, _without_targets(found)
            if shots <= 1:
                raise budget.too_small(found)
            shots = max(shots / 2, 1.0) if shots > _FEW_SHOTS else 1.0

    def _drafts(self, prepared: Sequence[Prepared], choice: Choice) -> list[Draft]:
        decisions, probes = iter(choice.decisions), self._probes.sentence(choice)

        def draft(each: Prepared) -> Draft:
            if each.candidates is None:
                return self._drafter.constant(each, probes)
            return self._drafter.draft(each, next(decisions), probes)

        return _each(prepared, draft)


def _without_targets(found: Schedule) -> Schedule:
    """Under a budget, no precision was asked for, and so none can be missed."""
    pubs = [
        dataclasses.replace(pub, summary=dataclasses.replace(pub.summary, target_precision=None))
        for pub in found.pubs
    ]
    return dataclasses.replace(found, pubs=pubs)


def _precision_of(draft: Draft, factor: float) -> float | None:
    """Return the precision at which a PUB takes so many times the shots that the rule gave it."""
    if (decision := draft.decision) is None:
        return None
    shots = factor * decision.shots / decision.demand.scale**2
    return min(math.sqrt(decision.forecast.cost / shots), 1e3)


def _at_precision(pub: EstimatorPub, precision: float) -> EstimatorPub:
    return EstimatorPub(
        pub.circuit, pub.observables, pub.parameter_values, precision, validate=False
    )


def _each(items: Sequence[A], step: Callable[[A], B]) -> list[B]:
    """Take a step for each PUB, and name the one that fails."""
    done = []
    for number, item in enumerate(items):
        try:
            done.append(step(item))
        except CLPError as error:
            if len(items) == 1:
                raise
            raise CLPError(f"PUB {number}: {error}") from error
    return done
