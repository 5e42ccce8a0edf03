"""The schema of format 3, which adds a twirl's frames and a model of each term to format 2."""

from __future__ import annotations

import dataclasses
from typing import Any

from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._planning.experiment import Experiment
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.schedule import PROBES, Schedule
from qiskit_clp._storage import format_1, format_2
from qiskit_clp._storage.members import Folder

_MODEL = (*format_2.MODEL, "typical", "layers", "sensitivities")
_RECIPE = ("noise_limit", "own_weights")


def read(index: dict[str, Any], root: Folder) -> Schedule:
    """Return the plan whose ``plan.json`` is ``index``."""
    schedule = format_2.read(index, root, _modelled)

    def framed(each: Experiment, pub: int, number: int) -> Experiment:
        if [pub, number] not in index["twirled"]:
            return each
        return dataclasses.replace(each, angles=root.array(f"angles/{pub}/{number}"))

    pubs = [
        dataclasses.replace(
            pub,
            experiments=[framed(each, p, n) for n, each in enumerate(pub.experiments)],
            summary=dataclasses.replace(pub.summary, twirl=index["pubs"][p]["summary"]["twirl"]),
        )
        for p, pub in enumerate(schedule.pubs)
    ]
    probes = [
        dataclasses.replace(probe, experiment=framed(probe.experiment, PROBES, n))
        for n, probe in enumerate(schedule.probes)
    ]
    if (gate_probes := schedule.gate_probes) is not None:
        table = dataclasses.replace(
            gate_probes.table, flipped_waits=root.array("survey/flipped_waits")
        )
        gate_probes = dataclasses.replace(
            gate_probes, table=table, reported=root.array("survey/reported")
        )
    return dataclasses.replace(schedule, pubs=pubs, probes=probes, gate_probes=gate_probes)


def write(schedule: Schedule, root: Folder) -> dict[str, Any]:
    """Store the arrays and circuits, and return what belongs in ``plan.json``."""
    twirled = []
    for entry in (entry for job in schedule.jobs for entry in job):
        if (angles := schedule.experiment(entry).angles) is not None:
            root.write_arrays({f"angles/{entry.pub}/{entry.experiment}": angles})
            twirled.append(entry)
    (root / "probes").write_circuits([probe.experiment.circuit for probe in schedule.probes])
    if (gate_probes := schedule.gate_probes) is not None:
        (root / "survey").write_arrays(
            _fields(gate_probes, (*format_2.SURVEY, "reported"))
            | _fields(gate_probes.table, (*format_2.TABLE, "flipped_waits"))
        )
    return {
        "pubs": [_write_pub(pub, root / number) for number, pub in enumerate(schedule.pubs)],
        "jobs": schedule.jobs,
        "probes": [
            {
                "role": probe.role,
                "terms": probe.terms,
                **_fields(probe.experiment, format_2.EXPERIMENT),
            }
            for probe in schedule.probes
        ],
        "surcharge": schedule.surcharge,
        "job_ids": schedule.job_ids,
        "twirled": twirled,
    }


def _modelled(entry: dict[str, Any], folder: Folder) -> dict[str, Any]:
    arrays = (folder / "model").arrays(_MODEL)
    model = ErrorModel(**arrays, twirled=entry["model"]["twirled"], labels=())
    plain = {name: entry[name] for name in _RECIPE}
    return plain | {"model": model, "variances": folder.array("variances")}


def _write_pub(pub: PubPlan, folder: Folder) -> dict[str, Any]:
    recipe, matrix = pub.recipe, pub.recipe.coefficients
    sparse = matrix.data, matrix.indices, matrix.indptr
    folder.write_arrays(
        {name: getattr(recipe, field) for name, field in format_1.ARRAYS.items()}
        | dict(zip(format_1.COEFFICIENTS, sparse, strict=True))
        | _fields(recipe, (*format_2.ARRAYS, "variances"))
        | {"values": pub.values}
    )
    (folder / "subterms").write_arrays(_fields(recipe.subterms, format_2.SUBTERMS))
    (folder / "model").write_arrays(_fields(recipe.model, _MODEL))
    folder.write_circuits([experiment.circuit for experiment in pub.experiments])
    return _fields(recipe, _RECIPE) | {
        "variants": pub.variants,
        "experiments": [_fields(each, format_2.EXPERIMENT) for each in pub.experiments],
        "columns": pub.columns,
        "guides": pub.guides,
        "model": {"twirled": recipe.model.twirled},
        "parameters": pub.parameters,
        "summary": _fields(pub.summary, (*format_2.SUMMARY, "twirl")),
        "circuit_metadata": pub.circuit_metadata,
    }


def _fields(source: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
