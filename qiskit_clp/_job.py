"""The job: the base estimator's jobs, seen as one."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from numbers import Real
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_clp._errors import CLPError
from qiskit_clp._plan import CLPPlan

_SHORTEST_WAIT = 0.05
"""The seconds that even a timeout of 0 allows, so that finished jobs can hand in their results."""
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
        self._make_locks()

    def _make_locks(self) -> None:
        # Only the second is held while waiting, so that a caller with a timeout never needs it.
        self._lock = threading.RLock()
        self._fetch_lock = threading.RLock()
        self._fetching: Future[None] | None = None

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

    def base_results(self, timeout: float | None = None) -> list[PrimitiveResult]:
        """Wait for the base jobs, and return their results, ready for ``plan.combine``.

        Args:
            timeout: The most seconds to wait for all of them together. ``None`` sets no limit.

        Raises:
            CLPError: If one has failed or was cancelled. It carries the plan and the jobs.
            TimeoutError: If the time is up. The jobs go on, and a later call can succeed.
        """
        if timeout is not None and not (isinstance(timeout, Real) and timeout >= 0):
            raise CLPError(f"timeout must be None or at least 0 seconds, but is {timeout!r}.")
        if len(self._base_results) < len(self._base_jobs):
            if timeout is None or timeout > threading.TIMEOUT_MAX:
                self._fetch()
            else:
                self._fetch_within(float(timeout))
        return list(self._base_results)

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the base jobs, and return the mitigated result, which is computed once.

        Args:
            timeout: The most seconds to wait for all base jobs together. ``None`` sets no limit.

        Raises:
            CLPError: If a base job has failed, or its result is unusable. It carries the plan
                and the jobs.
            TimeoutError: If the time is up. The jobs go on, and a later call can succeed.
        """
        results = self.base_results(timeout)
        with self._lock:
            if self._result is None:
                try:
                    self._result = self._plan.combine(results)
                except CLPError as error:
                    self._carrying(error)
                    raise
            return self._result

    def _fetch(self) -> None:
        with self._fetch_lock:
            for job in self._base_jobs[len(self._base_results) :]:
                try:
                    self._base_results.append(job.result())
                except Exception as error:
                    number = len(self._base_results)
                    fate = "was cancelled" if _status(job) == JobStatus.CANCELLED else "failed"
                    message = f"Base job {number} ({job.job_id()}) {fate}: {error!r}. {_RECOVERY}"
                    raise self._carrying(CLPError(message)) from error

    def _fetch_within(self, timeout: float) -> None:
        """Most base jobs cannot stop waiting, so one thread waits for them, and callers for it."""
        with self._lock:
            if self._fetching is None or self._fetching.done():
                self._fetching = _in_background(self._fetch)
            fetching = self._fetching
        if not wait([fetching], max(timeout, _SHORTEST_WAIT)).done:
            raise TimeoutError(
                f"The results of {len(self._base_results)} of {len(self._base_jobs)} base job(s) "
                f"arrived within {timeout:g} s. The jobs go on: call result() again, or cancel()."
            )
        fetching.result()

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
        return {**vars(self), "_lock": None, "_fetch_lock": None, "_fetching": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._make_locks()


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


def _in_background(work: Callable[[], None]) -> Future[None]:
    """An executor's thread would keep Python from exiting while a job is queued."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(None)

    threading.Thread(target=run, name="qiskit-clp-results", daemon=True).start()
    return future


def _status(job: Any) -> JobStatus:
    """The runtime reports a string, and the others an enum."""
    status = job.status()
    state = JobStatus.__members__.get(str(getattr(status, "name", status)).upper())
    if job.in_final_state():
        if job.done():
            return JobStatus.DONE
        return JobStatus.CANCELLED if job.cancelled() else JobStatus.ERROR
    return state or JobStatus.RUNNING
