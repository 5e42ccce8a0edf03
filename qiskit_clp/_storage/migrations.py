"""Bringing a plan of an older format to the next, one format at a time.

A migration takes the parsed ``plan.json`` as ``index``, and the archive's ``root`` folder. It
changes the index in place, and supplies in memory the members that the archive lacks. It never
touches the file. docs/reference/plan-file.rst explains the stored names. A *variant* is the circuit
on one layout at one fold factor, and an *experiment* is one base PUB, which holds variants.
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
"""The decay of a Pauli term for each unit of error in its light cone.

It stands in for the sensitivities of equation (2) in docs/explanation/method.rst, which formats 1
and 2 do not store.
"""
_SPREAD = 0.25
"""The relative uncertainty of a variant's error sum, for a plan that stores no error model."""
_EXACT_VARIANCE = 1e-8
"""The variance that is assumed of every variant's value, unless all have known shots."""

_UNKNOWN_IN_FORMAT_1 = {
    "base_readout": "unknown",
    "packing": "no: the plan is older than packing",
    "probes": "no: the plan is older than probes",
    **dict.fromkeys(("calibration_date", "depth", "depth_before")),
    **dict.fromkeys(("expected_error", "expected_error_unmitigated")),
}
"""The values for the fields of a PUB's summary that format 1 does not store."""


def _from_format_1(index: dict[str, Any], root: Folder) -> None:
    """Migrate format 1 to 2: each layout becomes a variant with an experiment of its own.

    Format 1 lacks probes, ``surcharge``, ``guides``, ``model``, ``supports``,
    ``readout_errors``, ``offsets`` and ``subterms/``, and its ``wholes`` has one axis.
    In place of ``jobs`` it has ``order``, the PUBs in order of submission, and ``job_sizes``.
    In place of ``variants``, ``experiments`` and ``summary`` it has
    ``precisions``, one for each layout or ``null``, and ``info``, the metadata.

    The plan gets no probes, and no correction of readout beyond the one that it stores.
    """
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
                # Format 1 corrects readout by its stored contrast alone, so these are all empty.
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
    """Migrate format 2 to 3: each Pauli term gets sensitivities, from the size of its light cone.

    Format 2 lacks ``twirled``, ``angles/``, ``own_weights``, ``noise_limit``, ``variances`` and the
    summary's ``twirl``. Its ``model/`` lacks ``typical``, ``layers`` and ``sensitivities``, and is
    absent if ``model`` is ``null``. Its ``survey/`` lacks ``reported`` and ``flipped_waits``. Its
    array ``term_reach`` gives each term's share of the two-qubit gates in its light cone.

    The terms keep the weights that they share, and no experiment is twirled. A variant's variance
    is one over its shots.
    """
    for number, pub in enumerate(index["pubs"]):
        folder = root / number
        sensitivities = _TYPICAL_SENSITIVITY * folder.array("term_reach")
        if pub["model"] is None:
            model = ErrorModel.of_sums(folder.array("totals"), sensitivities, _SPREAD)
            arrays = {name: getattr(model, name) for name in MODEL}
        else:
            values, folds = folder.array("model/values"), folder.array("model/folds")
            ones_by_feature = np.ones(values.shape[1])
            arrays = {
                "typical": np.median(values / np.maximum(folds, 1)[:, None], axis=0),
                "layers": ones_by_feature,
                "sensitivities": np.outer(sensitivities, ones_by_feature),
            }
        (folder / "model").supply(arrays)
        shots = np.zeros(len(folder.array("weights")))
        for each in pub["experiments"]:
            in_experiment = np.isin(range(len(shots)), each["variants"])
            shots[in_experiment] += (
                each["repeats"] / each["precision"] ** 2 if each["precision"] else 0
            )
        variances = 1 / shots if shots.all() else np.full(len(shots), _EXACT_VARIANCE)
        folder.supply({"variances": variances})
        pub.update(model={"twirled": False}, noise_limit=1.0, own_weights=False)
        pub["summary"]["twirl"] = "no: the plan is older than twirling"
    if any(probe["role"] == "gates" for probe in index["probes"]):
        reported = root.array("survey/edge_prior")[:, 0]
        (root / "survey").supply({"flipped_waits": np.array(False), "reported": reported})
    index["twirled"] = []


def _from_format_3(index: dict[str, Any], root: Folder) -> None:
    """Migrate format 3 to 4: no experiment is a reference, and no noise is injected.

    Format 3 lacks ``referenced``, ``slot_noise``, ``references``, and the summary's ``references``
    and ``injection``.
    """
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
