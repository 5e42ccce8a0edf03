"""Finding, from a folded run's own values, the layouts whose error has jumped.

Folding cancels a layout's error to first order, whatever that is. But a gate that has become many
times worse takes its layouts beyond the first order. Their values show it: all terms decay much
faster there than elsewhere. Those layouts get the error that they show, and the weights are solved
again. A layout must stand clear both of shot noise and of the scatter that the model expects of
layouts anyway, as their errors lie on different sites and have drifted.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._analysis.extrapolation import exponential
from qiskit_clp._analysis.reweighing import solved_again
from qiskit_clp._design import fitted
from qiskit_clp._design.model import Model
from qiskit_clp._design.weights import sides_of
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.recipe import Recipe

_ROUNDS = 2
_MEDIAN_STEPS = 12


def without_jumps(
    plan: PubPlan, recipe: Recipe, values: np.ndarray, stds: np.ndarray
) -> tuple[Recipe, list[str]]:
    """Return the recipe to combine with and any warning, given ``[term, variant]`` of terms."""
    layouts = np.unique(plan.layouts, axis=0, return_inverse=True)[1].ravel()
    # A gross jump spoils the weighted fit itself, so those are looked for first, by the median.
    rounds = [(_median_fit, fitted.GROSS_JUMP), *[(_weighted_fit, fitted.JUMP)] * _ROUNDS]
    factors = np.ones(len(layouts))
    for fit, least in rounds:
        if (model := recipe.model) is None:
            break
        origins, rates = fit(recipe, values, stds)
        exponents = rates[:, None] * recipe.error_sums
        bounds = np.maximum(least, fitted.JUMP_SIGNIFICANCE * _scatter(model, layouts))
        ratios = _ratios(layouts, values, stds, origins=origins, exponents=exponents, least=bounds)
        if (ratios == 1).all():
            if fit is _weighted_fit:
                break
            continue
        factors *= ratios
        model = dataclasses.replace(model, values=model.values * ratios[:, None])
        if (weights := solved_again(plan, model, np.flatnonzero(recipe.weights))) is None:
            break
        recipe = recipe.reweighed(weights, model)
    # Gates often move by less from day to day, and planned_weights shows what that has changed.
    if factors.max() < fitted.GROSS_JUMP:
        return recipe, []
    jumped = np.unique(plan.layouts[factors >= fitted.GROSS_JUMP], axis=0).tolist()
    return recipe, [
        f"The error of the layouts {jumped} has jumped, to up to {factors.max():.2g} times what "
        "was expected. The weights allow for that where other layouts can take their place. "
        "Refresh the backend."
    ]


def _scatter(model: Model, layouts: np.ndarray) -> np.ndarray:
    """Return how far each layout's rate of decay differs from the others' anyway, as a share."""
    decays = np.maximum(model.sizes.mean * model.sizes.felt_share * model.error_sums, 1e-150)
    kernel = model.kernel() / np.outer(decays, decays)
    variances = np.maximum(kernel.diagonal() - 2 * kernel.mean(axis=1) + kernel.mean(), 0)
    return np.sqrt(np.bincount(layouts, variances) / np.bincount(layouts))


def _weighted_fit(recipe: Recipe, values: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each term's mitigated value and its rate of decay."""
    sums, weights = recipe.error_sums, recipe.weights
    decay = exponential(values, stds, weights, sums, cautious=True)
    rates = decay.exponents / (sums @ sides_of(weights)[:, 0] or 1)
    return (decay.factors * values).sum(axis=1), rates


def _median_fit(recipe: Recipe, values: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the same from the line through the logarithms with the least absolute deviations."""
    used = recipe.weights != 0
    sums, values, noise = recipe.error_sums[used], values[:, used], stds[:, used]
    middles = np.median(values, axis=1)
    clear = np.abs(middles) > np.maximum(fitted.CLEAR_TERM, 3 * np.median(noise, axis=1))
    logs = np.log(np.maximum(values * np.sign(middles)[:, None], 0.01))
    trust = np.ones_like(logs)
    for _ in range(_MEDIAN_STEPS):
        trust /= trust.sum(axis=1, keepdims=True)
        centred = sums - (trust @ sums)[:, None]
        spread = np.maximum((trust * centred**2).sum(axis=1), 1e-24)
        rates = np.clip(-(trust * centred * logs).sum(axis=1) / spread, 0, fitted.FASTEST_RATE[0])
        lifted = logs + rates[:, None] * sums
        heights = (trust * lifted).sum(axis=1)
        trust = 1 / np.maximum(np.abs(lifted - heights[:, None]), 1e-3)
    return clear * np.sign(middles) * np.exp(np.minimum(heights, 0)), rates


def _ratios(
    layouts: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    *,
    origins: np.ndarray,
    exponents: np.ndarray,
    least: np.ndarray,
) -> np.ndarray:
    """Return each variant's shown error over its assumed one where that has jumped, and else 1."""
    expected = origins[:, None] * np.exp(-exponents)
    # Values move by -slopes * (ratio - 1). Terms share their shots, so their errors add up.
    slopes = expected * exponents
    scale = np.bincount(layouts, (slopes**2).sum(axis=0))
    usable = scale > 1e-24
    scale = np.where(usable, scale, 1)
    excess = np.bincount(layouts, (slopes * (expected - values)).sum(axis=0)) / scale
    doubt = np.sqrt(np.bincount(layouts, (np.abs(slopes) * stds).sum(axis=0) ** 2)) / scale
    jumped = usable & (excess > np.maximum(least, fitted.JUMP_SIGNIFICANCE * doubt))
    # That first-order estimate falls short once the signal is nearly gone, so search along it.
    ratios = np.ones(len(scale))
    trials = np.geomspace(1, fitted.LARGEST_JUMP, 40)
    for layout in np.flatnonzero(jumped):
        own = layouts == layout
        fading = np.exp(-(trials[:, None, None] - 1) * exponents[:, own])
        misses = ((expected[:, own] * fading - values[:, own]) ** 2).sum(axis=(1, 2))
        ratios[layout] = trials[misses.argmin()]
    return ratios[layouts]
