"""The schema of format 2, in which an experiment holds any number of variants, or a probe."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._design.design import Variant
from qiskit_clp._design.model import Model, Sizes
from qiskit_clp._device.probe_table import ProbeTable
from qiskit_clp._planning.experiment import Experiment, Probe
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.schedule import Cost, Entry, Schedule
from qiskit_clp._planning.summary import Summary
from qiskit_clp._planning.survey import Survey
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.subterms import Subterms
from qiskit_clp._storage import format_1
from qiskit_clp._storage.members import Folder

_SUMMARY = (
    *format_1.SUMMARY,
    "base_readout",
    "calibration_date",
    "depth",
    "depth_before",
    "expected_error",
    "expected_error_unmitigated",
    "packing",
    "probes",
)
_ARRAYS = ("supports", "readout_errors", "offsets")
_SUBTERMS = ("owners", "columns", "scales", "dropped")
_MODEL = (
    "values",
    "sources",
    "spreads",
    "floors",
    "qubits",
    "kinds",
    "gates",
    "sites",
    "channels",
    "details",
    "mixes",
    "mismatches",
    "folds",
    "readout_costs",
)
_SIZES = (
    "felt_share",
    "mean",
    "site",
    "channel",
    "fading",
    "curvature",
    "own_curvature",
    "breakdown",
    "hotspot",
    "pessimism",
)
_SURVEY = ("edge_errors", "qubit_errors", "idle_rates")
_TABLE = (
    "sizes",
    "qubits",
    "contrast",
    "qubit_terms",
    "qubit_lengths",
    "qubit_prior",
    "edges",
    "edge_terms",
    "edge_lengths",
    "edge_pulses",
    "edge_signs",
    "edge_prior",
    "idle_terms",
    "idle_seconds",
    "t1_prior",
    "t2_prior",
    "drift",
)
_EXPERIMENT = ("precision", "variants", "repeats", "settings", "shot_seconds")


def read(index: dict[str, Any], root: Folder) -> Schedule:
    """Return the plan whose ``plan.json`` is ``index``."""
    circuits = (root / "probes").circuits() if index["probes"] else []
    survey, folder = None, root / "survey"
    if any(entry["role"] == "gates" for entry in index["probes"]):
        survey = Survey(
            table=(table := ProbeTable(**folder.arrays(_TABLE), flipped_waits=np.array(False))),
            reported=table.edge_prior[:, 0],
            **folder.arrays(_SURVEY),
        )
    return Schedule(
        survey=survey,
        pubs=[_read_pub(entry, root / number) for number, entry in enumerate(index["pubs"])],
        jobs=[[Entry(*entry) for entry in job] for job in index["jobs"]],
        probes=[
            Probe(
                role=entry["role"],
                terms=_paulis(entry["terms"]),
                experiment=_read_experiment(entry, circuit),
            )
            for entry, circuit in zip(index["probes"], circuits, strict=True)
        ],
        surcharge=Cost(*index["surcharge"]),
        job_ids=tuple(index["job_ids"]),
    )


def write(schedule: Schedule, root: Folder) -> dict[str, Any]:
    """Store the arrays and circuits, and return what belongs in ``plan.json``."""
    (root / "probes").write_circuits([probe.experiment.circuit for probe in schedule.probes])
    if (survey := schedule.survey) is not None:
        (root / "survey").write_arrays(_fields(survey, _SURVEY) | _fields(survey.table, _TABLE))
    return {
        "pubs": [_write_pub(pub, root / number) for number, pub in enumerate(schedule.pubs)],
        "jobs": schedule.jobs,
        "probes": [
            {"role": probe.role, "terms": probe.terms, **_fields(probe.experiment, _EXPERIMENT)}
            for probe in schedule.probes
        ],
        "surcharge": schedule.surcharge,
        "job_ids": schedule.job_ids,
    }


def _read_pub(entry: dict[str, Any], folder: Folder) -> PubPlan:
    circuits = folder.circuits() if entry["experiments"] else []
    model = None
    if entry["model"] is not None:
        sizes = Sizes(**{name: entry["model"][name] for name in _SIZES})
        model = Model(**(folder / "model").arrays(_MODEL), sizes=sizes)
    recipe = Recipe(
        **format_1.read_arrays(folder),
        **folder.arrays(_ARRAYS),
        subterms=Subterms(**(folder / "subterms").arrays(_SUBTERMS)),
        model=model,
    )
    return PubPlan(
        variants=[Variant(tuple(layout), fold) for layout, fold in entry["variants"]],
        experiments=[
            _read_experiment(*pair) for pair in zip(entry["experiments"], circuits, strict=True)
        ],
        columns=format_1.read_columns(entry["columns"]),
        guides=[_paulis(group) for group in entry["guides"]],
        parameters=tuple(entry["parameters"]),
        values=folder.array("values"),
        recipe=recipe,
        summary=Summary(**{key: entry["summary"][key] for key in _SUMMARY}),
        circuit_metadata=entry["circuit_metadata"],
    )


def _write_pub(pub: PubPlan, folder: Folder) -> dict[str, Any]:
    recipe, matrix = pub.recipe, pub.recipe.coefficients
    sparse = matrix.data, matrix.indices, matrix.indptr
    folder.write_arrays(
        {name: getattr(recipe, field) for name, field in format_1.ARRAYS.items()}
        | dict(zip(format_1.COEFFICIENTS, sparse, strict=True))
        | _fields(recipe, _ARRAYS)
        | {"values": pub.values}
    )
    (folder / "subterms").write_arrays(_fields(recipe.subterms, _SUBTERMS))
    if recipe.model is not None:
        (folder / "model").write_arrays(_fields(recipe.model, _MODEL))
    folder.write_circuits([experiment.circuit for experiment in pub.experiments])
    return {
        "variants": pub.variants,
        "experiments": [_fields(experiment, _EXPERIMENT) for experiment in pub.experiments],
        "columns": pub.columns,
        "guides": pub.guides,
        "model": recipe.model and _fields(recipe.model.sizes, _SIZES),
        "parameters": pub.parameters,
        "summary": _fields(pub.summary, _SUMMARY),
        "circuit_metadata": pub.circuit_metadata,
    }


def _read_experiment(entry: dict[str, Any], circuit: QuantumCircuit) -> Experiment:
    fields = {key: entry[key] for key in _EXPERIMENT if key != "variants"}
    return Experiment(circuit=circuit, variants=tuple(entry["variants"]), **fields)


def _fields(source: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _paulis(terms: list[Any]) -> list[Pauli]:
    return [(letters, tuple(qubits)) for letters, qubits in terms]
