"""The plan of a whole run: which experiment goes into which job."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from qiskit.primitives import EstimatorPub

from qiskit_clp._base.jobs import Demand, job_sizes, share_precisions
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._planning.pub_plan import PubPlan


class Entry(NamedTuple):
    """One base PUB of a job: an experiment of one of the user's PUBs."""

    pub: int
    experiment: int


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Everything that a plan consists of.

    Attributes:
        pubs: The plan of each of the user's PUBs.
        jobs: The entries of each base job.
        job_ids: The ids of the jobs that were submitted.
    """

    pubs: list[PubPlan]
    jobs: list[list[Entry]]
    job_ids: tuple[str, ...] = ()

    def batches(self) -> list[list[EstimatorPub]]:
        """Return the base PUBs of each job."""
        base_pubs = [pub.base_pubs() for pub in self.pubs]
        return [[base_pubs[pub][experiment] for pub, experiment in job] for job in self.jobs]


def schedule(pubs: Sequence[PubPlan], base: BaseTraits) -> Schedule:
    """Arrange the PUBs' experiments into jobs. That may make their precisions finer."""
    pubs = list(pubs)
    groups = [list(range(len(pubs)))]
    if base.one_precision:
        demands = [_demand(pub) for pub in pubs]
        groups = share_precisions(demands)
        for group in groups:
            finest = min(demands[number].precision for number in group)
            for number in group:
                pubs[number] = _at_precision(pubs[number], finest)
    jobs = []
    for group in groups:
        shots = [n for p in group for n in pubs[p].shots() or [0] * len(pubs[p].experiments)]
        jobs += split(entries_of(pubs, group), job_sizes(shots, base))
    return Schedule(pubs, jobs)


def entries_of(pubs: Sequence[PubPlan], order: Sequence[int]) -> list[Entry]:
    """List the experiments of the PUBs ``order``."""
    return [Entry(pub, number) for pub in order for number in range(len(pubs[pub].experiments))]


def split(entries: Sequence[Entry], sizes: Sequence[int]) -> list[list[Entry]]:
    """Cut the entries into jobs of these sizes."""
    remaining = iter(entries)
    return [list(itertools.islice(remaining, size)) for size in sizes]


def _demand(pub: PubPlan) -> Demand:
    precision = min((each.precision or 1.0 for each in pub.experiments), default=1.0)
    runs = len(pub.experiments) * pub.summary.settings
    return Demand(pub.summary.target_precision or 0.0, precision, runs)


def _at_precision(pub: PubPlan, precision: float) -> PubPlan:
    experiments = [dataclasses.replace(each, precision=precision) for each in pub.experiments]
    return dataclasses.replace(pub, experiments=experiments)
