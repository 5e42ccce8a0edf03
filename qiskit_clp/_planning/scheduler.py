"""Arranging experiments and probes into jobs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

from qiskit_clp._base import jobs as limits
from qiskit_clp._base.jobs import JobNeed, job_sizes, share_precisions
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._planning.experiment import Experiment, Probe
from qiskit_clp._planning.gate_probes import GateProbes
from qiskit_clp._planning.probes import ProbeMaker, Request
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.schedule import PROBES, Cost, Entry, Schedule, entries_of, split

_MOST_RUNS = 256
"""Repeats are used only while a job has no more runs than this. Each costs time on the client."""
_MOST_TERM_PAIRS = 2e7
"""The same for the pairs of terms that the base estimator compares in all runs together."""
_WORTH_A_JOB = 100_000
"""Probes get a job of their own if that saves this many shots, and a fifth of the rest."""
_MOST_SHARES = 8
"""An experiment is shared among at most this many jobs. A larger one is more likely a mistake."""


def schedule(
    pubs: Sequence[PubPlan],
    base: BaseTraits,
    maker: ProbeMaker,
    probe_shots: float | None,
    *,
    budgeted: bool = False,
) -> Schedule:
    """Arrange the PUBs' experiments into jobs. That may make their precisions finer.

    Under a budget no precision was asked for, so any PUBs may share one, and with it a job.
    """
    pubs = [
        dataclasses.replace(pub, experiments=[_capped(each, base) for each in pub.experiments])
        for pub in pubs
    ]
    running = [number for number, pub in enumerate(pubs) if pub.experiments]
    groups = [running] if running else []
    if base.one_precision:
        demands = [_demand(pubs[number]) for number in running]
        shared = share_precisions(
            [each._replace(asked=0) if budgeted else each for each in demands]
        )
        groups = [[running[index] for index in group] for group in shared]
    jobs: list[list[Entry]] = []
    probes: list[Probe] = []
    calibration = 0

    def enter(new: Sequence[Probe]) -> list[Entry]:
        probes.extend(new)
        return [Entry(PROBES, number) for number in range(len(probes) - len(new), len(probes))]

    once: list[Request] = []
    gate_probes = None
    if probe_shots is not None:
        once, gate_probes = maker.for_pubs([pubs[number] for number in running], probe_shots)
    for group in groups:
        members = [pubs[number] for number in group]
        each_job, unit = maker.for_each_job(members), None
        if base.one_precision:
            members = _at_one_precision(members, base, once or each_job)
            members = _within_a_job(members, base, each_job, maker.idle_shot_seconds)
            unit = members[0].experiments[0].precision
            for number, member in zip(group, members, strict=True):
                pubs[number] = member
        references, added = _probes_of(each_job, unit, base), base.job_shots(unit or 0)
        experiments = [each for member in members for each in member.experiments]
        loads = [_load([each], base) for each in experiments]
        surplus = base.load(added, maker.idle_shot_seconds)
        sizes = job_sizes(loads, base, reserved=surplus + _probe_load(references, base))
        held = split(entries_of(pubs, group), sizes)
        extras = [references] * len(held)
        if once:
            # They have references of their own, and go into the last job if that has room, and if
            # its precision does not make them far dearer. Otherwise they get a job to themselves.
            beside = _probes_of(once, unit, base)
            own = _own_job(once, base, maker.idle_shot_seconds) if unit else beside
            shots = sum(each.shots or 0 for each in experiments)
            if (
                sum(loads[-sizes[-1] :]) + _probe_load(beside, base) + surplus <= 1
                and sizes[-1] + len(beside) <= limits.MAX_PUBS
                and _shots(beside) - _shots(own) <= max(_WORTH_A_JOB, shots / 5)
            ):
                extras[-1] = beside
            else:
                held, extras = [*held, []], [*extras, own]
                calibration += base.job_shots(own[0].experiment.precision or 0) - added
            once = []
        jobs += [job + enter(extra) for job, extra in zip(held, extras, strict=True)]
        calibration += added * len(held)
    seconds = len(jobs) * base.job_seconds + calibration * maker.idle_shot_seconds
    surcharge = Cost(calibration, seconds)
    return Schedule(
        pubs=pubs, jobs=jobs, probes=probes, gate_probes=gate_probes, surcharge=surcharge
    )


def probes_alone(
    requests: Sequence[Request], gate_probes: GateProbes, base: BaseTraits, idle_seconds: float
) -> Schedule:
    """Return the run of these probes, without any PUB."""
    probes = _own_job(requests, base, idle_seconds)
    job = [Entry(PROBES, number) for number in range(len(probes))]
    return Schedule(pubs=[], jobs=[job], probes=probes, gate_probes=gate_probes)


def _own_job(requests: Sequence[Request], base: BaseTraits, idle_seconds: float) -> list[Probe]:
    """Give the probes the one precision that suits the last of them, or raise if no job can."""
    frames = max(each.probe.experiment.repeats for each in requests)
    unit = base.effective_precision((requests[-1].shots / frames) ** -0.5)
    probes = _probes_of(requests, unit, base)
    job_sizes(
        [_probe_load(probes, base)], base, reserved=base.load(base.job_shots(unit), idle_seconds)
    )
    return probes


def _shots(probes: Sequence[Probe]) -> int:
    return sum(probe.experiment.shots or 0 for probe in probes)


def _load(experiments: Iterable[Experiment], base: BaseTraits) -> float:
    return sum(base.load(each.shots or 0, each.shot_seconds) for each in experiments)


def _probe_load(probes: Sequence[Probe], base: BaseTraits) -> float:
    return _load((probe.experiment for probe in probes), base)


def _capped(experiment: Experiment, base: BaseTraits) -> Experiment:
    """Cut an experiment into repeats that keep to the base estimator's most shots."""
    shots = base.shots(experiment.precision or 0.0)
    if not base.max_shots or shots <= base.max_shots:
        return experiment
    cuts = math.ceil(shots / base.max_shots)
    precision = (math.ceil(shots / cuts) - 0.5) ** -0.5
    return dataclasses.replace(experiment, precision=precision, repeats=experiment.repeats * cuts)


