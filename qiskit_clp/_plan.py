"""The plan: what a run will submit, and how its results are combined."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.primitives import PrimitiveResult, PubResult

from qiskit_clp._analysis.result import results_of
from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._options import Extrapolator, check_choice
from qiskit_clp._planning.report import as_html, as_text
from qiskit_clp._planning.report_rows import Section, sections
from qiskit_clp._records.schedule import Schedule
from qiskit_clp._storage import archive


class CLPPlan:
    """The PUBs to run on the base estimator, and the way to combine their results.

    Get one from :meth:`CLPEstimator.plan`, :attr:`CLPJob.plan` or :meth:`load`, not from the
    constructor. ``print(plan)`` shows what it will cost.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._batches = schedule.batches()

    @property
    def pubs(self) -> list[Any]:
        """The PUBs for the base, one for each experiment: ``EstimatorPub``, or ``SamplerPub``."""
        return [pub for batch in self._batches for pub in batch]

    @property
    def batches(self) -> list[list[Any]]:
        """:attr:`pubs`, in order, split into the jobs that the base estimator can take."""
        return [list(batch) for batch in self._batches]

    @property
    def metadata(self) -> list[dict[str, Any]]:
        """For each of your PUBs, what ``metadata["clp"]`` of its result will say of the plan."""
        return self._schedule.metadata()

    @property
    def job_ids(self) -> list[str]:
        """The ids of the base jobs that were submitted, if this is the plan of a job."""
        return list(self._schedule.job_ids)

    def combine(
        self,
        base_result: PrimitiveResult | Iterable[PrimitiveResult | PubResult],
        *,
        extrapolator: Extrapolator | None = None,
    ) -> PrimitiveResult:
        """Turn the base estimator's results into mitigated ones. Nothing is run.

        Args:
            base_result: The result of :attr:`pubs`; or, in order, those of :attr:`batches` or of
                single PUBs. ``None`` may stand for the result of a probe or a reference.
            extrapolator: One to use in place of the plan's.

        Returns:
            One ``PubResult`` for each of your PUBs.

        Raises:
            CLPError: If the results are not those of this plan, or hold NaN.
        """
        if extrapolator is not None:
            check_choice("extrapolator", extrapolator, Extrapolator)
        results = _flatten(base_result)
        if len(results) != len(self.pubs):
            raise CLPError(
                f"The plan needs {len(self.pubs)} base PUB results, but got {len(results)}. Pass "
                f"the results of all its {len(self._batches)} job(s), in order."
            )
        combined = results_of(self._schedule, results, extrapolator)
        # Those of the plan itself were given when it was made.
        warn(
            result.metadata["clp"]["warnings"][len(pub.summary.warnings) :]
            for result, pub in zip(combined, self._schedule.pubs, strict=True)
        )
        return PrimitiveResult(combined, {"version": 2})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to one file, which every later release can open.

        The file appears whole or not at all, and holds no pickle. If it replaces the plan of other
        jobs, that one is kept beside it, with a job's id in its name.
        """
        archive.write(self._schedule, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> CLPPlan:
        """Read a plan that :meth:`save` wrote.

        Raises:
            CLPError: If the file is damaged, is no plan, or comes from a newer release.
        """
        return cls(archive.read(path))

    @property
    def _optional_batches(self) -> frozenset[int]:
        """The indices of the batches that hold only probes, which a result can do without."""
        return self._schedule.optional_jobs

    def _values_of(self, batch: int, result: PrimitiveResult) -> PrimitiveResult:
        """Return a batch's result with values in place of any bits, which take far more memory."""
        entries = self._schedule.jobs[batch]
        if not self._schedule.for_sampler or len(result) != len(entries):
            return result
        return PrimitiveResult(
            list(map(self._schedule.values_of, entries, result)), result.metadata
        )

    def _with_job_ids(self, job_ids: Sequence[str]) -> CLPPlan:
        plan = CLPPlan.__new__(CLPPlan)
        plan._schedule = dataclasses.replace(self._schedule, job_ids=tuple(job_ids))
        plan._batches = self._batches
        return plan

    def _sections(self) -> list[Section]:
        return sections(self.metadata, len(self.pubs), len(self._batches))

    def __str__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def __repr__(self) -> str:
        return f"<CLPPlan of {len(self._schedule.pubs)} PUB(s) as {len(self.pubs)} base PUB(s)>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._schedule,)


def warn(of_pubs: Iterable[Sequence[str]], stacklevel: int = 3) -> None:
    """Give each distinct warning once, naming the PUBs that it is about."""
    concerned: dict[str, list[str]] = {}
    for number, messages in enumerate(of_pubs):
        for message in messages:
            concerned.setdefault(message, []).append(str(number))
    for message, numbers in concerned.items():
        warnings.warn(f"PUB {', '.join(numbers)}: {message}", CLPWarning, stacklevel=stacklevel)


def _flatten(base_result: Any) -> list[PubResult | None]:
    """List the results of the base PUBs, however they are nested in jobs."""
    if base_result is None or isinstance(base_result, PubResult):
        return [base_result]
    if isinstance(base_result, str | dict) or not isinstance(base_result, Iterable):
        raise CLPError(
            f"combine needs the base estimator's results, but got {type(base_result).__name__}. "
            "Pass job.result(), or a list of them."
        )
    return [result for item in base_result for result in _flatten(item)]
