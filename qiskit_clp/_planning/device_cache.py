"""All that planning has worked out for one calibration, so that nothing is worked out twice."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.packing import Packed, depth_of, pack
from qiskit_clp._circuits.sensitivity import sensitivities
from qiskit_clp._circuits.skeleton import Skeleton
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.twirling import Twirled
from qiskit_clp._design import fitted
from qiskit_clp._design.candidates import Candidates
from qiskit_clp._design.design import Design
from qiskit_clp._design.layouts import search_hint
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.variants import Variant
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.channels import rates_fingerprint
from qiskit_clp._device.device import Device
from qiskit_clp._options import CLPOptions, is_fixed_protocol
from qiskit_clp._planning.assumptions import Assumptions
from qiskit_clp._planning.cache import Cache
from qiskit_clp._planning.routing import routed
from qiskit_clp._planning.strategy import candidates_for
from qiskit_clp._planning.timing import duration, rough_duration
from qiskit_clp._probes.circuits import GateProbe, build_probes
from qiskit_clp._probes.table import ProbeTable
from qiskit_clp._pubs.bases import Pauli

_CACHE_BYTES = 160e6
"""The bound on each cache."""
_ENTRY_BYTES = 20_000
_TEMPLATE_GATE_BYTES = 500
_PLACED_GATE_BYTES = 80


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


class DeviceCache:
    """The templates, designs and circuits of one calibration. It is not thread safe.

    Attributes:
        reported: The calibration as it was read.
        own: The same with each two-qubit gate's own error, apart from any one-qubit gates'.
        assumptions: How far it can be trusted.
        device: The device with the errors to expect, which are not quite the reported ones.
    """

    def __init__(self, calibration: Calibration, options: CLPOptions, base: BaseTraits) -> None:
        self.reported, self.options = calibration, options
        self.assumptions = assumed = Assumptions.of(calibration, base, options)
        self.own = calibration.without_pulse_layer() if assumed.like_ibm else calibration
        automatic = options.channels == "auto"
        if options.single_qubit_errors is True or (options.single_qubit_errors and automatic):
            calibration = self.own
        self._start = calibration
        if assumed.stale and automatic and not is_fixed_protocol(options):
            calibration = calibration.returned_to_mean(fitted.RETURN_TO_MEAN)
        self.device = Device(
            calibration,
            options,
            idle=assumed.idles,
            execution=assumed.twirl.execution,
            assume_uniform=options.max_fold > 1,
        )
        self._templates: Cache[Template] = Cache(
            _CACHE_BYTES, lambda kept: _ENTRY_BYTES + _TEMPLATE_GATE_BYTES * len(kept.circuit.data)
        )
        self._candidates: Cache[Candidates | None] = Cache(
            _CACHE_BYTES, lambda kept: _ENTRY_BYTES + (kept.nbytes if kept else 0)
        )
        self._sensitivities: Cache[Sensitivities] = Cache(
            _CACHE_BYTES, lambda kept: _ENTRY_BYTES + 3 * kept.values.nbytes
        )
        self._probes: Cache[tuple[list[GateProbe], ProbeTable]] = Cache(
            _CACHE_BYTES,
            lambda kept: _PLACED_GATE_BYTES * sum(len(p.circuit) for p in kept[0]),
        )
        self._skeletons: Cache[Skeleton] = Cache(
            _CACHE_BYTES, lambda kept: _ENTRY_BYTES + 3 * _TEMPLATE_GATE_BYTES * len(kept.slots)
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
            and Assumptions.of(calibration, base, self.options) == self.assumptions
            and rates_fingerprint(calibration, self.options) == self.device.channels.fingerprint
        )

    def sensitivities(self, template: Template, terms: tuple[Pauli, ...]) -> Sensitivities:
        """Return how strongly the terms feel each site of the template."""
        return self._sensitivities.get((template, terms), lambda: sensitivities(template, terms))

    def skeleton(self, template: Template, twirl: Twirled) -> Skeleton:
        """Return the skeleton of one of the template's variants."""
        return self._skeletons.get(twirl, lambda: Skeleton.of(twirl, template))

    def edge_errors(self, first: int, second: int) -> tuple[float, float]:
        """Return an edge's error as it is reported or NaN, and as it is expected in that sense."""
        name, flipped = self.device.substitutes(self.device.entangler or "")[first, second]
        qubits = (second, first) if flipped else (first, second)
        records = [
            each.records[name].get(qubits)
            for each in (self.reported, self._start, self.device.calibration)
        ]
        reported, start, expected = np.array([each and each.error for each in records], dtype=float)
        return reported, expected + np.nan_to_num(reported - start)

    def probes(
        self,
        qubits: tuple[int, ...],
        edges: tuple[tuple[int, int], ...],
        *,
        idle: bool,
        payload: int,
        width: int | None,
        thorough: bool,
    ) -> tuple[list[GateProbe], ProbeTable]:
        """Return the probes of these sites. Their circuits are shared, so hand out copies."""

        def make() -> tuple[list[GateProbe], ProbeTable]:
            return build_probes(
                Device(self.own, CLPOptions(), execution=self.device.execution),
                qubits=qubits,
                edges=edges,
                idle=idle,
                seed=self.options.seed,
                payload=payload,
                width=width,
                thorough=thorough,
                assumed=self.device.in_full,
                reported=self.reported,
            )

        return self._probes.get((qubits, edges, idle, payload, width, thorough), make)

    def template(self, circuit: QuantumCircuit) -> Template:
        """Return the circuit's template."""
        key = _fingerprint(circuit)
        if key is None:
            return Template.of(circuit, self.device)
        return self._templates.get(key, lambda: Template.of(circuit, self.device))

    def candidates(
        self, template: Template, problem: Problem, terms: Sensitivities
    ) -> Candidates | None:
        """Return the designs of the template, or ``None`` if it fits nowhere as it is."""
        hint = search_hint(problem, template.home)
        key = (
            problem,
            hint,
            terms.values.tobytes(),
            terms.alignments.tobytes(),
            terms.supports.tobytes(),
        )
        return self._candidates.get(key, lambda: candidates_for(problem, terms, hint))

    def trim(self) -> None:
        """Bound the memory of the searches, which grow while a run's designs are being chosen."""
        self._candidates.trim(lambda kept: kept.drop_searches() if kept else None)

    def routed(self, template: Template, problem: Problem) -> Template:
        """Return the template, routed to fit the device."""
        return self._templates.get((template,), lambda: routed(template, problem))

    def place(self, template: Template, design: Design) -> Placed:
        """Return the circuits of the design's experiments, which are the caller's to change."""

        def make() -> Placed:
            variants = design.variants.listed
            circuits: list[Packed] = []
            made: dict[tuple[Variant, ...], Packed] = {}
            for held in design.variants.experiments:
                # Injection changes only angles, so its circuit is that of the plain variants.
                if (own := tuple(variants[v] for v in held)) in made:
                    circuits.append(made[own]._replace(circuit=made[own].circuit.copy()))
                else:
                    made[own] = pack(template, own, held[0], bare=design.bare)
                    circuits.append(made[own])
            # Copies of one size differ only in their qubits, and do not hold each other up.
            copies = {(len(template.oriented(v.layout)), v.fold): v for v in variants}
            depths = [depth_of(template, variant, bare=design.bare) for variant in copies.values()]
            depth, number = max(zip(depths, itertools.count()))
            deepest = pack(template, [list(copies.values())[number]], bare=design.bare).circuit
            seconds = duration(deepest, self.reported.target)
            longest = float(design.variants.folds.max())
            return Placed(circuits, depth, seconds or longest * rough_duration(template))

        # Keeping them costs a copy of each, which pays only for a circuit that comes again. A hash
        # keeps nothing alive, and one that recurs by chance merely starts the keeping early.
        key = template, tuple(design.variants.listed), design.variants.experiments, design.bare
        if not next(self._sightings.get(hash(key), itertools.count)):
            return make()
        kept = self._circuits.get(key, make)
        return kept._replace(
            circuits=[each._replace(circuit=each.circuit.copy()) for each in kept.circuits]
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