def _demand(pub: PubPlan) -> JobNeed:
    precision = min(each.precision or 1.0 for each in pub.experiments)
    runs = sum(each.settings * each.repeats for each in pub.experiments)
    return JobNeed(pub.summary.target_precision or 0.0, precision, runs)


def _at_one_precision(
    pubs: list[PubPlan], base: BaseTraits, requests: Sequence[Request]
) -> list[PubPlan]:
    """Give all experiments the finest precision among them, at the least bill.

    Probes and the base estimator's own calibration take at least one run of that precision each.
    Cutting every experiment into repeats of fewer shots lets those be smaller.
    """
    demands = [_demand(pub) for pub in pubs]
    finest, runs = min(each.precision for each in demands), sum(each.runs for each in demands)
    most = 1
    if base.takes_repeats:
        pairs = sum(
            each.repeats * len(pub.values) * (len(each.variants) * pub.width) ** 2
            for pub in pubs
            for each in pub.experiments
        )
        most = max(int(min(_MOST_RUNS / runs, _MOST_TERM_PAIRS / pairs)), 1)

    def bill(cuts: int) -> float:
        precision = finest * cuts**0.5
        shots = base.shots(precision)
        extra = sum(math.ceil(each.shots / shots) * each.settings for each in requests)
        # A run costs the client time too, so more of them must save a hundredth of the shots.
        return (shots * (runs * cuts + extra) + base.job_shots(precision)) * (1 + cuts / 100)

    cuts = min(range(1, most + 1), key=bill) if finest < 1 else 1
    precision = finest if cuts == 1 else base.effective_precision(finest * cuts**0.5)
    return [
        dataclasses.replace(
            pub,
            experiments=[
                dataclasses.replace(each, precision=precision, repeats=each.repeats * cuts)
                for each in pub.experiments
            ],
        )
        for pub in pubs
    ]


def _within_a_job(
    pubs: list[PubPlan], base: BaseTraits, each_job: Sequence[Request], idle_seconds: float
) -> list[PubPlan]:
    """Run every experiment a few times with fewer shots, if one is too large for a job."""
    experiments = [each for pub in pubs for each in pub.experiments]
    largest = max(experiments, key=lambda each: _load([each], base))
    if not largest.precision:
        return pubs
    for shares in range(1, _MOST_SHARES + 1):
        unit = base.effective_precision(largest.precision * shares**0.5)
        calibration = base.load(base.job_shots(unit), idle_seconds)
        calibration += _probe_load(_probes_of(each_job, unit, base), base)
        if _load([dataclasses.replace(largest, precision=unit)], base) + calibration <= 1:
            break
    else:
        return pubs
    return [
        dataclasses.replace(
            pub,
            experiments=[dataclasses.replace(each, precision=unit) for each in pub.experiments]
            * shares,
        )
        for pub in pubs
    ]


def _probes_of(requests: Sequence[Request], unit: float | None, base: BaseTraits) -> list[Probe]:
    """Give each probe its shots, in runs of the precision ``unit`` if the job has only that one."""
    probes = []
    for probe, shots in requests:
        precision, runs, frames = unit, 1, probe.experiment.repeats
        if unit:
            runs = max(math.ceil(shots / base.shots(unit) - 0.25), 1)
        elif shots:
            precision = (shots / frames) ** -0.5
        else:
            precision = probe.experiment.precision
        repeats = runs if base.takes_repeats else 1
        if frames > 1:
            runs = repeats = BLOCK * math.ceil(runs / BLOCK) if unit else frames
        experiment = dataclasses.replace(probe.experiment, precision=precision, repeats=repeats)
        copies = 1 if probe.role == "gates" else runs // repeats
        probes += [dataclasses.replace(probe, experiment=_capped(experiment, base))] * copies
    return probes
