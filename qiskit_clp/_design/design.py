"""What a PUB asks of the rule, and the design that it gets."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.candidates import Candidates
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.variants import Forecast, Variants


class Demand(NamedTuple):
    """What one PUB asks for.

    Attributes:
        candidates: Its designs.
        settings: Its parameter sets times its bases. Each takes a design's shots.
        precision: The shot noise that its values may have; 0 if it has none, or a budget sets it.
        scale: How many times more precise a term is than its observable, as on a simulator that
            adds noise of a given size whatever the coefficients.
        name: What an error about it starts with.
    """

    candidates: Candidates
    settings: int
    precision: float
    scale: float = 1.0
    name: str = ""


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The variants and weights that one PUB gets.

    The rule compares many designs by ``expected`` alone, so the rest is worked out when asked for.

    Attributes:
        demand: What the PUB asked for.
        shots: The shots that the design is made for, for each setting, as a term feels them.
        spread: How far each source of error may then be off, as a share.
        expected: The bias and the error that the rule expects of it.
        alone: Why the quietest layout runs alone, if it does.
        shortfall: If that is because no design keeps within the bounds, how it shows.
        rejected: If it is because the best design would do harm, that one's forecast.
    """

    demand: Demand
    shots: float
    spread: float
    expected: Forecast
    alone: str | None = None
    shortfall: str = ""
    rejected: Forecast | None = None

    @functools.cached_property
    def _solved(self) -> tuple[Variants, np.ndarray, Forecast]:
        if self.alone:
            return self.demand.candidates.alone, np.ones(1), self.unmitigated
        return self.demand.candidates.solved(self.shots, self.spread)

    @property
    def problem(self) -> Problem:
        """All that the design depends on."""
        return self.demand.candidates.problem

    @property
    def variants(self) -> Variants:
        """The variants and their experiments."""
        return self._solved[0]

    @property
    def linear_weights(self) -> np.ndarray:
        """The weight of each variant in the linear value. These cancel the error sums."""
        return self._solved[1]

    @property
    def forecast(self) -> Forecast:
        """The weights that shots are shared out for, and what they promise."""
        return self._solved[2]

    @functools.cached_property
    def unmitigated(self) -> Forecast:
        """The forecast of the quietest layout alone, at the same shots."""
        return self.demand.candidates.unmitigated(self.shots)

    @property
    def strategy(self) -> str:
        """The strategy that made it, or ``"none"`` for a single layout."""
        protocol = self.demand.candidates.protocol
        return "none" if self.alone else protocol.strategy if protocol else "balanced"

    @property
    def reason(self) -> str:
        """Why it was chosen."""
        if self.alone or self.demand.candidates.protocol:
            return self.alone or "as asked"
        if self.variants.folded:
            factors = " and ".join(f"{factor:.3g}" for factor in np.unique(self.variants.folds))
            return f"folding by {factors} predicts the least error"
        reason = "these layouts predict the least error"
        if self.variants.injects:
            reason = "these layouts with injected noise predict the least error"
        may_fold = self.problem.options.max_fold > 1
        return f"{reason}, and folding predicts no less" if may_fold else reason

    @property
    def cycles(self) -> tuple[tuple[int, ...], ...] | None:
        """The device cycles, if the layouts are their rotations."""
        protocol = self.demand.candidates.protocol
        return protocol.cycles if protocol and not self.alone else None

    @property
    def bare(self) -> bool:
        """Whether to leave out our twirl, which is slow, as no term has any signal left to gain."""
        hopeless = bool(self.alone) and self.demand.candidates.hopeless
        return hopeless and self.problem.options.twirl == "auto"
