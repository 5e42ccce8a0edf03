"""The schema of format 1. It names every stored value itself, so that no class can change it."""

from __future__ import annotations

from typing import Any

from scipy.sparse import csr_array

from qiskit_clp._design.design import Variant
from qiskit_clp._planning.experiment import Experiment
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.schedule import Schedule, entries_of, split
from qiskit_clp._planning.summary import Summary
from qiskit_clp._pubs.observables import Column
from qiskit_clp._storage.members import Folder

SUMMARY = (
    "strategy",
    "reason",
    "channels",
    "single_qubit_errors",
    "signed_rates",
    "qubits",
    "cycles",
    "sampling_overhead",
    "uncancelled",
    "bias_bound",
    "bias_bound_uniform",
    "extrapolator",
    "readout",
    "target_precision",
    "headroom",
    "settings",
    "notes",
    "warnings",
    "version",
    "backend",
    "base_estimator",
    "seed",
)
"""The keys of ``info`` that are fields of ``Summary``."""
ARRAYS = {
    "weights": "weights",
    "totals": "error_sums",
    "trends": "trends",
    "index": "index",
    "constants": "constants",
    "wholes": "wholes",
    "bounds": "bounds",
    "term_columns": "term_columns",
    "term_scales": "term_scales",
    "term_reach": "cone_shares",
    "contrast": "contrast",
}
"""The field of ``Recipe`` that each stored array is."""
COEFFICIENTS = ("coefficient_values", "coefficient_terms", "coefficient_starts")


def read(index: dict[str, Any], root: Folder) -> Schedule:
    """Return the plan whose ``plan.json`` is ``index``."""
    pubs = [_read_pub(entry, root / number) for number, entry in enumerate(index["pubs"])]
    jobs = split(entries_of(pubs, index["order"]), index["job_sizes"])
    return Schedule(pubs, jobs, tuple(index["job_ids"]))


def write(schedule: Schedule, root: Folder) -> dict[str, Any]:
    """Store the arrays and circuits, and return what belongs in ``plan.json``."""
    run = [entry.pub for job in schedule.jobs for entry in job]
    return {
        "order": list(dict.fromkeys([*run, *range(len(schedule.pubs))])),
        "job_sizes": [len(job) for job in schedule.jobs],
        "job_ids": schedule.job_ids,
        "pubs": [_write_pub(pub, root / number) for number, pub in enumerate(schedule.pubs)],
    }


def read_columns(groups: list[Any]) -> list[list[Column]]:
    """Turn JSON's lists back into tuples."""
    return [
        [tuple(((letters, tuple(slots)), c) for (letters, slots), c in column) for column in group]
        for group in groups
    ]


def read_arrays(folder: Folder) -> dict[str, Any]:
    """Return the stored fields of ``Recipe``."""
    fields = {field: folder.array(name) for name, field in ARRAYS.items()}
    shape = len(fields["constants"]), len(fields["term_columns"])
    return fields | {"coefficients": csr_array(tuple(map(folder.array, COEFFICIENTS)), shape=shape)}


def write_arrays(recipe: Recipe, folder: Folder) -> None:
    """Store what ``read_arrays`` returns."""
    matrix = recipe.coefficients
    folder.write_arrays(
        {name: getattr(recipe, field) for name, field in ARRAYS.items()}
        | dict(zip(COEFFICIENTS, (matrix.data, matrix.indices, matrix.indptr), strict=True))
    )


def _read_pub(entry: dict[str, Any], folder: Folder) -> PubPlan:
    info, precisions = entry["info"], entry["precisions"]
    circuits = [] if precisions == [] else folder.circuits()
    return PubPlan(
        variants=[Variant(tuple(layout)) for layout in info["layouts"]],
        experiments=[
            Experiment(circuit, (number,), precisions and precisions[number])
            for number, circuit in enumerate(circuits)
        ],
        columns=read_columns(entry["columns"]),
        parameters=tuple(entry["parameters"]),
        values=folder.array("values"),
        recipe=Recipe(**read_arrays(folder)),
        summary=Summary(**{key: info[key] for key in SUMMARY}),
        circuit_metadata=entry["circuit_metadata"],
    )


def _write_pub(pub: PubPlan, folder: Folder) -> dict[str, Any]:
    write_arrays(pub.recipe, folder)
    folder.write_arrays({"values": pub.values})
    folder.write_circuits([experiment.circuit for experiment in pub.experiments])
    metadata = pub.metadata()
    return {
        "columns": pub.columns,
        "parameters": pub.parameters,
        "precisions": metadata["precisions"],
        "info": {key: metadata[key] for key in (*SUMMARY, "layouts", "weights", "error_sums")},
        "circuit_metadata": pub.circuit_metadata,
    }
