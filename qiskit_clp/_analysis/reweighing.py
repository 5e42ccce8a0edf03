"""Solving a PUB's shared weights again, once the run has shown what the errors are.

The *shared weights* are those of the linear value, one for each *variant*: the circuit on one
layout, as it is, folded or with injected noise. They minimise equation (4) of
``docs/explanation/method.rst``, and cancel the error sums. If the user has *named* the channels,
with the option ``channels``, they cancel every feature of equation (1) instead.

:func:`reweighed` takes the errors from probes, and works on the calibration's features.
:func:`solved_again` also serves ``references`` and ``jumps``, and takes a model with either those
features or each slot's two channels.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.error_model import (
    UNREPORTED,
    ErrorModel,
    pooled_kernel,
)
from qiskit_clp._design.weights import cancels, independent, weights_within
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.summary import Summary

_MORE_NOISE = 1.1
"""The factor by which new weights may raise the standard error from shots, if any weights keep to
that."""
STALE = "The weights are those of the calibration, and stds_total allows for its drift."
"""The end of a warning that measured errors could not be used."""
NO_USABLE_LAYOUTS = (
    f"The probes leave no working layouts that differ in noise. {STALE} Refresh the backend."
)
"""The warning that the measured errors allow no weights."""
_ONLY_THE_TOTAL = (
    "With the errors that the probes measured, these layouts cannot cancel the channels on every "
    "site at a bearable shot noise, so the weights cancel only the total error. Raise max_layouts, "
    "or plan on the target that calibrate() returns."
)
"""The warning that named channels, which the plan cancelled at each site, cancel only in sum."""
_POOLED_TERMS = 12
"""The most Pauli terms, evenly spaced, over which the bias and the shot noise are averaged."""
_MOST_NAMED_NOISE = 3.0
"""Named channels are cancelled at each site, unless that raises the standard error from shots by
more than this factor."""


def reweighed(
    plan: PubPlan, model: ErrorModel, usable: np.ndarray, noiseless: bool
) -> tuple[Recipe, list[str]]:
    """Solve the shared weights of a PUB without injection for the errors that probes measured.

    Args:
        plan: The PUB's plan.
        model: The calibration's features, rescaled to the measured errors.
        usable: ``[variant]``, whether each may have a weight. At least one may.
        noiseless: Whether the probes found no noise at all. The weights are then a plain average.

    Returns:
        The recipe with that model and the new weights; and any warnings. The recipe is
        ``plan.recipe`` itself if no usable variants differ in noise.
    """
    recipe, summary, width = plan.recipe, plan.summary, plan.device_width
    alive, weights, warnings = np.flatnonzero(usable), None, []
    if noiseless:
        weights = usable / len(alive)
    # The random strategy fits a line through the error sums, whatever the channels.
    elif summary.channels != "auto" and summary.strategy != "random":
        weights = solved_again(recipe, model, alive, _named_features(model, summary, width))
        if weights is None and summary.uncancelled < 1e-6:
            warnings.append(_ONLY_THE_TOTAL)
    if weights is None and (weights := solved_again(recipe, model, alive)) is None:
        return recipe, [NO_USABLE_LAYOUTS]
    return recipe.reweighed(weights, model), warnings


def _named_features(model: ErrorModel, summary: Summary, width: int) -> np.ndarray:
    """Return ``[variant, feature]``, the errors of gates in the channels that the user has named.

    The model always splits a gate's error into the thermal channels. Unless those are the named
    ones, they are added up to one feature for each gate, its infidelity.

    Args:
        model: A model with the calibration's features.
        summary: Gives the named channels, and whether one-qubit gates count.
        width: The number of the device's qubits, by which ``model.sources`` is encoded.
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
    """Return ``[variant]``, the shared weights that minimise equation (4) under a new model.

    Args:
        recipe: The recipe so far. The new weights keep near the shot noise that its weights have
            under its own model.
        model: The errors as the run has shown them, with the calibration's features or with each
            slot's two channels.
        alive: The indices of the variants that may have a weight. The others get 0.
        features: ``[variant, feature]``, what to cancel in place of the error sums.

    Returns:
        The weights; or ``None`` if fewer than two of those variants differ in their error sums, or
        if ``features`` cannot be cancelled within ``_MOST_NAMED_NOISE``.
    """
    usable, count = model.take(alive), len(model.sensitivities)
    sums = usable.error_sums
    if len(sums) < 2 or np.ptp(sums) <= 1e-6 * sums.max():
        return None
    terms = np.arange(0, count, -(-count // _POOLED_TERMS))
    kernel = pooled_kernel([usable.term(term) for term in terms.tolist()])

    def noise_of(each: ErrorModel) -> np.ndarray:
        """Return ``[variant]``, a mean term's shot variance with readout and decay undone."""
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
