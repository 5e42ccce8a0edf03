"""The reader of format 2, in which an experiment holds any number of variants, or a probe."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._design.design import Variant
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._device.probe_table import ProbeTable
from qiskit_clp._planning.experiment import Experiment, Probe
from qiskit_clp._planning.gate_probes import GateProbes
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.schedule import Cost, Entry, Schedule
from qiskit_clp._planning.summary import Summary
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.subterms import Subterms
from qiskit_clp._storage import format_1
from qiskit_clp._storage.members import Folder

SUMMARY = (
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
ARRAYS = ("supports", "readout_errors", "offsets")
SUBTERMS = ("owners", "columns", "scales", "dropped")
MODEL = (
    "values",
    "sources",
    "spreads",
    "qubits",
    "kinds",
    "gates",
    "sites",
    "channels",
    "mixes",
    "folds",
)
SURVEY = ("edge_errors", "qubit_errors", "idle_rates")
TABLE = (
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
EXPERIMENT = ("precision", "variants", "repeats", "settings", "shot_seconds")

Modelled = Callable[[dict[str, Any], Folder], dict[str, Any]]


def _migrated(entry: dict[str, Any], folder: Folder) -> dict[str, Any]:
    """Return the model and the noise of a PUB, which format 2 has only in part."""
    weights = folder.array("weights")
    shots = np.zeros(len(weights))
    for each in entry["experiments"]:
        shots[np.isin(range(len(shots)), each["variants"])] += (
            each["repeats"] / each["precision"] ** 2 if each["precision"] else 0
        )
    fields = format_1.shared_weights(weights, (shots**-0.5).tolist() if shots.all() else None)
    if entry["model"] is None:
        return fields | {"model": format_1.model_of(folder)}
    arrays = (folder / "model").arrays(MODEL)
    every = np.ones(arrays["values"].shape[1])
    model = ErrorModel(
        **arrays,
        typical=np.median(arrays["values"] / np.maximum(arrays["folds"], 1)[:, None], axis=0),
        layers=every,
        sensitivities=np.outer(format_1.sensitivities_of(folder), every),
        twirled=False,
        labels=(),
    )
    return fields | {"model": model}


def read(index: dict[str, Any], root: Folder, modelled: Modelled = _migrated) -> Schedule:
    """Return the plan whose ``plan.json`` is ``index``. A later format brings its own model."""
    circuits = (root / "probes").circuits() if index["probes"] else []
    gate_probes, folder = None, root / "survey"
    if any(entry["role"] == "gates" for entry in index["probes"]):
        gate_probes = GateProbes(
            table=(table := ProbeTable(**folder.arrays(TABLE), flipped_waits=np.array(False))),
            reported=table.edge_prior[:, 0],
            **folder.arrays(SURVEY),
        )
    return Schedule(
        gate_probes=gate_probes,
        pubs=[
            _read_pub(entry, root / number, modelled) for number, entry in enumerate(index["pubs"])
        ],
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


def _read_pub(entry: dict[str, Any], folder: Folder, modelled: Modelled) -> PubPlan:
    circuits = folder.circuits() if entry["experiments"] else []
    recipe = Recipe(
        **{**format_1.read_arrays(folder), **folder.arrays(ARRAYS), **modelled(entry, folder)},
        subterms=Subterms(**(folder / "subterms").arrays(SUBTERMS)),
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
        summary=Summary(**{key: entry["summary"][key] for key in SUMMARY}),
        circuit_metadata=entry["circuit_metadata"],
    )


def _read_experiment(entry: dict[str, Any], circuit: QuantumCircuit) -> Experiment:
    fields = {key: entry[key] for key in EXPERIMENT if key != "variants"}
    return Experiment(circuit=circuit, variants=tuple(entry["variants"]), **fields)


def _paulis(terms: list[Any]) -> list[Pauli]:
    return [(letters, tuple(qubits)) for letters, qubits in terms]
