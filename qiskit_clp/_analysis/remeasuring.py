"""Solving a PUB's weights again, from the errors that the probes measured."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.error_model import (
    DAMPING,
    DEPHASING,
    UNPROBED,
    UNREPORTED,
    ErrorModel,
    pooled_kernel,
)
from qiskit_clp._design.weights import cancels, independent, least_error_weights, ridge_within
from qiskit_clp._device.probe_table import Measured, Rates
from qiskit_clp._planning.gate_probes import GateProbes
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.summary import Summary

_MORE_NOISE = 1.1
"""The factor by which the new weights may raise the shot noise, if any weights keep to that."""
_POOLED_TERMS = 12
_MOST_NAMED_NOISE = 3.0
"""Named channels are cancelled at each site unless that raises the shot noise by more than this."""


class Reweighed(NamedTuple):
    """A PUB's shared weights once the probes are in.

    Attributes:
        weights: The weight of each variant.
        model: The error model, with the measured errors.
        scatter: ``[variant, feature]``, the share by which the probes' shot noise moves an error.
        only_total: Whether the weights cancel just the error sum, where the planned ones cancelled
            the named channels at each site.
    """

    weights: np.ndarray
    model: ErrorModel
    scatter: np.ndarray
    only_total: bool = False


def reweigh(
    plan: PubPlan, gate_probes: GateProbes, measured: Measured, lost: np.ndarray
) -> Reweighed | None:
    """Return the new weights, or ``None`` if no lever is left.

    Args:
        plan: The PUB's plan.
        gate_probes: The probes.
        measured: What they found.
        lost: Whether each variant is unusable for another reason.
    """
    width = plan.experiments[0].circuit.num_qubits
    model, dead, scatter = _remeasured(plan.recipe.model, gate_probes, measured, width)
    alive = np.flatnonzero(~(dead | lost))
    if measured.noiseless and len(alive):
        return Reweighed(~(dead | lost) / len(alive), model, 0 * scatter)
    summary = plan.summary
    # The random strategy fits a line through the error sums, whatever the channels.
    by_site = summary.channels != "auto" and summary.strategy != "random"
    if by_site:
        features = _named_features(model, summary, width)
        if (weights := solved_again(plan.recipe, model, alive, features)) is not None:
            return Reweighed(weights, model, scatter)
    if (weights := solved_again(plan.recipe, model, alive)) is None:
        return None
    return Reweighed(weights, model, scatter, only_total=by_site and summary.uncancelled < 1e-6)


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

    def solved(ridge: float) -> np.ndarray:
        return least_error_weights(kernel + np.diag(ridge * noise), cancelled)

    planned = recipe.weights**2 @ noise_of(recipe.model)
    found = solved(ridge_within(lambda ridge: solved(ridge) ** 2 @ noise, _MORE_NOISE**2 * planned))
    if features is not None and (
        not cancels(found, cancelled) or found**2 @ noise > _MOST_NAMED_NOISE**2 * planned
    ):
        return None
    weights = np.zeros(len(recipe.weights))
    weights[alive] = found
    return weights


def _remeasured(
    model: ErrorModel, gate_probes: GateProbes, measured: Measured, width: int
) -> tuple[ErrorModel, np.ndarray, np.ndarray]:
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
    enter(edges[:, 0] * width + edges[:, 1], measured.two_qubit, gate_probes.edge_errors)
    enter(qubits * (width + 1), measured.one_qubit, gate_probes.qubit_errors)
    idling = width**2 + qubits
    if len(measured.t1_rate.mean):
        t1, t2 = gate_probes.idle_rates.T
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
    values = np.where(model.kinds >= UNPROBED, model.values, values)
    found = np.where(model.kinds >= UNPROBED, np.nan, spreads[model.sources])
    found = np.where(np.isnan(found), model.spreads, np.minimum(found, 1.0))
    if measured.noiseless:
        values = np.zeros_like(values)
    updated = dataclasses.replace(model, values=values, spreads=found)
    # Without a qubit's T1 and T2, the errors of its gates cannot be split into channels either.
    unknown = dead[model.sources] | dead[width**2 + model.qubits]
    lost = (unknown & (model.values > 0)).any(axis=1)
    return updated, lost, scatter[model.sources] * (model.kinds < UNPROBED)
