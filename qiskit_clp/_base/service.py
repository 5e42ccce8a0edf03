"""Asking about base jobs over a network that may fail while the jobs are fine."""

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
"""The seconds to wait after each network error in a row. The one after the last is raised."""
LOST = (JobStatus.ERROR, JobStatus.CANCELLED)
FINAL = (JobStatus.DONE, *LOST)
_CLOCK_SKEW = timedelta(seconds=10)


class JobLostError(Exception):
    """The job itself reports that it has failed or was cancelled. The cause has the details."""

    def __init__(self, state: JobStatus) -> None:
        super().__init__("was cancelled" if state == JobStatus.CANCELLED else "failed")
        self.state = state


def is_network_error(error: BaseException | None) -> bool:
    """Return whether a request got no answer, or one that says to try again."""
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
    """Return whether the runtime has cancelled a job at its limit of QPU time."""
    return type(error).__name__ == "RuntimeJobMaxTimeoutError"


def patiently(request: Callable[[], T]) -> T:
    """Make a request that is safe to repeat, and repeat it after network errors."""
    for pause in PAUSES:
        try:
            return request()
        except Exception as error:
            if not is_network_error(error):
                raise
        time.sleep(pause)
    return request()


def status_of(job: Any) -> JobStatus:
    """Return a job's status. The runtime reports a string, and the others an enum."""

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
    """Wait for a job's result.

    Raises:
        JobLostError: If it has none. Any other exception says nothing about the job.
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
            # It may have ended meanwhile, or by a request whose answer was lost.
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
    """Return the ids of other jobs, pending or done, that a device has been sent since then."""
    jobs = patiently(
        lambda: backend.service.jobs(
            backend_name=backend.name,
            created_after=(moment - _CLOCK_SKEW).astimezone(),
            descending=False,
            limit=len(known) + 20,
        )
    )
    return [j.job_id() for j in jobs if j.job_id() not in known and status_of(j) not in LOST]
