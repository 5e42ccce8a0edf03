"""All that planning has worked out for one calibration, so that nothing is worked out twice.

A *template* is a circuit in native gates on its active qubits, its *slots*. A *site* is a qubit or
a pair with a gate. A *variant* is the template on one layout, as it is, folded or with injected
noise. An *experiment* is one submitted circuit, which holds one or more variants side by side.
"""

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
"""The most bytes that each of the caches in a ``DeviceCache`` may hold."""
_ENTRY_BYTES = 20_000
"""The bytes that are counted for a cached object, beside its gates and arrays."""
_TEMPLATE_GATE_BYTES = 500
"""The bytes that are counted for each instruction of a template."""
_PLACED_GATE_BYTES = 80
"""The bytes that are counted for each instruction of a circuit on physical qubits."""


class Placed(NamedTuple):
    """The circuits of a design's experiments, on physical qubits.

    Attributes:
        circuits: The circuit of each experiment.
        depth: The largest of their depths.
        seconds: The duration of the deepest circuit.
    """

    circuits: list[Packed]
    depth: int
    seconds: float


class DeviceCache:
    """The templates, designs and circuits of one calibration. It is not thread safe.

    Attributes:
        reported: The calibration as it was read from the backend.
        options: The user's options.
        assumptions: How far the calibration can be trusted.
        gates_apart: The calibration with each two-qubit gate's own error. IBM reports that error
            together with a layer of one-qubit gates, which is taken off here.
        device: The device with the errors to expect. If the calibration is stale, the default
            strategy moves these a little towards the device's typical error.
    """

    def __init__(self, calibration: Calibration, options: CLPOptions, base: BaseTraits) -> None:
        self.reported, self.options = calibration, options
        self.assumptions = assumed = Assumptions.of(calibration, base, options)
        self.gates_apart = calibration.without_pulse_layer() if assumed.like_ibm else calibration
        automatic = options.channels == "auto"
        if options.single_qubit_errors is True or (options.single_qubit_errors and automatic):
            calibration = self.gates_apart
        self._before_shift = calibration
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
        self._request_counts: Cache[Iterator[int]] = Cache(_CACHE_BYTES, lambda _: _ENTRY_BYTES)
        self._circuits: Cache[Placed] = Cache(
            _CACHE_BYTES,
            lambda kept: sum(
                _ENTRY_BYTES + _PLACED_GATE_BYTES * len(each.circuit) for each in kept.circuits
            ),
        )

    def is_current(self, backend: BackendV2 | Target, base: BaseTraits) -> bool:
        """Tell whether the cache still holds for this backend and base estimator.

        It does if the calibration, the assumptions about it, and any rates that the user gives by a
        function are unchanged.
        """
        calibration = self.reported
        return (
            calibration.is_current(backend)
            and Assumptions.of(calibration, base, self.options) == self.assumptions
            and rates_fingerprint(calibration, self.options) == self.device.channels.fingerprint
        )

    def sensitivities(self, template: Template, terms: tuple[Pauli, ...]) -> Sensitivities:
        """Return how fast each Pauli term decays for a unit of error at each site.

        These give the sensitivities of equation (2) in ``docs/explanation/method.rst``.
        """
        return self._sensitivities.get((template, terms), lambda: sensitivities(template, terms))

    def skeleton(self, template: Template, twirl: Twirled) -> Skeleton:
        """Return the two-qubit gates and waits round each merged gate of one twirled variant."""
        return self._skeletons.get(twirl, lambda: Skeleton.of(twirl, template))

    def edge_errors(self, first: int, second: int) -> tuple[float, float]:
        """Return the reported and the expected error of the two-qubit gate on two physical qubits.

        The reported error is NaN if the calibration has none. Any layer of one-qubit gates that it
        includes is added back to the expected error, so that the two can be compared.
        """
        name, flipped = self.device.substitutes(self.device.entangler or "")[first, second]
        qubits = (second, first) if flipped else (first, second)
        records = [
            each.records[name].get(qubits)
            for each in (self.reported, self._before_shift, self.device.calibration)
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
        """Return the circuits that measure these qubits and edges, and the table for their fit.

        The circuits stay in the cache, so the caller must copy them before any change.

        Args:
            qubits: The physical qubits to measure.
            edges: The pairs of physical qubits to measure.
            idle: Whether to measure idle decay.
            payload: About how many instructions all probes together may hold.
            width: The most qubits that one probe may use; ``None`` for any number.
            thorough: Whether to measure pulses and T1 even under a twirl, which needs neither.
        """

        def make() -> tuple[list[GateProbe], ProbeTable]:
            return build_probes(
                Device(self.gates_apart, CLPOptions(), execution=self.device.execution),
                qubits=qubits,
                edges=edges,
                idle=idle,
                seed=self.options.seed,
                payload=payload,
                width=width,
                thorough=thorough,
                assumed=self.device.with_all_channels,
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
        """Return the designs that a problem allows, or ``None`` if the circuit must be routed.

        Args:
            template: The circuit. Only the layout that it is known to fit on is used, as a hint.
            problem: All that a design depends on.
            terms: The sensitivities of the Pauli terms to design for.
        """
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
        """Bound the memory of the searches for layouts, which grow while designs are chosen."""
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
            for variant_numbers in design.variants.experiments:
                # Injection changes only angles, so its circuit is that of the plain variants.
                if (plain_variants := tuple(variants[v] for v in variant_numbers)) in made:
                    circuits.append(
                        made[plain_variants]._replace(circuit=made[plain_variants].circuit.copy())
                    )
                else:
                    made[plain_variants] = pack(
                        template,
                        plain_variants,
                        variant_numbers[0],
                        without_twirl=design.without_twirl,
                    )
                    circuits.append(made[plain_variants])
            # Variants with the same gate directions and fold factor differ only in their qubits,
            # and packed copies do not hold each other up. So one of each kind gives the depth.
            copies = {(len(template.oriented(v.layout)), v.fold): v for v in variants}
            depths = [
                depth_of(template, variant, without_twirl=design.without_twirl)
                for variant in copies.values()
            ]
            depth, number = max(zip(depths, itertools.count()))
            deepest = pack(
                template, [list(copies.values())[number]], without_twirl=design.without_twirl
            ).circuit
            seconds = duration(deepest, self.reported.target)
            longest = float(design.variants.folds.max())
            return Placed(circuits, depth, seconds or longest * rough_duration(template))

        # Keeping the circuits costs a copy of each, so they are kept only from the second request
        # on. Requests are counted by a hash, which keeps no template alive. A hash that recurs by
        # chance merely starts the keeping early.
        key = (
            template,
            tuple(design.variants.listed),
            design.variants.experiments,
            design.without_twirl,
        )
        if not next(self._request_counts.get(hash(key), itertools.count)):
            return make()
        kept = self._circuits.get(key, make)
        return kept._replace(
            circuits=[each._replace(circuit=each.circuit.copy()) for each in kept.circuits]
        )


def _fingerprint(circuit: QuantumCircuit) -> Hashable | None:
    """Return a key that identifies a circuit, or ``None`` if the circuit cannot be cached.

    It cannot if it has an instruction that its name and parameters do not define, such as a custom
    gate, control flow, or a delay whose length is an expression.
    """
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
