"""Arranging experiments and probes into jobs.

An *experiment* is one PUB of the base estimator. It takes its shots in *runs* of equal size, for
each *setting*: each parameter set and measurement basis. A PUB's *total* is its shots for each
setting, as ``shots.py`` defines it. Some base estimators take one precision for a whole job, so
that all its runs have the same number of shots, the *unit*. A *load* is a share of what one job may
hold, in shots or in time.

A *probe* is a short circuit that measures the device. Probes of readout, where they are needed, go
into every job. Probes of gates are sent once, with probes of readout of their own.
"""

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
"""PUBs share a unit, and so a job, unless that multiplies their shots by more than this."""

_WORTH_A_JOB = 100_000
"""Probes of gates get a job of their own if that saves more than this many shots.

The saving must also exceed a fifth of the shots of the experiments whose jobs they would join.
"""

MOST_PARTS = 8
"""An experiment is shared among at most this many jobs. A larger one is more likely a mistake."""


class Scheduler:
    """Gives the plans of all PUBs their shots and jobs, for any totals.

    What does not depend on the totals is made once, since a budget tries many of them.

    Args:
        pubs: The plan of each of the user's PUBs, without shots.
        shots: By the number of each PUB that runs, what shares its shots among its experiments.
        base: The base estimator.
        maker: What makes the probes.
        probe_shots: The shots of all probes of gates together; 0 for exact ones, and ``None`` for
            no such probes.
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
        self._gate_requests: list[Request] = []
        self._probe_table: ProbeTable | None = None
        probed = [pubs[number] for number in shots if pubs[number].recipe.references is None]
        if probe_shots is not None and probed:
            self._gate_requests, self._probe_table = maker.for_pubs(probed, probe_shots)

    def schedule(self, totals: Mapping[int, float | None]) -> Schedule:
        """Return the schedule in which each PUB has at least about its total of shots.

        Args:
            totals: The total of each PUB that runs, by its number. A PUB with ``None`` keeps its
                own precision, which is 0 or left to the base estimator.

        Raises:
            CLPError: If an experiment is too large for the base estimator's jobs.
        """
        base, maker, pubs = self._base, self._maker, list(self._pubs)
        readout_shots = dict.fromkeys(self.shots, 0.0)
        for number, shots in self.shots.items():
            pub = shots.shared(total := totals[number])
            capped = [within_cap(each, base) for each in pub.experiments]
            pubs[number] = dataclasses.replace(pub, experiments=capped)
            if total and (cost := self._readout_costs[number]) is not None:
                # A base that fixes its shots may leave the PUB with less than its total, and a
                # finer measurement of readout would then be wasted.
                total = min(total, sum(each.run_shots * each.repeats for each in capped))
                readout_shots[number] = maker.readout_shots(cost * total / shots.shot_variance)
        gate_requests = maker.within_a_job(
            self._gate_requests, max(readout_shots.values(), default=0.0)
        )

        jobs: list[list[Entry]] = []
        probes: list[Probe] = []
        characterisation = 0
        for group in self._groups(pubs):
            needed = max(readout_shots[number] for number in group)
            readout_requests = [Request(probe, needed) for probe in self._readout_probes_of(group)]
            members, unit = [pubs[number] for number in group], 0
            if base.one_precision and members[0].experiments[0].run_shots:
                wanted_shots = [
                    (each.probe.experiment, each.shots)
                    for each in gate_requests or readout_requests
                ]
                members = self._in_parts(
                    in_equal_runs(members, wanted_shots, base), readout_requests
                )
                unit = members[0].experiments[0].run_shots
                for number, member in zip(group, members, strict=True):
                    pubs[number] = member
            for job_entries, extra, job_unit in self._jobs(
                pubs, group, unit, readout_requests, gate_requests
            ):
                numbers = range(len(probes), len(probes) + len(extra))
                jobs.append([*job_entries, *(Entry(PROBES, number) for number in numbers)])
                probes += extra
                characterisation += base.job_shots(job_unit)
            # The probes of gates go with the first group only.
            gate_requests = []

        seconds = len(jobs) * base.job_seconds + characterisation * maker.idle_shot_seconds
        return Schedule(
            pubs=pubs,
            jobs=jobs,
            probes=probes,
            probe_table=self._probe_table,
            surcharge=Cost(characterisation, seconds),
        )

    def load(self, experiments: Iterable[Experiment], unit: int = 0) -> float:
        """Return the share of a job that the experiments take.

        With a ``unit`` above 0, it includes the shots that the base estimator adds to a job with
        runs of that size, to calibrate readout.
        """
        return _load(experiments, unit, self._base, self._maker.idle_shot_seconds)

    def _groups(self, pubs: Sequence[PubPlan]) -> list[list[int]]:
        """Return the numbers of the PUBs that run, in groups that may share jobs.

        All PUBs form one group, unless a job has one precision. A group then has PUBs for which the
        user asked the same precision, and which can all take the largest run among them without
        much waste.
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
        """Return the probes of readout that each job of a group of PUBs needs, made only once."""
        if (key := tuple(group)) not in self._readout_probes:
            self._readout_probes[key] = self._maker.for_each_job([self._pubs[n] for n in group])
        return self._readout_probes[key]

    def _in_parts(self, pubs: list[PubPlan], readout_requests: Sequence[Request]) -> list[PubPlan]:
        """Cut every experiment into equal parts, if the largest is too large for one job.

        A PUB's list of experiments is then repeated once for each part. If even ``MOST_PARTS`` are
        too few, the PUBs are returned as they are, and cutting them into jobs raises the error.

        Args:
            pubs: The PUBs of one group, whose runs are all of one size.
            readout_requests: The probes of readout, which need room in every job.
        """
        experiments = (each for pub in pubs for each in pub.experiments)
        largest = max(experiments, key=lambda each: self.load([each]))
        for parts in range(1, MOST_PARTS + 1):
            part = part_of(largest, parts, self._base)
            beside = _experiments(_sized(readout_requests, part.run_shots, self._base))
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
        readout_requests: Sequence[Request],
        gate_requests: Sequence[Request],
    ) -> list[tuple[list[Entry], list[Probe], int]]:
        """Cut the experiments of one group of PUBs into jobs, and add the probes.

        Args:
            pubs: All PUBs, with their shots.
            group: The numbers of the PUBs that share these jobs.
            unit: The shots of each of their runs, if a job has one precision; otherwise 0.
            readout_requests: The probes of readout that every job needs.
            gate_requests: The probes of gates, with their own probes of readout; empty if this
                group is not to have them.

        Returns:
            For each job, the entries of its experiments, its probes, and the shots in one of its
            runs.
        """
        base, readout = self._base, _sized(readout_requests, unit, self._base)
        entries = entries_of(pubs, group)
        experiments = [pubs[pub].experiments[number] for pub, number in entries]
        loads = [self.load([each]) for each in experiments]
        sizes = limits.job_sizes(loads, base, reserved=self.load(_experiments(readout), unit))
        jobs = [(job_entries, readout, unit) for job_entries in split(pubs, entries, sizes)]
        if not gate_requests:
            return jobs
        # The probes of gates join the last job if it has room, and if its unit does not make them
        # far dearer. Their own probes of readout then take the place of that job's.
        beside = _sized(gate_requests, unit, base)
        in_own_job = (
            _own_job(gate_requests, base, self._maker.idle_shot_seconds) if unit else beside
        )
        waste = _shots(_experiments(beside)) - _shots(_experiments(in_own_job))
        if (
            sum(loads[-sizes[-1] :]) + self.load(_experiments(beside), unit) <= 1
            and sizes[-1] + len(beside) <= limits.MAX_PUBS
            and waste <= max(_WORTH_A_JOB, _shots(experiments) / 5)
        ):
            return [*jobs[:-1], (jobs[-1][0], beside, unit)]
        return [*jobs, ([], in_own_job, in_own_job[0].experiment.run_shots)]


