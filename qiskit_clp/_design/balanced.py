"""The ``balanced`` and ``random`` strategies, which draw on the circuit's own embeddings."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import bias_kernel, first_order, shot_cost, unmitigated_bias
from qiskit_clp._design.selection import Pool, Selection
from qiskit_clp._design.ties import ranking
from qiskit_clp._design.tradeoff import Refusal, choose, no_lever, overhead_limit
from qiskit_clp._design.weights import cancelling_weights, independent
from qiskit_clp._device.coupling import Coupling, graph_of
from qiskit_clp._device.embeddings import find_embeddings

_POOL = 1500


def embeddings_of(problem: Problem, home: tuple[int, ...] | None = None) -> np.ndarray:
    """Return layouts that the circuit can run on as it is, ``home`` too if it is one."""
    if problem.layouts is not None:
        return np.array(problem.layouts, dtype=int)
    shape = problem.footprint.size, tuple(problem.footprint.edges())
    seed = problem.options.seed
    tilted = problem.options.strategy != "random"
    found = [_embeddings(problem.coupling, *shape, seed, tilted)]
    unchecked = []
    if home is not None and set(home) <= set(problem.coupling.qubits):
        unchecked.append(np.array([home]))
    # Where one of several gates is rare, only some of the circuit's pairs may need it.
    for name in problem.gates if len(problem.gates) > 1 else ():
        wider = problem.coupling_for([name])
        if len(wider.edges) > len(problem.coupling.edges):
            unchecked.append(_embeddings(wider, *shape, seed, tilted))
    for layouts in filter(len, unchecked):
        error_sums = features_of(problem.footprint, problem.device, layouts).error_sums
        found.append(layouts[np.isfinite(error_sums)])
    return np.unique(np.concatenate(found), axis=0)


@functools.lru_cache(maxsize=8)
def _embeddings(
    coupling: Coupling, size: int, edges: tuple[tuple[int, int], ...], seed: int, tilted: bool
) -> np.ndarray:
    """Search once for all the circuits of a sweep, which differ in depth but not in shape."""
    return find_embeddings(coupling, graph_of(size, list(edges)), seed, tilted=tilted)


def balanced_design(problem: Problem, layouts: np.ndarray) -> Design | Refusal:
    """Choose among ``layouts`` and weigh them so that each site's error cancels.

    Named channels and the user's own rates cancel exactly wherever the bounds allow it.
    Otherwise only the total error does, and the rest as far as that lowers the predicted error.
    """
    features = features_of(problem.footprint, problem.device, layouts)
    rows = _shortlist(features.error_sums, np.random.default_rng(problem.options.seed))
    layouts, features = layouts[rows], features.take(rows)
    total = features.by_channel() if features.signed else features.error_sums[:, None]
    if cancelling_weights(total) is None:
        refusal = no_lever(found := _sameness(len(layouts)))
        # A uniform device is likely the wrong one. A circuit that fills a real one is as it is.
        fills = len(np.unique(layouts)) == layouts.shape[1]
        return dataclasses.replace(refusal, shortfall=found) if fills else refusal
    full = features_of(problem.footprint, problem.device.in_full, layouts)
    pool = Pool(
        kernel=bias_kernel(problem, full, layouts),
        first_order=first_order(problem, features),
        shot_cost=shot_cost(problem, layouts),
        sizes=np.ones(len(layouts), dtype=int),
        equal_shots=problem.equal_shots,
    )
    unmitigated = unmitigated_bias(problem, full)
    automatic = problem.options.channels == "auto"
    every = independent(features.values)
    usual = (
        fitted.STRONG_NOISE_LAYOUTS
        if unmitigated > fitted.STRONG_NOISE_BIAS
        else fitted.USUAL_LAYOUTS
    )
    most = problem.options.max_layouts or int(
        np.clip(2 * problem.footprint.size, usual, fitted.MOST_LAYOUTS)
    )
    if not automatic and problem.options.max_layouts is None:
        most = int(np.clip(2 * every.shape[1], most, fitted.MOST_LAYOUTS))

    exact = []
    if cancelling_weights(every) is not None:
        exact = [s for s in pool.sweep(every, most) if s.overhead <= overhead_limit(problem)]
    if exact and not automatic:
        best = choose(problem, exact, unmitigated)
    else:
        sites, least = features.by_site(), features.error_sums.min() or np.inf
        soft = [
            s
            for s in pool.sweep(independent(total), most)
            if np.linalg.norm(s.weights @ sites[s.rows]) < least
        ]
        if not soft + exact:
            found = (
                f"the circuit fits the device in only {len(layouts)} ways, and weights on up to "
                f"{most} of them would add more error than they cancel"
            )
            return dataclasses.replace(no_lever(found), shortfall=found)
        best = choose(problem, soft + exact, unmitigated)
        as_good = [
            s
            for s in exact
            if isinstance(best, Selection)
            and s.overhead <= best.overhead
            and s.bias <= fitted.EXACT_IS_WORTH * best.bias
        ]
        best = choose(problem, as_good, unmitigated) if as_good else best
    if isinstance(best, Refusal):
        return best
    return Design.build(
        problem,
        "balanced",
        layouts[best.rows],
        best.weights,
        quietest=float(features.error_sums.min()),
    )


def random_design(problem: Problem, layouts: np.ndarray) -> Design | Refusal:
    """Draw some of ``layouts`` and fit a line through their total error (LP-ZNE)."""
    count = problem.options.max_layouts or max(24, 2 * problem.footprint.size)
    drawn = np.random.default_rng(problem.options.seed).permutation(layouts)[:count]
    error_sums = features_of(problem.footprint, problem.device, drawn).error_sums
    weights = cancelling_weights(error_sums[:, None])
    if weights is None:
        return no_lever(_sameness(len(drawn)))
    design = Design.build(problem, "random", drawn, weights)
    return choose(problem, [design], design.unmitigated_bias)


def _sameness(count: int) -> str:
    if count == 1:
        return "the circuit fits the device in only one way"
    return (
        f"all {count} layouts found have the same total error, as on a uniform device or for a "
        "circuit that fills it"
    )


def _shortlist(error_sums: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep the quietest layouts, which get the positive weights, and a sample of the rest."""
    ranked = ranking(error_sums)
    quiet = _POOL // 3
    return np.concatenate([ranked[:quiet], rng.permutation(ranked[quiet:])[: _POOL - quiet]])
