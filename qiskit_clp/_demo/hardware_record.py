"""The folder that keeps a hardware run's plans, so that nothing is lost or paid for twice.

A *method* is one of the ways of running the circuits that ``METHODS`` names, and has one plan. A
*batch* is the PUBs of a plan that go out as one job. A job is *lost* if it failed or was cancelled,
and its batch is then submitted again.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from qiskit_clp._base import service
from qiskit_clp._base.traits import LONGEST_JOB, inspect_base
from qiskit_clp._demo.hardware_study import METHODS
from qiskit_clp._errors import CLPError
from qiskit_clp._job import CLPJob, recovery
from qiskit_clp._job.time_limits import time_limit
from qiskit_clp._plan import CLPPlan

_REFETCH = "Nothing was submitted. Check the id, the connection and the account, and resume again."
"""The remedy that ends the error message about a job that could not be fetched."""


class Record:
    """The plans of one run, and the jobs that they have.

    Each method has a file ``<method>.clp``. While it is being submitted, ``<method>.sending`` holds
    the time, so that a job whose id never came back can be looked for.

    Attributes:
        folder: Where the files are.
        plans: The plan of each method.
        jobs: For each method, the job of each batch if that is done or pending, else ``None``.
    """

    def __init__(self, folder: Path, plans: Mapping[str, CLPPlan]) -> None:
        self.folder, self.plans = folder, dict(plans)
        self.jobs: dict[str, list[Any]] = {
            name: [None] * len(plan.batches) for name, plan in plans.items()
        }
        self._lost: dict[str, dict[int, Any]] = {name: {} for name in plans}

    @classmethod
    def load(cls, folder: Path, backend: Any, arrived: Sequence[str] | None) -> Record:
        """Read the plans, and find out what has become of their jobs. Nothing is submitted.

        Args:
            folder: Where the files are.
            backend: The device.
            arrived: The ids of the jobs that an interrupted submission became, in order. It is
                empty if there are none, and ``None`` if the user has not said.

        Raises:
            CLPError: If the plans are for another device, or a job's state is in doubt.
        """
        record = cls(folder, {name: CLPPlan.load(folder / f"{name}.clp") for name in METHODS})
        for name, plan in record.plans.items():
            if (theirs := plan.metadata[0]["backend"]) != backend.name:
                raise CLPError(
                    f"The plans in {folder} are for {theirs}, but --backend is {backend.name}. "
                    f"Resume with --backend {theirs}."
                )
            for number, job_id in enumerate(plan.job_ids):
                if job_id:
                    record._fetch_job(name, number, backend, job_id)
        interrupted = [name for name in record.unpaid() if record._marker(name).exists()]
        if arrived and not interrupted:
            raise CLPError("--arrived names jobs, but no submission was interrupted. Leave it out.")
        for name in interrupted:
            # --arrived is about the first interrupted method, which an earlier refusal named.
            record._resolve_interrupted(name, backend, arrived if name == interrupted[0] else None)
            record._marker(name).unlink()
        return record

    def unpaid(self) -> list[str]:
        """List the methods that have a batch to submit."""
        return [name for name, jobs in self.jobs.items() if None in jobs]

    def create(self) -> None:
        """Make the folder, and save every plan in it."""
        self.folder.mkdir()
        for name, plan in self.plans.items():
            self._save(name, plan)

    def limit(self, name: str, base: Any) -> float:
        """Return the most QPU seconds that the service is to allow one of a method's jobs."""
        traits, schedule = inspect_base(base), self.plans[name]._schedule
        return max(
            time_limit(schedule, number, traits, self._lost[name].get(number)) or LONGEST_JOB
            for number in recovery.gaps_in(self.jobs[name])
        )

    def usage(self, name: str) -> float | None:
        """Return the QPU seconds that the jobs of a method were charged, if all are known."""
        seconds: list[Any] = [service.usage_of(job) for job in self.jobs[name] if job is not None]
        return None if None in seconds else sum(seconds)

    def submit(self, name: str, base: Any) -> None:
        """Submit the batches of a method that have no job, and save the ids at once."""
        lost = self._lost[name]
        known = CLPJob(
            self.plans[name], [lost.get(n, job) for n, job in enumerate(self.jobs[name])]
        )
        job = recovery.send_missing(
            base,
            inspect_base(base),
            base.backend(),
            known,
            self._sending(name),
            list(lost),
            check_all=True,
        )
        self._record_submitted(name, job)
        self.jobs[name] = job.base_jobs
        if None not in job.base_jobs:
            self._marker(name).unlink()

    @contextlib.contextmanager
    def _sending(self, name: str) -> Iterator[None]:
        """Surround a method's submission: write the time to its ``.sending`` file beforehand.

        If the submission is cut off, the ids of the jobs that did go out are printed and saved.
        """
        self._marker(name).write_text(datetime.now(timezone.utc).isoformat())
        try:
            yield
        except BaseException as error:
            if (partial := CLPJob._carried_by(error)) is not None:
                self._record_submitted(name, partial)
            if isinstance(error, CLPError):
                raise CLPError(f"Submitting the {name} run failed: {error.__cause__!r}.") from error
            raise

    def _record_submitted(self, name: str, job: CLPJob) -> None:
        """Print the ids of the jobs that a method has, and save its plan with them."""
        # The ids are on the screen even if the disk fails.
        if job_ids := ", ".join(filter(None, job.base_job_ids)):
            print(f"Submitted {name}: {job_ids}", flush=True)
        self._save(name, job.plan)

    def _fetch_job(self, name: str, number: int, backend: Any, job_id: str) -> None:
        """Fetch a job, and record it as its batch's job or, if it is lost, as one to replace.

        Args:
            name: The method.
            number: The index of the batch in the method's plan.
            backend: The device, through whose service the job is fetched.
            job_id: The job's id.
        """
        job = recovery.look_up(job_id, backend, _REFETCH)
        try:
            lost = service.status_of(job) in service.LOST
        except Exception as error:
            raise recovery.not_fetched(job_id, error, _REFETCH) from error
        if lost:
            self._lost[name][number] = job
        else:
            self.jobs[name][number] = job
            self._lost[name].pop(number, None)

    def _resolve_interrupted(self, name: str, backend: Any, arrived: Sequence[str] | None) -> None:
        """Record the jobs that an interrupted submission became, or refuse to guess them.

        Args:
            name: The method whose submission was interrupted.
            backend: The device.
            arrived: The jobs' ids, in the order of the batches that have no job. With ``None``, the
                service must show that it has no unknown job since the submission began.

        Raises:
            CLPError: If an unknown job may be the submission's, the service cannot be asked, or
                ``arrived`` does not fit the batches.
        """

        def unlisted(error: Exception) -> CLPError:
            return CLPError(
                f"The submission of the {name} run was interrupted, and the jobs since then could "
                f"not be listed: {error!r}. Resume again, with --arrived if you know them."
            )

        def found(others: list[str]) -> CLPError:
            return CLPError(
                f"The submission of the {name} run was interrupted, and may have become the jobs "
                f"{others}. Resume with --arrived and the ids of those that are its own, in order, "
                "or with --arrived alone if none is."
            )

        known = [job_id for plan in self.plans.values() for job_id in plan.job_ids]
        try:
            since = datetime.fromisoformat(self._marker(name).read_text())
        except (OSError, ValueError) as error:
            raise unlisted(error) from error
        if arrived is None:
            recovery.rule_out_arrival(backend, since, known, unlisted=unlisted, found=found)
        if not arrived:
            return
        jobs = self.jobs[name]
        gaps = recovery.gaps_in(jobs)
        if not recovery.can_fill(arrived, jobs, known):
            raise CLPError(
                f"--arrived must name at most {len(gaps)} job(s) that no plan has yet, but is "
                f"{list(arrived)}."
            )
        for number, job_id in zip(gaps, arrived, strict=False):
            self._fetch_job(name, number, backend, job_id)
        self._save(name, CLPJob(self.plans[name], jobs).plan)

    def _marker(self, name: str) -> Path:
        """Return the path of the file that exists while a method's submission is unfinished."""
        return self.folder / f"{name}.sending"

    def _save(self, name: str, plan: CLPPlan) -> None:
        """Make ``plan`` the method's plan, both here and in its file."""
        self.plans[name] = plan
        plan.save(self.folder / f"{name}.clp")
