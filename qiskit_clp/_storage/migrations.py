"""Bringing a plan of an older format to the next, one format at a time.

A migration changes ``plan.json`` in place, and supplies the members that the archive lacks. It
never touches the file. docs/reference/plan-file.rst lists what each format lacks.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._records.experiment import LAYOUT_KEY
from qiskit_clp._storage.members import Folder
from qiskit_clp._storage.schema import MODEL

_TYPICAL_SENSITIVITY = 0.6
"""The decay of a term for each unit of error in its light cone."""
_SPREAD = 0.25
"""How far an error sum is off, as a share."""
_EXACT_VARIANCE = 1e-8
"""The variance that is assumed of a variant whose shots are not known."""

_UNKNOWN_IN_FORMAT_1 = {
    "base_readout": "unknown",
    "packing": "no: the plan is older than packing",
    "probes": "no: the plan is older than probes",
    **dict.fromkeys(("calibration_date", "depth", "depth_before")),
    **dict.fromkeys(("expected_error", "expected_error_unmitigated")),
}


def _from_format_1(index: dict[str, Any], root: Folder) -> None:
    """Make each layout a variant with an experiment of its own. There are no probes."""
    for number, pub in enumerate(index["pubs"]):
        folder, info, precisions = root / number, pub["info"], pub["precisions"]
        circuits = [] if precisions == [] else folder.circuits()
        for circuit, layout in zip(circuits, info["layouts"], strict=False):
            circuit.metadata.setdefault(LAYOUT_KEY, layout)
        shape = np.shape(info["layouts"])
        folder.supply(
            {
                "circuits": circuits,
                "wholes": folder.array("wholes")[:, None],
                # Readout is all in the stored contrast.
                "supports": np.zeros((len(folder.array("term_columns")), shape[1]), dtype=bool),
                "readout_errors": np.zeros(shape),
                "offsets": np.zeros(shape),
                "subterms/owners": np.zeros(0, dtype=int),
                "subterms/columns": np.zeros(0, dtype=int),
                "subterms/scales": np.zeros(0),
                "subterms/dropped": np.zeros((0, shape[1]), dtype=bool),
            }
        )
        common = {"repeats": 1, "settings": info["settings"], "shot_seconds": None}
        pub.update(
            variants=[[layout, 1] for layout in info["layouts"]],
            experiments=[
                {"precision": precisions and precisions[n], "variants": [n], **common}
                for n in range(len(circuits))
            ],
            guides=[[] for _ in pub["columns"]],
            model=None,
            summary=info | _UNKNOWN_IN_FORMAT_1,
        )
    entries = (
        [pub, number]
        for pub in index["order"]
        for number in range(len(index["pubs"][pub]["experiments"]))
    )
    jobs = [list(itertools.islice(entries, size)) for size in index["job_sizes"]]
    index.update(jobs=jobs, probes=[], surcharge=[0, 0.0])


def _from_format_2(index: dict[str, Any], root: Folder) -> None:
    """Give each term a model from its light cone, and the shared weights. Nothing is twirled."""
    for number, pub in enumerate(index["pubs"]):
        folder = root / number
        sensitivities = _TYPICAL_SENSITIVITY * folder.array("term_reach")
        if pub["model"] is None:
            model = ErrorModel.of_sums(folder.array("totals"), sensitivities, _SPREAD)
            arrays = {name: getattr(model, name) for name in MODEL}
        else:
            values, folds = folder.array("model/values"), folder.array("model/folds")
            every = np.ones(values.shape[1])
            arrays = {
                "typical": np.median(values / np.maximum(folds, 1)[:, None], axis=0),
                "layers": every,
                "sensitivities": np.outer(sensitivities, every),
            }
        (folder / "model").supply(arrays)
        shots = np.zeros(len(folder.array("weights")))
        for each in pub["experiments"]:
            held = np.isin(range(len(shots)), each["variants"])
            shots[held] += each["repeats"] / each["precision"] ** 2 if each["precision"] else 0
        variances = 1 / shots if shots.all() else np.full(len(shots), _EXACT_VARIANCE)
        folder.supply({"variances": variances})
        pub.update(model={"twirled": False}, noise_limit=1.0, own_weights=False)
        pub["summary"]["twirl"] = "no: the plan is older than twirling"
    if any(probe["role"] == "gates" for probe in index["probes"]):
        reported = root.array("survey/edge_prior")[:, 0]
        (root / "survey").supply({"flipped_waits": np.array(False), "reported": reported})
    index["twirled"] = []


def _from_format_3(index: dict[str, Any], root: Folder) -> None:
    """Say that nothing is a reference, and that no noise is injected."""
    for pub in index["pubs"]:
        pub.update(slot_noise=False, references=False)
        pub["summary"]["references"] = "no: the plan is older than references"
        pub["summary"]["injection"] = "no: the plan is older than injection"
    for experiments in (index["probes"], *(pub["experiments"] for pub in index["pubs"])):
        for experiment in experiments:
            experiment["referenced"] = []


MIGRATIONS: dict[int, Callable[[dict[str, Any], Folder], None]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}
"""The migration from each older format to the one after it."""
