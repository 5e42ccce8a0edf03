"""Packing base PUBs into as few jobs as the base estimator allows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.pub_plan import PubPlan

MAX_PUBS = 2000
"""The most PUBs in one job."""
_MOST_WASTE = 2.0
"""PUBs share a precision, and so a job, unless that multiplies their shots by more than this."""


def pack(parts: Sequence[PubPlan], base: BaseTraits) -> tuple[list[PubPlan], list[int], list[int]]:
    """Arrange the PUBs' plans into jobs.

    Returns:
        The plans, whose precisions may have been made finer; the order in which they are
        submitted; and the number of base PUBs in each job.
    """
    parts = list(parts)
    groups = [list(range(len(parts)))]
    if base.one_precision:
        groups = _share_precisions(parts)
    sizes: list[int] = []
    limit = base.max_executions
    for group in groups:
        room, places = 0, 0
        for part in (parts[number] for number in group):
            for shots in (limit and part.shots()) or [0] * len(part.circuits):
                if limit and shots > limit:
                    raise CLPError(
                        f"A job of {base.name} may hold {limit:,} shots, but a single layout needs "
                        f"{shots:,}. Ask for a coarser precision, or split the PUB."
                    )
                if not places or shots > room:
                    sizes.append(0)
                    room, places = limit or 0, MAX_PUBS
                sizes[-1] += 1
                room, places = room - shots, places - 1
    return parts, [number for group in groups for number in group], sizes


def _share_precisions(parts: list[PubPlan]) -> list[list[int]]:
    """Give the PUBs that ask for one precision the same shots a layout, and group them."""

    def precision(number: int) -> float:
        return min(parts[number].precisions or [1.0])

    def shots(group: list[int], own: bool) -> float:
        return sum(
            len(parts[n].circuits)
            * parts[n].info["settings"]
            / precision(n if own else group[0]) ** 2
            for n in group
        )

    def asked(number: int) -> float:
        return parts[number].info["target_precision"]

    groups: list[list[int]] = []
    for number in sorted(range(len(parts)), key=lambda n: (asked(n), precision(n))):
        joined = [*groups[-1], number] if groups and asked(groups[-1][0]) == asked(number) else []
        if joined and shots(joined, own=False) <= _MOST_WASTE * shots(joined, own=True):
            groups[-1] = joined
        else:
            groups.append([number])
    for group in groups:
        finest = precision(group[0])
        for number in group:
            shared = [finest] * len(parts[number].circuits)
            parts[number] = dataclasses.replace(parts[number], precisions=shared)
    return sorted(sorted(group) for group in groups)
