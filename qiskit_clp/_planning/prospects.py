"""Whether a design will help the observables that were asked for, and if not, why."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.forecast import Forecast, forecast
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.shots import expected_rates
from qiskit_clp._design.strategy import wants_cyclic
from qiskit_clp._design.tradeoff import fold_advice
from qiskit_clp._planning.recipe import magnitudes
from qiskit_clp._planning.search import Search, Solution
from qiskit_clp._pubs.observables import Measurements

_MOST_TERMS = 128
"""Of more terms, an even sample is judged."""
_MOST_GATES = 5000
"""Terms are not followed through more two-qubit gates than this, which would take many seconds."""


@dataclasses.dataclass(frozen=True)
class Prospects:
    """The bias of a typical Pauli term of the observables.

    Attributes:
        mitigated: With the design.
        unmitigated: On the quietest layout alone.
        cause: What leaves most of the first, and what would help.
        drift: The part of the first that is due to drift, or would be on hardware.
        rest: The other part, without what folds leave, since probes help to cancel that too.
        worthwhile: Whether it saves shots, at a bias that the shot noise hides.
    """

    mitigated: float
    unmitigated: float
    cause: str
    drift: float = 0.0
    rest: float = 0.0
    worthwhile: bool = False

    @property
    def harmful(self) -> bool:
        """Whether the design is predicted to be no better than the quietest layout."""
        return not self.worthwhile and self.mitigated >= fitted.HARMFUL_SHARE * self.unmitigated > 0

    @property
    def doubtful(self) -> bool:
        """Whether it is predicted to gain so little that it may well be worse."""
        return not self.worthwhile and self.mitigated > fitted.DOUBTFUL_SHARE * self.unmitigated > 0


def prospects(
    search: Search, template: Template, solution: Solution, measurements: Measurements
) -> Prospects:
    """Judge the design on the terms, each as far as it counts in its observables."""
    if not measurements.terms:
        return Prospects(0.0, 0.0, "")
    squares = magnitudes(measurements.coefficients, 2)
    norms = squares.sum(axis=1)
    rows = np.unique(np.linspace(0, len(measurements.terms) - 1, _MOST_TERMS).astype(int))
    shares = (squares.T @ (1 / np.where(norms, norms, 1)))[rows]
    problem, design = solution.problem, solution.design
    labels = design.features.labels
    if wants_cyclic(problem) or sum(pair[3] for pair in problem.footprint.pairs) > _MOST_GATES:
        # Rotations treat all sites alike, so it matters little which of them a term feels.
        supports = measurements.supports[rows]
        rates = expected_rates(supports, template.cone_shares(supports))
        sensitivities = np.outer(rates, np.ones(len(labels)))
    else:
        values, sites = search.sensitivities(template, tuple(measurements.terms[n] for n in rows))
        column = {site: number for number, site in enumerate(sites)}
        sensitivities = values[:, [column[frozenset(label.slots)] for label in labels]]
    found = forecast(problem, design, sensitivities)

    def typical(biases: np.ndarray) -> float:
        return float(np.sqrt(np.average(biases**2, weights=shares)))

    parts = Forecast(*map(np.array, map(typical, found)))
    drift, rest = float(parts.drift), float(np.hypot(parts.uneven, parts.strong))
    # A simulator that follows the calibration is planned for like hardware, but cannot drift.
    parts = parts._replace(drift=parts.drift * problem.stale)
    bias = float(np.hypot(np.hypot(parts.drift, parts.misfolded), rest))
    return Prospects(
        mitigated=bias,
        unmitigated=float(parts.unmitigated),
        cause=_cause(problem, parts),
        drift=drift,
        rest=rest,
        worthwhile=design.overhead < 1 and bias < problem.precision / 2,
    )


def _cause(problem: Problem, parts: Forecast) -> str:
    size, working = problem.footprint.size, int(problem.device.alive.sum())
    options, fold = problem.options, fold_advice(problem)
    faded = parts.unmitigated > -fitted.TYPICAL_TERM * np.expm1(-fitted.STRONGEST_NOISE["auto"])
    if faded or parts.strong > max(parts.uneven, parts.drift):
        return "The noise is too strong to be extrapolated. Shorten the circuit."
    if size > fitted.CROWDED_SHARE * working:
        return (
            f"The circuit has too few good layouts, as it takes {size} of the device's {working} "
            f"working qubits. Use a larger device, or fewer qubits.{fold}"
        )
    if parts.drift > parts.uneven:
        return (
            "The layouts differ so little in noise that a day's drift of the gates can outweigh "
            f"the difference. Measure them in the same job, with probes=True.{fold}"
        )
    bounded = options.max_layouts or options.max_overhead
    return (
        "The circuit's error lies in places and channels that do not rise and fall together from "
        f"layout to layout.{' Raise max_layouts or max_overhead.' if bounded else ''}{fold}"
    )
