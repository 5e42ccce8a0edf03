"""The present format of a plan: which field is stored where.

A plan file is a ZIP archive. Its *index*, ``plan.json``, has the small fields. Arrays and circuits
are members of their own, in a folder for each of the user's PUBs, named by the PUB's number.
docs/reference/plan-file.rst specifies the format, and ``migrations`` brings older ones to it.

Every stored name is spelt out here, so that renaming a field cannot change the format unnoticed.
Some stored names differ from those in the code:

- ``wholes`` is ``Measurements.observable_columns``.
- ``totals`` is ``Recipe.error_sums``.
- ``guides`` is ``PubPlan.measurement_bases``.
- ``survey/`` is ``Schedule.probe_table``.
"""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from scipy.sparse import csr_array

from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.slot_noise import SlotNoise
from qiskit_clp._design.variants import Variant
from qiskit_clp._probes.references import ReferenceTable
from qiskit_clp._probes.table import ProbeTable
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.observables import Measurements
from qiskit_clp._pubs.subterms import Subterms
from qiskit_clp._records.experiment import Experiment, Probe
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.schedule import PROBES, Cost, Entry, Schedule
from qiskit_clp._records.summary import Summary
from qiskit_clp._storage.members import Folder

# The fields of Experiment, Recipe and Summary that are stored in plan.json as they are.
_EXPERIMENT = ("precision", "repeats", "settings", "shot_seconds")
_RECIPE = ("noise_limit", "own_weights")
_SUMMARY = (
    *("strategy", "reason", "channels", "single_qubit_errors", "signed_rates", "qubits", "cycles"),
    *("sampling_overhead", "uncancelled", "bias_bound", "bias_bound_uniform", "extrapolator"),
    *("readout", "target_precision", "headroom", "settings", "notes", "warnings", "version"),
    *("backend", "base_estimator", "seed", "base_readout", "calibration_date", "depth"),
    *("depth_before", "expected_error", "expected_error_unmitigated", "packing", "probes", "twirl"),
    *("references", "injection"),
)

# The fields that are stored as arrays. Each tuple is named after the class that has them, except
# for _COEFFICIENTS, the data, indices and indptr of the sparse matrix Measurements.coefficients.
_RECIPE_ARRAYS = (
    "weights",
    "trends",
    "index",
    "contrast",
    "readout_errors",
    "offsets",
    "variances",
)
_MEASUREMENTS = ("constants", "bounds", "term_columns", "term_scales", "supports")
_COEFFICIENTS = ("coefficient_values", "coefficient_terms", "coefficient_starts")
_SUBTERMS = ("owners", "columns", "scales", "dropped")
MODEL = (
    *("values", "sources", "spreads", "qubits", "kinds", "gates", "sites", "channels", "mixes"),
    *("folds", "typical", "layers", "sensitivities"),
)
_SLOT_NOISE = ("slots", "shares", "places", "sensitivities", "injected", "tilted")
_REFERENCES = ("colours", "neighbours", "overlaps", "edges", "reported", "expected")
_PROBE_TABLE = (
    *("sizes", "qubits", "contrast", "qubit_terms", "qubit_lengths", "qubit_prior"),
    *("edges", "edge_terms", "edge_lengths", "edge_pulses", "edge_signs", "edge_prior"),
    *("idle_terms", "idle_seconds", "t1_prior", "t2_prior", "drift", "flipped_waits"),
    *("edge_errors", "qubit_errors", "idle_rates", "reported"),
)


def read(index: dict[str, Any], root: Folder) -> Schedule:
    """Return the plan in an archive, given its parsed ``plan.json`` and its root folder."""
    circuits = (root / "probes").circuits() if index["probes"] else []
    experiments = _read_experiments(index["probes"], circuits, PROBES, index, root)
    table = None
    if any(entry["role"] == "gates" for entry in index["probes"]):
        table = ProbeTable(**(root / "survey").arrays(_PROBE_TABLE))
    return Schedule(
        pubs=[_read_pub(number, index, root) for number in range(len(index["pubs"]))],
        jobs=[[Entry(*entry) for entry in job] for job in index["jobs"]],
        probes=[
            Probe(role=entry["role"], terms=_paulis(entry["terms"]), experiment=experiment)
            for entry, experiment in zip(index["probes"], experiments, strict=True)
        ],
        probe_table=table,
        surcharge=Cost(*index["surcharge"]),
        job_ids=tuple(index["job_ids"]),
    )


def write(schedule: Schedule, root: Folder) -> dict[str, Any]:
    """Store the arrays and circuits, and return what belongs in ``plan.json``."""
    twirled = []
    for entry in (entry for job in schedule.jobs for entry in job):
        if (angles := schedule.experiment(entry).angles) is not None:
            root.write_arrays({f"angles/{entry.pub}/{entry.experiment}": angles})
            twirled.append(entry)
    (root / "probes").write_circuits([probe.experiment.circuit for probe in schedule.probes])
    if schedule.probe_table is not None:
        (root / "survey").write_arrays(_fields(schedule.probe_table, _PROBE_TABLE))
    return {
        "pubs": [_write_pub(pub, root / number) for number, pub in enumerate(schedule.pubs)],
        "jobs": schedule.jobs,
        "probes": [
            {"role": probe.role, "terms": probe.terms, **_written_experiment(probe.experiment)}
            for probe in schedule.probes
        ],
        "surcharge": schedule.surcharge,
        "job_ids": schedule.job_ids,
        "twirled": twirled,
    }


