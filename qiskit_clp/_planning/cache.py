"""Circuits in, placed circuits out, for one calibration; a repeated circuit is planned once."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._circuits.routing import track
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.design import Design
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._design.problem import Conditions, Problem
from qiskit_clp._design.strategy import find_design, wants_cyclic
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.cycles import find_cycles, no_cycle
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions
from qiskit_clp._planning.search import Placement

_CACHE_SIZE = 32
_SEARCH_IS_COMPLETE = 8
"""Up to this many slots, the search for embeddings needs no hint."""

T = TypeVar("T")


class Planner:
    """Holds the device and the caches for one calibration. It is not safe across threads."""

    def __init__(self, calibration: Calibration, options: CLPOptions) -> None:
        self.device = Device(calibration, options)
        self.options = options
        self._templates: _Cache[Template] = _Cache()
        self._designs: _Cache[Design | None] = _Cache()
        self._placements: _Cache[Placement] = _Cache()

    def template(self, circuit: QuantumCircuit) -> Template:
        """Return the circuit's template."""
        key = _fingerprint(circuit)
        if key is None:
            return Template.of(circuit, self.device)
        return self._templates.get(key, lambda: Template.of(circuit, self.device))

    def place(self, template: Template, conditions: Conditions) -> Placement:
        """Design layouts for the template, which is routed first if it fits nowhere."""
        return self._placements.get(
            (template, conditions), lambda: self._place(template, conditions)
        )

    def nowhere(self, template: Template) -> Placement:
        """Return the placement of a circuit that need not run."""
        problem = Problem(Footprint(0, ()), self.device, self.options)
        reason = "every value is known without running the circuit"
        design = Design.build(
            problem, "none", np.zeros((1, 0), dtype=int), np.ones(1), reason=reason
        )
        return Placement(template, problem, design)

    def _place(self, template: Template, conditions: Conditions) -> Placement:
        problem, design = self._design(template, conditions)
        if design is None:
            template = _route(template, problem)
            problem, design = self._design(template, conditions)
        if design is None:
            raise _no_room(problem)
        return Placement(template, problem, design)

    def _design(self, template: Template, conditions: Conditions) -> tuple[Problem, Design | None]:
        footprint = template.footprint
        problem = Problem(footprint, self.device, self.options, conditions)
        home = template.home if footprint.size > _SEARCH_IS_COMPLETE else None
        key = (footprint, conditions, home)
        return problem, self._designs.get(key, lambda: find_design(problem, home))


def _no_room(problem: Problem) -> CLPError:
    size = problem.footprint.size
    if wants_cyclic(problem):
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


def _route(template: Template, problem: Problem) -> Template:
    size, seed = problem.footprint.size, problem.options.seed
    if not problem.footprint.pairs:
        raise _no_room(problem)
    if wants_cyclic(problem):
        cycles = problem.options.cycles
        if cycles is None:
            closed = len(find_cycles(problem.coupling, size, exact=True, seed=seed)) > 1
        else:
            closed = all(len(cycle) == size for cycle in cycles)
        # A circuit routed along a chain fits every cycle that is long enough.
        return template.routed(track(size, closed=closed and size > 2), seed)
    for candidate in (problem, dataclasses.replace(problem, conditions=Conditions())):
        coupling = candidate.coupling
        if coupling.components and len(nodes := coupling.components[0]) >= size:
            node = {qubit: index for index, qubit in enumerate(nodes)}
            edges = [(node[a], node[b]) for a, b in coupling.edges if a in node]
            return template.routed(edges, seed, nodes)
    raise _no_room(candidate)


def _fingerprint(circuit: QuantumCircuit) -> Hashable | None:
    """Return what identifies a circuit, or ``None`` if it has gates that a name does not define."""
    steps = []
    for step in circuit.data:
        if not step.is_standard_gate() and step.name not in (
            "barrier",
            "delay",
            "measure",
            "reset",
        ):
            return None
        unit = step.operation.unit if step.name == "delay" else None
        if unit == "expr":
            return None
        steps.append((step.name, step.qubits, step.clbits, step.label, unit, *step.params))
    order = None if circuit.layout is None else tuple(circuit.layout.initial_index_layout())
    return tuple(steps), tuple(circuit.qubits), order, circuit.global_phase, circuit.num_vars


class _Cache(Generic[T]):
    """Keeps the values that were asked for last."""

    def __init__(self) -> None:
        self._values: dict[Hashable, T] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        value = self._values.pop(key) if key in self._values else make()
        self._values[key] = value
        if len(self._values) > _CACHE_SIZE:
            del self._values[next(iter(self._values))]
        return value
