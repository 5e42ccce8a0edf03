"""A design: the variants, weights and experiments that every strategy ends in."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from qiskit_clp._design.features import Features, features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import bias_kernel, first_order, shot_cost, unmitigated_bias
from qiskit_clp._design.weights import overhead


class Variant(NamedTuple):
    """The circuit on one layout, at one fold factor."""

    layout: tuple[int, ...]
    fold: int = 1


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """Variants, their weights, and the experiments that hold them.

    Attributes:
        strategy: The strategy that made it, or ``"none"`` for a single layout.
        layouts: ``[variant, slot]``, the physical qubits.
        folds: The fold factor of each variant.
        weights: One a variant. They sum to 1.
        experiments: The variants that each experiment holds.
        features: The features of the variants.
        overhead: The sampling overhead.
        cost: The overhead, counting the shots that readout error costs.
        bias: The predicted bias of a Pauli term.
        leftover: The root of the summed squares of the first-order error left, as a share.
        unmitigated_bias: The predicted bias of the least noisy layout alone.
        cycles: The device cycles, if the layouts are their rotations.
        reason: Why it was chosen.
        quietest: The least error sum of all layouts that were found; 0 if that is not known.
        shortfall: If it is one layout because no design was worth running, why that is.
    """

    strategy: str
    layouts: np.ndarray
    folds: np.ndarray
    weights: np.ndarray
    experiments: tuple[tuple[int, ...], ...]
    features: Features
    overhead: float
    cost: float
    bias: float
    leftover: float
    unmitigated_bias: float
    cycles: tuple[tuple[int, ...], ...] | None = None
    reason: str = ""
    quietest: float = 0.0
    shortfall: str = ""

    @classmethod
    def build(
        cls,
        problem: Problem,
        strategy: str,
        layouts: np.ndarray,
        weights: np.ndarray,
        *,
        folds: np.ndarray | None = None,
        experiments: tuple[tuple[int, ...], ...] | None = None,
        **more: Any,
    ) -> Design:
        """Work out what follows. By default nothing is folded, and each variant runs on its own."""
        folds = np.ones(len(layouts), dtype=int) if folds is None else folds
        experiments = experiments or tuple((variant,) for variant in range(len(layouts)))
        footprint, device = problem.footprint, problem.device
        features = full = features_of(footprint, device, layouts, folds=folds)
        if device.in_full is not device:
            full = features_of(footprint, device.in_full, layouts, folds=folds)
        equal = problem.equal_shots
        kernel = bias_kernel(problem, full, layouts)
        return cls(
            strategy=strategy,
            layouts=layouts,
            folds=folds,
            weights=weights,
            experiments=experiments,
            features=features,
            overhead=overhead(weights, equal, experiments),
            cost=overhead(weights * np.sqrt(shot_cost(problem, layouts)), equal, experiments),
            bias=float(np.sqrt(abs(weights @ kernel @ weights))),
            leftover=float(np.linalg.norm(weights @ first_order(problem, features))),
            unmitigated_bias=unmitigated_bias(problem, full),
            **more,
        )

    def with_experiments(
        self, problem: Problem, experiments: tuple[tuple[int, ...], ...]
    ) -> Design:
        """Return the design with its variants in these experiments."""
        equal = problem.equal_shots
        spent = self.weights * np.sqrt(shot_cost(problem, self.layouts))
        return dataclasses.replace(
            self,
            experiments=experiments,
            overhead=overhead(self.weights, equal, experiments),
            cost=overhead(spent, equal, experiments),
        )

    @property
    def size(self) -> int:
        """The number of variants."""
        return len(self.layouts)

    @property
    def copies(self) -> int:
        """The most variants that one experiment holds."""
        return max(map(len, self.experiments), default=1)

    @property
    def variants(self) -> list[Variant]:
        """The variants, in the order of the weights."""
        return list(map(Variant, map(tuple, self.layouts.tolist()), self.folds.tolist()))

    @property
    def uncancelled(self) -> float:
        """The first-order error left, as a share of the least noisy layout's total.

        It is summed without regard to sign over the sites, or over the channels if that is more.
        """
        least = self.features.error_sums.min()
        least = least or self.features.error_sums.max()
        views = (self.features.by_site(), self.features.by_channel())
        return (
            float(max(np.abs(self.weights @ view).sum() for view in views) / least)
            if least
            else 0.0
        )

    def bias_bounds(self, problem: Problem) -> tuple[float, float]:
        """Return two bounds on the second-order bias, in units of ``ΔE_max``.

        Both are from Appendix C of the paper. The first uses each layout's own total error, the
        second only the largest rate: ``(d |T| q_max)**2 * sum(|w|) / 2``.
        """
        counts = problem.footprint.most_counts()
        sideless = [label._replace(side=0) for label in self.features.labels]
        labels = list(dict.fromkeys(sideless))
        errors = np.abs(self.features.summed(sideless))
        gates = np.array([counts[label[:2]] for label in labels])
        # The gates round a fold's inverse are not in the circuit itself, and count as one.
        gates = np.maximum(gates, 1)
        gates[[label.gate == "delay" for label in labels]] = 1
        largest_total = gates.sum() * (errors / gates).max(initial=0)
        sizes = np.abs(self.weights)
        return float(sizes @ self.features.error_sums**2 / 2), float(
            sizes.sum() * largest_total**2 / 2
        )
