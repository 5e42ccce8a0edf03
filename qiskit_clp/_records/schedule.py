"""The plan of a whole run: which experiment goes into which job, and what that costs.

A *run* is all that is done for one list of the user's PUBs. An *experiment* is one base PUB with
its shots. It holds variants of a user's circuit; or it is a *reference*, which measures their
noise; or a *probe*, which measures the device for all PUBs.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import EstimatorPub, PubResult, SamplerPub

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._probes.table import ProbeTable
from qiskit_clp._records.experiment import Experiment, Probe
from qiskit_clp._records.pub_plan import PubPlan

PROBES = -1
"""The value of ``Entry.pub`` for a probe, which belongs to none of the user's PUBs."""


class Entry(NamedTuple):
    """One base PUB of a job: an experiment of one of the user's PUBs, or a probe.

    Attributes:
        pub: The index into ``Schedule.pubs``, or ``PROBES``.
        experiment: The index into that PUB's experiments, or into ``Schedule.probes``.
    """

    pub: int
    experiment: int


class Cost(NamedTuple):
    """Shots, and the device's time for them in seconds. Either is ``None`` if it is not known."""

    shots: int | None
    seconds: float | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    """Everything that a plan consists of.

    Attributes:
        pubs: The plan of each of the user's PUBs.
        jobs: The entries of each base job, in the order in which they are submitted.
        probes: The probes, which all PUBs share.
        probe_table: What the probes of gates measure, if there are any.
        surcharge: The cost of all jobs beyond their experiments: the shots of the base estimator's
            own calibration, their time, and the fixed time of each job.
        job_ids: The ids of the jobs that were submitted.
    """

    pubs: list[PubPlan]
    jobs: list[list[Entry]]
    probes: list[Probe] = dataclasses.field(default_factory=list)
    probe_table: ProbeTable | None = None
    surcharge: Cost = Cost(0, 0.0)  # noqa: RUF009
    job_ids: tuple[str, ...] = ()

    def experiment(self, entry: Entry) -> Experiment:
        """Return the experiment of an entry."""
        if entry.pub == PROBES:
            return self.probes[entry.experiment].experiment
        return self.pubs[entry.pub].experiments[entry.experiment]

    @property
    def optional_jobs(self) -> frozenset[int]:
        """The indices of the jobs that hold only probes, without which there is still a result.

        A run of probes alone has no such jobs.
        """
        alone = (n for n, job in enumerate(self.jobs) if all(entry.pub == PROBES for entry in job))
        return frozenset(alone if self.pubs else ())

    @property
    def for_sampler(self) -> bool:
        """Whether it was planned for a sampler."""
        return any(self.experiment(job[0]).for_sampler for job in self.jobs)

    @property
    def budgeted(self) -> bool:
        """Whether its shots were set by a budget, and not by a precision."""
        asked = any(pub.summary.target_precision is not None for pub in self.pubs)
        return not asked and self.cost().seconds is not None

    def with_remarks(self, *, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> Schedule:
        """Return the run with further notes and warnings for each of the user's PUBs."""
        if not (notes or warnings):
            return self
        pubs = []
        for pub in self.pubs:
            old = pub.summary
            new = dataclasses.replace(
                old, notes=[*old.notes, *notes], warnings=[*old.warnings, *warnings]
            )
            pubs.append(dataclasses.replace(pub, summary=new))
        return dataclasses.replace(self, pubs=pubs)

    def values_of(self, entry: Entry, result: PubResult | None) -> PubResult | None:
        """Return an entry's result in an estimator's form, with expectation values.

        A sampler's bits are converted. A result that has values already, or ``None``, is returned
        as it is.
        """
        experiment = self.experiment(entry)
        if result is None or not experiment.for_sampler:
            return result
        if isinstance(getattr(result.data, "evs", None), np.ndarray):
            return result
        if entry.pub == PROBES:
            shape: tuple[int, ...] = (-1,)
            sampled = self.probes[entry.experiment].sampled()
        else:
            pub = self.pubs[entry.pub]
            sampled, shape = pub.sampled(experiment), pub.shape(experiment)
        return sampled.values(
            result, shape if experiment.repeats == 1 else (experiment.repeats, *shape)
        )

    def batches(self) -> list[list[EstimatorPub | SamplerPub]]:
        """Return the base PUBs of each job."""
        base_pubs = dict(enumerate(pub.base_pubs() for pub in self.pubs))
        base_pubs[PROBES] = [probe.pub() for probe in self.probes]
        return [[base_pubs[pub][experiment] for pub, experiment in job] for job in self.jobs]

    def cost(self) -> Cost:
        """Return what the whole run costs."""
        entries = itertools.chain.from_iterable(self.jobs)
        return total(self.surcharge, cost_of([self.experiment(entry) for entry in entries]))

    def metadata(self) -> list[dict[str, Any]]:
        """Return ``CLPPlan.metadata``: what the plan says of each PUB, with its costs.

        The PUBs that have experiments share the costs of the probes and the surcharge equally.
        """
        common = total(self.surcharge, cost_of([probe.experiment for probe in self.probes]))
        payers = left = sum(bool(pub.experiments) for pub in self.pubs)
        found = []
        for pub in self.pubs:
            share = Cost(0, 0.0)
            if pub.experiments:
                # Adding this count before dividing makes the whole shots of all shares add up.
                left -= 1
                share = Cost(
                    None if common.shots is None else (common.shots + left) // payers,
                    None if common.seconds is None else common.seconds / payers,
                )
            cost = total(cost_of(pub.experiments), share)
            references = cost_of([each for each in pub.experiments if each.referenced])
            costs = {
                "total_shots": cost.shots,
                "calibration_shots": total(share, references).shots,
                "qpu_seconds": cost.seconds,
            }
            found.append(pub.metadata() | costs)
        return found


def total(*costs: Cost) -> Cost:
    """Add up costs. A sum with an unknown part is unknown."""
    shots: list[Any] = [cost.shots for cost in costs]
    seconds: list[Any] = [cost.seconds for cost in costs]
    return Cost(None if None in shots else sum(shots), None if None in seconds else sum(seconds))


def cost_of(experiments: Sequence[Experiment]) -> Cost:
    """Return what the experiments cost."""
    return total(
        *(
            Cost(each.shots, each.shots and each.shot_seconds and each.shots * each.shot_seconds)
            for each in experiments
        )
    )


def bindings_of(experiments: Sequence[Experiment], base: BaseTraits) -> int:
    """Count the sets of parameter values that the device is given for the experiments.

    Each setting of each repeat is one set, or one for each twirl if the base estimator twirls.
    """
    return sum(
        each.settings * each.repeats * (base.twirls.split(each.run_shots)[0] if base.twirls else 1)
        for each in experiments
    )


def entries_of(pubs: Sequence[PubPlan], order: Sequence[int]) -> list[Entry]:
    """List the experiments of some PUBs in the order in which they are to be cut into jobs.

    A reference follows the experiment that it measures, so that little can drift between them.

    Args:
        pubs: The plans of all PUBs.
        order: The indices of the PUBs to list, in the order wanted.
    """
    entries = []
    for pub in order:
        latest, places = {}, []
        for number, experiment in enumerate(pubs[pub].experiments):
            latest[experiment.variants] = number
            places.append(latest[experiment.referenced or experiment.variants])
        entries += [Entry(pub, int(number)) for number in np.argsort(places, kind="stable")]
    return entries


def split(
    pubs: Sequence[PubPlan], entries: Sequence[Entry], sizes: Sequence[int]
) -> list[list[Entry]]:
    """Cut a list of entries into jobs. Within each job, references come last, as probes do.

    Args:
        pubs: The plans of all PUBs.
        entries: The entries, from :func:`entries_of`.
        sizes: The number of entries in each job.
    """

    def is_reference(entry: Entry) -> bool:
        return bool(pubs[entry.pub].experiments[entry.experiment].referenced)

    remaining = iter(entries)
    return [sorted(itertools.islice(remaining, size), key=is_reference) for size in sizes]
