"""Giving a PUB's experiments their shots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design.design import Design
from qiskit_clp._design.shots import decay_headroom, expected_rates, layout_precisions
from qiskit_clp._design.weights import experiment_gains
from qiskit_clp._planning.frames import frames_for
from qiskit_clp._planning.recipe import Recipe

_FEWEST_SHOTS = 32
"""With fewer, an experiment's own estimate of its error is too rough."""
_MOST_REPEATS = 3
"""Where a job has one precision, this many repeats give the factors 1 and 3 their best shares."""


class Allotment(NamedTuple):
    """The shots of each experiment.

    Attributes:
        precisions: The precision of each; ``None`` leaves it to the base estimator.
        repeats: How often each is run at that precision.
        headroom: The factor by which they are finer, to leave room for undoing decay.
    """

    precisions: list[float | None]
    repeats: list[int]
    headroom: float


def allot(
    design: Design,
    recipe: Recipe,
    base: BaseTraits,
    *,
    precision: float | None,
    decays: bool,
    equal_shots: bool,
    twirled: bool,
) -> Allotment:
    """Share out the shots that give the mitigated values their precision.

    Args:
        design: The design.
        recipe: The terms, and how far readout shrinks them.
        base: The base estimator.
        precision: The target.
        decays: Whether the extrapolator undoes decay.
        equal_shots: Whether the design was made for the same shots in each experiment.
        twirled: Whether we twirl, so that the repeats are frames.
    """
    if not (precision and design.experiments):
        return Allotment(
            [precision] * len(design.experiments),
            [frames_for(0) if twirled else 1] * len(design.experiments),
            1.0,
        )
    headroom = 1.0
    if decays:
        rates = expected_rates(recipe.supports, recipe.cone_shares)
        headroom = decay_headroom(recipe.weights, recipe.worst_mean(rates) * recipe.error_sums)
    gains = recipe.weights * headroom
    if recipe.readout_errors.any():
        # Rescaling amplifies shot noise too. The observable that suffers most sets the shots.
        gains = gains * np.sqrt(recipe.worst_mean(recipe.contrast**-2))
    gains = experiment_gains(gains, design.experiments)
    precisions, repeats = (
        layout_precisions(gains, float(precision), base.tiers),
        np.ones(len(gains)),
    )
    if base.one_precision and not equal_shots:
        repeats = np.maximum(np.round(_MOST_REPEATS * gains / gains.max()), 1)
        precisions[:] = precision / np.sqrt((gains**2 / repeats).sum())
    if twirled:
        frames = frames_for(np.mean(precisions**-2))
        precisions, repeats = precisions * frames**0.5, repeats * frames
    if base.samples:
        precisions = np.minimum(precisions, _FEWEST_SHOTS**-0.5)
    paid = [base.effective_precision(each) for each in precisions.tolist()]
    return Allotment(list(paid), repeats.astype(int).tolist(), headroom)
