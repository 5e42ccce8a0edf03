r"""The rule that spends a run's shots so that the predicted error is least.

*Probes* are short circuits that measure the device's errors, and the PUBs of a run share them. So
the rule tries a few shares of the shots for the probes, gives each PUB its best design (variants,
weights and experiments) for the remaining shots, and takes the share with the least

.. math::

    \sum_{\text{PUBs}} \big( \text{bias}^2 + \text{cost} / \text{shots} \big).

Each summand is the objective, equation (4) of ``docs/explanation/method.rst``, at its minimum. The
*cost* is the variance of a typical term's mitigated value at one shot, and the shots are those of
one *setting*, which is one parameter set in one measurement basis.

Given precisions in place of a budget, the rule is inverted: it seeks the shots at which the best
designs have that shot noise.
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
"""A design is harmful if it is predicted to leave this share of the unmitigated error, or more.

The quietest layout then runs alone, if the options allow that.
"""

_ASKED_PROBE_SHOTS = 20_000.0
"""The fewest shots that probes get in a run at a precision, if the user has asked for probes."""
_MOST_PROBE_SHOTS = 2e6
"""The most shots that all probes of a run get together."""
_LEAST_PROBE_GAIN = 1.05
"""The factor by which probes must cut the predicted error, since they take the client seconds."""
_PROBE_SHARES = (0.1, 0.2, 0.35, 0.5)
"""The shares of a run's shots that are tried for the probes, in rising order."""
_MOST_HEADROOM = 2.0
"""The factor by which undoing decay may take a design's cost beyond the bound on the overhead.

It applies at a precision, where the cost sets the shots. A costlier design counts as harmful.
"""
STEPS_PER_DOUBLING = 6
"""Shots are rounded to this many steps per doubling, so that similar runs share cached designs."""

Probing = Literal["never", "if worthwhile", "always"]
"""Whether a run has probes: never, only if they cut the predicted error enough, or in any case."""


class Choice(NamedTuple):
    """The designs and the probes that the rule has chosen for a run.

    Attributes:
        designs: The design of each PUB.
        probe_shots: The shots of all probes together. It is 0 for probes without shot noise, and
            ``None`` for no probes.
        gain: The factor by which these probes cut the predicted error at equal total shots. The
            comparison is with no probes or, if probes are required, with the fewest shots for them.
    """

    designs: list[Design]
    probe_shots: float | None
    gain: float = 1.0


def may_run_alone(options: CLPOptions) -> bool:
    """Tell whether the options let the quietest layout run unmitigated, if that is best."""
    return options.strategy == "auto" and options.cycles is None and options.channels == "auto"


