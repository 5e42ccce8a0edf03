"""The errors for a problem that has no design, and the advice in them.

Extrapolation needs a *lever*: runs of the circuit that differ in noise. Layouts on different qubits
give one, and so does *folding*, which repeats gates together with their inverses.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_clp._design.problem import Problem
from qiskit_clp._errors import CLPError
from qiskit_clp._options import is_fixed_protocol

_TOO_NOISY_TO_FOLD = 0.25
"""The typical total error of two-qubit gates, per active qubit, above which no fold is advised.

With more, not even a local term keeps its signal.
"""


class NoDesignError(CLPError):
    """No design keeps within the options.

    Attributes:
        shortfall: A clause that tells the user why there is no design, if the circuit may run
            unmitigated with a warning instead. It is empty if the run must be refused.
    """

    shortfall = ""


def remedy(problem: Problem) -> str:
    """Return a sentence of advice on how to get runs that differ more in noise."""
    if why_no_fold_fits(problem):
        return fold_advice(problem).strip()
    return (
        "What would help: a device with less uniform gate errors, or with more room for the "
        f"circuit.{fold_advice(problem)}"
    )


def fold_advice(problem: Problem) -> str:
    """Return a sentence on folding, with a leading space, to append to a message.

    It recommends ``max_fold=3``, or says why the given ``max_fold`` allows no fold. It is empty if
    ``max_fold`` is already 3 or more, or if the circuit is too noisy to fold.
    """
    if too_small := why_no_fold_fits(problem):
        return f" Nothing can be folded: {too_small}."
    footprint, table = problem.footprint, problem.device.pair_table
    typical = sum(
        count * np.median(errors)
        for name, _, _, count in footprint.pairs
        if (errors := (sums := np.abs(table(name)).sum(axis=2))[np.isfinite(sums)]).size
    )
    if problem.options.max_fold >= 3 or typical > _TOO_NOISY_TO_FOLD * footprint.size:
        return ""
    free = " with strategy='auto' and no cycles" if is_fixed_protocol(problem.options) else ""
    return f" If you can afford three times the gates, max_fold=3{free} needs no spare layouts."


def why_no_fold_fits(problem: Problem) -> str | None:
    """Return a clause that names the least useful ``max_fold``, if the given one is too small.

    The result is ``None`` if ``max_fold`` is 1, which asks for no folds, or if some fold fits.
    """
    given, layers = problem.options.max_fold, problem.footprint.layers
    # The smallest fold runs one whole layer of two-qubit gates twice more.
    if given == 1 or (given - 1) / 2 * layers + 1e-9 >= 1:
        return None
    least = math.ceil(100 + 200 / layers) / 100
    return (
        f"a fold repeats a whole layer of two-qubit gates, and this circuit has {layers}, so it "
        f"takes max_fold={least:g} or more in place of {given:g}"
    )


def no_lever(problem: Problem, found: str, *, shortfall: bool = False) -> NoDesignError:
    """Return the error for a circuit whose layouts do not differ in noise.

    Args:
        problem: The problem, for the advice.
        found: A clause that says what was found instead.
        shortfall: Whether the circuit may run unmitigated, with ``found`` as the reason.
    """
    error = NoDesignError(
        f"No lever for extrapolation: it needs layouts that differ in noise, but {found}. "
        f"{remedy(problem)}"
    )
    error.shortfall = found if shortfall else ""
    return error


def all_alike(count: int) -> str:
    """Return a clause that says that all ``count`` layouts have the same total error."""
    if count == 1:
        return "the circuit fits the device in only one way"
    return (
        f"all {count} layouts found have the same total error, as on a uniform device or for a "
        "circuit that fills it"
    )


def too_costly(problem: Problem, least: float) -> NoDesignError:
    """Return the error for a circuit whose cheapest design has too large an overhead, ``least``.

    The circuit may run unmitigated instead, unless the bound is the user's own ``max_overhead``.
    """
    cause, advice = "The layouts differ too little in noise", f" {remedy(problem)}"
    if problem.injection:
        cause, advice = "Cancelling the noise costs too many shots", ""
    error = NoDesignError(
        f"{cause}: the cheapest design has a sampling overhead of {least:.4g}, and max_overhead is "
        f"{problem.overhead_limit:.4g}. Raise max_overhead or max_layouts, or cancel fewer "
        f"channels.{advice}"
    )
    if problem.options.max_overhead is None:
        error.shortfall = (
            f"the layouts differ so little in noise that the overhead would be {least:.0f}"
        )
    return error


def check_device(problem: Problem) -> None:
    """Raise ``CLPError`` if a two-qubit gate of the circuit works nowhere or has no error rates."""
    device = problem.device
    for name in problem.gates:
        if not device.substitutes(name):
            raise CLPError(
                f"The circuit needs working {name} gates, but on this device all are dead (their "
                "error, or that of their qubits, is 0.5 or more). Refresh the calibration or use "
                "another device."
            )
        if not device.pair_channels or np.isnan(device.pair_table(name)).all():
            raise CLPError(device.channels.missing())