def _read_pub(number: int, index: dict[str, Any], root: Folder) -> PubPlan:
    """Return the plan of the user's PUB ``number``, from ``plan.json`` and the PUB's folder."""
    entry, folder = index["pubs"][number], root / number
    arrays = folder.arrays(_MEASUREMENTS)
    shape = len(arrays["constants"]), len(arrays["term_columns"])
    measurements = Measurements(
        **arrays,
        observable_columns=folder.array("wholes"),
        columns=[
            [tuple(((letters, tuple(slots)), c) for (letters, slots), c in each) for each in group]
            for group in entry["columns"]
        ],
        coefficients=csr_array(tuple(map(folder.array, _COEFFICIENTS)), shape=shape),
        subterms=Subterms(**(folder / "subterms").arrays(_SUBTERMS)),
    )

    def optional(name: str, kind: type, fields: tuple[str, ...]) -> Any:
        """Read the subfolder ``name`` as a ``kind``, or return ``None`` if the PUB has none."""
        return kind(**(folder / name).arrays(fields)) if entry[name] else None

    recipe = Recipe(
        **folder.arrays(_RECIPE_ARRAYS),
        **{name: entry[name] for name in _RECIPE},
        error_sums=folder.array("totals"),
        measurements=measurements,
        model=ErrorModel(**(folder / "model").arrays(MODEL), twirled=entry["model"]["twirled"]),
        slot_noise=optional("slot_noise", SlotNoise, _SLOT_NOISE),
        references=optional("references", ReferenceTable, _REFERENCES),
    )
    circuits = folder.circuits() if entry["experiments"] else []
    return PubPlan(
        variants=[Variant(tuple(layout), fold) for layout, fold in entry["variants"]],
        experiments=_read_experiments(entry["experiments"], circuits, number, index, root),
        measurement_bases=[_paulis(group) for group in entry["guides"]],
        parameters=tuple(entry["parameters"]),
        values=folder.array("values"),
        recipe=recipe,
        summary=Summary(**{name: entry["summary"][name] for name in _SUMMARY}),
        circuit_metadata=entry["circuit_metadata"],
    )


def _write_pub(pub: PubPlan, folder: Folder) -> dict[str, Any]:
    """Store one PUB's arrays and circuits in its folder, and return its entry in ``plan.json``."""
    recipe, measurements = pub.recipe, pub.recipe.measurements
    matrix = measurements.coefficients
    folder.write_arrays(
        _fields(recipe, _RECIPE_ARRAYS)
        | _fields(measurements, _MEASUREMENTS)
        | dict(zip(_COEFFICIENTS, (matrix.data, matrix.indices, matrix.indptr), strict=True))
        | {
            "wholes": measurements.observable_columns,
            "totals": recipe.error_sums,
            "values": pub.values,
        }
    )
    (folder / "subterms").write_arrays(_fields(measurements.subterms, _SUBTERMS))
    (folder / "model").write_arrays(_fields(recipe.model, MODEL))
    if recipe.slot_noise is not None:
        (folder / "slot_noise").write_arrays(_fields(recipe.slot_noise, _SLOT_NOISE))
    if recipe.references is not None:
        (folder / "references").write_arrays(_fields(recipe.references, _REFERENCES))
    folder.write_circuits([experiment.circuit for experiment in pub.experiments])
    return _fields(recipe, _RECIPE) | {
        "variants": pub.variants,
        "experiments": [_written_experiment(each) for each in pub.experiments],
        "columns": measurements.columns,
        "guides": pub.measurement_bases,
        "model": {"twirled": recipe.model.twirled},
        "slot_noise": recipe.slot_noise is not None,
        "references": recipe.references is not None,
        "parameters": pub.parameters,
        "summary": _fields(pub.summary, _SUMMARY),
        "circuit_metadata": pub.circuit_metadata,
    }


def _read_experiments(
    entries: list[Any],
    circuits: list[QuantumCircuit],
    pub: int,
    index: dict[str, Any],
    root: Folder,
) -> list[Experiment]:
    """Return the experiments, or base PUBs, of one of the user's PUBs or of the probes.

    Args:
        entries: Each experiment's entry in ``plan.json``.
        circuits: Each experiment's circuit.
        pub: The number of the user's PUB, or ``PROBES``.
        index: All of ``plan.json``, which lists the experiments that are twirled.
        root: The archive's root folder, under which the angles of those experiments are stored.
    """
    twirled = {number for owner, number in index["twirled"] if owner == pub}
    return [
        Experiment(
            **{name: entry[name] for name in _EXPERIMENT},
            circuit=circuit,
            variants=tuple(entry["variants"]),
            referenced=tuple(entry["referenced"]),
            angles=root.array(f"angles/{pub}/{number}") if number in twirled else None,
        )
        for number, (entry, circuit) in enumerate(zip(entries, circuits, strict=True))
    ]


def _written_experiment(experiment: Experiment) -> dict[str, Any]:
    """Return an experiment's entry in ``plan.json``, which leaves out its circuit and angles."""
    return _fields(experiment, (*_EXPERIMENT, "variants", "referenced"))


def _paulis(terms: list[Any]) -> list[Pauli]:
    """Turn JSON's lists ``[letters, qubits]`` back into Pauli terms, which are tuples."""
    return [(letters, tuple(qubits)) for letters, qubits in terms]


def _fields(source: object, names: tuple[str, ...]) -> dict[str, Any]:
    """Return the attributes ``names`` of an object, by name."""
    return {name: getattr(source, name) for name in names}
