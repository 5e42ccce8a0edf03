"""The QPU time after which IBM is to cancel a job that was planned for a budget."""

from __future__ import annotations

import math
from typing import Any

from qiskit_clp._base import service
from qiskit_clp._base.traits import LONGEST_JOB, BaseTraits
from qiskit_clp._records.schedule import Schedule, bindings_of, cost_of

_MARGIN = 2.0
"""The factor by which a job may exceed its estimated QPU time.

A cancelled job is paid for and gives nothing, so the limit only stops a bill that is far off.
"""
_SLACK = 10.0
"""The seconds that are added to every job's limit."""
_BINDING_SECONDS = 0.024
"""The most seconds that a device may need to load one set of parameter values.

IBM does not publish this time. Its CLOPS figures suggest 2 to 24 ms.
"""


def time_limit(schedule: Schedule, job: int, base: BaseTraits, lost: Any = None) -> int | None:
    """Return the ``max_execution_time`` in seconds to send a job with, or ``None`` to set none.

    Only a plan for a budget on IBM's hardware gets a limit, and a lower limit of the user's stands.
    There is none under the runtime's probabilistic error cancellation (PEC), which takes shots that
    no plan can count.

    Args:
        schedule: The plan of the whole run.
        job: The index of the job in ``schedule.jobs``.
        base: The base estimator's traits.
        lost: The failed or cancelled base job that this one replaces. The time that it used is a
            floor for the estimate, so after a job ran out of time, the next gets more.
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
