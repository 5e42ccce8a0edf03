"""From a problem to a design: the choice of strategy."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.balanced import balanced_design, embeddings_of, random_design
from qiskit_clp._design.cyclic import cyclic_design, usable_cycles
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.gate_types import classify
from qiskit_clp._design.levers import packed, packed_design, with_folds
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import shot_cost
from qiskit_clp._design.ties import lowest
from qiskit_clp._design.tradeoff import REMEDY, Refusal, choose, fold_advice, no_lever
from qiskit_clp._device.embeddings import COMPLETE_UP_TO
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, is_fixed_protocol

Outcome = Design | Refusal | None
"""A design; why there is none; or ``None`` if the circuit fits nowhere without routing."""


def wants_cyclic(problem: Problem) -> bool:
    """Tell whether the options ask for the cyclic strategy."""
    return problem.options.strategy == "cyclic" or problem.options.cycles is not None


def may_run_alone(options: CLPOptions) -> bool:
    """Tell whether the options leave it to us to run just the quietest layout, if that is best."""
    return options.strategy == "auto" and options.cycles is None and options.channels == "auto"


def search_hint(problem: Problem, home: tuple[int, ...] | None) -> tuple[int, ...] | None:
    """Return ``home`` if the search for embeddings needs it; circuits share a design without."""
    return home if problem.footprint.size > COMPLETE_UP_TO else None


def find_design(problem: Problem, home: tuple[int, ...] | None = None) -> Design | None:
    """Return the design, or ``None`` if the circuit fits nowhere without routing.

    Args:
        problem: What to design for.
        home: A layout that the circuit is known to have been made for.

    Raises:
        CLPError: If the circuit fits, but no design keeps within the options.
    """
    _check_device(problem)
    outcome = _on_good_qubits(problem, home)
    if outcome is None and problem.noisy_readout and not wants_cyclic(problem):
        # Routing round a qubit that cannot be read would cost every term, and using it only a few.
        unreadable = problem.device.readout >= fitted.HOPELESS_READOUT
        outcome = _design(problem.allowing(1.0), home) if unreadable.any() else None
    if isinstance(outcome, Refusal) and outcome.shortfall and may_run_alone(problem.options):
        alone = find_design(dataclasses.replace(problem, alone=True), home)
        return alone and dataclasses.replace(alone, shortfall=outcome.shortfall)
    if isinstance(outcome, Refusal):
        raise CLPError(outcome.message + fold_advice(problem) * (REMEDY in outcome.message))
    return outcome


def single_layout(problem: Problem, layouts: np.ndarray, reason: str) -> Design:
    """Return the design that runs the circuit once, on the best of ``layouts``."""
    error_sums = features_of(problem.footprint, problem.device, layouts).error_sums
    best = lowest(error_sums + shot_cost(problem, layouts))
    return Design.build(problem, "none", layouts[best : best + 1], np.ones(1), reason=reason)


def _on_good_qubits(problem: Problem, home: tuple[int, ...] | None) -> Outcome:
    """Let qubits with very bad readout back in only if the circuit needs them."""
    if problem.options.cycles is not None:
        return _design(problem.allowing(1.0), home)
    lenient = fitted.HOPELESS_READOUT if problem.noisy_readout else 1.0
    readout = problem.device.readout
    strict = _design(problem, home)
    if isinstance(strict, Design) and strict.overhead <= fitted.COSTLY_OVERHEAD:
        return strict
    if not ((readout > problem.worst_readout) & (readout <= lenient)).any():
        return strict
    other = _design(problem.allowing(lenient), home)
    if not isinstance(strict, Design):
        return other
    if not isinstance(other, Design):
        return strict
    return choose(problem, [strict, other], other.unmitigated_bias)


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


def _design(problem: Problem, home: tuple[int, ...] | None) -> Outcome:
    options = problem.options
    noisy = any(np.nansum(np.abs(problem.device.pair_table(name))) for name in problem.gates)
    if wants_cyclic(problem) and noisy:
        return _single_copies(problem, np.zeros(0))
    layouts = embeddings_of(problem, home)
    if not len(layouts):
        return None
    if problem.alone:
        return single_layout(problem, layouts, "no design is predicted to beat the quietest layout")
    if not noisy:
        least = features_of(problem.footprint, problem.device, layouts).error_sums.min()
        if least == 0:
            return single_layout(problem, layouts, "the circuit has no noisy gate")
        if least < fitted.NEGLIGIBLE_ERROR and options.single_qubit_errors == "auto":
            reason = f"the circuit has only one-qubit errors, {least:.1g} in all"
            return single_layout(problem, layouts, reason)
    free = not is_fixed_protocol(options)
    outcome: Outcome = no_lever("the device reports no errors")
    if not problem.device.assumed_uniform:
        outcome = (free and packed_design(problem, layouts)) or _single_copies(problem, layouts)
    if options.max_fold == 1:
        return outcome
    return with_folds(problem, layouts, outcome if isinstance(outcome, Design) else None) or outcome


def _single_copies(problem: Problem, layouts: np.ndarray) -> Outcome:
    """Return the strategy's design for one layout at a time, and then pack what fits together.

    A bound of the user's is on the shots that are paid for, which packing lowers.
    """
    outcome = _of_strategy(problem, layouts)
    limit = problem.options.max_overhead
    if isinstance(outcome, Refusal) and limit and problem.copies > 1:
        options = dataclasses.replace(problem.options, max_overhead=None)
        wider = _of_strategy(dataclasses.replace(problem, options=options), layouts)
        if isinstance(wider, Design) and (design := packed(problem, wider)).overhead <= limit:
            return design
    return packed(problem, outcome) if isinstance(outcome, Design) else outcome


def _of_strategy(problem: Problem, layouts: np.ndarray) -> Outcome:
    if wants_cyclic(problem):
        return _because(_cyclic(problem), "as asked")
    if problem.options.strategy == "auto":
        return _better(problem, layouts)
    make = random_design if problem.options.strategy == "random" else balanced_design
    return _because(make(problem, layouts), "as asked")


def _because(outcome: Outcome, reason: str) -> Outcome:
    return dataclasses.replace(outcome, reason=reason) if isinstance(outcome, Design) else outcome


def _cyclic(problem: Problem) -> Outcome:
    types = classify(problem.footprint.graph())
    cycles = usable_cycles(problem, types)
    return cyclic_design(problem, types, cycles) if cycles else None


def _better(problem: Problem, layouts: np.ndarray) -> Outcome:
    """Return whichever of the balanced and the cyclic design predicts the smaller error."""
    graph = problem.footprint.graph()
    rotates = problem.coupling.dense or all(graph.degree(n) <= 2 for n in graph.node_indices())
    cyclic = _cyclic(problem) if rotates and problem.layouts is None else None
    balanced = balanced_design(problem, layouts)
    if not isinstance(cyclic, Design):
        return _because(balanced, "no cyclic design fits the circuit as it is")
    if not isinstance(balanced, Design):
        return _because(cyclic, "no balanced design keeps within the bounds")
    cyclic = dataclasses.replace(cyclic, quietest=balanced.quietest)
    chosen = choose(problem, [balanced, cyclic], balanced.unmitigated_bias)
    best, other = (cyclic, balanced) if chosen is cyclic else (balanced, cyclic)
    return _because(
        best,
        f"it predicts a bias of {best.bias:.2g} a term at overhead {best.overhead:.3g}, against "
        f"{other.bias:.2g} at {other.overhead:.3g} for {other.strategy}",
    )
