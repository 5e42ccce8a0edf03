"""The job: the base estimator's jobs, seen as one.

Each *base job* runs one *batch* of the plan, a list of base PUBs. A batch is *optional* if it holds
only probes of the device, without which there is still a result. It is *in doubt* if its submission
got no answer, so that it may or may not have become a job.
"""

from __future__ import annotations

import logging
import threading
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from datetime import datetime
from numbers import Real
from typing import Any, TypeVar

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_clp._base import service
from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._job import advice
from qiskit_clp._job.finished import FinishedJob
from qiskit_clp._plan import CLPPlan

E = TypeVar("E", bound=BaseException)

_SHORTEST_WAIT = 0.05
"""The seconds that even a timeout of 0 allows, so that finished jobs can hand in their results."""


class CLPJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """The job that :meth:`CLPEstimator.run` returns.

    Once finished, it can be pickled or copied. A pickle or a deep copy keeps only the ids and the
    outcomes of the base jobs.
    """

    def __init__(
        self,
        plan: CLPPlan,
        base_jobs: Sequence[Any],
        *,
        site: advice.FailureSite | None = None,
        doubts: Mapping[int, datetime] | None = None,
        unsent: Sequence[str] = (),
    ) -> None:
        # base_jobs has each batch's job or None, and site says where they run. unsent has a warning
        # for each optional batch whose submission failed, which result() gives once.
        super().__init__(str(uuid.uuid4()))
        self._base_jobs = tuple(base_jobs)
        self._plan = plan._with_job_ids(self.base_job_ids)
        self._optional: frozenset[int] = plan._optional_batches
        self._site = site or advice.FailureSite()
        # For each batch in doubt, by its number, a time no later than its submission.
        self._doubts = {
            n: t for n, t in (doubts or {}).items() if not any(self.base_job_ids[n : n + 1])
        }
        self._unsent = list(unsent)
        self._base_results: list[Any] = []
        self._result: PrimitiveResult | None = None
        self._make_locks()

    def _make_locks(self) -> None:
        """Create the locks, which can be neither pickled nor shared with a copy."""
        # Only _fetch_lock is held while waiting for base jobs. A caller with a timeout takes only
        # _lock, so another caller's wait cannot block it.
        self._lock = threading.RLock()
        self._fetch_lock = threading.RLock()
        self._fetching: Future[None] | None = None

    @property
    def plan(self) -> CLPPlan:
        """The plan, with the ids of the base jobs. Save it to combine their results elsewhere."""
        return self._plan

    @property
    def base_jobs(self) -> list[Any]:
        """The base estimator's jobs, one for each of ``plan.batches``; ``None`` if not sent."""
        return list(self._base_jobs)

    @property
    def base_job_ids(self) -> list[str]:
        """The ids of :attr:`base_jobs`; an empty string for a batch that was not sent."""
        return ["" if job is None else job.job_id() for job in self._base_jobs]

    def base_results(self, timeout: float | None = None) -> list[PrimitiveResult]:
        """Wait for the base jobs, and return their results, ready for ``plan.combine``.

        A sampler's results have expectation values in place of bits. The bits are still in the
        results of :attr:`base_jobs`.

        Args:
            timeout: The most seconds to wait for all of them together. ``None`` sets no limit.

        Raises:
            CLPError: If a base job has failed, was cancelled or stays out of reach. The error
                carries the plan and the jobs.
            TimeoutError: If the time is up. The jobs go on, and a later call can succeed.
        """
        if timeout is not None and not (isinstance(timeout, Real) and timeout >= 0):
            raise CLPError(f"timeout must be None or at least 0 seconds, but is {timeout!r}.")
        if len(self._base_results) < len(self._base_jobs):
            try:
                if timeout is None or timeout > threading.TIMEOUT_MAX:
                    self._fetch()
                else:
                    self._fetch_within(float(timeout))
            except BaseException as error:
                # After run(...).result() or calibrate(), the user holds no job, so the exception is
                # the only way back to the base jobs.
                self._carrying(error)
                if not (isinstance(error, Exception) or self._site.local):
                    logging.getLogger("qiskit_clp").warning(
                        "The wait was interrupted, but the base jobs %s go on.", self.base_job_ids
                    )
                raise
        return list(self._base_results)

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the base jobs, and return the mitigated result, which is computed once.

        Args:
            timeout: The most seconds to wait for all base jobs together. ``None`` sets no limit.

        Raises:
            CLPError: If a base job has failed, stays out of reach, or has an unusable result. It
                carries the plan and the jobs. Network errors are first retried for a minute.
            TimeoutError: If the time is up. The jobs go on, and a later call can succeed.
        """
        results = self.base_results(timeout)
        with self._lock:
            while self._unsent:
                warnings.warn(self._unsent.pop(0), CLPWarning, stacklevel=2)
            if self._result is None:
                try:
                    self._result = self._plan.combine(results)
                except BaseException as error:
                    self._carrying(error)
                    raise
                self._record_metered_seconds(self._result)
            return self._result

    def _record_metered_seconds(self, result: PrimitiveResult) -> None:
        """Set ``metered_seconds`` in each PUB's metadata, if IBM has metered every base job.

        The total is shared among the PUBs in proportion to their estimated ``qpu_seconds``.
        """
        jobs = [job for job in self._base_jobs if job is not None]
        metered: list[Any] = [service.usage_of(job) for job in jobs] if self._site.hardware else []
        infos = [each.metadata["clp"] for each in result]
        estimate = sum(info["qpu_seconds"] or 0.0 for info in infos)
        if metered and None not in metered and estimate:
            for info in infos:
                info["metered_seconds"] = sum(metered) * (info["qpu_seconds"] or 0.0) / estimate

    def _fetch(self) -> None:
        """Wait for each base result that is still missing, in order, and keep it."""
        with self._fetch_lock:
            for number in range(len(self._base_results), len(self._base_jobs)):
                self._base_results.append(self._result_of(number))

    def _result_of(self, number: int) -> PrimitiveResult | list[None]:
        """Wait for the result of the batch ``number``.

        A batch that has no job, or an optional one whose job has failed or was cancelled, gives
        ``None`` for each of its PUBs.
        """
        if (job := self._base_jobs[number]) is not None:
            try:
                result = service.result_of(job)
            except service.JobLostError as lost:
                if number not in self._optional:
                    remedy = advice.after_loss(self._plan, self._site, lost)
                    message = f"Base {self._name(number)} {lost}: {lost.__cause__!r}. {remedy}"
                    raise CLPError(message) from lost.__cause__
            except Exception as error:
                raise self._out_of_reach(
                    f"The result of base {self._name(number)}", error
                ) from error
            else:
                return self._plan._values_of(number, result)
        return [None] * len(self._plan.batches[number])

    def _fetch_within(self, timeout: float) -> None:
        """Fetch the base results, or raise a ``TimeoutError`` after ``timeout`` seconds.

        Most base jobs take no timeout. So one background thread waits for them, and each caller
        waits for that thread.
        """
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
        """Return the status of the base jobs taken together.

        It is ``ERROR`` if any has failed, or else ``CANCELLED`` if any was cancelled, and ``DONE``
        once all are done. The loss of a job that holds only probes does not count.

        Raises:
            CLPError: If the service stays out of reach. Network errors are retried for a minute.
        """
        states = {
            state
            for number, state in enumerate(self._states())
            if not (number in self._optional and state in (None, *service.LOST))
        }
        for state in service.LOST:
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
        return self.status() in service.FINAL

    def cancel(self) -> bool:
        """Cancel every base job that is not finished, and return whether any was cancelled.

        Raises:
            CLPError: If a base job could not be cancelled. All the others are tried first.
        """
        refusals, cancelled = [], False
        for job in self._base_jobs:
            try:
                cancelled |= job is not None and service.cancel(job)
            except Exception as error:
                refusals.append(f"{job.job_id()}: {error!r}")
        if refusals:
            message = f"Base jobs could not be cancelled, and may still run: {refusals}. Try again."
            raise self._carrying(CLPError(message))
        return cancelled

    def _states(self) -> list[JobStatus | None]:
        """Return the status of each batch's job, or ``None`` for a batch that has none."""
        states: list[JobStatus | None] = []
        for number, job in enumerate(self._base_jobs):
            try:
                states.append(None if job is None else service.status_of(job))
            except Exception as error:
                subject = f"The status of base {self._name(number)}"
                raise self._out_of_reach(subject, error) from error
        return states

    def _name(self, number: int) -> str:
        """Return how messages name the job of the batch ``number``."""
        return f"job {number} ({self._base_jobs[number].job_id()})"

    def _out_of_reach(self, subject: str, error: Exception) -> CLPError:
        """Return the error, with advice, for a request about ``subject`` that raised ``error``."""
        remedy = advice.after_outage(self._plan, self._site, error)
        return self._carrying(CLPError(f"{subject} could not be read: {error!r}. {remedy}"))

    def _carrying(self, error: E) -> E:
        """Attach the plan, the base jobs and this job to an exception, and return the exception.

        It is not wrapped in a ``CLPError``, as an interrupt must keep its type to stop the program.
        """
        vars(error).update(plan=self._plan, jobs=self._base_jobs, _clp_job=self)
        return error

    @staticmethod
    def _carried_by(error: BaseException) -> CLPJob | None:
        """Return the job that ``_carrying`` has attached to an exception, or ``None``."""
        return vars(error).get("_clp_job")

    def __copy__(self) -> CLPJob:
        """Return a job that shares the base jobs with this one, without waiting for them."""
        copied = CLPJob.__new__(CLPJob)
        lists = {"_base_results": list(self._base_results), "_unsent": list(self._unsent)}
        copied.__setstate__(vars(self) | lists)
        return copied

    def __getstate__(self) -> dict[str, Any]:
        """Keep only the id and the outcome of each finished base job.

        Base jobs hold threads, locks and connections with the account's credentials. A local job
        ends with its process, so it is waited for, as Qiskit's own jobs are.
        """
        jobs, results = list(self._base_jobs), list(self._base_results)
        for number, job in enumerate(jobs):
            if job is None:
                continue
            if number < len(results) and isinstance(results[number], PrimitiveResult):
                jobs[number] = FinishedJob(job.job_id(), JobStatus.DONE, results[number])
                continue
            try:
                if self._site.local or service.status_of(job) in service.FINAL:
                    jobs[number] = FinishedJob.of(job)
            except Exception as error:
                raise self._out_of_reach(f"Base job {job.job_id()}", error) from error
        return vars(self) | {
            "_base_jobs": tuple(jobs),
            "_base_results": results,
            **dict.fromkeys(("_lock", "_fetch_lock", "_fetching")),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_site": advice.FailureSite(), "_doubts": {}} | state)
        self._make_locks()


def _in_background(work: Callable[[], None]) -> Future[None]:
    """Run ``work`` in a daemon thread, and return a future for its outcome.

    The thread of a ``ThreadPoolExecutor`` would keep Python from exiting while a job is queued.
    """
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
