"""The schema of format 3, which adds the frames of a twirl to format 2."""

from __future__ import annotations

import dataclasses
from typing import Any

from qiskit_clp._planning.experiment import Experiment
from qiskit_clp._planning.schedule import PROBES, Schedule
from qiskit_clp._storage import format_2
from qiskit_clp._storage.members import Folder


def read(index: dict[str, Any], root: Folder) -> Schedule:
    """Return the plan whose ``plan.json`` is ``index``."""
    schedule = format_2.read(index, root)

    def framed(each: Experiment, pub: int, number: int) -> Experiment:
        if [pub, number] not in index["twirled"]:
            return each
        return dataclasses.replace(each, angles=root.array(f"angles/{pub}/{number}"))

    pubs = [
        dataclasses.replace(
            pub,
            experiments=[framed(each, p, n) for n, each in enumerate(pub.experiments)],
            summary=dataclasses.replace(pub.summary, twirl=index["twirl"][p]),
        )
        for p, pub in enumerate(schedule.pubs)
    ]
    probes = [
        dataclasses.replace(probe, experiment=framed(probe.experiment, PROBES, n))
        for n, probe in enumerate(schedule.probes)
    ]
    if (survey := schedule.survey) is not None:
        table = dataclasses.replace(survey.table, flipped_waits=root.array("survey/flipped_waits"))
        survey = dataclasses.replace(survey, table=table, reported=root.array("survey/reported"))
    return dataclasses.replace(schedule, pubs=pubs, probes=probes, survey=survey)


def write(schedule: Schedule, root: Folder) -> dict[str, Any]:
    """Store the arrays and circuits, and return what belongs in ``plan.json``."""
    twirled = []
    for entry in (entry for job in schedule.jobs for entry in job):
        if (angles := schedule.experiment(entry).angles) is not None:
            root.write_arrays({f"angles/{entry.pub}/{entry.experiment}": angles})
            twirled.append(entry)
    if (survey := schedule.survey) is not None:
        added = {"flipped_waits": survey.table.flipped_waits, "reported": survey.reported}
        (root / "survey").write_arrays(added)
    sentences = [pub.summary.twirl for pub in schedule.pubs]
    return format_2.write(schedule, root) | {"twirled": twirled, "twirl": sentences}
