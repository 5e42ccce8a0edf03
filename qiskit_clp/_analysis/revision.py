"""A PUB's recipe as probes and references revise it, and the warnings that they give.

*Probes* are short circuits that measure the device's gates and readout. *References* are forms of
the user's circuit with a known answer, which measure the noise on each *slot*, an active qubit of
the circuit. A *variant* is the circuit on one layout, as it is, folded or with injected noise.

The plan's own recipe is never changed, so ``plan.recipe.model`` always has the calibration's
features. :func:`revise` first finds the errors, and then solves the shared weights once:

1. If there are probes of gates and the PUB has no references, the calibration's features are
   rescaled to the measured errors.
2. If the PUB has references or injection, so that ``recipe.slot_noise`` is set,
   ``ReferenceResults.revised`` sums them into each slot's two channels, phase flips and bit flips,
   and solves the weights for those. Otherwise ``reweighed`` solves them for the rescaled features.

If the probes leave no working layouts that differ in noise, the calibration's errors and the
planned weights stand, and a term that passes through a dead gate gets an error bar near 1.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._analysis.probes import ProbeResults
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._analysis.references import ReferenceResults
from qiskit_clp._analysis.reweighing import NO_USABLE_LAYOUTS, STALE, reweighed
from qiskit_clp._design import fitted
from qiskit_clp._probes.measured_model import remeasured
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
        schedule: The plan of the whole run.
        probed: The results of the run's probes.
        pub: The PUB's index in ``schedule.pubs``.
        results: The result of each of the PUB's experiments, or ``None`` where there is none.
        info: The PUB's ``metadata["clp"]``. It is changed in place: it gets ``measured_errors``,
            and more warnings and notes.

    Returns:
        The recipe to combine with, and the readout correction. If the recipe has ``slot_noise``,
        its model has each slot's two channels as features, and otherwise the calibration's.
    """
    plan, table = schedule.pubs[pub], schedule.probe_table
    recipe, warnings = plan.recipe, info["warnings"]
    correction, unread = probed.readout(pub)
    # [variant], false if an observed qubit gave the readout probes no usable signal.
    usable = np.array([not qubits for qubits in unread])
    info["measured_errors"] = probed.report(plan.summary.base_readout)
    uses_probes = table is not None and len(plan.variants) > 1 and recipe.references is None
    if uses_probes and probed.measured is None:
        warnings.append(f"The probes failed: some have no result, or NaN. {STALE}")
    # What the probes of gates found, if this PUB's weights are to follow it.
    measured = probed.measured if uses_probes else None
    probed_model, dead, losses = None, np.zeros_like(usable), None
    weight_warnings: list[str] = []
    if table and measured:
        probed_model, dead, losses = remeasured(recipe.model, table, measured, plan.device_width)
        if not (usable := usable & ~dead).any():
            probed_model, weight_warnings = None, [NO_USABLE_LAYOUTS]
    if recipe.slot_noise is not None:
        found = ReferenceResults(plan, results, functools.partial(probed.detectors, pub))
        recipe, reference_warnings, notes = found.revised(probed_model or recipe.model, usable)
        weight_warnings += reference_warnings
        info["notes"] += notes
        if found.measured is not None:
            info["measured_errors"] = probed.report_with(pub, found.edge_rows())
    elif probed_model and measured:
        recipe, weight_warnings = reweighed(plan, probed_model, usable, measured.noiseless)
    if measured:
        recipe = dataclasses.replace(recipe, dead_gate_losses=losses)
        _tell_of_dead_sites(plan, measured, info, avoided=not recipe.weights[dead].any())
    warnings += weight_warnings
    if qubits := sorted(
        {q for each, w in zip(unread, recipe.weights, strict=True) if w for q in each}
    ):
        source = "calibration's" if plan.summary.readout == "rescale" else "base estimator's own"
        warnings.append(
            f"The probes could not measure the readout of qubits {qubits}, so the {source} "
            "correction is used there, and its error is not in stds."
        )
    return recipe, correction


def _tell_of_dead_sites(
    plan: PubPlan, measured: Measured, info: dict[str, Any], *, avoided: bool
) -> None:
    """Add a warning of dead gates and a note of short-lived qubits to ``info``, the metadata.

    ``avoided`` tells whether the weights do without all layouts on such gates and qubits.
    """
    if names := _dead_names(plan, measured):
        fate = "Layouts on them get no weight" if avoided else "The values are not to be trusted"
        info["warnings"].append(
            f"These have died since the calibration: {', '.join(names)}. {fate}."
        )
    if short_lived := _short_lived_qubits(plan, measured):
        fate = ", so layouts on them get no weight" * avoided
        info["notes"].append(
            f"qubits {short_lived} decayed too fast for the probes to tell how fast{fate}"
        )


def _short_lived_qubits(plan: PubPlan, measured: Measured) -> list[int]:
    """List the PUB's physical qubits whose T1 or T2 is too short for the probes to measure."""
    qubits = measured.qubits[np.flatnonzero(measured.t1_rate.dead | measured.t2_rate.dead)]
    return np.intersect1d(qubits, plan.layouts).tolist()


def _dead_names(plan: PubPlan, measured: Measured) -> list[str]:
    """Name the dead qubits and edges that the PUB's layouts lie on, for a warning.

    A gate is *dead* if even its shortest probe has no signal left, against the calibration.
    """
    layouts = [set(variant.layout) for variant in plan.variants]
    qubits = set(measured.qubits[measured.one_qubit.dead].tolist())
    edges = [sorted(edge) for edge in measured.edges[measured.two_qubit.dead].tolist()]
    used = set().union(*layouts)
    # A qubit that has decayed after a wait as long as many gates may yet be fit to use. It is named
    # only if the error of a two-qubit gate on it has jumped as well.
    gates = measured.two_qubit
    failing = set(measured.edges[gates.mean > fitted.JUMP * gates.reported].flat)
    short_lived = (set(_short_lived_qubits(plan, measured)) & failing) - qubits
    return [
        *(f"qubit {q}" for q in sorted(qubits & used)),
        *(f"the coherence of qubit {q}" for q in sorted(short_lived)),
        *(
            f"the edge {tuple(edge)}"
            for edge in edges
            if qubits.isdisjoint(edge) and any(each.issuperset(edge) for each in layouts)
        ),
    ]
