"""Asking about base jobs over a network that may fail while the jobs are fine.

A *base job* is a job of the estimator or sampler that ``CLPEstimator`` wraps. It is *lost* only if
it reports that it has failed or was cancelled. A request that gets no answer says nothing about the
job, and is repeated.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from typing import Any, TypeVar

from qiskit.primitives import PrimitiveResult
from qiskit.providers import JobStatus

from qiskit_clp._base.kinds import comes_from

T = TypeVar("T")

PAUSES: tuple[float, ...] = (0.5, 1, 2, 4, 8, 15, 30)
"""The seconds to wait after each of several network errors in a row, about a minute in all.

An error that comes after the last pause is raised.
"""
LOST = (JobStatus.ERROR, JobStatus.CANCELLED)
"""The states of a job that has ended without a result."""
FINAL = (JobStatus.DONE, *LOST)
"""The states of a job that has ended, with or without a result."""
_CLOCK_SKEW = timedelta(seconds=10)
"""How far this machine's clock may be ahead of the service's when jobs are listed by date."""


class JobLostError(Exception):
    """A job reports that it has failed or was cancelled.

    Its ``__cause__`` is the exception that the job's ``result()`` raised, and its ``state`` is one
    of ``LOST``.
    """

    def __init__(self, state: JobStatus) -> None:
        super().__init__("was cancelled" if state == JobStatus.CANCELLED else "failed")
        self.state = state


def is_network_error(error: BaseException | None) -> bool:
    """Return whether an error, or one that caused it, is a fault of the network or the server.

    Such a request got no answer, or the HTTP status 408 (timeout), 429 (too many requests) or 5xx.
    """
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        code = getattr(error, "status_code", None)
        if isinstance(code, int):
            # The runtime gives -1 where there was no response.
            return code in (-1, 408, 429) or code >= 500
        if isinstance(error, ConnectionError | TimeoutError) or any(
            comes_from(error, package) for package in ("requests", "urllib3")
        ):
            return True
        # The runtime raises its own errors "from None", which keeps the original as the context.
        error = error.__cause__ or (error.__context__ if error.__suppress_context__ else None)
    return False


def ran_too_long(error: BaseException | None) -> bool:
    """Return whether an error says that IBM cancelled a job at its limit of QPU time."""
    return type(error).__name__ == "RuntimeJobMaxTimeoutError"


def patiently(request: Callable[[], T]) -> T:
    """Return ``request()``, and try again after each network error, with the waits of ``PAUSES``.

    The request must be safe to repeat, so it must not submit a job.
    """
    for pause in PAUSES:
        try:
            return request()
        except Exception as error:
            if not is_network_error(error):
                raise
        time.sleep(pause)
    return request()


def status_of(job: Any) -> JobStatus:
    """Return a job's status as a ``JobStatus``, and ask again after network errors.

    Jobs of qiskit-ibm-runtime report a string, and others an enum. A status with an unknown name is
    worked out from the job's ``in_final_state``, ``done`` and ``cancelled``.
    """

    def ask() -> JobStatus:
        status = job.status()
        name = str(getattr(status, "name", status)).upper()
        if name in JobStatus.__members__:
            return JobStatus[name]
        if not job.in_final_state():
            return JobStatus.RUNNING
        if job.done():
            return JobStatus.DONE
        return JobStatus.CANCELLED if job.cancelled() else JobStatus.ERROR

    return patiently(ask)


def result_of(job: Any) -> PrimitiveResult:
    """Wait for a job's result, and ask again after network errors.

    Raises:
        JobLostError: If the job has failed or was cancelled. Any other exception leaves open
            whether the job has a result.
    """
    pauses = iter(PAUSES)
    while True:
        try:
            result = job.result()
        except Exception as error:
            state = status_of(job)
            if state in LOST:
                raise JobLostError(state) from error
            if state != JobStatus.DONE:
                # The service answers again, so hours in a queue cannot use up the retries.
                pauses = iter(PAUSES)
            if not is_network_error(error) or (pause := next(pauses, None)) is None:
                raise
            time.sleep(pause)
        else:
            if result is None:
                raise ValueError("The result is empty.")
            return result


def cancel(job: Any) -> bool:
    """Cancel a job unless it has ended, and return whether it now is cancelled."""
    if status_of(job) not in FINAL:
        try:
            patiently(job.cancel)
        except Exception as error:
            # The job may have ended meanwhile, or an earlier attempt may have cancelled it and
            # only its answer was lost. A refusal to cancel is then no fault.
            if is_network_error(error) or status_of(job) not in FINAL:
                raise
    return status_of(job) == JobStatus.CANCELLED


def usage_of(job: Any) -> float | None:
    """Return the QPU seconds that were charged for a job, or ``None`` if that is not known."""
    try:
        # The runtime gives 0 until it has worked the figure out.
        return float(job.usage()) or None
    except Exception:
        return None


def jobs_since(backend: Any, moment: datetime, known: Collection[str]) -> list[str]:
    """List the jobs that a submission which got no answer may have become.

    Args:
        backend: The device of IBM's service that the submission went to.
        moment: When the submission began.
        known: The ids of the jobs that are accounted for, which are left out.

    Returns:
        The ids of the device's other jobs since ``moment`` that are pending or done, oldest first.
        Only the oldest ``len(known) + 20`` jobs are looked at.
    """
    jobs = patiently(
        lambda: backend.service.jobs(
            backend_name=backend.name,
            created_after=(moment - _CLOCK_SKEW).astimezone(),
            descending=False,
            limit=len(known) + 20,
        )
    )
    return [j.job_id() for j in jobs if j.job_id() not in known and status_of(j) not in LOST]
