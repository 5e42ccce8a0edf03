"""The QPU time after which IBM is to cancel a job that was planned for a budget."""

from __future__ import annotations

import math
from typing import Any

from qiskit_clp._base import service
from qiskit_clp._base.traits import LONGEST_JOB, BaseTraits
from qiskit_clp._records.schedule import Schedule, bindings_of, cost_of

_MARGIN, _SLACK = 2.0, 10.0
"""A job may take so many times its estimate, and so many seconds more.

A cancelled job is paid for and gives nothing, so the limit only stops a bill that is far off.
"""
_BINDING_SECONDS = 0.024
"""The longest that a device may need to load one set of parameter values.

IBM does not publish this time. Its CLOPS figures suggest 2 to 24 ms.
"""


def time_limit(schedule: Schedule, job: int, base: BaseTraits, lost: Any = None) -> int | None:
    """Return the ``max_execution_time`` to send a job with, or ``None`` to leave it as it is.

    A lower limit of the user's stands. The runtime's PEC takes shots that no plan can count.

    Args:
        schedule: The run.
        job: The number of one of its jobs.
        base: The base estimator.
        lost: The base job that this one replaces. If that ran out of time, this one gets more.
    """
    if not (base.runtime and base.hardware and schedule.budgeted) or "PEC" in base.runtime.methods:
        return None
    experiments = [schedule.experiment(entry) for entry in schedule.jobs[job]]
    seconds = cost_of(experiments).seconds or 0.0
    seconds += (schedule.surcharge.seconds or 0.0) / len(schedule.jobs)
    if lost is not None:
        seconds = max(seconds, service.usage_of(lost) or 0.0)
    slowest = seconds + _BINDING_SECONDS * bindings_of(experiments, base)
    limit = math.ceil(max(_MARGIN * seconds, slowest) + _SLACK)
    return limit if limit < (base.max_seconds or LONGEST_JOB) else None
