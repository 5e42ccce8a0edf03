"""The reader of format 1, in which each layout is one experiment."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._design.design import Variant
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._planning.experiment import LAYOUT_KEY, Experiment
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.schedule import Schedule, entries_of, split
from qiskit_clp._planning.summary import Summary
from qiskit_clp._pubs.observables import Column
from qiskit_clp._pubs.subterms import Subterms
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
    "contrast": "contrast",
}
"""The field of ``Recipe`` that each stored array is."""
_TYPICAL_SENSITIVITY, _SPREAD = 0.6, 0.25
"""The decay of a term for each unit of error in its light cone, and how far an error sum is off."""
COEFFICIENTS = ("coefficient_values", "coefficient_terms", "coefficient_starts")


def read(index: dict[str, Any], root: Folder) -> Schedule:
    """Return the plan whose ``plan.json`` is ``index``."""
    pubs = [_read_pub(entry, root / number) for number, entry in enumerate(index["pubs"])]
    jobs = split(entries_of(pubs, index["order"]), index["job_sizes"])
    return Schedule(pubs=pubs, jobs=jobs, job_ids=tuple(index["job_ids"]))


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


def model_of(folder: Folder) -> ErrorModel:
    """Return the model of a PUB of which only the error sums and the light cones were stored."""
    return ErrorModel.of_sums(folder.array("totals"), sensitivities_of(folder), _SPREAD)


def sensitivities_of(folder: Folder) -> np.ndarray:
    """Return each term's decay for each unit of the error sum."""
    return _TYPICAL_SENSITIVITY * folder.array("term_reach")


def shared_weights(weights: np.ndarray, precisions: list[float] | None) -> dict[str, Any]:
    """Return the fields of ``Recipe`` for a PUB whose terms all take the stored weights."""
    known = precisions if precisions and all(precisions) else [1e-4] * len(weights)
    return {"variances": np.square(known), "noise_limit": 1.0, "own_weights": False}


def _read_pub(entry: dict[str, Any], folder: Folder) -> PubPlan:
    info, precisions = entry["info"], entry["precisions"]
    circuits = [] if precisions == [] else folder.circuits()
    for circuit, layout in zip(circuits, info["layouts"], strict=False):
        circuit.metadata.setdefault(LAYOUT_KEY, layout)
    # Readout is all in the stored contrast.
    arrays, shape = read_arrays(folder), np.shape(info["layouts"])
    arrays["wholes"] = arrays["wholes"][:, None]
    recipe = Recipe(
        **arrays,
        supports=np.zeros((len(arrays["term_columns"]), shape[1]), dtype=bool),
        readout_errors=np.zeros(shape),
        offsets=np.zeros(shape),
        subterms=Subterms.of([], shape[1]),
        model=model_of(folder),
        **shared_weights(arrays["weights"], precisions),
    )
    return PubPlan(
        variants=[Variant(tuple(layout)) for layout in info["layouts"]],
        experiments=[
            Experiment(
                circuit=circuit,
                precision=precisions and precisions[number],
                variants=(number,),
                settings=info["settings"],
            )
            for number, circuit in enumerate(circuits)
        ],
        columns=read_columns(entry["columns"]),
        guides=[[] for _ in entry["columns"]],
        parameters=tuple(entry["parameters"]),
        values=folder.array("values"),
        recipe=recipe,
        summary=Summary(**{key: info[key] for key in SUMMARY}),
        circuit_metadata=entry["circuit_metadata"],
    )
