"""Splitting base PUBs into as few jobs as the base estimator allows."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._errors import CLPError

MAX_PUBS = 2000
"""The most PUBs in one job."""


def job_sizes(loads: Sequence[float], base: BaseTraits, *, reserved: float = 0.0) -> list[int]:
    """Cut a sequence of base PUBs into jobs, and return the number of PUBs in each job.

    The PUBs keep their order, and each job is filled before the next is begun.

    Args:
        loads: The share of one job's capacity that each PUB takes, from ``BaseTraits.load``.
        base: The traits of the base estimator.
        reserved: The share of each job's capacity that is kept for characterising readout.

    Raises:
        CLPError: If a single PUB does not fit into a job.
    """
    sizes: list[int] = []
    room = 0.0
    for needed in loads:
        if needed + reserved > 1:
            raise CLPError(
                f"{limits_of(base)}, but a single experiment needs {needed + reserved:.3g} times "
                "that, characterisation included. Ask for fewer shots or a coarser precision, "
                "split the "
                f"PUB{', or raise max_execution_time' if base.max_seconds else ''}."
            )
        if not sizes or sizes[-1] == MAX_PUBS or needed > room:
            sizes.append(0)
            room = 1 - reserved
        sizes[-1] += 1
        room -= needed
    return sizes


def limits_of(base: BaseTraits) -> str:
    """Return the start of an error message that states a job's limits on shots and QPU time."""
    limits = [f"{base.max_executions:,} shots"] if base.max_executions else []
    if base.max_seconds:
        limits.append(f"{base.max_seconds:,.0f} s of QPU time less a margin")
    return f"A job of {base.name} may hold {' and '.join(limits)}"
