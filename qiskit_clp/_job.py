"""The job: the base estimator's jobs, seen as one."""

from __future__ import annotations

import threading
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from datetime import datetime, timezone
from functools import partial
from numbers import Real
from typing import Any, Literal

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_clp._base import service
from qiskit_clp._base.kinds import is_hardware
from qiskit_clp._base.traits import inspect_base
from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._plan import CLPPlan

_SHORTEST_WAIT = 0.05
"""The seconds that even a timeout of 0 allows, so that finished jobs can hand in their results."""
_RESUME = (
    "estimator.resume(error) keeps the jobs that are done or pending, and submits only the rest. "
    "To do that in another process, save error.plan."
)
_UNHARMED = (
    "The job may be fine, so do not run it again. Repeat this call later, or save error.plan and "
    "pass it to estimator.resume."
)


class CLPJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """The job that :meth:`CLPEstimator.run` returns."""

    def __init__(self, plan: CLPPlan, base_jobs: Sequence[Any]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._base_jobs = tuple(base_jobs)
        self._plan = plan._with_job_ids(self.base_job_ids)
        self._optional: frozenset[int] = plan._optional_batches
        self._unsent: list[str] = []
        self._base_results: list[Any] = []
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
        """The base estimator's jobs, one for each of ``plan.batches``; ``None`` if not sent."""
        return list(self._base_jobs)

    @property
    def base_job_ids(self) -> list[str]:
        """The ids of :attr:`base_jobs`; an empty string for a batch that was not sent."""
        return ["" if job is None else job.job_id() for job in self._base_jobs]

    def base_results(self, timeout: float | None = None) -> list[PrimitiveResult]:
        """Wait for the base jobs, and return their results, ready for ``plan.combine``.

        Args:
            timeout: The most seconds to wait for all of them together. ``None`` sets no limit.

        Raises:
            CLPError: If one has failed, was cancelled or stays out of reach. It carries the plan
                and the jobs.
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
                except CLPError as error:
                    self._carrying(error)
                    raise
            return self._result

    def _fetch(self) -> None:
        with self._fetch_lock:
            for number in range(len(self._base_results), len(self._base_jobs)):
                self._base_results.append(self._result_of(number))

    def _result_of(self, number: int) -> PrimitiveResult | list[None]:
        if (job := self._base_jobs[number]) is not None:
            try:
                return service.result_of(job)
            except service.JobLostError as lost:
                if number not in self._optional:
                    message = f"Base {self._name(number)} {lost}: {lost.__cause__!r}. {_RESUME}"
                    raise self._carrying(CLPError(message)) from lost.__cause__
            except Exception as error:
                raise self._out_of_reach(
                    f"The result of base {self._name(number)}", error
                ) from error
        return [None] * len(self._plan.batches[number])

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
        """Return ``ERROR`` or ``CANCELLED`` if any base job has it, and ``DONE`` once all have.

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
            CLPError: If one refuses, after all have been tried.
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
        states: list[JobStatus | None] = []
        for number, job in enumerate(self._base_jobs):
            try:
                states.append(None if job is None else service.status_of(job))
            except Exception as error:
                subject = f"The status of base {self._name(number)}"
                raise self._out_of_reach(subject, error) from error
        return states

    def _name(self, number: int) -> str:
        return f"job {number} ({self._base_jobs[number].job_id()})"

    def _out_of_reach(self, subject: str, error: Exception) -> CLPError:
        return self._carrying(CLPError(f"{subject} could not be read: {error!r}. {_UNHARMED}"))

    def _carrying(self, error: CLPError) -> CLPError:
        error.plan, error.jobs = self._plan, self._base_jobs
        return error

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_fetch_lock": None, "_fetching": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._make_locks()


class _SubmissionError(CLPError):
    """A batch did not get its job."""

    attempted: datetime | None = None
    """When it was sent, if it may have arrived all the same."""


def submit(base: BaseEstimatorV2, plan: CLPPlan) -> CLPJob:
    """Send the plan's batches, without waiting for any."""
    return _send(base, plan, [None] * len(plan.batches))


def resume(
    base: BaseEstimatorV2,
    source: CLPJob | CLPError | CLPPlan,
    *,
    backend: Any = None,
    arrived: str | Literal[False] | None = None,
) -> CLPJob:
    """Keep the base jobs that are done or pending, and send the batches that have none.

    Nothing is sent until the state of every job is known.

    Args:
        base: The estimator that sends.
        source: A job, an error that carries a plan, or a plan with the ids of its jobs.
        backend: The device whose service has the jobs, if ``base`` does not expose it.
        arrived: For a submission that got no answer: the id of the job that it became, or
            ``False`` to send it again. ``None`` sends it only if the service has no job that it
            could have become.

    Raises:
        CLPError: If a job's state cannot be found out, or a submission fails.
    """
    if not (arrived is None or arrived is False or isinstance(arrived, str)):
        raise CLPError(f"arrived must be a job's id, False or None, but is {arrived!r}.")
    device = next((b for b in (inspect_base(base).backend, backend) if is_hardware(b)), None)
    old = _as_job(source, device)
    jobs = old.base_jobs + [None] * (len(old.plan.batches) - len(old.base_jobs))
    # Sending stops at the first failure, so only the first batch without a job is in doubt.
    doubt = next((n for n, job in enumerate(jobs) if job is None and n not in old._optional), None)
    if isinstance(arrived, str):
        if doubt is None or arrived in old.base_job_ids:
            raise CLPError(
                f"arrived must name a new job for a batch that has none, but is {arrived!r}, and "
                f"the {len(jobs)} batch(es) have the jobs {old.base_job_ids}."
            )
        jobs[doubt] = _look_up(arrived, device)
    elif arrived is None and doubt is not None and device is not None:
        _rule_out_arrival(old, source, device)
    if device is not None:
        _check_device(jobs, device)
    states = CLPJob(old.plan, jobs)._states()
    lost = frozenset(number for number, state in enumerate(states) if state in service.LOST)
    return _send(base, old.plan, jobs, lost)


def _send(
    base: BaseEstimatorV2, plan: CLPPlan, jobs: list[Any], lost: frozenset[int] = frozenset()
) -> CLPJob:
    """Send each batch that has no job, or a lost one, exactly once."""
    optional: frozenset[int] = plan._optional_batches
    unsent = []
    for number, batch in enumerate(plan.batches):
        if jobs[number] is not None and number not in lost:
            continue
        jobs[number], started = None, datetime.now(timezone.utc)
        try:
            jobs[number] = base.run(batch)
        except Exception as error:
            message = f"Submitting base job {number} of {len(jobs)} failed: {error!r}."
            if in_doubt := service.is_network_error(error):
                message += " It may have reached the service, so it was not sent again."
            if number in optional:
                unsent.append(f"{message} The result does without it.")
                continue
            failure = _SubmissionError(
                f"{message} {_RESUME}"
                if in_doubt
                else f"{message} Remove the cause; then {_RESUME}"
            )
            failure.attempted = started if in_doubt else None
            while jobs and jobs[-1] is None:
                jobs.pop()
            raise CLPJob(plan, jobs)._carrying(failure) from error
    job = CLPJob(plan, jobs)
    job._unsent = unsent
    return job


def _as_job(source: object, device: Any) -> CLPJob:
    if isinstance(source, CLPJob):
        return source
    if isinstance(source, CLPError):
        if source.plan is None:
            raise CLPError(
                f"There is nothing to resume, since this error came before any job: {source}"
            ) from source
        return CLPJob(source.plan, source.jobs)
    if not isinstance(source, CLPPlan):
        raise CLPError(
            f"resume needs a CLPJob, a CLPError or a CLPPlan, but got {type(source).__name__}. "
            "Read a saved plan with CLPPlan.load."
        )
    if not any(source.job_ids):
        raise CLPError(
            "resume needs a plan with the ids of its jobs, as job.plan has, but this one has none. "
            "If nothing of it has run, pass it to estimator.submit."
        )
    return CLPJob(source, [_look_up(each, device) if each else None for each in source.job_ids])


def _look_up(job_id: str, device: Any) -> Any:
    if device is None:
        raise CLPError(
            f"Job {job_id} can be fetched only through a backend of QiskitRuntimeService, but this "
            "estimator has none. Fetch the results yourself, and pass them to plan.combine."
        )
    try:
        return service.patiently(partial(device.service.job, job_id))
    except Exception as error:
        raise CLPError(
            f"Job {job_id} could not be fetched: {error!r}. It may be fine, so nothing was "
            "submitted. Check the connection and the account, and resume again."
        ) from error


def _rule_out_arrival(old: CLPJob, source: object, device: Any) -> None:
    """Refuse to repeat a submission while the service has a job that may have come of it."""
    sent = [job for job in old.base_jobs if job is not None]
    try:
        if isinstance(source, CLPPlan):
            moment = service.patiently(lambda: max(job.creation_date for job in sent))
        else:
            moment = getattr(source, "attempted", None)
        others = service.jobs_since(device, moment, old.base_job_ids) if moment else []
    except Exception as error:
        raise old._out_of_reach("The service's list of jobs", error) from error
    if others:
        raise CLPError(
            f"A submission got no answer, and may have become one of the jobs {others}. Nothing "
            "was submitted. Resume again with arrived=<its id> to use that job, or with "
            "arrived=False if it is none of them."
        )


def _check_device(jobs: Sequence[Any], device: Any) -> None:
    for job in jobs:
        theirs = job.backend() if callable(getattr(job, "backend", None)) else None
        if theirs is not None and is_hardware(theirs) and theirs.name != device.name:
            raise CLPError(
                f"A plan holds for one device, but job {job.job_id()} is on {theirs.name} and this "
                f"estimator on {device.name}. Resume with an estimator on {theirs.name}."
            )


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
