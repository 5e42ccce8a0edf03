"""Solving a PUB's weights again, from the errors that the probes measured."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design.error_model import (
    UNREPORTED,
    ErrorModel,
    pooled_kernel,
)
from qiskit_clp._design.weights import cancels, independent, weights_within
from qiskit_clp._probes.measured_model import remeasured
from qiskit_clp._probes.table import Measured, ProbeTable
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.summary import Summary

_MORE_NOISE = 1.1
"""The factor by which the new weights may raise the shot noise, if any weights keep to that."""
STALE = "The weights are those of the calibration, and stds_total allows for its drift."
_ONLY_THE_TOTAL = (
    "With the errors that the probes measured, these layouts cannot cancel the channels on every "
    "site at a bearable shot noise, so the weights cancel only the total error. Raise max_layouts, "
    "or plan on the target that calibrate() returns."
)
_POOLED_TERMS = 12
_MOST_NAMED_NOISE = 3.0
"""Named channels are cancelled at each site unless that raises the shot noise by more than this."""


def reweighed(
    plan: PubPlan, table: ProbeTable, measured: Measured, lost: np.ndarray
) -> tuple[Recipe, list[str]]:
    """Return the recipe with new shared weights, or as it was if no lever is left; and warnings.

    Args:
        plan: The PUB's plan.
        table: What the probes measure.
        measured: What they found.
        lost: Whether each variant is unusable for another reason.
    """
    recipe, summary, width = plan.recipe, plan.summary, plan.experiments[0].circuit.num_qubits
    model, dead, scatter = remeasured(recipe.model, table, measured, width)
    alive = np.flatnonzero(~(dead | lost))
    weights, warnings = None, []
    if recipe.slot_noise is not None and len(alive):
        # The weights are solved once the injected noise has joined this model.
        weights = recipe.weights * ~(dead | lost)
    elif measured.noiseless and len(alive):
        weights, scatter = ~(dead | lost) / len(alive), 0 * scatter
    # The random strategy fits a line through the error sums, whatever the channels.
    elif summary.channels != "auto" and summary.strategy != "random":
        weights = solved_again(recipe, model, alive, _named_features(model, summary, width))
        if weights is None and summary.uncancelled < 1e-6:
            warnings.append(_ONLY_THE_TOTAL)
    if weights is None and (weights := solved_again(recipe, model, alive)) is None:
        return recipe, [f"The probes leave no layouts that differ in noise. {STALE}"]
    return dataclasses.replace(recipe.reweighed(weights, model), probe_scatter=scatter), warnings


def _named_features(model: ErrorModel, summary: Summary, width: int) -> np.ndarray:
    """Return ``[variant, feature]``, the errors in the channels that the user has named.

    The model always has the thermal channels, and those of one gate add up to its infidelity.
    """
    first, second = np.divmod(model.sources[0], width)
    of_gate = first < width
    counted = of_gate & ((first != second) | summary.single_qubit_errors)
    counted &= model.kinds != UNREPORTED
    if summary.channels == "thermal":
        return model.values[:, counted]
    return model.values[:, counted] @ (model.gates[counted, None] == np.unique(model.gates))


def solved_again(
    recipe: Recipe, model: ErrorModel, alive: np.ndarray, features: np.ndarray | None = None
) -> np.ndarray | None:
    """Return the best shared weights, or ``None`` if there are none.

    Args:
        recipe: The recipe with the planned weights, whose shot noise the new ones keep near.
        model: The errors as they are now known.
        alive: The indices of the variants that may have a weight.
        features: ``[variant, feature]``, what to cancel in place of the error sums.
    """
    usable, count = model.take(alive), len(model.sensitivities)
    sums = usable.error_sums
    if len(sums) < 2 or np.ptp(sums) <= 1e-6 * sums.max():
        return None
    terms = np.arange(0, count, -(-count // _POOLED_TERMS))
    kernel = pooled_kernel([usable.term(term) for term in terms.tolist()])

    def noise_of(each: ErrorModel) -> np.ndarray:
        growth = np.exp(2 * each.decays[terms]) / recipe.contrast[terms] ** 2
        return recipe.variances * growth.mean(axis=0)

    noise = np.maximum(noise_of(model)[alive], 1e-10 * kernel.diagonal())

    cancelled = sums[:, None] if features is None else independent(features[alive])

    planned = recipe.weights**2 @ noise_of(recipe.model)
    found = weights_within(
        kernel, noise, cancelled, cost=lambda w: w**2 @ noise, limit=_MORE_NOISE**2 * planned
    )
    if features is not None and (
        not cancels(found, cancelled) or found**2 @ noise > _MOST_NAMED_NOISE**2 * planned
    ):
        return None
    weights = np.zeros(len(recipe.weights))
    weights[alive] = found
    return weights
