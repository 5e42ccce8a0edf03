"""Finding, from a folded run's own values, the layouts whose error has jumped.

Folding cancels a layout's error to first order, whatever that is. But a gate that has become many
times worse takes its layouts beyond the first order. Their values show it: all terms decay much
faster there than elsewhere. Those layouts get the error that they show, and the weights are solved
again. The test is strict, so that shot noise does not steer the weights.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._analysis.extrapolation import exponential
from qiskit_clp._analysis.reweighing import solved_again
from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe

_ROUNDS = 2


def without_jumps(plan: PubPlan, recipe: Recipe, values: np.ndarray, stds: np.ndarray) -> Recipe:
    """Return the recipe to combine with, given ``[term, variant]`` of some of the terms."""
    layouts = np.unique(plan.layouts, axis=0, return_inverse=True)[1].ravel()
    for _ in range(_ROUNDS):
        model = recipe.model
        ratios = _ratios(recipe, layouts, values, stds)
        if model is None or (ratios == 1).all():
            break
        model = dataclasses.replace(model, values=model.values * ratios[:, None])
        if (weights := solved_again(plan, model, np.flatnonzero(recipe.weights))) is None:
            break
        trends = np.zeros((len(weights), 0))
        recipe = dataclasses.replace(
            recipe, weights=weights, error_sums=model.error_sums, model=model, trends=trends
        )
    return recipe


def _ratios(
    recipe: Recipe, layouts: np.ndarray, values: np.ndarray, stds: np.ndarray
) -> np.ndarray:
    """Return each variant's shown error over its assumed one where that has jumped, and else 1."""
    sums, weights = recipe.error_sums, recipe.weights
    decay = exponential(values, stds, weights, sums, cautious=True)
    rates = decay.exponents / (sums @ sides_of(weights)[:, 0] or 1)
    expected = (decay.factors * values).sum(axis=1)[:, None] * np.exp(-rates[:, None] * sums)
    # Values move by -slopes * (ratio - 1). Terms share their shots, so their errors add up.
    slopes = expected * rates[:, None] * sums
    scale = np.bincount(layouts, (slopes**2).sum(axis=0))
    usable = scale > 1e-24
    scale = np.where(usable, scale, 1)
    excess = np.bincount(layouts, (slopes * (expected - values)).sum(axis=0)) / scale
    doubt = np.sqrt(np.bincount(layouts, (np.abs(slopes) * stds).sum(axis=0) ** 2)) / scale
    jumped = usable & (excess > np.maximum(fitted.JUMP, fitted.JUMP_SIGNIFICANCE * doubt))
    # That first-order estimate falls short once the signal is nearly gone, so search along it.
    ratios = np.ones(len(scale))
    trials = np.geomspace(1, fitted.LARGEST_JUMP, 40)
    for layout in np.flatnonzero(jumped):
        own = layouts == layout
        fading = np.exp(-(trials[:, None, None] - 1) * rates[:, None] * sums[own])
        misses = ((expected[:, own] * fading - values[:, own]) ** 2).sum(axis=(1, 2))
        ratios[layout] = trials[misses.argmin()]
    return ratios[layouts]
