"""From PUBs to the schedule of their run.

Planning takes four steps. ``Preparer`` turns each PUB into the designs that it could have. The
*rule*, in ``_design/rule.py``, picks one design for each PUB and the shots of any *probes*, which
are short circuits that measure the device. ``Drafter`` builds the circuits. ``Scheduler`` gives
them whole shots and arranges them into jobs, which makes the *schedule*.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.refusals import check_runnable, check_service_accepts
from qiskit_clp._base.sampler import check_gates
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design import fitted, rule
from qiskit_clp._design.design import Demand, Design
from qiskit_clp._design.rule import Choice
from qiskit_clp._errors import CLPError
from qiskit_clp._planning import checks, warnings
from qiskit_clp._planning.budget import Budget, Spender, dearest_within
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.drafting import Drafter
from qiskit_clp._planning.frames import with_frames
from qiskit_clp._planning.preparation import Prepared, Preparer
from qiskit_clp._planning.probes import LEAST_READOUT_SHOTS, ProbeMaker
from qiskit_clp._planning.readout import readout_policy
from qiskit_clp._planning.scheduler import Scheduler, probes_alone
from qiskit_clp._planning.shots import PubShots
from qiskit_clp._planning.timing import Clock
from qiskit_clp._probes.policy import REFERENCED, probe_policy, why_not_probed
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.schedule import Schedule

A = TypeVar("A")
B = TypeVar("B")

LEAST_CALIBRATION_SHOTS = 1000
"""The fewest shots for probes of the whole device."""
_PROBES_LOAD = 0.4
"""Probes share one job with the first experiments, and may fill this share of it."""


class Planner:
    """Plans one run, for one base estimator as its options stand.

    Args:
        cache: The calibration, the user's options, and what earlier plans have worked out.
        base: The base estimator.
        backend: The device that the user has named.

    Raises:
        CLPError: If the base estimator, the device and the options do not go together.
    """

    def __init__(self, cache: DeviceCache, base: BaseTraits, backend: BackendV2 | Target) -> None:
        self._cache, self._base, device = cache, base, cache.device
        checks.check_width(device.num_qubits, base)
        check_service_accepts(base)
        if base.is_sampler:
            check_gates(device.basis, base.name)
        measured = cache.assumptions.stale_readout
        readout = readout_policy(base, cache.options, backend, device, measured=measured)
        self._measures_readout = base.readout == "mitigated" or (readout.rescale and measured)
        self._probes = probe_policy(cache.options, device, base, trusted=cache.assumptions.trusted)
        self._clock = Clock(cache.reported, base.rep_delay(backend))
        self._preparer = Preparer(cache, base, readout, may_probe=self._probes.probes != "never")
        self._drafter = Drafter(cache, base, backend, readout, self._preparer, self._clock)

    def plan(self, pubs: Sequence[EstimatorPub], budget: Budget | None = None) -> Schedule:
        """Plan every PUB for its precision, or all for the budget, and arrange them into jobs."""
        # The sub-terms that undo asymmetric readout are chosen before shots are shared out. So
        # under a budget they are chosen for the least shot noise that an equal share can buy.
        shot_noise = budget and (len(pubs) / self._shots_in(budget)) ** 0.5
        prepared = _for_each_pub(
            pubs, lambda pub: self._preparer.prepare(pub, shot_noise or pub.precision)
        )
        demands = {
            number: self._preparer.demand(each, f"PUB {number}: " * (len(pubs) > 1))
            for number, each in enumerate(prepared)
            if each.candidates
        }
        if budget is not None and demands:
            found = self._plan_for_budget(budget, prepared, demands)
        else:
            scheduler = self._scheduler(prepared, self._choose(list(demands.values()), None))
            found = scheduler.schedule(
                {n: shots.total_for(pubs[n].precision) for n, shots in scheduler.shots.items()}
            )
        self._cache.trim()
        found = found.with_remarks(warnings=warnings.of_twirls(found, self._base))
        return with_frames(found, self._cache.options.seed)

    def plan_probes(self, budget: Budget) -> Schedule:
        """Plan the probes of the whole device, and nothing else.

        A budget of shots is that of the probes, and a budget of seconds covers the whole job.
        """
        device = self._cache.device
        if obstacle := why_not_probed(device):
            raise CLPError(f"The device cannot be probed: {obstacle}.")
        check_runnable(self._base, QuantumCircuit(1), device.num_qubits)
        qubits = np.flatnonzero(device.alive & (device.readout < fitted.HOPELESS_READOUT)).tolist()
        working = np.triu(device.working_edges())[np.ix_(qubits, qubits)]
        edges = [(qubits[a], qubits[b]) for a, b in np.argwhere(working)]
        maker = ProbeMaker(self._cache, self._base, self._clock)
        shots = budget.amount
        if budget.unit == "seconds":
            shots = max((shots - self._base.job_seconds) / self._clock.shot_seconds(), 1.0)
        requests, table = maker.for_sites(qubits, edges, idle=True, shots=shots, thorough=True)

        def scaled(factor: float) -> Schedule:
            sized = [each._replace(shots=factor * each.shots) for each in requests]
            return probes_alone(sized, table, self._base, maker.idle_shot_seconds)

        found = scaled(1.0)
        if budget.unit == "seconds":
            least = scaled(LEAST_CALIBRATION_SHOTS / shots)
            if budget.spent_by(least) > budget.amount:
                raise budget.too_small(budget.spent_by(least))
            found = dearest_within(budget, scaled, least)[0]
        return with_frames(found, self._cache.options.seed)

    def _choose(self, demands: Sequence[Demand], shots: float | None) -> Choice:
        """Let the rule pick a design for each PUB, and the shots of the probes.

        Args:
            demands: What each PUB that runs asks for.
            shots: The shots of all PUBs and probes together, or ``None`` to meet each PUB's
                precision instead.
        """
        load = self._base.load(1, self._clock.shot_seconds())
        probing, most = self._probes.probes, _PROBES_LOAD / load if load else math.inf
        if probing != "always" and not any(each.candidates.problem.may_probe for each in demands):
            probing = "never"
        if shots is None:
            return rule.for_precisions(demands, probing if demands else "never", most)
        return rule.for_budget(demands, shots, probing, most)

    def _shots_in(self, budget: Budget) -> float:
        """Estimate the shots that a budget leaves to the PUBs' circuits and the probes of gates.

        The time that a job costs in itself, and the shots for measuring readout, are taken off.
        """
        shots = budget.amount
        if budget.unit == "seconds":
            shots = (shots - self._base.job_seconds) / self._clock.shot_seconds()
        if self._measures_readout:
            shots -= max(fitted.READOUT_SHARE * shots, 2 * LEAST_READOUT_SHOTS)
        return max(shots, 1.0)

    def _plan_for_budget(
        self, budget: Budget, prepared: Sequence[Prepared], demands: Mapping[int, Demand]
    ) -> Schedule:
        """Return a schedule that spends the budget, or raise if no design is cheap enough.

        An experiment has a least cost, so the best designs for a small budget may be beyond it.
        Designs that were made for other numbers of shots are then tried. Those numbers come from a
        fixed series that does not depend on the budget, and a refusal names the least cost found.

        Args:
            budget: The budget.
            prepared: All PUBs.
            demands: What each PUB that runs asks for, by the PUB's number.
        """
        tried: dict[Hashable, Spender] = {}

        def spender_for(shots: float) -> Spender:
            """Return what spends the budget on the designs that the rule picks for ``shots``."""
            choice = self._choose(list(demands.values()), shots)
            key = choice.probe_shots, *(_cost_key(each) for each in choice.designs)
            if key not in tried:
                totals = {
                    number: design.shots / design.demand.scale**2
                    for number, design in zip(demands, choice.designs, strict=True)
                }
                tried[key] = Spender(self._scheduler(prepared, choice), totals, self._base, budget)
            return tried[key]

        def fallback_shots(shots: float) -> Iterator[float]:
            """Yield other numbers of shots to design for, from a fixed geometric series.

            First come those below ``shots``, falling. Then come those above it, up to what the
            designs for a single shot cost at least. Designs for more shots can cost less, as when
            one circuit takes the place of two folds.
            """
            # A single PUB is tried at every step that the rule tells apart, and many at fewer.
            steps = max(rule.STEPS_PER_DOUBLING // len(demands), 1)
            series = [2.0 ** (step / steps) for step in range(50 * steps)]
            yield from (each for each in reversed(series) if each < shots)
            most = self._shots_in(budget._replace(amount=spender_for(1.0).least))
            yield from (each for each in series if shots < each <= most)

        budget_shots = self._shots_in(budget)
        for shots in itertools.chain([budget_shots], fallback_shots(budget_shots)):
            if (spender := spender_for(shots)).least <= budget.amount:
                break
        else:
            raise budget.too_small(min(spender.least for spender in tried.values()))
        found = spender.schedule()
        if (spent := budget.spent_by(found)) < budget.amount / 2:
            # The limits of a job allow far fewer shots than these designs were chosen for.
            smaller = spender_for(min(self._shots_in(budget._replace(amount=spent)), shots))
            if smaller is not spender and smaller.least <= budget.amount:
                return smaller.schedule()
        return found

    def _scheduler(self, prepared: Sequence[Prepared], choice: Choice) -> Scheduler:
        """Build the circuits of the chosen designs, and return what gives them shots and jobs."""
        running = [number for number, each in enumerate(prepared) if each.candidates]
        designs = dict(zip(running, choice.designs, strict=True))
        probes = self._probes.sentence(choice)

        def draft(number: int) -> PubPlan:
            if number not in designs:
                return self._drafter.constant(prepared[number], probes)
            said = f"no: {REFERENCED}" if designs[number].variants.reference_ratio else probes
            return self._drafter.draft(prepared[number], designs[number], said)

        plans = _for_each_pub(range(len(prepared)), draft)
        shots = {
            number: PubShots(plans[number], design, self._base)
            for number, design in designs.items()
        }
        exact = all(each.pub.precision == 0 for each in prepared)
        maker = ProbeMaker(self._cache, self._base, self._clock, exact=exact)
        return Scheduler(plans, shots, self._base, maker, choice.probe_shots)


def _cost_key(design: Design) -> Hashable:
    """Return what a design's least cost depends on: its experiments and its fold factors."""
    return design.variants.experiments, design.variants.folds.tobytes()


def _for_each_pub(items: Sequence[A], step: Callable[[A], B]) -> list[B]:
    """Apply ``step`` to each PUB's item. With several PUBs, an error names the one that fails."""
    done = []
    for number, item in enumerate(items):
        try:
            done.append(step(item))
        except CLPError as error:
            if len(items) == 1:
                raise
            raise CLPError(f"PUB {number}: {error}") from error
    return done
