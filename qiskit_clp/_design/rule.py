r"""The rule: for a number of shots, the least predicted error. A precision is its inverse.

The PUBs of a run share their probes. So the rule tries a few shares of the shots for those, gives
each PUB the best of its designs for the rest, and takes the share with the least

.. math::

    \sum_{\text{PUBs}} \big( \text{bias}^2 + \text{cost} / \text{shots} \big).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from qiskit_clp._design.candidates import Candidates
from qiskit_clp._design.design import Design
from qiskit_clp._design.problem import spread_after
from qiskit_clp._design.refusals import NoDesignError
from qiskit_clp._design.ties import lowest
from qiskit_clp._design.variants import Forecast
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions

LEAST_PROBE_SHOTS = 2500.0
"""With fewer shots, probes cannot tell how quiet and noisy gates have moved as a whole."""
HARMFUL_SHARE = 0.9
"""A design that is predicted to leave more of the unmitigated error is not run."""

_ASKED_PROBE_SHOTS = 20_000.0
"""The least that probes get at a precision, where the user has asked for them."""
_MOST_PROBE_SHOTS = 2e6
_WORTH_PROBES = 1.05
"""Probes take the client seconds, and must cut the error by this factor."""
_PROBE_SHARES = (0.1, 0.2, 0.35, 0.5)
_MOST_HEADROOM = 2.0
"""Undoing decay may take a precision's cost this far beyond the bound on the overhead."""
_STEPS = 6
"""Shots are rounded down to so many steps in a doubling, so that like runs share their designs."""

Probing = Literal["never", "if worthwhile", "always"]


class Probes(NamedTuple):
    """Whether a run may probe its gates, and the most shots of probes that a job has room for."""

    when: Probing = "never"
    most: float = math.inf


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


class Decision(NamedTuple):
    """What one PUB gets.

    Attributes:
        demand: What it asked for.
        shots: The shots that the design is made for, for each setting, as a term feels them.
        spread: How far each source may then be off.
        forecast: What the design promises.
        alone: Why the quietest layout runs alone, if it does.
        shortfall: If that is because no design keeps within the bounds, how it shows.
        rejected: If it is because the best design would do harm, its forecast.
    """

    demand: Demand
    shots: float
    spread: float
    forecast: Forecast
    alone: str | None = None
    shortfall: str = ""
    rejected: Forecast | None = None

    @property
    def design(self) -> Design:
        """The design."""
        if self.alone:
            return self.demand.candidates.single(self.shots, self.alone)
        return self.demand.candidates.design(self.shots, self.spread)


class Choice(NamedTuple):
    """What a run gets.

    Attributes:
        decisions: That of each PUB.
        probe_shots: The shots of all probes together, 0 for exact ones, or ``None`` for no probes.
        gain: How far they cut the error at equal shots.
    """

    decisions: list[Decision]
    probe_shots: float | None
    gain: float = 1.0


def may_run_alone(options: CLPOptions) -> bool:
    """Tell whether the options leave it to us to run just the quietest layout, if that is best."""
    return options.strategy == "auto" and options.cycles is None and options.channels == "auto"


def for_budget(demands: Sequence[Demand], shots: float, probes: Probes) -> Choice:
    """Spend so many shots in all.

    Each value counts alike, so a PUB's shots for each setting follow the root of its cost.
    """
    ratios = np.ones(len(demands))
    if len(demands) > 1:
        # Costs are compared at the mean shots, so no search goes much further than it is used.
        mean = _rounded(shots / sum(each.settings for each in demands))
        usual = (_decide(each, mean, each.candidates.problem.drift) for each in demands)
        ratios = np.sqrt([decision.forecast.cost for decision in usual])
    return _best(demands, ratios, shots, probes, least=min(LEAST_PROBE_SHOTS, shots / 2))


