"""Giving a PUB's experiments their shots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design.design import Design
from qiskit_clp._design.shots import decay_headroom, expected_rates, layout_precisions
from qiskit_clp._design.weights import experiment_gains
from qiskit_clp._planning.recipe import Recipe

_FEWEST_SHOTS = 32
"""With fewer, an experiment's own estimate of its error is too rough."""


class Allotment(NamedTuple):
    """The shots of each experiment.

    Attributes:
        precisions: The precision of each; ``None`` leaves it to the base estimator.
        headroom: The factor by which they are finer, to leave room for undoing decay.
    """

    precisions: list[float | None]
    headroom: float


def allot(
    design: Design, recipe: Recipe, base: BaseTraits, *, precision: float | None, decays: bool
) -> Allotment:
    """Share out the shots that give the mitigated values their precision.

    Args:
        design: The design.
        recipe: The terms, and how far readout shrinks them.
        base: The base estimator.
        precision: The target.
        decays: Whether the extrapolator undoes decay.
    """
    if not (precision and design.experiments):
        return Allotment([precision] * len(design.experiments), 1.0)
    headroom = 1.0
    if decays:
        rates = expected_rates(recipe.supports, recipe.cone_shares)
        headroom = decay_headroom(recipe.weights, recipe.worst_mean(rates) * recipe.error_sums)
    gains = recipe.weights * headroom
    if recipe.readout_errors.any():
        # Rescaling amplifies shot noise too. The observable that suffers most sets the shots.
        gains = gains * np.sqrt(recipe.worst_mean(recipe.contrast**-2))
    precisions = layout_precisions(
        experiment_gains(gains, design.experiments), float(precision), base.tiers
    )
    if base.samples:
        precisions = np.minimum(precisions, _FEWEST_SHOTS**-0.5)
    return Allotment([base.effective_precision(each) for each in precisions.tolist()], headroom)
