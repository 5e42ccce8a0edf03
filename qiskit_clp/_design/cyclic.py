"""The ``cyclic`` strategy: all rotations round a few device cycles (Theorems 1 and 2)."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import Feature, Features, features_of
from qiskit_clp._design.gate_types import GateTypes
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import bias_kernel, first_order, shot_cost, unmitigated_bias
from qiskit_clp._design.selection import Pool, Selection
from qiskit_clp._design.subsets import best_subsets
from qiskit_clp._design.ties import ranking
from qiskit_clp._design.tradeoff import REMEDY, Refusal, choose, no_lever
from qiskit_clp._design.weights import cancelling_weights, independent
from qiskit_clp._device.cycles import Cycle, check_cycle, find_cycles, rotations
from qiskit_clp._errors import CLPError

_POOL = 240
_MAX_LAYOUTS = 2000
_SPARE_CYCLES = 6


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


def cyclic_design(problem: Problem, types: GateTypes, cycles: Sequence[Cycle]) -> Design | Refusal:
    """Choose among ``cycles``, unless they are the user's, and weigh their rotations."""
    if problem.options.cycles is not None:
        return _design(problem, types, _Averages(problem, types, cycles))
    # Longer cycles mean more layouts, so they come in only where the shorter ones fall short.
    designs: list[Design] = []
    for length in sorted({len(cycle) for cycle in cycles}):
        shortlist = _Averages(problem, types, [c for c in cycles if len(c) <= length]).shortlist()
        outcome = _design(problem, types, _Averages(problem, types, shortlist))
        if isinstance(outcome, Design):
            designs.append(outcome)
            if outcome.overhead <= fitted.USUAL_OVERHEAD:
                break
    return choose(problem, designs, designs[0].unmitigated_bias) if designs else outcome


def _design(problem: Problem, types: GateTypes, averaged: _Averages) -> Design | Refusal:
    given, cycles = problem.options.cycles is not None, averaged.cycles
    features, pool = averaged.features, averaged.pool()
    automatic = problem.options.channels == "auto"
    cancelled = independent(features.error_sums[:, None] if automatic else averaged.by_type())
    needed = cancelled.shape[1] + 1
    weights = cancelling_weights(cancelled)
    if weights is None:
        return _too_few(len(cycles), averaged.by_type().shape[1] + 1, cancelled, given)

    smallest = pool.sizes.sum() if given else np.sort(pool.sizes)[:needed].sum()
    most = problem.options.max_layouts or _MAX_LAYOUTS
    if smallest > most:
        return Refusal(
            f"strategy='cyclic' needs {smallest} layouts here, but max_layouts is {most}. Raise "
            "max_layouts, cancel fewer channels, or use strategy='balanced'."
        )
    if given:
        selections = [pool.assess(np.arange(len(cycles)), weights)]
    elif automatic:
        if problem.options.max_layouts is None:
            most = min(
                most, max(fitted.USUAL_LAYOUTS, (len(types.types) + 1) * pool.sizes.min(), smallest)
            )
        selections = list(pool.sweep(cancelled, most))
    else:
        selections = list(_fewest_cycles(problem, pool, cancelled, most))
    if not selections:
        return no_lever(f"no set of cycles within {most} layouts cancels the circuit's error")

    best = choose(problem, selections, unmitigated_bias(problem, averaged.full))
    if isinstance(best, Refusal):
        return best
    order = np.arange(len(best.rows)) if given else ranking(features.error_sums[best.rows])
    chosen = tuple(averaged.cycles[row] for row in best.rows[order])
    sizes = pool.sizes[best.rows[order]]
    return Design.build(
        problem,
        "cyclic",
        np.concatenate([rotations([cycle], types.positions)[0] for cycle in chosen]),
        np.repeat(best.weights[order] / sizes, sizes),
        cycles=chosen,
    )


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
        """Return the cycles as candidates."""
        return Pool(
            kernel=bias_kernel(self.problem, self.full, self._layouts),
            first_order=first_order(self.problem, self.features),
            shot_cost=shot_cost(self.problem, self._layouts),
            sizes=self._sizes,
            equal_shots=self.problem.equal_shots,
        )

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


def _fewest_cycles(
    problem: Problem, pool: Pool, cancelled: np.ndarray, most: int
) -> Iterator[Selection]:
    """Yield sets of as many cycles as the rank needs, and more only while they cost too much."""
    rng = np.random.default_rng(problem.options.seed)
    needed = cancelled.shape[1] + 1
    least = np.inf
    for count in range(needed, min(needed + _SPARE_CYCLES, len(cancelled)) + 1):
        for rows in best_subsets(pool, cancelled, count, rng):
            weights = cancelling_weights(cancelled[rows])
            if weights is not None and pool.sizes[rows].sum() <= most:
                selection = pool.assess(rows, weights)
                least = min(least, selection.overhead)
                yield selection
        if least <= (problem.options.max_overhead or fitted.COSTLY_OVERHEAD):
            return


def _too_few(count: int, at_most: int, cancelled: np.ndarray, given: bool) -> Refusal:
    source = f"the {count} given" if given else f"the {count} usable on the device"
    if count > cancelled.shape[1]:
        return no_lever(f"the errors of the cycles ({source}) are the same, or move together")
    return Refusal(
        f"No weights cancel the error: that takes one cycle more than there are gate types times "
        f"channels (up to {max(at_most, 2)} here), with independent errors, and {source} are too "
        f"few. Use more cycles, channels='infidelity' or strategy='balanced'. {REMEDY}"
    )
