"""What a plan warns of, from its design and its base estimator."""

from __future__ import annotations

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.folding import unfolded
from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.tradeoff import REMEDY, fold_advice
from qiskit_clp._design.weights import sides_of
from qiskit_clp._options import is_fixed_protocol
from qiskit_clp._planning.prospects import Prospects
from qiskit_clp._planning.recipe import Recipe

_UNMITIGATED = "Gate noise is not mitigated, and the circuit runs on its quietest layout alone."


def of_instructions(template: Template, base: BaseTraits) -> list[str]:
    """Warn of instructions that the base estimator runs badly."""
    sampled = template.names & base.trajectories
    if "reset" in sampled and not template.resets_entangled_qubit:
        sampled -= {"reset"}
    return [
        f"{base.name} simulates {name} by drawing outcomes at random and leaves that out of stds, "
        "which are then too small. Use a base estimator that samples, such as BackendEstimatorV2."
        for name in sorted(sampled)
    ]


def of_noise(recipe: Recipe, extrapolator: str) -> list[str]:
    """Warn of noise that is too strong to be extrapolated."""
    felt = recipe.error_sums @ sides_of(recipe.weights)[:, 0] * recipe.cone_shares.max(initial=0)
    if felt <= (limit := fitted.STRONGEST_NOISE[extrapolator]):
        return []
    return [
        f"The noise is too strong for the model: an observable feels an error sum of {felt:.2g} "
        f"even on the quiet layouts, and the {extrapolator} extrapolator holds up to about "
        f"{limit}. Expect a bias that stds do not show. Shorten the circuit or use a quieter "
        "device."
    ]


def of_harm(rejected: Prospects) -> str:
    """Tell that the quietest layout runs alone, in place of a design with these prospects."""
    return (
        f"{_UNMITIGATED} No design promises a gain: the best would leave a bias of about "
        f"{rejected.mitigated:.2g} a term, against {rejected.unmitigated:.2g} without it. "
        f"{rejected.cause}"
    )


def of_design(design: Design, problem: Problem, outlook: Prospects) -> list[str]:
    """Warn of a design that costs much or cancels little."""
    options, warnings = problem.options, []
    if design.shortfall:
        warnings.append(
            f"{_UNMITIGATED} That is because {design.shortfall}. {REMEDY}{fold_advice(problem)}"
        )
    if options.max_overhead is None and design.overhead > fitted.COSTLY_OVERHEAD:
        warnings.append(
            f"The layouts differ little in noise, so the sampling overhead is "
            f"{design.overhead:.0f}. Set max_overhead to accept that, or to bound it."
            f"{fold_advice(problem)}"
        )
    if design.size > 1 and not is_fixed_protocol(options) and outlook.doubtful:
        warnings.append(
            f"Mitigation may gain little, or even do harm: it is predicted to leave a bias of "
            f"{outlook.mitigated:.2g} a term, against {outlook.unmitigated:.2g} without it. "
            f"{outlook.cause}"
        )
    exact = options.channels != "auto" and design.strategy == "balanced"
    if exact and design.uncancelled > 1e-6:
        warnings.append(
            f"The channels cannot be cancelled on every site within the bounds: "
            f"{design.uncancelled:.1%} of the first-order error stays. Raise max_layouts or "
            f"max_overhead, or accept this with channels='auto'.{fold_advice(problem)}"
        )
    return warnings


def of_base(base: BaseTraits, design: Design, precision: float | None) -> list[str]:
    """Warn where the base estimator's error bars will be wrong for these layouts."""
    warnings = []
    if precision and base.seed_warning and design.size > 1:
        warnings.append(base.seed_warning)
    if design.layouts.size and design.layouts.shape[1] >= base.samples_noise_from:
        warnings.append(
            "Aer samples noise trajectories for this circuit and leaves that out of stds, which "
            "are then too small. Use method='density_matrix'."
        )
    return warnings


def of_folds(template: Template, design: Design, base: BaseTraits) -> list[str]:
    """Tell of the noise that folding does not scale as planned."""
    if design.folds.max() == 1:
        return []
    notes = []
    if names := unfolded(template.circuit, template.device):
        notes.append(f"what has no inverse is run once, and not folded: {', '.join(names)}")
    return notes


def notes(base: BaseTraits, recipe: Recipe) -> list[str]:
    """Tell of a limit that the base estimator has with or without mitigation."""
    if base.ignores_correlations and np.diff(recipe.coefficients.indptr).max(initial=0) > 1:
        return [
            "the base estimator adds the errors of an observable's terms in quadrature, so stds "
            "are too small if terms that are measured together are positively correlated"
        ]
    return []
