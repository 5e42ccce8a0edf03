"""Sending a plan's batches, so that a failure or an interrupt leaves a record of those sent.

A *batch* is the list of base PUBs that go into one job of the base estimator. It is *optional* if
it holds only probes of the device, without which there is still a result. A batch is *in doubt* if
its submission got no answer, so that it may or may not have become a job.
"""

from __future__ import annotations

import contextlib
import logging
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime, timezone
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2

from qiskit_clp._base import service
from qiskit_clp._base.runtime import with_time_limit
from qiskit_clp._base.traits import inspect_base
from qiskit_clp._errors import CLPError
from qiskit_clp._job import advice
from qiskit_clp._job.job import CLPJob
from qiskit_clp._job.time_limits import time_limit
from qiskit_clp._plan import CLPPlan

_LOG = logging.getLogger("qiskit_clp")


def submit(base: BaseEstimatorV2 | BaseSamplerV2, plan: CLPPlan) -> CLPJob:
    """Send all of the plan's batches to the base estimator, without waiting for any result."""
    with interrupts_logged():
        return send(base, plan, [None] * len(plan.batches))


def send(
    base: BaseEstimatorV2 | BaseSamplerV2,
    plan: CLPPlan,
    jobs: Sequence[Any],
    *,
    lost: Collection[int] = (),
    doubts: Mapping[int, datetime] | None = None,
) -> CLPJob:
    """Send each batch that has no job, or whose job is lost, exactly once.

    A failed submission is never repeated here, as it may have arrived and would be paid for twice.
    The failure of an optional batch becomes a warning of the result, and any other stops the
    sending. Whatever is raised then, an interrupt too, has the attributes ``plan`` and ``jobs``.

    Args:
        base: The estimator or sampler that runs the batches.
        plan: The plan whose batches are sent.
        jobs: The existing job of each batch, or ``None``.
        lost: The numbers of the batches whose jobs have failed or were cancelled.
        doubts: For each batch in doubt, by its number, when its submission began. These batches are
            not sent.
    """
    jobs, doubts, site = list(jobs), dict(doubts or {}), advice.FailureSite.of(base)
    number, unsent, traits = 0, [], inspect_base(base)
    try:
        for number, batch in enumerate(plan.batches):
            if number in doubts or (jobs[number] is not None and number not in lost):
                continue
            limit = time_limit(plan._schedule, number, traits, jobs[number])
            sender = base if limit is None else with_time_limit(base, limit)
            jobs[number], doubts[number] = None, datetime.now(timezone.utc)
            try:
                jobs[number] = sender.run(batch)
            except Exception as error:
                message = f"Submitting base job {number} of {len(jobs)} failed: {error!r}."
                if service.is_network_error(error):
                    message += " It may have reached the service, so it was not sent again."
                else:
                    del doubts[number]
                if number not in plan._optional_batches:
                    remedy = advice.after_refusal(plan, site, jobs, error)
                    raise CLPError(f"{message} {remedy}") from error
                unsent.append(f"{message} The result does without it.")
        return CLPJob(plan, jobs, site=site, doubts=doubts, unsent=unsent)
    except BaseException as error:
        # Trailing batches without a job are dropped, so that the ids of a saved plan end just
        # before the batch that was being sent. Resuming finds that batch by where the ids end.
        while jobs and jobs[-1] is None and (len(jobs) > number or jobs.count(None) == len(jobs)):
            jobs.pop()
        CLPJob(plan, jobs, site=site, doubts=doubts)._carrying(error)
        raise


@contextlib.contextmanager
def interrupts_logged() -> Iterator[None]:
    """Log the jobs that went out if an interrupt, such as Ctrl-C, stops the enclosed submission.

    On hardware their plan is also saved, as the program may be about to end. Nothing is logged for
    a simulator, whose jobs cost nothing. The interrupt is raised again.
    """
    try:
        yield
    except BaseException as error:
        job = CLPJob._carried_by(error)
        if job is not None and not isinstance(error, Exception) and not job._site.local:
            _log_interrupt(job)
        raise


def _log_interrupt(job: CLPJob) -> None:
    """Log which base jobs went out and how to go on. On hardware, save the plan to a new file."""
    sent = [each for each in job.base_job_ids if each]
    message = f"The submission was interrupted. The base jobs {sent} went out, and go on."
    if job._doubts:
        message += f" Batch {max(job._doubts)} was in flight, and may have arrived."
    if advice.is_calibration(job.plan):
        _LOG.warning("%s Cancel them, for calibrate() cannot take them up again.", message)
        return
    _LOG.warning(
        "%s To continue, pass the exception to estimator.resume; at a prompt it is sys.last_value.",
        message,
    )
    if job._site.hardware:
        # The caller of run() never got a plan to save, and it would be lost when a script ends.
        try:
            handle, path = tempfile.mkstemp(prefix="qiskit-clp-", suffix=".clp")
            os.close(handle)
            job.plan.save(path)
        except Exception as error:
            _LOG.warning("Their plan could not be saved: %r. The exception has it as .plan.", error)
        else:
            _LOG.warning("In another process, pass it CLPPlan.load(%r).", path)
