r"""The rule: for a number of shots, the least predicted error. A precision is its inverse.

The PUBs of a run share their probes. So the rule tries a few shares of the shots for those, gives
each PUB the best of its designs for the rest, and takes the share with the least

.. math::

    \sum_{\text{PUBs}} \big( \text{bias}^2 + \text{cost} / \text{shots} \big).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from qiskit_clp._design.design import Demand, Design
from qiskit_clp._design.problem import spread_after
from qiskit_clp._design.refusals import NoDesignError
from qiskit_clp._design.ties import lowest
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
STEPS = 6
"""Shots are rounded down to so many steps in a doubling, so that like runs share their designs."""

Probing = Literal["never", "if worthwhile", "always"]


class Choice(NamedTuple):
    """What a run gets.

    Attributes:
        designs: The design of each PUB.
        probe_shots: The shots of all probes together, 0 for exact ones, or ``None`` for no probes.
        gain: How far they cut the error at equal shots.
    """

    designs: list[Design]
    probe_shots: float | None
    gain: float = 1.0


def may_run_alone(options: CLPOptions) -> bool:
    """Tell whether the options leave it to us to run just the quietest layout, if that is best."""
    return options.strategy == "auto" and options.cycles is None and options.channels == "auto"


def for_budget(
    demands: Sequence[Demand], shots: float, probing: Probing, most_probe_shots: float
) -> Choice:
    """Spend so many shots in all, of which the probes may get up to ``most_probe_shots``.

    Each value counts alike, so a PUB's shots for each setting follow the root of its cost.
    """
    ratios = np.ones(len(demands))
    if len(demands) > 1:
        # Costs are compared at the mean shots, so no search goes much further than it is used.
        mean = _rounded(shots / sum(each.settings for each in demands))
        usual = (_decide(each, mean, each.candidates.problem.drift) for each in demands)
        ratios = np.sqrt([design.expected.cost for design in usual])
    least = min(LEAST_PROBE_SHOTS, shots / 2)
    return _best(demands, ratios, shots, _probe_shots(shots, probing, least, most_probe_shots))


def for_precisions(
    demands: Sequence[Demand], probing: Probing = "never", most_probe_shots: float = math.inf
) -> Choice:
    """Find the shots at which :func:`for_budget`'s designs have just the precisions asked for."""
    noisy = [number for number, demand in enumerate(demands) if demand.precision]
    choice = Choice([], 0.0 if probing == "always" else None)
    if noisy:
        some = [demands[number] for number in noisy]
        costs = np.array([1 / demand.candidates.problem.copies for demand in some])
        settings, share = np.array([demand.settings for demand in some]), 0.0
        for _ in range(3):
            wanted = costs / np.array([demand.precision for demand in some]) ** 2
            total = float(settings @ wanted) / (1 - share)
            if probing == "always":
                total = max(total, float(settings @ wanted) + _ASKED_PROBE_SHOTS)
            shots = _rounded(total, up=True)
            options = _probe_shots(shots, probing, _ASKED_PROBE_SHOTS, most_probe_shots)
            choice = _best(some, wanted, shots, options)
            costs = np.array([design.expected.cost for design in choice.designs])
            share = min((choice.probe_shots or 0) / total, _PROBE_SHARES[-1])
    found = dict(zip(noisy, choice.designs, strict=True))
    probed = math.inf if choice.probe_shots == 0 else choice.probe_shots or 0
    designs = [
        found.get(number)
        or _decide(demand, demand.candidates.exact_shots, demand.candidates.problem.spread(probed))
        for number, demand in enumerate(demands)
    ]
    return choice._replace(designs=designs)


def _probe_shots(total: float, probing: Probing, least: float, most: float) -> list[float]:
    """List the shots to try for the probes. If they must be, they get at least ``least``."""
    options = [0.0] if probing != "always" else [min(least, most)]
    if probing != "never":
        shares = (min(share * total, _MOST_PROBE_SHOTS, most) for share in _PROBE_SHARES)
        options += [each for each in shares if each >= max(options[0], LEAST_PROBE_SHOTS)]
    return options


def _best(
    demands: Sequence[Demand], ratios: np.ndarray, total: float, options: Sequence[float]
) -> Choice:
    """Return the best of the ``options`` for the probes' shots; the PUBs get the rest by ratios."""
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
    errors = [sum(each.expected.error**2 for each in designs) for designs in found]
    best = lowest(np.array(errors) * np.where(options, _WORTH_PROBES**2, 1))
    if not options[best] or all(design.alone for design in found[best]):
        return Choice(found[0 if not options[0] else best], None)
    return Choice(found[best], options[best], math.sqrt(errors[0] / errors[best]))


def _decide(demand: Demand, shots: float, spread: float) -> Design:
    """Take the best design, or the quietest layout if no design would do better."""
    candidates = demand.candidates
    plain = candidates.unmitigated(shots)
    alone = functools.partial(Design, demand, shots, spread, plain)
    if candidates.needless:
        return alone(candidates.needless)
    optional = may_run_alone(candidates.problem.options)
    reason = "no design is predicted to beat the quietest layout"
    if optional and candidates.hopeless:
        return alone(reason, rejected=plain)
    try:
        forecast = candidates.forecast(shots, spread)
    except NoDesignError as error:
        if optional and error.shortfall:
            return alone(reason, shortfall=error.shortfall)
        raise CLPError(f"{demand.name}{error}") from None
    if demand.precision or candidates.problem.exact:
        # At a given shot noise only the bias differs, unless that hides it and packing saves shots.
        hidden = forecast.overhead < 1 and forecast.bias < demand.precision / demand.scale / 2
        harmful = forecast.bias >= HARMFUL_SHARE * plain.bias and not hidden
        harmful |= bool(demand.precision) and forecast.cost > (
            candidates.problem.overhead_limit * plain.cost * _MOST_HEADROOM
        )
    else:
        harmful = forecast.error >= HARMFUL_SHARE * plain.error
    if optional and harmful and plain.bias:
        return alone(reason, rejected=forecast)
    return Design(demand, shots, spread, forecast)


def _rounded(shots: float, *, up: bool = False) -> float:
    step = math.ceil if up else math.floor
    return 2 ** (step(STEPS * math.log2(shots) + 1e-9) / STEPS) if shots > 0 else 0.0
