"""A design: the variants, weights and experiments that every strategy ends in."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.trends import trends_of
from qiskit_clp._design.variants import Forecast, Variants


class Variant(NamedTuple):
    """The circuit on one layout, at one fold factor."""

    layout: tuple[int, ...]
    fold: float = 1


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """Variants with their weights.

    Attributes:
        strategy: The strategy that made it, or ``"none"`` for a single layout.
        reason: Why it was chosen.
        variants: The variants and their experiments.
        weights: The weights of the linear value, which cancel the error sums.
        forecast: The weights that shots are shared out for, and what they promise.
        cycles: The device cycles, if the layouts are their rotations.
        bare: Whether to leave out our twirl, which is slow to build and to submit, as no term has
            any signal left to gain from it.
    """

    strategy: str
    reason: str
    variants: Variants
    weights: np.ndarray
    forecast: Forecast
    cycles: tuple[tuple[int, ...], ...] | None = None
    bare: bool = False

    @property
    def size(self) -> int:
        """The number of variants."""
        return len(self.weights)

    @property
    def layouts(self) -> np.ndarray:
        """``[variant, slot]``, the physical qubits."""
        return self.variants.layouts

    @property
    def folded(self) -> bool:
        """Whether any variant is folded."""
        return bool(self.variants.folds.max() > 1)

    @property
    def copies(self) -> int:
        """The most variants that one experiment holds."""
        return max(map(len, self.variants.experiments), default=1)

    @property
    def listed(self) -> list[Variant]:
        """The variants in plain values, in the order of the weights."""
        folds = [int(fold) if fold.is_integer() else fold for fold in self.variants.folds.tolist()]
        return list(map(Variant, map(tuple, self.layouts.tolist()), folds))

    @functools.cached_property
    def trends(self) -> np.ndarray:
        """A basis of the ways in which the calibration lets a value vary over the variants."""
        return trends_of(self.variants)

    @functools.cached_property
    def uncancelled(self) -> float:
        """The first-order error left, as a share of the least noisy layout's total.

        It is summed without regard to sign over the sites, or over the channels if that is more.
        """
        features = self.variants.features
        least = features.error_sums.min() or features.error_sums.max()
        views = features.by_site(), features.by_channel()
        return float(max(np.abs(self.weights @ v).sum() for v in views) / least) if least else 0.0

    @functools.cached_property
    def bias_bounds(self) -> tuple[float, float]:
        """Two bounds on the second-order bias, in units of ``ΔE_max``.

        Both are from Appendix C of the paper. The first uses each layout's own total error, the
        second only the largest rate: ``(d |T| q_max)**2 * sum(|w|) / 2``.
        """
        features, counts = self.variants.features, self.variants.problem.footprint.most_counts()
        sideless = [label._replace(side=0) for label in features.labels]
        labels = list(dict.fromkeys(sideless))
        errors = np.abs(features.summed(sideless))
        # The gates round a fold's inverse are not in the circuit itself, and count as one.
        gates = np.maximum([counts[label[:2]] for label in labels], 1.0)
        gates[[label.gate == "delay" for label in labels]] = 1
        largest = gates.sum() * (errors / gates).max(initial=0)
        sizes = np.abs(self.weights)
        return float(sizes @ features.error_sums**2 / 2), float(sizes.sum() * largest**2 / 2)
