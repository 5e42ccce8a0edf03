"""Routing a circuit onto the part of the device that works."""

from __future__ import annotations

import dataclasses

from qiskit_clp._circuits.routing import track_for
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.problem import Problem
from qiskit_clp._device.cycles import find_cycles, no_cycle
from qiskit_clp._errors import CLPError


def routed(given: Template, problem: Problem) -> Template:
    """Return the template with the swaps that make it fit, for one that fits nowhere as it is.

    If the user transpiled the circuit onto qubits or gates that are dead, a note names them.
    """
    found = _route(given, problem)
    if not (dead := given.dead_parts()):
        return found
    note = f"the circuit was transpiled onto what is now dead: {', '.join(dead)}"
    return dataclasses.replace(found, notes=(*found.notes, note))


def _route(template: Template, problem: Problem) -> Template:
    """Route along a ring or a chain for the cyclic strategy, and else on the device's own graph.

    That graph is the largest connected part of the working device. Qubits with bad readout join it
    only if it is too small without them.
    """
    size, seed = problem.footprint.size, problem.options.seed
    if not problem.footprint.pairs:
        raise no_room(problem)
    if problem.cyclic:
        given = problem.options.cycles
        cycles = given or find_cycles(problem.coupling, size, exact=True, seed=seed)
        return template.routed(track_for(size, cycles, all_needed=given is not None), seed)
    for candidate in (problem, problem.allowing(1.0)):
        coupling = candidate.coupling
        if coupling.components and len(nodes := coupling.components[0]) >= size:
            node = {qubit: index for index, qubit in enumerate(nodes)}
            edges = [(node[a], node[b]) for a, b in coupling.edges if a in node]
            return template.routed(edges, seed, nodes)
    raise no_room(candidate)


def no_room(problem: Problem) -> CLPError:
    """Return the error for a circuit that no routing can fit."""
    size = problem.footprint.size
    if problem.cyclic:
        return no_cycle(size)
    largest = max(map(len, problem.coupling.components), default=0)
    if not isinstance(problem.options.channels, str):
        return CLPError(
            f"The circuit needs {size} connected, working qubits with rates for their gates, but "
            f"channels covers at most {largest}. Give rates for more pairs."
        )
    return CLPError(
        f"The circuit needs {size} connected, working and calibrated qubits, but the device has at "
        f"most {largest}. Use another device or a narrower circuit."
    )
