"""Arranging experiments and probes into jobs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

from qiskit_clp._base import jobs as limits
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._planning.probes import ProbeMaker, Request
from qiskit_clp._planning.shots import (
    PubShots,
    in_equal_runs,
    part_of,
    probe_runs,
    whole,
    within_cap,
)
from qiskit_clp._probes.table import ProbeTable
from qiskit_clp._records.experiment import Experiment, Probe
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.schedule import PROBES, Cost, Entry, Schedule, entries_of, split

_MOST_WASTE = 2.0
"""PUBs share a precision, and so a job, unless that multiplies their shots by more than this."""

_WORTH_A_JOB = 100_000
"""Probes get a job of their own if that saves this many shots, and a fifth of the rest."""

MOST_PARTS = 8
"""An experiment is shared among at most this many jobs. A larger one is more likely a mistake."""


class Scheduler:
    """Schedules one run for any numbers of shots. What does not depend on them is made once.

    Args:
        pubs: The plan of each of the user's PUBs, without shots.
        shots: What gives each PUB that runs its shots, by the PUB's number.
        base: The base estimator.
        maker: The maker of the run's probes.
        probe_shots: The shots of all probes of gates; 0 for exact ones, and ``None`` for none.
    """

    def __init__(
        self,
        pubs: Sequence[PubPlan],
        shots: Mapping[int, PubShots],
        base: BaseTraits,
        maker: ProbeMaker,
        probe_shots: float | None,
    ) -> None:
        self._pubs, self.shots, self._base, self._maker = pubs, shots, base, maker
        self._readout_costs = {number: maker.readout_cost(pubs[number]) for number in shots}
        self._readout_probes: dict[tuple[int, ...], list[Probe]] = {}
        self._once: list[Request] = []
        self._probe_table: ProbeTable | None = None
        probed = [pubs[number] for number in shots if pubs[number].recipe.references is None]
        if probe_shots is not None and probed:
            self._once, self._probe_table = maker.for_pubs(probed, probe_shots)

    def schedule(self, totals: Mapping[int, float | None]) -> Schedule:
        """Return the run in which each PUB, by its number, has at least about its total of shots.

        A PUB with ``None`` keeps its own precision, which is 0 or left to the base estimator.
        """
        base, maker, pubs = self._base, self._maker, list(self._pubs)
        readout_shots = dict.fromkeys(self.shots, 0.0)
        for number, shots in self.shots.items():
            pub = shots.shared(total := totals[number])
            capped = [within_cap(each, base) for each in pub.experiments]
            pubs[number] = dataclasses.replace(pub, experiments=capped)
            if total and (cost := self._readout_costs[number]) is not None:
                readout_shots[number] = maker.readout_shots(cost * total / shots.shot_variance)
        once = maker.within_a_job(self._once, max(readout_shots.values(), default=0.0))

        jobs: list[list[Entry]] = []
        probes: list[Probe] = []
        calibration = 0
        for group in self._groups(pubs):
            needed = max(readout_shots[number] for number in group)
            each_job = [Request(probe, needed) for probe in self._readout_probes_of(group)]
            members, unit = [pubs[number] for number in group], 0
            if base.one_precision and members[0].experiments[0].run_shots:
                wanted_shots = [(each.probe.experiment, each.shots) for each in once or each_job]
                members = self._in_parts(in_equal_runs(members, wanted_shots, base), each_job)
                unit = members[0].experiments[0].run_shots
                for number, member in zip(group, members, strict=True):
                    pubs[number] = member
            for held, extra, job_unit in self._jobs(pubs, group, unit, each_job, once):
                numbers = range(len(probes), len(probes) + len(extra))
                jobs.append([*held, *(Entry(PROBES, number) for number in numbers)])
                probes += extra
                calibration += base.job_shots(job_unit)
            once = []

        seconds = len(jobs) * base.job_seconds + calibration * maker.idle_shot_seconds
        return Schedule(
            pubs=pubs,
            jobs=jobs,
            probes=probes,
            probe_table=self._probe_table,
            surcharge=Cost(calibration, seconds),
        )

    def load(self, experiments: Iterable[Experiment], unit: int = 0) -> float:
        """Return the share of a job that experiments take, and calibration at runs of ``unit``."""
        return _load(experiments, unit, self._base, self._maker.idle_shot_seconds)

    def _groups(self, pubs: Sequence[PubPlan]) -> list[list[int]]:
        """Group the PUBs that may share jobs.

        Where a job has one precision, those are PUBs for which the user asked the same, and that
        can all take the largest run among them without much waste.
        """
        if not self._base.one_precision:
            return [list(self.shots)] if self.shots else []
        asked = {number: pubs[number].summary.target_precision for number in self.shots}
        units = {n: max(each.run_shots for each in pubs[n].experiments) for n in self.shots}
        groups: list[list[int]] = []
        all_runs = all_shots = 0
        for number in sorted(self.shots, key=lambda n: (asked[n] or 0, -units[n])):
            runs = sum(each.settings * each.repeats for each in pubs[number].experiments)
            all_runs, all_shots = all_runs + runs, all_shots + runs * units[number]
            first = groups[-1][0] if groups else None
            if (
                first is not None
                and asked[first] == asked[number]
                and all_runs * units[first] <= _MOST_WASTE * all_shots
            ):
                groups[-1].append(number)
            else:
                groups.append([number])
                all_runs, all_shots = runs, runs * units[number]
        return sorted(sorted(group) for group in groups)

    def _readout_probes_of(self, group: list[int]) -> list[Probe]:
        if (key := tuple(group)) not in self._readout_probes:
            self._readout_probes[key] = self._maker.for_each_job([self._pubs[n] for n in group])
        return self._readout_probes[key]

    def _in_parts(self, pubs: list[PubPlan], each_job: Sequence[Request]) -> list[PubPlan]:
        """Run every experiment a few times with fewer shots, if one is too large for a job."""
        experiments = (each for pub in pubs for each in pub.experiments)
        largest = max(experiments, key=lambda each: self.load([each]))
        for parts in range(1, MOST_PARTS + 1):
            part = part_of(largest, parts, self._base)
            beside = _experiments(_sized(each_job, part.run_shots, self._base))
            if self.load([part, *beside], part.run_shots) <= 1:
                break
        else:
            return pubs
        return [
            dataclasses.replace(
                pub,
                experiments=[part_of(each, parts, self._base) for each in pub.experiments] * parts,
            )
            for pub in pubs
        ]

    def _jobs(
        self,
        pubs: Sequence[PubPlan],
        group: list[int],
        unit: int,
        each_job: Sequence[Request],
        once: Sequence[Request],
    ) -> list[tuple[list[Entry], list[Probe], int]]:
        """Return the experiments, the probes and the shots in a run of each job of a group.

        Args:
            pubs: All PUBs, with their shots.
            group: The numbers of those that share these jobs.
            unit: The shots of each of their runs, if a job has one precision; otherwise 0.
            each_job: The probes of readout that every job needs.
            once: The probes of gates, with those of readout that go with them.
        """
        base, readout = self._base, _sized(each_job, unit, self._base)
        entries = entries_of(pubs, group)
        experiments = [pubs[pub].experiments[number] for pub, number in entries]
        loads = [self.load([each]) for each in experiments]
        sizes = limits.job_sizes(loads, base, reserved=self.load(_experiments(readout), unit))
        jobs = [(held, readout, unit) for held in split(pubs, entries, sizes)]
        if not once:
            return jobs
        # They go into the last job if that has room, and if its runs do not make them far dearer.
        beside = _sized(once, unit, base)
        own = _own_job(once, base, self._maker.idle_shot_seconds) if unit else beside
        waste = _shots(_experiments(beside)) - _shots(_experiments(own))
        if (
            sum(loads[-sizes[-1] :]) + self.load(_experiments(beside), unit) <= 1
            and sizes[-1] + len(beside) <= limits.MAX_PUBS
            and waste <= max(_WORTH_A_JOB, _shots(experiments) / 5)
        ):
            return [*jobs[:-1], (jobs[-1][0], beside, unit)]
        return [*jobs, ([], own, own[0].experiment.run_shots)]


def probes_alone(
    requests: Sequence[Request], probe_table: ProbeTable, base: BaseTraits, idle_seconds: float
) -> Schedule:
    """Return the run of these probes, without any PUB."""
    probes = _own_job(requests, base, idle_seconds)
    job = [Entry(PROBES, number) for number in range(len(probes))]
    added = base.job_shots(probes[0].experiment.run_shots)
    surcharge = Cost(added, base.job_seconds + added * idle_seconds)
    return Schedule(
        pubs=[], jobs=[job], probes=probes, probe_table=probe_table, surcharge=surcharge
    )


def _own_job(requests: Sequence[Request], base: BaseTraits, idle_seconds: float) -> list[Probe]:
    """Give the probes the one size of run that suits the last of them, or raise if no job can."""
    frames = max(each.probe.experiment.repeats for each in requests)
    unit = base.billed(whole(requests[-1].shots / frames))
    probes = _sized(requests, unit, base)
    limits.job_sizes([_load(_experiments(probes), unit, base, idle_seconds)], base)
    return probes


def _sized(requests: Sequence[Request], unit: int, base: BaseTraits) -> list[Probe]:
    """Give each probe its shots, in runs of ``unit`` shots unless that is 0."""
    probes = []
    for probe, shots in requests:
        runs = probe_runs(probe.experiment, shots, unit, base)
        # The fit of the gates takes one result for each circuit, while readout pools any number.
        kept = runs[:1] if probe.role == "gates" else runs
        probes += [dataclasses.replace(probe, experiment=each) for each in kept]
    return probes


def _load(
    experiments: Iterable[Experiment], unit: int, base: BaseTraits, idle_seconds: float
) -> float:
    calibration = base.load(base.job_shots(unit), idle_seconds)
    return calibration + sum(base.load(each.shots or 0, each.shot_seconds) for each in experiments)


def _experiments(probes: Iterable[Probe]) -> list[Experiment]:
    return [probe.experiment for probe in probes]


def _shots(experiments: Iterable[Experiment]) -> int:
    return sum(each.shots or 0 for each in experiments)
