"""From a problem to a design: the choice of strategy."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from qiskit_clp._design.balanced import balanced_design, embeddings_of, random_design
from qiskit_clp._design.cyclic import cyclic_design, usable_cycles
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.gate_types import classify
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import shot_cost
from qiskit_clp._design.tradeoff import COSTLY, choose
from qiskit_clp._errors import CLPError

_NEGLIGIBLE = 0.005
"""A circuit of one-qubit gates with less total error than this is not worth the extra shots."""
_HOPELESS_READOUT = 0.45


def wants_cyclic(problem: Problem) -> bool:
    """Tell whether the options ask for the cyclic strategy."""
    return problem.options.strategy == "cyclic" or problem.options.cycles is not None


def find_design(problem: Problem, home: tuple[int, ...] | None = None) -> Design | None:
    """Return the design, or ``None`` if the circuit fits nowhere without routing.

    Qubits with very bad readout are let back in only if the circuit needs them.

    Args:
        problem: What to design for.
        home: A layout that the circuit is known to have been made for.
    """
    _check_device(problem)
    conditions = problem.conditions
    lenient = _HOPELESS_READOUT if conditions.noisy_readout else 1.0
    readout = problem.device.readout
    if problem.options.cycles is not None:
        return _design(_allowing(problem, 1.0), home)
    if not ((readout > conditions.worst_readout) & (readout <= lenient)).any():
        return _design(problem, home)
    strict = None
    with contextlib.suppress(CLPError):
        strict = _design(problem, home)
    if strict is None:
        return _design(_allowing(problem, lenient), home)
    if strict.overhead > COSTLY:
        with contextlib.suppress(CLPError):
            if (other := _design(_allowing(problem, lenient), home)) is not None:
                return choose(problem, [strict, other], other.unmitigated_bias)
    return strict


def single_layout(problem: Problem, layouts: np.ndarray, reason: str) -> Design:
    """Return the design that runs the circuit once, on the best of ``layouts``."""
    error_sums = features_of(problem.footprint, problem.device, layouts).error_sums
    best = int(np.argmin(error_sums + shot_cost(problem, layouts)))
    return Design.build(problem, "none", layouts[best : best + 1], np.ones(1), reason=reason)


def _allowing(problem: Problem, worst_readout: float) -> Problem:
    conditions = dataclasses.replace(problem.conditions, worst_readout=worst_readout)
    return dataclasses.replace(problem, conditions=conditions)


def _check_device(problem: Problem) -> None:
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


def _design(problem: Problem, home: tuple[int, ...] | None) -> Design | None:
    options = problem.options
    noisy = any(np.nansum(np.abs(problem.device.pair_table(name))) for name in problem.gates)
    if wants_cyclic(problem) and noisy:
        return _cyclic(problem)
    layouts = embeddings_of(problem, home)
    if not len(layouts):
        return None
    if not noisy:
        least = features_of(problem.footprint, problem.device, layouts).error_sums.min()
        if least == 0:
            return single_layout(problem, layouts, "the circuit has no noisy gate")
        if least < _NEGLIGIBLE and options.single_qubit_errors == "auto":
            reason = f"the circuit has only one-qubit errors, {least:.1g} in all"
            return single_layout(problem, layouts, reason)
    if wants_cyclic(problem):
        return _cyclic(problem)
    if options.strategy == "auto":
        return _better(problem, layouts)
    make = random_design if options.strategy == "random" else balanced_design
    return dataclasses.replace(make(problem, layouts), reason="as asked")


def _cyclic(problem: Problem) -> Design | None:
    types = classify(problem.footprint.graph())
    cycles = usable_cycles(problem, types)
    if not cycles:
        return None
    return dataclasses.replace(cyclic_design(problem, types, cycles), reason="as asked")


def _better(problem: Problem, layouts: np.ndarray) -> Design:
    """Return whichever of the balanced and the cyclic design predicts the smaller error."""
    graph = problem.footprint.graph()
    cyclic = None
    if problem.coupling.dense or all(graph.degree(node) <= 2 for node in graph.node_indices()):
        with contextlib.suppress(CLPError):
            cyclic = _cyclic(problem)
    try:
        balanced = balanced_design(problem, layouts)
    except CLPError:
        if cyclic is None:
            raise
        return dataclasses.replace(cyclic, reason="no balanced design keeps within the bounds")
    if cyclic is None:
        return dataclasses.replace(balanced, reason="no cyclic design fits the circuit as it is")
    best = choose(problem, [balanced, cyclic], balanced.unmitigated_bias)
    other = cyclic if best is balanced else balanced
    reason = (
        f"it predicts a bias of {best.bias:.2g} a term at overhead {best.overhead:.3g}, against "
        f"{other.bias:.2g} at {other.overhead:.3g} for {other.strategy}"
    )
    return dataclasses.replace(best, reason=reason)