def probes_alone(
    requests: Sequence[Request], probe_table: ProbeTable, base: BaseTraits, idle_seconds: float
) -> Schedule:
    """Return a schedule of one job that holds these probes, and no PUB of the user's.

    Args:
        requests: The probes, and the shots that each should get.
        probe_table: What the probes of gates measure.
        base: The base estimator.
        idle_seconds: The time of one shot without gates, as in the base's readout circuits.
    """
    probes = _own_job(requests, base, idle_seconds)
    job = [Entry(PROBES, number) for number in range(len(probes))]
    added = base.job_shots(probes[0].experiment.run_shots)
    surcharge = Cost(added, base.job_seconds + added * idle_seconds)
    return Schedule(
        pubs=[], jobs=[job], probes=probes, probe_table=probe_table, surcharge=surcharge
    )


def _own_job(requests: Sequence[Request], base: BaseTraits, idle_seconds: float) -> list[Probe]:
    """Size the probes for a job of their own, or raise if they do not fit into one.

    The unit is the shots of the last probe, divided by the most twirl frames that any probe has.
    """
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
    """Return the share of a job that experiments take, with the base's own readout circuits.

    Args:
        experiments: The experiments, with their shots.
        unit: The shots of a run, which set those of the readout circuits; 0 leaves them out.
        base: The base estimator.
        idle_seconds: The time of one shot of a readout circuit, which is taken to have no gates.
    """
    characterisation = base.load(base.job_shots(unit), idle_seconds)
    return characterisation + sum(
        base.load(each.shots or 0, each.shot_seconds) for each in experiments
    )


def _experiments(probes: Iterable[Probe]) -> list[Experiment]:
    return [probe.experiment for probe in probes]


def _shots(experiments: Iterable[Experiment]) -> int:
    """Add up the experiments' shots, counting 0 for any that are exact or not known."""
    return sum(each.shots or 0 for each in experiments)
