"""Expanding one PUB over the layouts of its design."""

from __future__ import annotations

import copy
import hashlib
import math
from typing import Any

import numpy as np
from qiskit.primitives import EstimatorPub

from qiskit_clp._analysis.combination import Recipe
from qiskit_clp._analysis.diagnostics import predicted_cautions
from qiskit_clp._design.problem import Conditions
from qiskit_clp._design.shots import decay_headroom, expected_rates, layout_precisions
from qiskit_clp._planning import checks, warnings
from qiskit_clp._planning.cache import Planner
from qiskit_clp._planning.context import Setting
from qiskit_clp._planning.pub_plan import DIGEST_KEY, LAYOUT_KEY, PubPlan, usable_extrapolator
from qiskit_clp._planning.search import Placement
from qiskit_clp._pubs.axes import Axes, fold
from qiskit_clp._pubs.observables import Measurements, measurements_for

_FEWEST_SHOTS = 32
"""With fewer, a layout's own estimate of its error is too rough."""


def expand(pub: EstimatorPub, planner: Planner, setting: Setting) -> PubPlan:
    """Plan one PUB."""
    template = planner.template(pub.circuit)
    cautions = checks.check_instructions(template, setting.base)
    checks.check_precision(pub.precision, setting.base)
    parameters = [parameter.name for parameter in template.circuit.parameters]
    folded = fold(pub, parameters)
    checks.check_angles(template, folded.values)
    # With nothing to evaluate, every qubit may as well be idle.
    measurements = measurements_for(folded.observables, template.final if folded.index.size else {})
    if measurements.terms:
        placement = planner.place(template, _conditions(pub.precision, measurements, setting))
        if placement.template is not template:
            measurements = measurements_for(folded.observables, placement.template.final)
        checks.check_size(placement, folded, measurements)
        checks.check_base_device(placement, setting)
        circuits = [circuit.copy(pub.circuit.name) for circuit in placement.circuits]
    else:
        placement, circuits = planner.nowhere(template), []

    design, options = placement.design, planner.options
    supports = measurements.supports(placement.template.circuit.num_qubits)
    recipe = _recipe(placement, folded, measurements, supports, setting.rescale and bool(circuits))
    extrapolator = usable_extrapolator(options.extrapolator, design.features.signed)
    headroom = 1.0
    if extrapolator != "linear" and pub.precision:
        rates = expected_rates(supports, recipe.cone_shares)
        headroom = decay_headroom(recipe.weights, recipe.worst_mean(rates) * recipe.error_sums)
    precisions = _precisions(recipe, pub.precision, headroom, setting) if circuits else []

    cautions += [
        *setting.cautions,
        *predicted_cautions(recipe, extrapolator),
        *warnings.of_base(setting.base, design, pub.precision),
        *warnings.of_design(design, options),
    ]
    info: dict[str, Any] = {
        **placement.summary,
        **setting.summary,
        "extrapolator": extrapolator,
        "target_precision": None if pub.precision is None else float(pub.precision),
        "headroom": headroom,
        "settings": len(folded.values) * measurements.bases,
        "warnings": cautions,
        "notes": [*placement.summary["notes"], *warnings.notes(setting.base, recipe)],
    }
    contents = template.digest + repr(measurements.columns).encode() + folded.values.tobytes()
    digest = hashlib.sha256(contents).hexdigest()[:16]
    for circuit, layout in zip(circuits, info["layouts"], strict=False):
        circuit.metadata = {**pub.circuit.metadata, LAYOUT_KEY: list(layout), DIGEST_KEY: digest}
    return PubPlan(
        circuits,
        measurements.columns,
        tuple(parameters),
        folded.values,
        precisions,
        recipe,
        info,
        copy.copy(pub.circuit.metadata),
    )


def _conditions(
    precision: float | None, measurements: Measurements, setting: Setting
) -> Conditions:
    per_term = precision or 0.0
    if not setting.base.samples:
        per_term /= np.abs(measurements.term_scales).max()
    if setting.options.channels != "auto":
        per_term = 0.0
    # Rounded, so that similar PUBs share a design.
    rounded = 2.0 ** round(math.log2(per_term)) if per_term else 0.0
    return setting.conditions(rounded, equal_shots=setting.base.tiers == 1 or precision is None)


def _recipe(
    placement: Placement,
    folded: Axes,
    measurements: Measurements,
    supports: np.ndarray,
    rescale: bool,
) -> Recipe:
    design = placement.design
    contrast = np.ones((len(supports), design.size))
    if rescale:
        errors = placement.problem.device.readout[design.layouts]
        checks.check_readout(errors, design.layouts, supports)
        contrast = np.exp(supports @ np.log(np.maximum(1 - 2 * errors, 1e-9)).T)
    return Recipe(
        weights=design.weights,
        error_sums=design.features.error_sums,
        trends=placement.trends,
        index=folded.index,
        constants=measurements.constants,
        wholes=measurements.wholes,
        bounds=measurements.bounds,
        coefficient_values=measurements.coefficients.data,
        coefficient_terms=measurements.coefficients.indices,
        coefficient_starts=measurements.coefficients.indptr,
        term_columns=measurements.term_columns,
        term_scales=measurements.term_scales,
        cone_shares=placement.template.cone_shares(supports),
        contrast=contrast,
    )


def _precisions(
    recipe: Recipe, precision: float | None, headroom: float, setting: Setting
) -> list[float] | None:
    if precision is None:
        return None
    gains = recipe.weights * headroom
    if setting.rescale:
        # Rescaling amplifies shot noise too. The observable that suffers most sets the shots.
        gains = gains * np.sqrt(recipe.worst_mean(recipe.contrast**-2))
    precisions = layout_precisions(gains, float(precision), setting.base.tiers)
    if setting.base.samples:
        precisions = np.minimum(precisions, _FEWEST_SHOTS**-0.5)
    return [setting.base.effective_precision(each) for each in precisions.tolist()]
