"""The layouts on which a circuit can run without routing.

A *slot* is an active qubit of the circuit, and a *layout* gives the physical qubit of each slot.
The *home* layout is the one that the circuit was transpiled for, if that is known.
"""

from __future__ import annotations

import functools

import numpy as np

from qiskit_clp._design.features import features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._device.coupling import Coupling, graph_of
from qiskit_clp._device.embeddings import COMPLETE_UP_TO, find_embeddings


def search_hint(problem: Problem, home: tuple[int, ...] | None) -> tuple[int, ...] | None:
    """Return the layout ``home`` if the search for embeddings might miss it, and else ``None``.

    The search is only a sample for a circuit of more than ``COMPLETE_UP_TO`` slots. The hint is
    part of the key under which designs are cached, so leaving it out lets small circuits that
    differ only in their home share a design.
    """
    return home if problem.footprint.size > COMPLETE_UP_TO else None


def may_fit(problem: Problem) -> bool:
    """Tell quickly whether the circuit may fit the device without routing.

    It cannot if some slot interacts with more slots than any qubit has neighbours. So ``False`` is
    certain, while ``True`` only means that a search is worth trying.
    """
    degrees = np.bincount(np.ravel(problem.footprint.edges()).astype(int), minlength=1)
    return bool(degrees.max() <= (problem.device.distances == 1).sum(axis=1).max())


def embeddings_of(problem: Problem, home: tuple[int, ...] | None = None) -> np.ndarray:
    """Return ``[layout, slot]``, layouts on which the circuit can run without routing.

    If the user has named layouts, just those are returned. Otherwise they are what the search for
    embeddings finds, and the layout ``home`` too if all its gates and qubits are usable.
    """
    if problem.layouts is not None:
        return np.array(problem.layouts, dtype=int)
    shape = problem.footprint.size, tuple(problem.footprint.edges())
    seed = problem.options.seed
    tilted = problem.options.strategy != "random"
    found = [_embeddings(problem.coupling, *shape, seed, tilted)]
    unchecked = []
    if home is not None and set(home) <= set(problem.coupling.qubits):
        unchecked.append(np.array([home]))
    # A two-qubit gate that few edges have may be needed by only some of the circuit's pairs. So
    # the edges of each gate are searched too, and layouts that lack a gate (NaN) are dropped below.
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
    """Return ``[layout, slot]``, embeddings of a circuit's graph in the device.

    The result is cached, so that circuits that differ in depth but not in graph search only once.

    Args:
        coupling: The usable qubits and edges.
        size: The number of slots.
        edges: The pairs of slots that interact.
        seed: The seed of the search.
        tilted: Whether a sample of many embeddings favours very quiet and very noisy places.
    """
    return find_embeddings(coupling, graph_of(size, list(edges)), seed, tilted=tilted)
