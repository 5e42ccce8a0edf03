"""The ``cyclic`` strategy: all rotations round a few device cycles (Theorems 1 and 2).

Both theorems say that a cycle's rotations give every gate of one type the same mean error, so that
few cycles cancel the error of any circuit. ``_Averages`` takes those means, and ``_choices`` weighs
the cycles. Theorem 1 is for gates between neighbours on the cycle, which are of one type and need
``d + 1`` cycles for ``d`` channels. Theorem 2 is for ``T`` types, one for each distance round the
cycle, and needs ``T * d + 1``. ``GateTypes`` finds the types.

A *cycle* is a closed path of coupled qubits. A *rotation* is one layout of the circuit along it, so
a cycle of ``n`` qubits has ``n`` layouts, which share its weight equally. A *feature* is the error
at one place of the circuit in one noise channel, and the *error sum* is their total. The *overhead*
is the factor by which the weighted sum needs more shots than one layout.

If the user names channels, the weights cancel each gate type in each channel, as the theorems ask.
Otherwise they cancel only the error sum, and the cycles are chosen to leave little in any channel.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted, refusals
from qiskit_clp._design.candidates import Protocol
from qiskit_clp._design.features import Feature, Features, features_of
from qiskit_clp._design.problem import USUAL_OVERHEAD, Problem
from qiskit_clp._design.refusals import NoDesignError
from qiskit_clp._design.ties import lowest, ranking
from qiskit_clp._design.weights import independent, overhead
from qiskit_clp._device.cycles import Cycle, check_cycle, find_cycles, rotations
from qiskit_clp._errors import CLPError
from qiskit_clp._paper.gate_types import GateTypes, classify
from qiskit_clp._paper.subsets import Pool, best_subsets, score
from qiskit_clp._paper.weights import cancelling_weights

_POOL = 240
"""The most cycles among which sets are searched."""
_MAX_LAYOUTS = 2000
"""The most layouts over all cycles, unless the user has set ``max_layouts``."""
_USUAL_LAYOUTS = 48
"""If only the error sum is to cancel, more cycles are tried while they fit in this many layouts."""
_SPARE_CYCLES = 6
"""The most cycles that a set may have beyond the fewest that can cancel the features."""
_NEARLY_CHEAPEST = 1.5
"""Without ``max_overhead``, a set of cycles may always have this many times the least overhead."""
_AFFORDABLE = 100.0
"""Larger sets of cycles are tried until one has at most this overhead, or ``max_overhead``."""


class _CycleChoice(NamedTuple):
    """A set of cycles whose weights cancel the features.

    Attributes:
        cycles: The physical qubits of each cycle, in order.
        weights: ``[cycle]``, the weight of each cycle's mean value.
        overhead: The sampling overhead, over all rotations.
        score: The logarithm of the squared bias times the overhead. Less is better.
    """

    cycles: tuple[Cycle, ...]
    weights: np.ndarray
    overhead: float
    score: float


def usable_cycles(problem: Problem, types: GateTypes) -> list[Cycle]:
    """Return cycles that the circuit can rotate round without routing. There may be none.

    If the user has given cycles, the result is all of them, or none if the circuit does not fit one
    of them.

    Raises:
        CLPError: If a given cycle is no working cycle of the device, or is too short.
    """
    size = problem.footprint.size
    if problem.options.cycles is None:
        return find_cycles(
            problem.coupling,
            size,
            exact=not types.is_open,
            distances=list(types.types),
            seed=problem.options.seed,
        )
    cycles = [tuple(cycle) for cycle in problem.options.cycles]
    ends = np.array(problem.footprint.edges(), dtype=int).reshape(-1, 2)
    for cycle in cycles:
        check_cycle(cycle, problem.device.calibration, problem.coupling.linked)
        if len(cycle) < size:
            raise CLPError(
                f"A cycle needs a qubit for each of the circuit's {size} active qubits, but "
                f"{list(cycle)} has {len(cycle)}. Pass longer cycles, or none."
            )
    for cycle in cycles:
        pairs = rotations([cycle], types.positions)[0][:, ends]
        if not problem.coupling.linked[pairs[..., 0], pairs[..., 1]].all():
            return []
    return cycles


def weighed_cycles(
    problem: Problem, types: GateTypes, cycles: Sequence[Cycle]
) -> tuple[tuple[Cycle, ...], np.ndarray]:
    """Choose a few of ``cycles`` and solve for their weights. The user's own cycles are all kept.

    Args:
        problem: The circuit, the device and the options.
        types: The order of the circuit's qubits along a cycle.
        cycles: The cycles that the circuit can rotate round, at least one.

    Returns:
        The chosen cycles, and ``[cycle]``, the weight of each one's mean over its rotations.

    Raises:
        NoDesignError: If no set of the cycles cancels the error within the bound on the layouts.
    """
    if problem.options.cycles is not None:
        return _best(problem, _choices(problem, _Averages(problem, types, cycles)))[:2]
    # Longer cycles mean more layouts, so they come in only where the shorter ones fall short.
    found: list[_CycleChoice] = []
    for length in sorted({len(cycle) for cycle in cycles}):
        shortlist = _Averages(problem, types, [c for c in cycles if len(c) <= length]).shortlist()
        try:
            found += _choices(problem, _Averages(problem, types, shortlist))
        except NoDesignError as error:
            refusal = error
        if any(choice.overhead <= USUAL_OVERHEAD for choice in found):
            break
    if not found:
        raise refusal
    return _best(problem, found)[:2]


def _best(problem: Problem, choices: Sequence[_CycleChoice]) -> _CycleChoice:
    """Return the choice with the best score among those of acceptable overhead.

    The bound is ``max_overhead`` or else the usual one, and is raised so that some choice meets it.
    """
    least = min(choice.overhead for choice in choices)
    given = problem.options.max_overhead
    limit = max(given, least) if given else max(USUAL_OVERHEAD, _NEARLY_CHEAPEST * least)
    allowed = [choice for choice in choices if choice.overhead <= limit]
    return allowed[lowest([choice.score for choice in allowed])]


def _choices(problem: Problem, averaged: _Averages) -> list[_CycleChoice]:
    """List sets of the cycles whose weights cancel the features, trying the smallest sets first.

    The user's own cycles give just one set, with all of them.

    Raises:
        NoDesignError: If there is no such set within the bound on the layouts.
    """
    given, features, pool = problem.options.cycles is not None, averaged.features, averaged.pool()
    cancelled = independent(
        averaged.by_type() if problem.channels_are_named else features.error_sums[:, None]
    )
    if cancelling_weights(cancelled) is None:
        raise _too_few(problem, len(cancelled), averaged.by_type().shape[1] + 1, cancelled)
    sizes = pool.sizes
    smallest = sizes.sum() if given else np.sort(sizes)[: cancelled.shape[1] + 1].sum()
    most = problem.options.max_layouts or _MAX_LAYOUTS
    if smallest > most:
        raise NoDesignError(
            f"strategy='cyclic' needs {smallest} layouts here, but max_layouts is {most}. Raise "
            "max_layouts, cancel fewer channels, or use strategy='balanced'."
        )

    def choice(rows: np.ndarray) -> Iterator[_CycleChoice]:
        """Yield the cycles ``rows`` as a choice, if they have weights and few enough layouts."""
        weights = cancelling_weights(cancelled[rows])
        if weights is not None and sizes[rows].sum() <= most:
            layout_weights = np.repeat(weights / sizes[rows], sizes[rows])
            cost = overhead(layout_weights, problem.equal_shots)
            bias = abs(weights @ pool.kernel[np.ix_(rows, rows)] @ weights) ** 0.5
            cycles = tuple(averaged.cycles[row] for row in rows)
            yield _CycleChoice(cycles, weights, cost, float(score(bias, cost)))

    if given:
        return list(choice(np.arange(len(sizes))))
    found: list[_CycleChoice] = []
    rng, needed = np.random.default_rng(problem.options.seed), cancelled.shape[1] + 1
    for count in range(needed, min(needed + _SPARE_CYCLES, len(sizes)) + 1):
        for rows in best_subsets(pool, cancelled, count, rng):
            found += choice(rows[ranking(features.error_sums[rows])])
        # Where only the total is to cancel, further cycles can balance its channels.
        enough = problem.channels_are_named or np.sort(sizes)[: count + 1].sum() > _USUAL_LAYOUTS
        if enough and any(
            each.overhead <= (problem.options.max_overhead or _AFFORDABLE) for each in found
        ):
            break
    if not found:
        raise refusals.no_lever(
            problem, f"no set of cycles within {most} layouts cancels the circuit's error"
        )
    return found


class _Averages:
    """The features of cycles, averaged over their rotations.

    Every gate that spans the same number of positions then sees the same error, so one gate stands
    for them all.

    Attributes:
        problem: The circuit, the device and the options.
        cycles: The cycles, one for each row of the features.
        features: The mean features, in the channels that the user has asked for.
        full: The mean features in all channels that are known, from which the bias is judged.
    """

    def __init__(self, problem: Problem, types: GateTypes, cycles: Sequence[Cycle]) -> None:
        self.problem, self.cycles = problem, list(cycles)
        lengths = {len(cycle) for cycle in cycles}
        closed = problem.footprint.size if lengths == {problem.footprint.size} else None
        footprint, self._spans = problem.footprint.around(types.positions, closed)
        self._sizes = np.array([len(cycle) for cycle in cycles])
        positions = np.arange(max(lengths))[:, None] + self._spans
        self._layouts = np.array([np.array(cycle)[positions % len(cycle)] for cycle in cycles])
        self.full = features_of(
            footprint, problem.device.with_all_channels, self._layouts, self._sizes
        )
        self.features: Features = features_of(footprint, problem.device, self._layouts, self._sizes)

    def by_type(self) -> np.ndarray:
        """Return ``[cycle, feature]``, with one feature for each gate type and channel.

        These are the features of the theorems. All one-qubit errors together make one more.
        """
        return self.features.summed([self._type(label) for label in self.features.labels])

    def pool(self) -> Pool:
        """Return the cycles as candidates, with a rough covariance of their biases.

        The bias has three parts: what is left in each channel, what is left of the error sum, and
        the second order of the error sum. The last counts for each cycle on its own, so that it
        cannot cancel, because no expansion holds on the noisiest cycles.
        """
        channels, sums = fitted.CHANNEL_ERROR * self.full.by_channel(), self.full.error_sums
        curvature = 0.5 if self.problem.options.extrapolator == "linear" else fitted.CURVATURE
        kernel = channels @ channels.T + np.outer(sums, sums) + np.diag((curvature * sums**2) ** 2)
        return Pool(kernel, self._sizes, self.problem.equal_shots)

    def shortlist(self) -> list[Cycle]:
        """Return at most ``_POOL`` cycles to search among.

        Of many cycles, these are the quietest and an even spread over the ranking by error sum. Few
        cycles are all kept, and those whose error depends on the direction are added in reverse.
        """
        if len(self.cycles) <= _POOL // 2:
            return self.cycles + [cycle[:1] + cycle[:0:-1] for cycle in self._direction_dependent()]
        ranked = ranking(self.features.error_sums)
        spread = np.linspace(0, len(ranked) - 1, 3 * _POOL // 4).astype(int)
        return [self.cycles[row] for row in ranked[np.union1d(np.arange(_POOL // 4), spread)]]

    def _direction_dependent(self) -> list[Cycle]:
        """List the cycles whose total error in the first channel differs when run backwards."""
        table = self.problem.device.pair_table
        return [
            cycle
            for cycle in self.cycles
            for a, b in [(np.array(cycle), np.roll(cycle, 1))]
            if any(
                not np.allclose(table(name)[a, b, 0].sum(), table(name)[b, a, 0].sum(), atol=0)
                for name in self.problem.gates
            )
        ]

    def _type(self, label: Feature) -> Hashable:
        """Return a key that is equal for the features of one gate type and channel."""
        if not label.on_pair:
            return "single-qubit"
        span = self._spans[label.slots[1]]
        # The sign of the span matters where the two directions of an edge differ in error. Where
        # they do not, the two columns are proportional, and `independent` merges them.
        relaxation = label.channel in ("damping", "dephasing")
        return label.gate, abs(span) if relaxation else span, label.channel


def _too_few(problem: Problem, count: int, at_most: int, cancelled: np.ndarray) -> NoDesignError:
    """Return the error for cycles that no weights can combine to cancel the features.

    Args:
        problem: The problem, for the advice.
        count: The number of cycles.
        at_most: The cycles that the theorems ask for: gate types times channels, plus one.
        cancelled: ``[cycle, column]``, the independent features that were to cancel.
    """
    given = problem.options.cycles is not None
    source = f"the {count} given" if given else f"the {count} usable on the device"
    if count > cancelled.shape[1]:
        found = f"the errors of the cycles ({source}) are the same, or move together"
        return refusals.no_lever(problem, found)
    return NoDesignError(
        f"No weights cancel the error: that takes one cycle more than there are gate types times "
        f"channels (up to {max(at_most, 2)} here), with independent errors, and {source} are too "
        "few. Use more cycles, channels='infidelity' or strategy='balanced'. "
        f"{refusals.remedy(problem)}"
    )


def cyclic_protocol(problem: Problem) -> Protocol | None:
    """Return all rotations round a few cycles (CLP-ZNE), or ``None`` if the circuit fits none."""
    types = classify(problem.footprint.graph())
    if not (usable := usable_cycles(problem, types)):
        return None
    cycles, weights = weighed_cycles(problem, types, usable)
    sizes = np.array([len(cycle) for cycle in cycles])
    layouts = np.concatenate([rotations([cycle], types.positions)[0] for cycle in cycles])
    return Protocol("cyclic", layouts, np.repeat(weights / sizes, sizes), cycles)
