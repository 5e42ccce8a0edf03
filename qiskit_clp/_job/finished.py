"""What is kept of a finished base job when its ``CLPJob`` is pickled."""

from __future__ import annotations

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class FinishedJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """The id and the result of a job that has succeeded."""

    def __init__(self, job_id: str, result: PrimitiveResult) -> None:
        super().__init__(job_id)
        self._result = result

    def result(self) -> PrimitiveResult:
        """Return the result."""
        return self._result

    def status(self) -> JobStatus:
        """Return ``DONE``."""
        return JobStatus.DONE

    def done(self) -> bool:
        """Return ``True``."""
        return True

    def in_final_state(self) -> bool:
        """Return ``True``."""
        return True

    def running(self) -> bool:
        """Return ``False``."""
        return False

    def cancelled(self) -> bool:
        """Return ``False``."""
        return False

    def cancel(self) -> bool:
        """Return ``False``, as nothing is left to cancel."""
        return False
