"""The layouts that a circuit can run on as it is."""

from __future__ import annotations

import functools

import numpy as np

from qiskit_clp._design.features import features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._device.coupling import Coupling, graph_of
from qiskit_clp._device.embeddings import COMPLETE_UP_TO, find_embeddings


def search_hint(problem: Problem, home: tuple[int, ...] | None) -> tuple[int, ...] | None:
    """Return ``home`` if the search for embeddings needs it; circuits share a design without."""
    return home if problem.footprint.size > COMPLETE_UP_TO else None


def may_fit(problem: Problem) -> bool:
    """Tell, quickly, whether the circuit may fit as it is. False is certain, and true is not."""
    degrees = np.bincount(np.ravel(problem.footprint.edges()).astype(int), minlength=1)
    return bool(degrees.max() <= (problem.device.distances == 1).sum(axis=1).max())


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
