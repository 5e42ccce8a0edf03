"""Solving a PUB's weights again, from the errors that the probes measured."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.model import DAMPING, DEPHASING, UNPROBED, Model
from qiskit_clp._design.solving import has_lever, least_error_weights
from qiskit_clp._device.probe_table import Measured, Rates
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.survey import Survey

# These enter the linear value of saved plans, so they never change.
_MORE_NOISE = 1.1
"""The factor by which the new weights may raise the shot noise, if any weights keep to that."""
_EXACT_SHOTS = 1e6
"""Exact values are weighed as if so many shots measured a term of the size of an error sum."""


class Reweighed(NamedTuple):
    """The weights that were used, the model behind them, and its ``Systematics.scatter``."""

    weights: np.ndarray
    model: Model
    scatter: np.ndarray


def reweigh(
    plan: PubPlan, survey: Survey, measured: Measured, lost: np.ndarray
) -> Reweighed | None:
    """Return the new weights, or ``None`` if no lever is left.

    Args:
        plan: The PUB's plan.
        survey: The probes.
        measured: What they found.
        lost: Whether each variant is unusable for another reason.
    """
    planned = plan.recipe.model
    assert planned is not None
    model, dead, scatter = _remeasured(
        planned, survey, measured, plan.experiments[0].circuit.num_qubits
    )
    alive = np.flatnonzero(~(dead | lost))
    if measured.noiseless and len(alive):
        return Reweighed(~(dead | lost) / len(alive), model, 0 * scatter)
    weights = solved_again(plan, model, alive)
    return None if weights is None else Reweighed(weights, model, scatter)


def solved_again(plan: PubPlan, model: Model, alive: np.ndarray) -> np.ndarray | None:
    """Return the best weights on the variants ``alive`` for the planned shots, if they differ."""
    planned, weights = plan.recipe.model, np.zeros(len(plan.variants))
    assert planned is not None
    usable = model.take(alive)
    if not has_lever(usable.error_sums):
        return None
    precisions = np.array(plan.precisions or np.zeros(len(weights)))
    if_exact = planned.error_sums.min() ** 2 * len(weights) / _EXACT_SHOTS
    variances = np.where(precisions > 0, precisions**2, if_exact)
    budget = _MORE_NOISE**2 * plan.recipe.weights**2 @ (variances * planned.shot_costs)
    noise, kernel = variances[alive] * usable.shot_costs, usable.kernel()

    def solved(ridge: float) -> np.ndarray:
        return least_error_weights(kernel + np.diag(ridge * noise), usable.error_sums)

    # Where the lever has shrunk, even the cheapest weights pass the budget.
    budget = max(budget, _MORE_NOISE**2 * solved(1e9) ** 2 @ noise)
    ridge = model.sizes.pessimism**2
    while (found := solved(ridge)) ** 2 @ noise > budget:
        ridge *= 2
    weights[alive] = found
    return weights


def _remeasured(
    model: Model, survey: Survey, measured: Measured, width: int
) -> tuple[Model, np.ndarray, np.ndarray]:
    """Return the model with the measured errors, the variants on dead sources, and the scatter."""
    ratios, spreads = np.ones((2, width * (width + 1))), np.full(width * (width + 1), np.nan)
    dead, scatter = np.zeros(len(spreads), dtype=bool), np.zeros(len(spreads))

    def enter(sources: np.ndarray, rates: Rates, assumed: np.ndarray) -> None:
        known = ~rates.dead & (assumed > 0)
        ratios[:, sources[known]] = rates.mean[known] / assumed[known]
        spreads[sources[known]] = rates.std[known] / np.maximum(rates.mean[known], 1e-300)
        dead[sources] = rates.dead
        # A posterior mean follows its estimate by the ratio of their variances.
        noise = np.nan_to_num(rates.shot_std[known])
        following = rates.std[known] / np.fmax(rates.estimate_std, rates.std + 1e-300)[known]
        shifts = following**2 * noise / np.maximum(rates.mean[known], 1e-300)
        scatter[sources[known]] = np.minimum(shifts, 1.0)

    qubits, edges = measured.qubits, np.sort(measured.edges, axis=1)
    enter(edges[:, 0] * width + edges[:, 1], measured.two_qubit, survey.edge_errors)
    enter(qubits * (width + 1), measured.one_qubit, survey.qubit_errors)
    idling = width**2 + qubits
    if len(measured.t1_rate.mean):
        t1, t2 = survey.idle_rates.T
        enter(idling, measured.t2_rate, t2)
        dead[idling] |= measured.t1_rate.dead
        before = np.array([t1, np.maximum(t2 - t1 / 2, 0)])
        t1, t2 = measured.t1_rate.mean, measured.t2_rate.mean
        after = np.array([t1, np.maximum(t2 - t1 / 2, 0)])
        ratios[:, idling] = np.divide(after, before, out=np.ones_like(after), where=before > 0)

    # Relaxation follows T1 and T2, and depolarizing noise is what is left of a gate's error.
    relaxing = (model.kinds == DAMPING) | (model.kinds == DEPHASING)
    relaxed = ratios[(model.kinds == DEPHASING).astype(int), width**2 + model.qubits]
    relaxation = model.values * relaxed * relaxing
    same_gate = (model.gates[:, None] == model.gates).astype(float)
    total = model.values @ same_gate * ratios[0, model.sources]
    held = relaxation @ same_gate
    rest = np.maximum(total - held, 0) * ~relaxing / np.maximum(~relaxing @ same_gate, 1)
    # A gate without a depolarizing part has all of its error in relaxation.
    whole = (held > total) | (~relaxing @ same_gate == 0)
    values = rest + relaxation * np.where(whole, total / np.maximum(held, 1e-300), 1)
    values = np.where(model.sources >= width**2, relaxation, values)
    values = np.where(model.kinds == UNPROBED, model.values, values)
    found = np.where(model.kinds == UNPROBED, np.nan, spreads[model.sources])
    found = np.where(np.isnan(found), model.spreads, np.minimum(found, 1.0))
    # The probes see every source, so an error that all share is left only as far as their own are.
    floors = model.floors * (np.median(found) / np.median(model.spreads)) ** 2
    if measured.noiseless:
        values = np.zeros_like(values)
    updated = dataclasses.replace(model, values=values, spreads=found, floors=floors)
    # Without a qubit's T1 and T2, the errors of its gates cannot be split into channels either.
    unknown = dead[model.sources] | dead[width**2 + model.qubits]
    return updated, (unknown & (model.values > 0)).any(axis=1), scatter[model.sources]
