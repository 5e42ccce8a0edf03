"""What a plan warns of, from its design and its base estimator."""

from __future__ import annotations

import numpy as np

from qiskit_clp._analysis.combination import Recipe
from qiskit_clp._analysis.diagnostics import UNEVEN
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design.design import Design
from qiskit_clp._design.tradeoff import COSTLY, UNSOUND
from qiskit_clp._options import CLPOptions


def of_design(design: Design, options: CLPOptions) -> list[str]:
    """Warn of a design that costs much or cancels little."""
    cautions = []
    if options.max_overhead is None and design.overhead > COSTLY:
        cautions.append(
            f"The layouts differ little in noise, so the sampling overhead is "
            f"{design.overhead:.0f}. Set max_overhead to accept that, or to bound it."
        )
    # At a coarse precision, a design may leave as much by choice. It then still predicts a gain.
    futile = design.uncancelled > UNEVEN and design.bias > design.unmitigated_bias / 2
    if design.strategy == "balanced" and (design.leftover > UNSOUND or futile):
        cautions.append(
            f"The circuit has too few good layouts on this device: {design.uncancelled:.0%} of the "
            "first-order error stays uncancelled, so mitigation may gain little, or even do harm. "
            "Use a larger device, or allow more layouts or overhead."
        )
    exact = options.channels != "auto" and design.strategy == "balanced"
    if exact and design.uncancelled > 1e-6:
        cautions.append(
            f"The channels cannot be cancelled on every site within the bounds: "
            f"{design.uncancelled:.1%} of the first-order error stays. Raise max_layouts or "
            "max_overhead, or accept this with channels='auto'."
        )
    return cautions


def of_base(base: BaseTraits, design: Design, precision: float | None) -> list[str]:
    """Warn where the base estimator's error bars will be wrong for these layouts."""
    cautions = []
    if precision and base.seed_caution and design.size > 1:
        cautions.append(base.seed_caution)
    if design.layouts.size and design.layouts.shape[1] >= base.samples_noise_from:
        cautions.append(
            "Aer samples noise trajectories for this circuit and leaves that out of stds, which "
            "are then too small. Use method='density_matrix'."
        )
    return cautions


def notes(base: BaseTraits, recipe: Recipe) -> list[str]:
    """Tell of a limit that the base estimator has with or without mitigation."""
    if base.ignores_correlations and np.diff(recipe.coefficient_starts).max(initial=0) > 1:
        return [
            "the base estimator adds the errors of an observable's terms in quadrature, so stds "
            "are too small if terms that are measured together are positively correlated"
        ]
    return []
