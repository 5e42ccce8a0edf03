"""Resuming: finding out which batches have a job, so that none is paid for twice.

A *batch* is the list of base PUBs that go into one job of the base estimator. A *gap* is a batch
without a job, and a job is *lost* if it has failed or was cancelled. A batch is *in doubt* if its
submission got no answer, so that it may have *arrived* and become a job whose id we never learnt.
``doubts`` maps the number of each such batch to a time no later than its submission.

``resume`` serves the estimator. The hardware command calls the same steps, and words their refusals
in terms of its own flags.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from functools import partial
from typing import Any, Literal

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2

from qiskit_clp._base import service
from qiskit_clp._base.kinds import is_hardware
from qiskit_clp._base.traits import BaseTraits, inspect_base
from qiskit_clp._errors import CLPError
from qiskit_clp._job import advice
from qiskit_clp._job.job import CLPJob
from qiskit_clp._job.submission import interrupts_logged, send
from qiskit_clp._plan import CLPPlan
from qiskit_clp._planning.suitability import check_suits

_REFETCH = (
    "It may be fine, so nothing was submitted. Check the connection and the account, and resume "
    "again."
)
"""The advice that ends the refusal for a job that could not be fetched."""


def resume(
    base: BaseEstimatorV2 | BaseSamplerV2,
    source: CLPJob | BaseException | CLPPlan,
    *,
    backend: Any = None,
    arrived: str | Literal[False] | None = None,
) -> CLPJob:
    """Keep the base jobs that are done or pending, and send the batches that have none.

    Nothing is sent until the state of every job is known.

    Args:
        base: The estimator or sampler that runs the batches.
        source: A job, an exception that carries one, or a plan with the ids of its jobs.
        backend: The device, if ``base`` does not expose it.
        arrived: For a submission that got no answer: the id of the job that it became, or
            ``False`` to send it again. ``None`` sends it only if the service has no job that it
            could have become.

    Raises:
        CLPError: If a job's state cannot be found out, a batch to be sent does not suit the base
            estimator or the device, or a submission fails.
    """
    if not (arrived is None or arrived is False or isinstance(arrived, str)):
        raise CLPError(f"arrived must be a job's id, False or None, but is {arrived!r}.")
    traits = inspect_base(base)
    device = next((b for b in (traits.backend, backend) if is_hardware(b)), None)
    plan, jobs, doubts = _read_source(source, device, arrived)
    site = advice.FailureSite.of(base)._replace(hardware=device is not None)
    old = CLPJob(plan, jobs, site=site, doubts=doubts)
    gaps = gaps_in(jobs)
    if isinstance(arrived, str):
        if not can_fill([arrived], jobs, old.base_job_ids):
            raise CLPError(
                f"arrived must name a new job for a batch that has none, but is {arrived!r}, and "
                f"the {len(jobs)} batch(es) have the jobs {old.base_job_ids}."
            )
        number = _in_flight(plan, sorted(doubts) or gaps)
        jobs[number] = look_up(arrived, device)
        doubts.pop(number, None)
    else:
        if arrived is None and doubts and not site.local:
            _check_none_arrived(old, device)
        doubts = {}
    if device is not None:
        _check_device(jobs, device)
    known = CLPJob(plan, jobs, site=site, doubts=doubts)
    states = known._states()
    lost = [number for number, state in enumerate(states) if state in service.LOST]
    return send_missing(base, traits, backend or traits.backend, known, interrupts_logged(), lost)


def gaps_in(jobs: Sequence[Any]) -> list[int]:
    """Return the numbers of the batches whose job is ``None``."""
    return [number for number, job in enumerate(jobs) if job is None]


def can_fill(arrived: Sequence[str], jobs: Sequence[Any], known: Collection[str]) -> bool:
    """Tell whether the jobs that the user names can be those of batches that have none.

    Args:
        arrived: The ids that the user names. They must be distinct, new, and no more than the gaps.
        jobs: The job of each batch, or ``None``.
        known: The ids of the jobs that are already accounted for.
    """
    return len(set(arrived).difference(known)) == len(arrived) <= len(gaps_in(jobs))


def look_up(job_id: str, device: Any, remedy: str = _REFETCH) -> Any:
    """Fetch a job by its id from IBM's service, or raise a ``CLPError``.

    Args:
        job_id: The job's id.
        device: A backend of that service, or ``None`` if the estimator has none, which is refused.
        remedy: The advice that ends the message if the service does not give the job.
    """
    if device is None:
        raise CLPError(
            f"Job {job_id} can be fetched only through a backend of QiskitRuntimeService, but this "
            "estimator has none. Fetch the results yourself, and pass them to plan.combine."
        )
    try:
        return service.patiently(partial(device.service.job, job_id))
    except Exception as error:
        raise not_fetched(job_id, error, remedy) from error


def not_fetched(job_id: str, error: Exception, remedy: str) -> CLPError:
    """Return the refusal for a job about which the service gave no answer."""
    return CLPError(f"Job {job_id} could not be fetched: {error!r}. {remedy}")


def rule_out_arrival(
    device: Any,
    since: datetime,
    known: Collection[str],
    *,
    unlisted: Callable[[Exception], CLPError],
    found: Callable[[list[str]], CLPError],
) -> None:
    """Refuse to repeat a submission while the service may have a job that came of it.

    Args:
        device: The backend that the submission went to.
        since: When the submission that got no answer began.
        known: The ids of the jobs that are accounted for.
        unlisted: Makes the refusal from the error, if the service's jobs cannot be listed.
        found: Makes the refusal from the ids of the jobs that the submission may have become.
    """
    try:
        others = service.jobs_since(device, since, known)
    except Exception as error:
        raise unlisted(error) from error
    if others:
        raise found(others)


def send_missing(
    base: BaseEstimatorV2 | BaseSamplerV2,
    traits: BaseTraits,
    backend: Any,
    known: CLPJob,
    sending: AbstractContextManager[object],
    lost: Sequence[int] = (),
    *,
    check_all: bool = False,
) -> CLPJob:
    """Send the batches that have no job or a lost one, if they still suit the base and the device.

    Args:
        base: The estimator or sampler that runs the batches.
        traits: What ``inspect_base`` returns for ``base``.
        backend: The device, with its present calibration.
        known: The plan with the jobs that it has. A batch that is in doubt is not sent.
        sending: A context that is entered after the check and left after the last batch. With it
            the caller keeps a record of a submission that is cut off.
        lost: The numbers of the batches whose jobs have failed or were cancelled.
        check_all: Whether the batches that are not sent must suit the base and the device too.
    """
    plan, jobs, doubts = known.plan, known.base_jobs, known._doubts
    if missing := [*(number for number in gaps_in(jobs) if number not in doubts), *lost]:
        try:
            check_suits(plan._schedule, traits, backend, None if check_all else missing)
        except CLPError as error:
            raise known._carrying(error) from None
    with sending:
        return send(base, plan, jobs, lost=lost, doubts=doubts)


def _read_source(
    source: object, device: Any, arrived: str | Literal[False] | None
) -> tuple[CLPPlan, list[Any], dict[int, datetime]]:
    """Return the state of the submission that is to be resumed.

    Args:
        source: A job, an exception that carries one, or a plan with the ids of its jobs.
        device: The backend of IBM's service through which a plan's jobs are fetched, if any.
        arrived: As for ``resume``. Unless it is ``None``, a plan without any id is accepted.

    Returns:
        The plan, each batch's job or ``None``, and the time of each batch in doubt by its number.
    """
    if isinstance(source, BaseException):
        if (carried := CLPJob._carried_by(source)) is None:
            raise CLPError(
                f"There is nothing to resume, since this error came before any job: {source!r}"
            ) from source
        source = carried
    if not isinstance(source, CLPJob | CLPPlan):
        raise CLPError(
            "resume needs a CLPJob, a CLPPlan, or the exception that stopped a job, but got "
            f"{type(source).__name__}. Read a saved plan with CLPPlan.load."
        )
    plan = source.plan if isinstance(source, CLPJob) else source
    if advice.is_calibration(plan):
        raise CLPError(
            "resume needs the plan of a run, but got that of calibrate(), whose result it cannot "
            "give. Nothing was submitted. Call calibrate() again."
        )
    if isinstance(source, CLPJob):
        jobs = source.base_jobs
    elif any(plan.job_ids) or arrived is not None:
        jobs = [look_up(each, device) if each else None for each in plan.job_ids]
    else:
        raise CLPError(
            "resume needs a plan with the ids of its jobs, as job.plan has, but this one has none. "
            "If nothing of it has run, pass it to estimator.submit. If its first submission was "
            "cut off, look among your account's jobs, and pass arrived=<its id> or arrived=False."
        )
    jobs += [None] * (len(plan.batches) - len(jobs))
    return (
        plan,
        jobs,
        dict(source._doubts) if isinstance(source, CLPJob) else _infer_doubts(plan, jobs),
    )


def _infer_doubts(plan: CLPPlan, jobs: Sequence[Any]) -> dict[int, datetime]:
    """Return the batches of a saved plan that may have arrived, each with the time to search from.

    A plan does not say why a batch has no job, so every gap up to the one at which sending stopped
    is in doubt. Its time is the creation date of the latest job of an earlier batch, or else of the
    earliest job. A plan without any job gives no date, and so no doubts.
    """
    gaps = gaps_in(jobs)
    if not gaps or len(gaps) == len(jobs):
        return {}
    try:
        dates = service.patiently(
            lambda: {n: job.creation_date for n, job in enumerate(jobs) if job is not None}
        )
    except Exception as error:
        raise CLPError(
            f"The dates of the jobs {plan.job_ids} could not be read: {error!r}. They may be fine, "
            "so nothing was submitted. Check the connection, and resume again."
        ) from error
    return {
        gap: max((date for n, date in dates.items() if n < gap), default=min(dates.values()))
        for gap in gaps
        if gap <= _in_flight(plan, gaps)
    }


def _in_flight(plan: CLPPlan, gaps: Sequence[int]) -> int:
    """Return which of the batches ``gaps`` was being submitted when the sending stopped.

    Sending goes on after the failure of an optional batch, which holds only probes. So the answer
    is the first gap that is not optional or lies beyond the plan's ids, or else the last gap.
    """
    ended = len(plan.job_ids)
    return next((n for n in gaps if n not in plan._optional_batches or n >= ended), gaps[-1])


def _check_none_arrived(old: CLPJob, device: Any) -> None:
    """Raise a ``CLPError`` unless the service shows that no batch in doubt has become a job.

    Args:
        old: The job that is being resumed, which has at least one batch in doubt.
        device: The backend of IBM's service, or ``None`` if there is no service to ask.
    """
    if device is None:
        message = (
            "A submission got no answer, and this estimator's service cannot be asked whether it "
            "arrived. Nothing was submitted. Look among your account's jobs, cancel it if it is "
            "there, and resume again with arrived=False."
        )
        raise old._carrying(CLPError(message))

    def found(others: list[str]) -> CLPError:
        message = (
            f"A submission got no answer, and may have become one of the jobs {others}. Nothing "
            "was submitted. Resume again with arrived=<its id> to use that job, or with "
            "arrived=False if it is none of them."
        )
        return old._carrying(CLPError(message))

    unlisted = partial(old._out_of_reach, "The service's list of jobs")
    since = min(old._doubts.values())
    rule_out_arrival(device, since, old.base_job_ids, unlisted=unlisted, found=found)


def _check_device(jobs: Sequence[Any], device: Any) -> None:
    """Raise if one of the jobs is on another IBM device than ``device``."""
    for job in jobs:
        theirs = job.backend() if callable(getattr(job, "backend", None)) else None
        if theirs is not None and is_hardware(theirs) and theirs.name != device.name:
            raise CLPError(
                f"A plan holds for one device, but job {job.job_id()} is on {theirs.name} and this "
                f"estimator on {device.name}. Resume with an estimator on {theirs.name}."
            )
