"""The job that an exact estimator returns."""

import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.providers import JobStatus


class ExactJob(BasePrimitiveJob[PrimitiveResult[PubResult], JobStatus]):
    """Follows the futures of a run's tasks, and assembles the result once, when first asked.

    Args:
        futures: The futures of all tasks, in the order of their submission.
        assemble: Waits for the tasks, and returns as many results as it is asked for, each with
            independent noise.
    """

    def __init__(
        self,
        futures: Sequence[Future],
        assemble: Callable[[int], list[PrimitiveResult[PubResult]]],
    ) -> None:
        super().__init__(str(uuid.uuid4()))
        self._futures = futures
        self._assemble = assemble
        self._result: PrimitiveResult[PubResult] | None = None
        self._lock = threading.Lock()

    def result(self) -> PrimitiveResult[PubResult]:
        """Wait for the result. A cancelled job raises `concurrent.futures.CancelledError`."""
        with self._lock:
            if self._result is None:
                try:
                    (self._result,) = self._assemble(1)
                except Exception:
                    self.cancel()
                    raise
            return self._result

    def _redrawn(self, count: int) -> list[PrimitiveResult[PubResult]]:
        """Return `count` results with independent noise, all from the one simulation."""
        return self._assemble(count)

    def status(self) -> JobStatus:
        """Return the status of the job."""
        finished = [future for future in self._futures if future.done()]
        if any(not future.cancelled() and future.exception() for future in finished):
            return JobStatus.ERROR
        if any(future.cancelled() for future in finished):
            return JobStatus.CANCELLED
        return JobStatus.DONE if len(finished) == len(self._futures) else JobStatus.RUNNING

    def done(self) -> bool:
        """Return whether the job has succeeded."""
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Return whether the job is still under way."""
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether the job has been cancelled."""
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether the job has succeeded, failed or been cancelled."""
        return not self.running()

    def cancel(self) -> bool:
        """Cancel the tasks that have not started, and return whether there were any."""
        # From the back, so that no worker picks up a task that is about to be cancelled.
        return sum(future.cancel() for future in reversed(self._futures)) > 0
