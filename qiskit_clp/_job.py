"""The job: the base estimator's jobs, seen as one."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Sequence
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_clp._errors import CLPError
from qiskit_clp._plan import CLPPlan

_RECOVERY = (
    "The error's .plan and .jobs hold the plan and the jobs that did go out. Run the missing "
    "entries of plan.batches, and pass all the results, in order, to plan.combine."
)


class CLPJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """The job that :meth:`CLPEstimator.run` returns."""

    def __init__(self, plan: CLPPlan, base_jobs: Sequence[Any]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._base_jobs = tuple(base_jobs)
        self._plan = plan._with_job_ids(self.base_job_ids)
        self._base_results: list[PrimitiveResult] = []
        self._result: PrimitiveResult | None = None
        self._lock = threading.RLock()

    @property
    def plan(self) -> CLPPlan:
        """The plan, with the ids of the base jobs. Save it to combine their results elsewhere."""
        return self._plan

    @property
    def base_jobs(self) -> list[Any]:
        """The base estimator's jobs, one for each of ``plan.batches``."""
        return list(self._base_jobs)

    @property
    def base_job_ids(self) -> list[str]:
        """The ids of :attr:`base_jobs`."""
        return [job.job_id() for job in self._base_jobs]

    def base_results(self) -> list[PrimitiveResult]:
        """Wait for the base jobs, and return their results, ready for ``plan.combine``.

        Raises:
            CLPError: If one has failed or was cancelled. It carries the plan and the jobs.
        """
        with self._lock:
            for job in self._base_jobs[len(self._base_results) :]:
                try:
                    self._base_results.append(job.result())
                except Exception as error:
                    number = len(self._base_results)
                    fate = "was cancelled" if _status(job) == JobStatus.CANCELLED else "failed"
                    message = f"Base job {number} ({job.job_id()}) {fate}: {error!r}. {_RECOVERY}"
                    raise self._carrying(CLPError(message)) from error
            return list(self._base_results)

    def result(self) -> PrimitiveResult:
        """Wait for the base jobs, and return the mitigated result, which is computed once.

        Raises:
            CLPError: If a base job has failed, or its result is unusable. It carries the plan
                and the jobs.
        """
        with self._lock:
            if self._result is None:
                results = self.base_results()
                try:
                    self._result = self._plan.combine(results)
                except CLPError as error:
                    self._carrying(error)
                    raise
            return self._result

    def status(self) -> JobStatus:
        """Return ``ERROR`` or ``CANCELLED`` if any base job has it, and ``DONE`` once all have."""
        states = {_status(job) for job in self._base_jobs}
        for state in (JobStatus.ERROR, JobStatus.CANCELLED):
            if state in states:
                return state
        if states <= {JobStatus.DONE}:
            return JobStatus.DONE
        if states & {JobStatus.RUNNING, JobStatus.DONE}:
            return JobStatus.RUNNING
        return states.pop() if len(states) == 1 else JobStatus.QUEUED

    def done(self) -> bool:
        """Return whether all base jobs have succeeded."""
        return self.status() == JobStatus.DONE

    def running(self) -> bool:
        """Return whether the base jobs have started, and are not finished."""
        return self.status() == JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether a base job was cancelled, and none has failed."""
        return self.status() == JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether the job is done, has failed or was cancelled."""
        return self.status() in (JobStatus.DONE, JobStatus.ERROR, JobStatus.CANCELLED)

    def cancel(self) -> bool:
        """Cancel every base job that is not finished, and return whether any was cancelled.

        Raises:
            CLPError: If one refuses, after all have been tried.
        """
        refusals = []
        for job in self._base_jobs:
            try:
                if not job.in_final_state():
                    job.cancel()
            except Exception as error:
                refusals.append(f"{job.job_id()}: {error!r}")
        if refusals:
            raise self._carrying(CLPError(f"Base jobs could not be cancelled: {refusals}."))
        return any(_status(job) == JobStatus.CANCELLED for job in self._base_jobs)

    def _carrying(self, error: CLPError) -> CLPError:
        error.plan, error.jobs = self._plan, self._base_jobs
        return error

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())


def submit(base: BaseEstimatorV2, plan: CLPPlan) -> CLPJob:
    """Send the plan's batches, without waiting for any."""
    jobs = []
    batches = plan.batches
    for batch in batches:
        try:
            jobs.append(base.run(batch))
        except Exception as error:
            message = f"Submitting base job {len(jobs)} of {len(batches)} failed: {error!r}."
            raise CLPJob(plan, jobs)._carrying(CLPError(f"{message} {_RECOVERY}")) from error
    return CLPJob(plan, jobs)


def _status(job: Any) -> JobStatus:
    """The runtime reports a string, and the others an enum."""
    status = job.status()
    state = JobStatus.__members__.get(str(getattr(status, "name", status)).upper())
    if job.in_final_state():
        if job.done():
            return JobStatus.DONE
        return JobStatus.CANCELLED if job.cancelled() else JobStatus.ERROR
    return state or JobStatus.RUNNING