def for_precisions(demands: Sequence[Demand], probes: Probes) -> Choice:
    """Find the shots at which :func:`for_budget`'s designs have just the precisions asked for."""
    noisy = [number for number, demand in enumerate(demands) if demand.precision]
    choice = Choice([], 0.0 if probes.when == "always" else None)
    if noisy:
        some = [demands[number] for number in noisy]
        costs = np.array([1 / demand.candidates.problem.copies for demand in some])
        settings, share = np.array([demand.settings for demand in some]), 0.0
        for _ in range(3):
            wanted = costs / np.array([demand.precision for demand in some]) ** 2
            total = float(settings @ wanted) / (1 - share)
            if probes.when == "always":
                total = max(total, float(settings @ wanted) + _ASKED_PROBE_SHOTS)
            choice = _best(some, wanted, _rounded(total, up=True), probes, _ASKED_PROBE_SHOTS)
            costs = np.array([decision.forecast.cost for decision in choice.decisions])
            share = min((choice.probe_shots or 0) / total, _PROBE_SHARES[-1])
    found = dict(zip(noisy, choice.decisions, strict=True))
    probed = math.inf if choice.probe_shots == 0 else choice.probe_shots or 0
    decisions = [
        found.get(number)
        or _decide(demand, demand.candidates.exact_shots, demand.candidates.problem.spread(probed))
        for number, demand in enumerate(demands)
    ]
    return choice._replace(decisions=decisions)


def _best(
    demands: Sequence[Demand], ratios: np.ndarray, total: float, probes: Probes, least: float
) -> Choice:
    """Try each share for the probes. If they must be, they get at least ``least`` shots."""
    options = [0.0] if probes.when != "always" else [min(least, probes.most)]
    if probes.when != "never":
        shares = (min(share * total, _MOST_PROBE_SHOTS, probes.most) for share in _PROBE_SHARES)
        options += [each for each in shares if each >= max(options[0], LEAST_PROBE_SHOTS)]
    ratios = ratios / (ratios @ [demand.settings for demand in demands])
    found = [
        [
            _decide(
                demand,
                _rounded((total - probe_shots) * ratio * demand.scale**2),
                min(spread_after(_rounded(probe_shots)), demand.candidates.problem.drift),
            )
            for demand, ratio in zip(demands, ratios.tolist(), strict=True)
        ]
        for probe_shots in options
    ]
    errors = [sum(each.forecast.error**2 for each in decisions) for decisions in found]
    best = lowest(np.array(errors) * np.where(options, _WORTH_PROBES**2, 1))
    if not options[best] or all(decision.alone for decision in found[best]):
        return Choice(found[0 if not options[0] else best], None)
    return Choice(found[best], options[best], math.sqrt(errors[0] / errors[best]))


def _decide(demand: Demand, shots: float, spread: float) -> Decision:
    """Take the best design, or the quietest layout if no design would do better."""
    candidates = demand.candidates
    plain = Decision(demand, shots, spread, candidates.unmitigated(shots))
    if candidates.needless:
        return plain._replace(alone=candidates.needless)
    optional = may_run_alone(candidates.problem.options)
    plain = plain._replace(alone="no design is predicted to beat the quietest layout")
    if optional and candidates.hopeless:
        return plain._replace(rejected=plain.forecast)
    try:
        forecast = candidates.forecast(shots, spread)
    except NoDesignError as error:
        if optional and error.shortfall:
            return plain._replace(shortfall=error.shortfall)
        raise CLPError(f"{demand.name}{error}") from None
    if demand.precision or candidates.problem.exact:
        # At a given shot noise only the bias differs, unless that hides it and packing saves shots.
        hidden = forecast.overhead < 1 and forecast.bias < demand.precision / demand.scale / 2
        harmful = forecast.bias >= HARMFUL_SHARE * plain.forecast.bias and not hidden
        harmful |= bool(demand.precision) and forecast.cost > (
            candidates.problem.overhead_limit * plain.forecast.cost * _MOST_HEADROOM
        )
    else:
        harmful = forecast.error >= HARMFUL_SHARE * plain.forecast.error
    if optional and harmful and plain.forecast.bias:
        return plain._replace(rejected=forecast)
    return Decision(demand, shots, spread, forecast)


def _rounded(shots: float, *, up: bool = False) -> float:
    step = math.ceil if up else math.floor
    return 2 ** (step(_STEPS * math.log2(shots) + 1e-9) / _STEPS) if shots > 0 else 0.0
