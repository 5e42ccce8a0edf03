"""What to tell a user whose job has failed. ``resume`` is named only where it can help.

Each ``after_`` function returns the sentences that end an error message.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.providers import JobStatus

from qiskit_clp._base import service
from qiskit_clp._base.kinds import comes_from, is_hardware
from qiskit_clp._plan import CLPPlan

_SIMULATORS = (
    "qiskit.primitives.statevector_estimator",
    "qiskit.primitives.statevector_sampler",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
    "qiskit_aer",
    "qiskit_clp.simulation",
    "qiskit_ibm_runtime.fake_provider",
)
"""The modules and packages whose primitives and backends run in this process."""
_FAULTS_OF_INPUT = (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError)
"""The exceptions that are blamed on a job's input, so that sending it again would not help."""
_RESUME = "estimator.resume(error) keeps the jobs that are done or pending, and submits the rest."
"""The advice where sending the missing jobs again can help."""
_SMALLER = (
    "The simulator lacks the memory for it. Use one that needs less, such as "
    "qiskit_clp.simulation.ExactEstimator or Aer's matrix_product_state, or fewer qubits."
)
"""The advice where a simulator has run out of memory."""


class FailureSite(NamedTuple):
    """Where base jobs run. For a base of an unknown kind, both fields are false.

    Attributes:
        local: Whether jobs run on a simulator, so that they cost nothing and end with the process.
        hardware: Whether jobs run on IBM's service, from which they can be fetched by their ids.
    """

    local: bool = False
    hardware: bool = False

    @classmethod
    def of(cls, base: Any) -> FailureSite:
        """Return where a base estimator runs its jobs."""
        backend = getattr(base, "backend", None)
        if callable(backend) and comes_from(base, "qiskit_ibm_runtime"):
            backend = backend()
        local = any(comes_from(each, module) for each in (base, backend) for module in _SIMULATORS)
        return cls(local, is_hardware(backend))


def is_calibration(plan: CLPPlan) -> bool:
    """Return whether a plan is that of ``calibrate``, which has probes but no PUB of the user's.

    Such a plan cannot be resumed, because a ``CLPJob`` cannot give what ``calibrate`` returns.
    """
    return not plan._schedule.pubs and bool(plan._schedule.probes)


def after_loss(plan: CLPPlan, site: FailureSite, lost: service.JobLostError) -> str:
    """Return the advice on a base job that has failed or was cancelled.

    Args:
        plan: The plan that the job belongs to.
        site: Where the job ran.
        lost: The error that holds the job's final state, and its cause.
    """
    cause, again = lost.__cause__, _how_to_retry(plan, site)
    if lost.state == JobStatus.CANCELLED or service.is_network_error(cause):
        return again
    if service.ran_too_long(cause):
        remedy = "Raise the base estimator's max_execution_time"
        if plan._schedule.budgeted:
            remedy += " if you have set it. The limit that we set for a budget doubles on resuming"
        return f"It ran out of QPU time. {remedy}. {again}"
    if site.local or isinstance(cause, (MemoryError, *_FAULTS_OF_INPUT)):
        return _how_to_avoid(site, cause)
    return f"{again} That helps only if the fault was the device's or the service's."


def after_refusal(plan: CLPPlan, site: FailureSite, jobs: Sequence[Any], cause: Exception) -> str:
    """Return the advice on a submission that raised an error.

    Args:
        plan: The plan that was being sent.
        site: Where its jobs run.
        jobs: The job of each batch that has one, and ``None`` for the others.
        cause: What the base estimator's ``run`` raised.
    """
    if service.is_network_error(cause):
        return _how_to_retry(plan, site)
    if site.local or all(job is None for job in jobs):
        return _how_to_avoid(site, cause)
    return f"Remove the cause first. {_how_to_retry(plan, site)}"


def after_outage(plan: CLPPlan, site: FailureSite, cause: Exception) -> str:
    """Return the advice on a base job whose state or result could not be read.

    Args:
        plan: The plan that the job belongs to.
        site: Where the job runs.
        cause: What the request raised.
    """
    if site.local and not service.is_network_error(cause):
        return _how_to_avoid(site, cause)
    if is_calibration(plan):
        return f"The job may be fine, but cannot be waited for again. {_how_to_retry(plan, site)}"
    advice = "The job may be fine, so do not run it again. Repeat this call later"
    if site.hardware:
        return f"{advice}, or save error.plan and pass it to estimator.resume."
    return f"{advice}, or call estimator.resume(error).result()."


def _how_to_retry(plan: CLPPlan, site: FailureSite) -> str:
    """Return the advice on running what is missing: to resume, or to call ``calibrate`` again."""
    if is_calibration(plan):
        return "Cancel any of error.jobs that is pending, and call calibrate() again."
    return _RESUME + " To do that in another process, save error.plan." * site.hardware


def _how_to_avoid(site: FailureSite, cause: BaseException | None) -> str:
    """Return the advice on a failure that would recur if the same job were sent again."""
    if not site.hardware and "memory" in repr(cause).lower():
        return _SMALLER
    return "The same job would fail again. Remove the cause, and repeat the call that made it."
