"""A PUB's recipe as the probes revise it, and what they give reason to warn of."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._analysis.probes import ProbeResults
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.references import ReferenceResults
from qiskit_clp._analysis.reweighing import STALE, reweighed
from qiskit_clp._design import fitted
from qiskit_clp._probes.table import Measured
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.schedule import Schedule


def revise(
    schedule: Schedule,
    probed: ProbeResults,
    pub: int,
    results: Sequence[PubResult | None],
    info: dict[str, Any],
) -> tuple[Recipe, Correction]:
    """Return a PUB's recipe and readout correction, as probes and references find them.

    Args:
        schedule: The run.
        probed: The results of its probes.
        pub: The number of the PUB.
        results: The result of each of its experiments.
        info: Its ``metadata["clp"]``, which gets ``measured_errors``, and more warnings and notes.
    """
    plan, table, measured = schedule.pubs[pub], schedule.probe_table, probed.measured
    recipe, warnings = plan.recipe, info["warnings"]
    correction, unread = probed.readout(pub)
    lost = np.array([bool(qubits) for qubits in unread])
    info["measured_errors"] = probed.report(plan.summary.base_readout)
    if table is not None and len(plan.variants) > 1 and recipe.references is None:
        if measured is None:
            warnings.append(f"The probes failed: some have no result, or NaN. {STALE}")
        else:
            recipe, of_weights = reweighed(plan, table, measured, lost)
            if dead := _dead(plan, measured):
                fate = "Layouts on them get no weight."
                if recipe is plan.recipe:
                    fate = "The values are not to be trusted."
                warnings.append(f"These have died since the calibration: {', '.join(dead)}. {fate}")
            if forgetful := _forgetful(plan, measured):
                info["notes"].append(
                    f"qubits {forgetful} decayed too fast for the probes to tell how fast, so "
                    "layouts on them get no weight"
                )
            warnings += of_weights
    if recipe.slot_noise is not None:
        found = ReferenceResults(plan, results, functools.partial(probed.detectors, pub))
        recipe, of_references, notes = found.revised(recipe, lost)
        warnings += of_references
        info["notes"] += notes
        if found.measured is not None:
            info["measured_errors"] = probed.report_with(pub, found.edge_rows())
    if qubits := sorted(
        {q for each, w in zip(unread, recipe.weights, strict=True) if w for q in each}
    ):
        source = "calibration's" if plan.summary.readout == "rescale" else "base estimator's own"
        warnings.append(
            f"The probes could not measure the readout of qubits {qubits}, so the {source} "
            "correction is used there, and its error is not in stds."
        )
    return recipe, correction


def _forgetful(plan: PubPlan, measured: Measured) -> list[int]:
    """List the PUB's qubits whose T1 or T2 is too short to be measured."""
    gone = measured.qubits[np.flatnonzero(measured.t1_rate.dead | measured.t2_rate.dead)]
    return np.intersect1d(gone, plan.layouts).tolist()


def _dead(plan: PubPlan, measured: Measured) -> list[str]:
    """Name the dead qubits and edges that the PUB's layouts lie on."""
    layouts = [set(variant.layout) for variant in plan.variants]
    qubits = set(measured.qubits[measured.one_qubit.dead].tolist())
    edges = [sorted(edge) for edge in measured.edges[measured.two_qubit.dead].tolist()]
    used = set().union(*layouts)
    # A qubit that is gone after a wait of many gates may yet be fit to use. Its gates tell.
    gates = measured.two_qubit
    failing = set(measured.edges[gates.mean > fitted.JUMP * gates.reported].flat)
    forgetful = (set(_forgetful(plan, measured)) & failing) - qubits
    return [
        *(f"qubit {q}" for q in sorted(qubits & used)),
        *(f"the coherence of qubit {q}" for q in sorted(forgetful)),
        *(
            f"the edge {tuple(edge)}"
            for edge in edges
            if qubits.isdisjoint(edge) and any(each.issuperset(edge) for each in layouts)
        ),
    ]
