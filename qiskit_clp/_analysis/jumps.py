"""Finding, from a folded run's own values, the layouts whose error has jumped.

Folding cancels a layout's error, whatever that is. But a gate that has become many times worse
leaves its layouts little signal to extrapolate. Their values show it: all terms decay much faster
there than elsewhere. Those layouts get no weight, or if none are left, the error that they show.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from qiskit_clp._analysis.diagnostics import CLEAR_TERM
from qiskit_clp._analysis.reweighing import solved_again
from qiskit_clp._design import fitted
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe

_SIGNIFICANCE = 3.5
_LARGEST_JUMP = 30.0
_MOST_TERMS, _MOST_SWEEPS = 128, 8
_MEDIAN_STEPS = 12

Read = Callable[[np.ndarray, slice], tuple[np.ndarray, np.ndarray]]


def without_jumps(plan: PubPlan, recipe: Recipe, read: Read) -> tuple[Recipe, list[str]]:
    """Return the recipe to combine with, and any warning. ``read`` gives values and errors."""
    count, model = len(recipe.measurements.term_columns), recipe.model
    if not (count and len(plan.values)):
        return recipe, []
    terms = np.arange(0, count, -(-count // _MOST_TERMS))
    values, stds = read(terms, slice(None, None, -(-len(plan.values) // _MOST_SWEEPS)))
    decays = np.repeat(model.decays[terms], values.shape[1], axis=0)
    values, stds = values.reshape(decays.shape), stds.reshape(decays.shape)
    used = recipe.weights != 0
    origins, rates = _median_fit(decays[:, used], values[:, used], stds[:, used])
    layouts = np.unique(plan.layouts, axis=0, return_inverse=True)[1].ravel()
    ratios = _ratios(layouts, values, stds, origins, rates[:, None] * decays)
    if (ratios == 1).all():
        return recipe, []
    # It is not known which of a layout's gates has jumped.
    spreads = np.where(ratios[:, None] > 1, fitted.JUMPED_LAYOUT_SPREAD, model.spreads)
    model = dataclasses.replace(model, values=model.values * ratios[:, None], spreads=spreads)
    for kept in (used & (ratios == 1), used):
        if (weights := solved_again(recipe, model, np.flatnonzero(kept))) is not None:
            recipe = recipe.reweighed(weights, model)
            break
    return recipe, [
        f"The error of the layouts {np.unique(plan.layouts[ratios > 1], axis=0).tolist()} has "
        f"jumped, to up to {ratios.max():.2g} times what was expected. They get no weight "
        "where other layouts can take their place. Refresh the backend."
    ]


def _median_fit(decays: np.ndarray, values: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each term's ideal value and rate, by the least absolute deviations of logarithms."""
    middles = np.median(values, axis=1)
    clear = np.abs(middles) > np.maximum(CLEAR_TERM, 3 * np.median(stds, axis=1))
    logs = np.log(np.maximum(values * np.sign(middles)[:, None], 0.01))
    trust = np.ones_like(logs)
    for _ in range(_MEDIAN_STEPS):
        trust /= trust.sum(axis=1, keepdims=True)
        centred = decays - (trust * decays).sum(axis=1, keepdims=True)
        spread = np.maximum((trust * centred**2).sum(axis=1), 1e-24)
        rates = np.clip(-(trust * centred * logs).sum(axis=1) / spread, 0, fitted.FASTEST_RATE[0])
        lifted = logs + rates[:, None] * decays
        heights = (trust * lifted).sum(axis=1)
        trust = 1 / np.maximum(np.abs(lifted - heights[:, None]), 1e-3)
    return clear * np.sign(middles) * np.exp(np.minimum(heights, 0)), rates


def _ratios(
    layouts: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    origins: np.ndarray,
    exponents: np.ndarray,
) -> np.ndarray:
    """Return each variant's shown error over its assumed one where that has jumped, and else 1."""
    expected = origins[:, None] * np.exp(-exponents)
    # Terms share their shots, so their errors add up. Noise also moves a small term on its own.
    moved = fitted.SENSITIVITY_ERROR * (1 - origins[:, None] ** 2) * exponents * np.exp(-exponents)
    ratios, errors = np.ones(layouts.max() + 1), np.hypot(stds, moved)
    trials = np.geomspace(1, _LARGEST_JUMP, 40)[:, None, None]
    for layout in range(len(ratios)):
        own = layouts == layout
        fits = expected[:, own] * np.exp(-(trials - 1) * exponents[:, own])
        best = ((fits - values[:, own]) ** 2).sum(axis=(1, 2)).argmin()
        lost = expected[:, own] - fits[best]
        doubt = np.linalg.norm((np.abs(lost) * errors[:, own]).sum(axis=0))
        if trials[best] > fitted.JUMP and (lost**2).sum() > _SIGNIFICANCE * doubt:
            ratios[layout] = trials[best].item()
    return ratios[layouts]