def for_budget(
    demands: Sequence[Demand], shots: float, probing: Probing, most_probe_shots: float
) -> Choice:
    """Choose the designs and the probes for a given number of shots.

    Every value counts alike in the summed squared error. That sum is least if each PUB's shots per
    setting are in proportion to the square root of its cost.

    Args:
        demands: What each PUB asks for.
        shots: The shots of all PUBs, over all their settings, and of the probes.
        probing: Whether to run probes.
        most_probe_shots: The most shots that the probes may get.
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
    """Choose the designs and the probes whose shot noise just meets each PUB's precision.

    The shots needed depend on the designs' costs, and the best designs depend on the shots, so the
    two are found in turn, three times over. A PUB of precision 0 is designed for exact values.

    Args:
        demands: What each PUB asks for.
        probing: Whether to run probes.
        most_probe_shots: The most shots that the probes may get.
    """
    noisy = [number for number, demand in enumerate(demands) if demand.precision]
    choice = Choice([], 0.0 if probing == "always" else None)
    if noisy:
        with_precision = [demands[number] for number in noisy]
        costs = np.array([1 / demand.candidates.problem.copies for demand in with_precision])
        settings, share = np.array([demand.settings for demand in with_precision]), 0.0
        for _ in range(3):
            wanted = costs / np.array([demand.precision for demand in with_precision]) ** 2
            total = float(settings @ wanted) / (1 - share)
            if probing == "always":
                total = max(total, float(settings @ wanted) + _ASKED_PROBE_SHOTS)
            shots = _rounded(total, up=True)
            probe_choices = _probe_shots(shots, probing, _ASKED_PROBE_SHOTS, most_probe_shots)
            choice = _best(with_precision, wanted, shots, probe_choices)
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
    """List the numbers of shots to try for the probes. The first is the least, and 0 means none.

    Args:
        total: The shots of the whole run.
        probing: Whether to run probes.
        least: The fewest shots for probes that are required. ``most`` overrides it.
        most: The most shots that the probes may get.
    """
    probe_choices = [0.0] if probing != "always" else [min(least, most)]
    if probing != "never":
        shares = (min(share * total, _MOST_PROBE_SHOTS, most) for share in _PROBE_SHARES)
        probe_choices += [
            each for each in shares if each >= max(probe_choices[0], LEAST_PROBE_SHOTS)
        ]
    return probe_choices


def _best(
    demands: Sequence[Demand], ratios: np.ndarray, total: float, probe_choices: Sequence[float]
) -> Choice:
    """Return the shots for the probes, and the designs, with the least summed squared error.

    Probes are left out if they would serve only PUBs that run unmitigated.

    Args:
        demands: What each PUB asks for.
        ratios: ``[PUB]``, in proportion to the shots that each setting of a PUB is to get.
        total: The shots of all PUBs and the probes together.
        probe_choices: The shots to try for the probes, as :func:`_probe_shots` lists them.
    """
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
        for probe_shots in probe_choices
    ]
    errors = [sum(each.expected.error**2 for each in designs) for designs in found]
    best = lowest(np.array(errors) * np.where(probe_choices, _LEAST_PROBE_GAIN**2, 1))
    if not probe_choices[best] or not any(design.mitigates for design in found[best]):
        return Choice(found[0 if not probe_choices[0] else best], None)
    return Choice(found[best], probe_choices[best], math.sqrt(errors[0] / errors[best]))


def _decide(demand: Demand, shots: float, spread: float) -> Design:
    """Return a PUB's best design, or the quietest layout alone if no design would do better.

    Args:
        demand: What the PUB asks for.
        shots: The shots of all the design's experiments together, for each setting.
        spread: The relative standard deviation of each error rate, after any probes.

    Raises:
        CLPError: If no design keeps within the options, and the circuit may not run unmitigated.
    """
    candidates = demand.candidates
    quietest = candidates.unmitigated(shots)
    alone = functools.partial(Design, demand, shots, spread, quietest)
    if candidates.needless:
        return alone(candidates.needless)
    optional = may_run_alone(candidates.problem.options)
    reason = "no design is predicted to beat the quietest layout"
    if optional and candidates.hopeless:
        return alone(reason, rejected=quietest)
    try:
        forecast = candidates.forecast(shots, spread)
    except NoDesignError as error:
        if optional and error.shortfall:
            return alone(reason, shortfall=error.shortfall)
        raise CLPError(f"{demand.name}{error}") from None
    if demand.precision or candidates.problem.exact:
        # The shot noise is the same with and without mitigation, so the biases are compared. A
        # design also passes if shot noise hides its bias and, being packed, it takes fewer shots.
        bias_is_hidden = (
            forecast.overhead < 1 and forecast.bias < demand.precision / demand.scale / 2
        )
        harmful = forecast.bias >= HARMFUL_SHARE * quietest.bias and not bias_is_hidden
        harmful |= bool(demand.precision) and forecast.cost > (
            candidates.problem.overhead_limit * quietest.cost * _MOST_HEADROOM
        )
    else:
        harmful = forecast.error >= HARMFUL_SHARE * quietest.error
    if optional and harmful and quietest.bias:
        return alone(reason, rejected=forecast)
    return Design(demand, shots, spread, forecast)


def _rounded(shots: float, *, up: bool = False) -> float:
    """Round shots down, or up, to a power of ``2 ** (1 / STEPS_PER_DOUBLING)``. 0 stays 0."""
    if shots <= 0:
        return 0.0
    steps = (math.ceil if up else math.floor)(STEPS_PER_DOUBLING * math.log2(shots) + 1e-9)
    return 2 ** (steps / STEPS_PER_DOUBLING)
