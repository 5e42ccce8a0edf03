"""The ``cyclic`` strategy: all rotations round a few device cycles (Theorems 1 and 2).

Both theorems say that a cycle's rotations give every gate of one type the same mean error, so that
few cycles cancel the error of any circuit. ``_Averages`` takes those means, and ``_choices`` weighs
the cycles. Theorem 1 is for gates between neighbours on the cycle, which are of one type and need
``d + 1`` cycles for ``d`` channels. Theorem 2 is for ``T`` types, one for each distance round the
cycle, and needs ``T * d + 1``. ``GateTypes`` finds the types.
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
_MAX_LAYOUTS = 2000
_USUAL_LAYOUTS = 48
_SPARE_CYCLES = 6
_NEARLY_CHEAPEST = 1.5
_AFFORDABLE = 100.0
"""Spare cycles are added only while the overhead is above this."""


class _CycleChoice(NamedTuple):
    """Some cycles, their weights, the overhead, and a score of which less is better."""

    cycles: tuple[Cycle, ...]
    weights: np.ndarray
    overhead: float
    score: float


def usable_cycles(problem: Problem, types: GateTypes) -> list[Cycle]:
    """Return cycles that the circuit can rotate round as it is; there may be none.

    These are the user's own, if given, and then it is all of them or none.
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
    """Choose among ``cycles``, unless they are the user's, and weigh them."""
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
    least = min(choice.overhead for choice in choices)
    given = problem.options.max_overhead
    limit = max(given, least) if given else max(USUAL_OVERHEAD, _NEARLY_CHEAPEST * least)
    allowed = [choice for choice in choices if choice.overhead <= limit]
    return allowed[lowest([choice.score for choice in allowed])]


def _choices(problem: Problem, averaged: _Averages) -> list[_CycleChoice]:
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
        weights = cancelling_weights(cancelled[rows])
        if weights is not None and sizes[rows].sum() <= most:
            spread = np.repeat(weights / sizes[rows], sizes[rows])
            cost = overhead(spread, problem.equal_shots)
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

    Every gate that spans the same number of positions then sees the same error, so one stands
    for them all.
    """

    def __init__(self, problem: Problem, types: GateTypes, cycles: Sequence[Cycle]) -> None:
        self.problem, self.cycles = problem, list(cycles)
        lengths = {len(cycle) for cycle in cycles}
        closed = problem.footprint.size if lengths == {problem.footprint.size} else None
        footprint, self._spans = problem.footprint.around(types.positions, closed)
        self._sizes = np.array([len(cycle) for cycle in cycles])
        turns = np.arange(max(lengths))[:, None] + self._spans
        self._layouts = np.array([np.array(cycle)[turns % len(cycle)] for cycle in cycles])
        self.full = features_of(footprint, problem.device.in_full, self._layouts, self._sizes)
        self.features: Features = features_of(footprint, problem.device, self._layouts, self._sizes)

    def by_type(self) -> np.ndarray:
        """Return the paper's features: one for each gate type and channel."""
        return self.features.summed([self._type(label) for label in self.features.labels])

    def pool(self) -> Pool:
        """Return the cycles as candidates.

        The bias is what the channels that do not cancel leave, and the second order of the error
        sum. That counts for each cycle on its own, as no expansion holds on the noisiest.
        """
        channels, sums = fitted.CHANNEL_ERROR * self.full.by_channel(), self.full.error_sums
        curvature = 0.5 if self.problem.options.extrapolator == "linear" else fitted.CURVATURE
        kernel = channels @ channels.T + np.outer(sums, sums) + np.diag((curvature * sums**2) ** 2)
        return Pool(kernel, self._sizes, self.problem.equal_shots)

    def shortlist(self) -> list[Cycle]:
        """Keep the quietest cycles and an even spread of the rest, both ways round if few."""
        if len(self.cycles) <= _POOL // 2:
            return self.cycles + [cycle[:1] + cycle[:0:-1] for cycle in self._one_way()]
        ranked = ranking(self.features.error_sums)
        spread = np.linspace(0, len(ranked) - 1, 3 * _POOL // 4).astype(int)
        return [self.cycles[row] for row in ranked[np.union1d(np.arange(_POOL // 4), spread)]]

    def _one_way(self) -> list[Cycle]:
        """List the cycles whose errors differ when they are run backwards."""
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
        if not label.on_pair:
            return "single-qubit"
        span = self._spans[label.slots[1]]
        # Direction matters where the two directions of an edge differ; rank merges them if not.
        relaxation = label.channel in ("damping", "dephasing")
        return label.gate, abs(span) if relaxation else span, label.channel


def _too_few(problem: Problem, count: int, at_most: int, cancelled: np.ndarray) -> NoDesignError:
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
