"""What is kept of a finished base job when its ``CLPJob`` is pickled."""

from __future__ import annotations

from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobError, JobStatus

from qiskit_clp._base import service


class FinishedJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """A stand-in for a base job that has ended, which holds only its id and its outcome.

    Args:
        job_id: The base job's id.
        state: ``DONE``, ``ERROR`` or ``CANCELLED``.
        outcome: The job's result, or else the text of the error that its ``result()`` raised.
    """

    def __init__(self, job_id: str, state: JobStatus, outcome: PrimitiveResult | str) -> None:
        super().__init__(job_id)
        self._state, self._outcome = state, outcome

    @classmethod
    def of(cls, job: Any) -> FinishedJob:
        """Wait for a base job to end, and return a stand-in with its result or its error."""
        try:
            return cls(job.job_id(), JobStatus.DONE, service.result_of(job))
        except service.JobLostError as lost:
            return cls(job.job_id(), lost.state, repr(lost.__cause__))

    def result(self) -> PrimitiveResult:
        """Return the result, or raise a ``JobError`` if the job has none."""
        if isinstance(self._outcome, str):
            raise JobError(self._outcome)
        return self._outcome

    def status(self) -> JobStatus:
        """Return the state in which the job ended."""
        return self._state

    def done(self) -> bool:
        """Return whether the job succeeded."""
        return self._state == JobStatus.DONE

    def cancelled(self) -> bool:
        """Return whether the job was cancelled."""
        return self._state == JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return ``True``."""
        return True

    def running(self) -> bool:
        """Return ``False``."""
        return False

    def cancel(self) -> bool:
        """Return ``False``, as nothing is left to cancel."""
        return False
