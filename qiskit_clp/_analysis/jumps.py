"""Finding, from a folded run's own values, the layouts whose error has jumped.

Folding cancels a layout's error, whatever that is. But a gate that has become many times worse
leaves its layouts little signal to extrapolate. Their values show it: all terms decay much faster
there than elsewhere. An error has *jumped* if it is over ``fitted.JUMP`` times the expected one.
Such layouts get no weight. If the others do not suffice, they stay, with the error that they show.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *sweep* is one
set of parameter values. The model here has the calibration's features, unless the run has
injection, or references that failed, in which case it has each slot's two channels. All features of
a layout are scaled alike, so either kind serves.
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

_LARGEST_JUMP = 30.0
"""The largest factor on a layout's error that is tried."""
_MOST_TERMS = 128
"""The most Pauli terms, evenly spaced, that are examined."""
_MOST_SWEEPS = 8
"""The most sweeps, evenly spaced, that are examined."""
_MEDIAN_STEPS = 12
"""The steps of reweighted least squares that approach the fit of least absolute deviations."""

Read = Callable[[np.ndarray, slice], tuple[np.ndarray, np.ndarray]]
"""Given indices of terms and a slice of sweeps, returns the values and their standard errors as
``[term, sweep, variant]``, with readout undone."""


def without_jumps(plan: PubPlan, recipe: Recipe, read: Read) -> tuple[Recipe, list[str]]:
    """Scale up the errors of layouts that have jumped, and solve the shared weights again.

    Args:
        plan: The PUB's plan.
        recipe: Its recipe, as any probes have revised it.
        read: Reads the terms' measured values.

    Returns:
        The recipe to combine with, which is ``recipe`` itself if nothing has jumped or no weights
        are found; and a list with one warning if anything has jumped.
    """
    count, model = len(recipe.measurements.term_columns), recipe.model
    if not (count and len(plan.values)):
        return recipe, []
    terms = np.arange(0, count, -(-count // _MOST_TERMS))
    values, stds = read(terms, slice(None, None, -(-len(plan.values) // _MOST_SWEEPS)))
    decays = np.repeat(model.decays[terms], values.shape[1], axis=0)
    values, stds = values.reshape(decays.shape), stds.reshape(decays.shape)
    used = recipe.weights != 0
    ideals, rates = _median_fit(decays[:, used], values[:, used], stds[:, used])
    layouts = np.unique(plan.layouts, axis=0, return_inverse=True)[1].ravel()
    ratios = _ratios(layouts, values, stds, ideals, rates[:, None] * decays)
    if (ratios == 1).all():
        return recipe, []
    # It is not known which of a layout's gates has jumped, so each of its errors is uncertain.
    spreads = np.where(ratios[:, None] > 1, fitted.JUMPED_LAYOUT_SPREAD, model.spreads)
    model = dataclasses.replace(model.scaled(ratios), spreads=spreads)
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
    """Fit ``ideal * exp(-rate * decays)`` to each row, by least absolute deviations of logarithms.

    Like a median, this fit follows the majority of the variants and not the few that have jumped.

    Args:
        decays: ``[row, variant]``, the predicted decays. A row is one term in one sweep.
        values: ``[row, variant]``, the measured values.
        stds: ``[row, variant]``, their standard errors.

    Returns:
        ``[row]``, the ideal values, which are 0 for rows too small or too noisy to judge by; and
        ``[row]``, the rates.
    """
    medians = np.median(values, axis=1)
    clear = np.abs(medians) > np.maximum(CLEAR_TERM, 3 * np.median(stds, axis=1))
    logs = np.log(np.maximum(values * np.sign(medians)[:, None], 0.01))
    weights = np.ones_like(logs)
    for _ in range(_MEDIAN_STEPS):
        weights /= weights.sum(axis=1, keepdims=True)
        centred = decays - (weights * decays).sum(axis=1, keepdims=True)
        spread = np.maximum((weights * centred**2).sum(axis=1), 1e-24)
        rates = np.clip(-(weights * centred * logs).sum(axis=1) / spread, 0, fitted.FASTEST_RATE[0])
        undone = logs + rates[:, None] * decays
        intercepts = (weights * undone).sum(axis=1)
        weights = 1 / np.maximum(np.abs(undone - intercepts[:, None]), 1e-3)
    return clear * np.sign(medians) * np.exp(np.minimum(intercepts, 0)), rates


def _ratios(
    layouts: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    ideals: np.ndarray,
    exponents: np.ndarray,
) -> np.ndarray:
    """Return ``[variant]``, the factor by which its layout's error has jumped, or 1 if it has not.

    Each layout gets the one factor on its decays that best fits all rows on all its variants.

    Args:
        layouts: ``[variant]``, the number of each variant's layout, counted from 0.
        values: ``[row, variant]``, the measured values. A row is one term in one sweep.
        stds: ``[row, variant]``, their standard errors.
        ideals: ``[row]``, the fitted ideal values.
        exponents: ``[row, variant]``, the fitted decays without any jump.
    """
    expected = ideals[:, None] * np.exp(-exponents)
    # Noise also shifts a small term by amounts that its size does not bound.
    moved = fitted.SENSITIVITY_ERROR * (1 - ideals[:, None] ** 2) * exponents * np.exp(-exponents)
    ratios, errors = np.ones(layouts.max() + 1), np.hypot(stds, moved)
    trials = np.geomspace(1, _LARGEST_JUMP, 40)[:, None, None]
    for layout in range(len(ratios)):
        on_layout = layouts == layout
        fits = expected[:, on_layout] * np.exp(-(trials - 1) * exponents[:, on_layout])
        best = ((fits - values[:, on_layout]) ** 2).sum(axis=(1, 2)).argmin()
        lost = expected[:, on_layout] - fits[best]
        # Terms share their shots, so their errors add linearly. Variants add in quadrature.
        std = np.linalg.norm((np.abs(lost) * errors[:, on_layout]).sum(axis=0))
        if trials[best] > fitted.JUMP and (lost**2).sum() > fitted.JUMP_SIGNIFICANCE * std:
            ratios[layout] = trials[best].item()
    return ratios[layouts]
