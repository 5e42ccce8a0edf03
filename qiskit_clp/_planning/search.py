"""Finding where on one calibration a circuit should run. No search is made twice."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.packing import Packed, pack
from qiskit_clp._circuits.probes import GateProbe, build_probes
from qiskit_clp._circuits.probes_gates import NativeGates
from qiskit_clp._circuits.routing import track_for
from qiskit_clp._circuits.sensitivity import Sensitivities, sensitivities
from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._design.model import Model
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.strategy import find_design, search_hint, wants_cyclic
from qiskit_clp._design.trends import trends_of
from qiskit_clp._device.calibration import Calibration, target_of
from qiskit_clp._device.channels import rates_fingerprint
from qiskit_clp._device.cycles import find_cycles, no_cycle
from qiskit_clp._device.device import Device
from qiskit_clp._device.updating import measured_shots
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, is_fixed_protocol
from qiskit_clp._planning.cache import Cache
from qiskit_clp._planning.survey import Survey
from qiskit_clp._planning.timing import duration
from qiskit_clp._planning.twirl import TwirlPolicy, twirl_policy
from qiskit_clp._pubs.bases import Pauli

_CACHE_BYTES = 160e6
"""The bound on each cache."""
_ENTRY_BYTES = 20_000
_TEMPLATE_GATE_BYTES = 500
_PLACED_GATE_BYTES = 80


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A design, the problem that it solves, and what follows from the two for any observable."""

    problem: Problem
    design: Design

    @functools.cached_property
    def trends(self) -> np.ndarray:
        """A basis of the ways in which the calibration lets a value vary over the variants."""
        return trends_of(self.problem, self.design)

    @functools.cached_property
    def model(self) -> Model:
        """The model of the variants' errors, with all the drift that probes may later take away."""
        problem, design = self.problem, self.design
        if problem.probed:
            problem = dataclasses.replace(problem, drift=fitted.DAILY_DRIFT)
        return Model.of(problem, design.features, design.layouts, design.folds)

    @functools.cached_property
    def bias_bounds(self) -> tuple[float, float]:
        """The bounds on the second-order bias."""
        return self.design.bias_bounds(self.problem)


class Placed(NamedTuple):
    """The circuits of a design's experiments.

    Attributes:
        circuits: The circuit of each.
        depth: The largest of their depths.
        seconds: The duration of the deepest.
    """

    circuits: list[Packed]
    depth: int
    seconds: float


