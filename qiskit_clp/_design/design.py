"""What a PUB asks of the rule in ``rule.py``, and the design that it gets.

A *variant* is the circuit on one layout: as it is, folded, or with injected noise. An *experiment*
is one circuit that is sent, with one or more variants side by side. A *design* is a set of
variants, their weights, and the experiments that hold them.
"""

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
        candidates: The designs that the PUB can choose from.
        settings: The number of its parameter sets times that of its measurement bases. Each such
            setting takes all the shots of a design.
        precision: The standard deviation by shot noise that its values may have. It is 0 for exact
            values, and where a budget sets the shots.
        scale: The factor by which a Pauli term is more precise than its observable. It is 1 for a
            base estimator that samples. On a simulator that adds noise of a given size whatever the
            coefficients, it is the largest coefficient with which a term is submitted.
        name: The prefix that names the PUB in an error message.
    """

    candidates: Candidates
    settings: int
    precision: float
    scale: float = 1.0
    name: str = ""


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The variants and weights that one PUB gets.

    The rule compares many designs by ``expected`` alone, so the variants and the weights are worked
    out only when they are asked for.

    Attributes:
        demand: What the PUB asked for.
        shots: The shots that the design is made for, over all its experiments and for each setting.
            They include the factor ``demand.scale**2``, so that they give a term's shot noise.
        spread: The relative standard deviation of each error rate, after any probes.
        expected: The bias and the error that the rule expects of the design.
        why_unmitigated: The reason why the quietest layout runs unmitigated, or ``None`` if the
            design mitigates.
        shortfall: If it runs unmitigated because no design keeps within the options, a clause that
            tells the user why none does.
        rejected: If it runs unmitigated because the best design would do harm, the forecast of that
            design. If no term has any signal left, it is the quietest layout's own forecast.
    """

    demand: Demand
    shots: float
    spread: float
    expected: Forecast
    why_unmitigated: str | None = None
    shortfall: str = ""
    rejected: Forecast | None = None

    @functools.cached_property
    def _solved(self) -> tuple[Variants, np.ndarray, Forecast]:
        """The variants, their weights in the linear value, and their forecast."""
        if self.why_unmitigated:
            return self.demand.candidates.quietest, np.ones(1), self.unmitigated
        return self.demand.candidates.solved(self.shots, self.spread)

    @property
    def mitigates(self) -> bool:
        """Whether the design is more than the quietest layout alone."""
        return self.why_unmitigated is None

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
        """``[variant]``, the weights that all terms share in the linear value.

        They cancel the *error sum*, which is a variant's total error by the calibration.
        """
        return self._solved[1]

    @property
    def forecast(self) -> Forecast:
        """The weights by which the experiments share the shots, and their predicted error."""
        return self._solved[2]

    @functools.cached_property
    def unmitigated(self) -> Forecast:
        """The forecast of the quietest layout alone, at the same shots."""
        return self.demand.candidates.unmitigated(self.shots)

    @property
    def strategy(self) -> str:
        """The strategy behind the design, or ``"none"`` for the quietest layout alone."""
        protocol = self.demand.candidates.protocol
        return "none" if self.why_unmitigated else protocol.strategy if protocol else "balanced"

    @property
    def reason(self) -> str:
        """Why this design was chosen, as a clause for the plan's summary."""
        if self.why_unmitigated or self.demand.candidates.protocol:
            return self.why_unmitigated or "as asked"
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
        return protocol.cycles if protocol and self.mitigates else None

    @property
    def without_twirl(self) -> bool:
        """Whether to leave out our twirl, which is slow to plan, as no term has signal left."""
        hopeless = not self.mitigates and self.demand.candidates.hopeless
        return hopeless and self.problem.options.twirl == "auto"