class Search:
    """The templates, designs and placed circuits of one calibration. It is not thread safe.

    Attributes:
        reported: The calibration as it was read.
        own: The same with each two-qubit gate's own error, apart from any one-qubit gates'.
        trusted: Whether probes could add nothing to it, as they gave it, or a simulator follows it.
        stale: Whether the base estimator's noise is known not to be made from that.
        stale_readout: Whether its readout may be off that calibration.
        device: The device with the errors to expect, which are not quite the reported ones if so.
    """

    def __init__(self, calibration: Calibration, options: CLPOptions, base: BaseTraits) -> None:
        self.reported = calibration
        self._stance = _stance(calibration, base, options)
        stale, plain, idles, self.stale_readout, layered, self.twirl = self._stance
        self.own = calibration.without_pulse_layer() if layered else calibration
        if options.single_qubit_errors is True or (
            options.single_qubit_errors == "auto" and options.channels == "auto"
        ):
            calibration = self.own
        self.stale = stale and isinstance(options.channels, str)
        self.trusted = bool(measured_shots(calibration.target)) or (plain and not stale)
        if self.stale and options.channels == "auto" and not is_fixed_protocol(options):
            calibration = calibration.returned_to_mean(fitted.RETURN_TO_MEAN)
        self.device = Device(
            calibration,
            options,
            idle=idles,
            execution=self.twirl.execution,
            assume_uniform=options.max_fold > 1,
        )
        self.options = options
        self._templates: Cache[Template] = Cache(
            _CACHE_BYTES, lambda kept: _ENTRY_BYTES + _TEMPLATE_GATE_BYTES * len(kept.circuit.data)
        )
        self._solutions: Cache[Solution | None] = Cache(_CACHE_BYTES, _solution_bytes)
        self._sensitivities: Cache[Sensitivities] = Cache(
            _CACHE_BYTES, lambda kept: 10 * _ENTRY_BYTES + kept.values.nbytes
        )
        self._probes: Cache[tuple[list[GateProbe], Survey]] = Cache(
            _CACHE_BYTES,
            lambda kept: _PLACED_GATE_BYTES * sum(len(p.packed.circuit) for p in kept[0]),
        )
        self._sightings: Cache[Iterator[int]] = Cache(_CACHE_BYTES, lambda _: _ENTRY_BYTES)
        self._circuits: Cache[Placed] = Cache(
            _CACHE_BYTES,
            lambda kept: sum(
                _ENTRY_BYTES + _PLACED_GATE_BYTES * len(each.circuit) for each in kept.circuits
            ),
        )

    def is_current(self, backend: BackendV2 | Target, base: BaseTraits) -> bool:
        """Tell whether the calibration, and any rates from a function, are still the same."""
        calibration = self.reported
        return (
            calibration.is_current(backend)
            and _stance(calibration, base, self.options) == self._stance
            and rates_fingerprint(calibration, self.options) == self.device.channels.fingerprint
        )

    def sensitivities(self, template: Template, terms: tuple[Pauli, ...]) -> Sensitivities:
        """Return how strongly the terms feel each site of the template."""
        return self._sensitivities.get((template, terms), lambda: sensitivities(template, terms))

    def probes(
        self,
        qubits: tuple[int, ...],
        edges: tuple[tuple[int, int], ...],
        *,
        idle: bool,
        payload: int,
        width: int | None,
        thorough: bool,
    ) -> tuple[list[GateProbe], Survey]:
        """Return the probes of these sites. Their circuits are shared, so hand out copies."""

        def make() -> tuple[list[GateProbe], Survey]:
            reported, seed = (
                Device(self.own, CLPOptions(), execution=self.device.execution),
                self.options.seed,
            )
            probes, table = build_probes(
                reported,
                qubits=qubits,
                edges=edges,
                idle=idle,
                seed=seed,
                payload=payload,
                width=width,
                thorough=thorough,
            )
            return probes, Survey.of(table, self.device, NativeGates(reported).pulse, self.reported)

        return self._probes.get((qubits, edges, idle, payload, width, thorough), make)

    def template(self, circuit: QuantumCircuit) -> Template:
        """Return the circuit's template."""
        key = _fingerprint(circuit)
        if key is None:
            return Template.of(circuit, self.device)
        return self._templates.get(key, lambda: Template.of(circuit, self.device))

    def solve(self, template: Template, problem: Problem) -> tuple[Template, Solution]:
        """Design for the template, which is routed first if it fits nowhere."""
        solution = self._solution(template, problem)
        if solution is None:
            key = template, problem.worst_readout
            routed = self._templates.get(
                key, lambda: _noting_dead(template, _route(template, problem))
            )
            problem = dataclasses.replace(problem, footprint=routed.footprint)
            if (solution := self._solution(routed, problem)) is None:
                raise _no_room(problem)
            return routed, solution
        return template, solution

    @functools.cached_property
    def nowhere(self) -> Solution:
        """The solution for a circuit that need not run."""
        problem = Problem(Footprint(0, ()), self.device, self.options)
        reason = "every value is known without running the circuit"
        design = Design.build(
            problem, "none", np.zeros((1, 0), dtype=int), np.ones(1), reason=reason
        )
        return Solution(problem, dataclasses.replace(design, experiments=()))

    def place(self, template: Template, design: Design) -> Placed:
        """Return the circuits of the design's experiments, which are the caller's to change."""

        def make() -> Placed:
            variants = design.variants
            circuits = [
                pack(template, [variants[v] for v in held], held[0]) for held in design.experiments
            ]
            if not circuits:
                return Placed([], 0, 0.0)
            # Copies of one size differ only in their qubits, and do not hold each other up.
            copies = {(len(template.oriented(v.layout)), v.fold): v for v in variants}
            alone = [pack(template, [variant]).circuit for variant in copies.values()]
            depth, number = max((circuit.depth(), n) for n, circuit in enumerate(alone))
            return Placed(circuits, depth, duration(alone[number], self.reported.target))

        # Keeping them costs a copy of each, which pays only for a circuit that comes again. A key
        # of ids keeps nothing alive, and one that is reused merely starts the keeping early.
        if not next(self._sightings.get((id(template), id(design)), itertools.count)):
            return make()
        kept = self._circuits.get((template, design), make)
        return kept._replace(
            circuits=[each._replace(circuit=each.circuit.copy()) for each in kept.circuits]
        )

    def _solution(self, template: Template, problem: Problem) -> Solution | None:
        hint = search_hint(problem, template.home)

        def make() -> Solution | None:
            design = find_design(problem, hint)
            return None if design is None else Solution(problem, design)

        return self._solutions.get((problem, hint), make)


def _stance(
    calibration: Calibration, base: BaseTraits, options: CLPOptions
) -> tuple[bool, bool, bool, bool, bool, TwirlPolicy]:
    """Return what ``Search`` takes from the base estimator."""
    other = (
        base.backend is not None
        and target_of(base.backend) is not calibration.target
        and not calibration.is_current(base.backend)
    )
    stale = (base.hardware or (other and base.rehearsal)) and not measured_shots(calibration.target)
    simulated = base.rehearsal or base.simulates_width
    stale_readout = base.readout != "unknown" and (other or not simulated)
    return (
        stale,
        base.plain,
        base.idles,
        stale_readout,
        base.like_ibm,
        twirl_policy(base, options, calibration),
    )


def _solution_bytes(solution: Solution | None) -> float:
    if solution is None:
        return _ENTRY_BYTES
    features = solution.design.features
    return _ENTRY_BYTES + 6 * features.values.nbytes + features.exposure.nbytes


def _noting_dead(given: Template, routed: Template) -> Template:
    if not (dead := given.dead_parts()):
        return routed
    note = f"the circuit was transpiled onto what is now dead: {', '.join(dead)}"
    return dataclasses.replace(routed, notes=(*routed.notes, note))


def _route(template: Template, problem: Problem) -> Template:
    size, seed = problem.footprint.size, problem.options.seed
    if not problem.footprint.pairs:
        raise _no_room(problem)
    if wants_cyclic(problem):
        given = problem.options.cycles
        cycles = given or find_cycles(problem.coupling, size, exact=True, seed=seed)
        return template.routed(track_for(size, cycles, all_needed=given is not None), seed)
    for candidate in (problem, problem.allowing(1.0)):
        coupling = candidate.coupling
        if coupling.components and len(nodes := coupling.components[0]) >= size:
            node = {qubit: index for index, qubit in enumerate(nodes)}
            edges = [(node[a], node[b]) for a, b in coupling.edges if a in node]
            return template.routed(edges, seed, nodes)
    raise _no_room(candidate)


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
