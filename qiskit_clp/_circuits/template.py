"""A template: a circuit made ready, once, to be moved to any layout.

Its active qubits are called *slots*, and a *layout* gives the physical qubit of each. A *variant*
is the template on one layout, perhaps folded. Its *footprint* is its gate counts on each slot and
pair of slots. With a layout's error rates, those give the features x of equations (1) and (2) in
docs/explanation/method.rst. A gate is *foreign* if the device does not offer it.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import TypeVar

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, ParameterExpression, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.utils import apply_prefix

from qiskit_clp._circuits import bounds
from qiskit_clp._circuits.compaction import (
    active_qubits,
    compact,
    linked_groups,
    without_barriers,
    without_final_measurements,
    without_phase,
)
from qiskit_clp._circuits.folding import Folds, fold_gates, layers_of
from qiskit_clp._circuits.optimisation import optimise, optimise_in_place
from qiskit_clp._circuits.routing import route
from qiskit_clp._circuits.timeline import timeline_of, typical_idle_times
from qiskit_clp._circuits.translation import has_foreign_gates, translate
from qiskit_clp._circuits.turning import Runs, way_of
from qiskit_clp._circuits.twirling import Twirled, as_counted, in_layers
from qiskit_clp._circuits.walk import Indices, interactions, repetitions, walk
from qiskit_clp._design.footprint import Footprint, Pair
from qiskit_clp._device.calibration import DEAD
from qiskit_clp._device.device import Device
from qiskit_clp._device.execution import OWN_TWIRL
from qiskit_clp._device.substitution import INTERCHANGEABLE, Substitute
from qiskit_clp._errors import CLPError

_MOST_DERIVED = 32
"""The most entries in each of a template's caches of templates and circuits made from it."""
_ROUTINGS = 8
"""The most seeds with which an optimised circuit is routed, to keep the best result."""
_ROUTING_BUDGET = 1000
"""The most two-qubit gates in all attempts at routing together, so that a large circuit gets fewer
attempts. Every circuit gets one."""
_UNBOUND_DELAY = 1e-6
"""Seconds assumed for a delay of unbound length, where no values are given for it."""

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, eq=False)
class Template:
    """A circuit in native gates on its active qubits alone, which are called slots.

    Attributes:
        circuit: The compact circuit.
        device: The device that it is native to.
        initial: The qubit of the user's circuit that starts in each slot; ``None`` for an ancilla.
        final: The slot where each active qubit of the user's circuit ends.
        home: The physical qubit of each slot, if the circuit came as wide as the device or was
            routed on given qubits; else ``None``.
        notes: What was done to the circuit, for the plan to tell.
        optimised: Whether the circuit had foreign gates, so that it need not be kept gate for gate.
        dropped: The active qubits of the user's circuit that were left out. They are missing from
            ``final`` like the idle ones, but are not in their ground state.
        waits: For each delay whose length is an expression in parameters, that expression and the
            length to assume for it, in the delay's own unit.
    """

    circuit: QuantumCircuit
    device: Device
    initial: tuple[int | None, ...]
    final: dict[int, int]
    home: tuple[int, ...] | None
    notes: tuple[str, ...]
    optimised: bool = False
    dropped: frozenset[int] = frozenset()
    waits: tuple[tuple[ParameterExpression, float], ...] = ()

    @classmethod
    def of(
        cls, circuit: QuantumCircuit, device: Device, *, keep_measurements: bool = False
    ) -> Template:
        """Prepare the user's circuit, abstract or transpiled.

        Args:
            circuit: The circuit. It is optimised if it has foreign gates, and else kept as it is.
            device: The device.
            keep_measurements: Take the circuit as transpiler passes will move it: with its final
                measurements and its global phase, and with foreign gates translated but nothing
                optimised.
        """
        if circuit.num_qubits > device.num_qubits:
            raise CLPError(
                f"The circuit has {circuit.num_qubits} qubits, but the device only "
                f"{device.num_qubits}. Use a larger device or a narrower circuit."
            )
        if circuit.has_control_flow_op() and any(step.name == "box" for step, _ in walk(circuit)):
            raise CLPError("The circuit has a box, which estimators cannot run. Inline its body.")
        unmeasured = circuit if keep_measurements else without_final_measurements(circuit)
        notes = () if unmeasured is circuit else ("final measurements were removed",)
        active = active_qubits(unmeasured)
        small = compact(unmeasured, active)
        if not keep_measurements:
            small = without_phase(small)
        optimised = not keep_measurements and has_foreign_gates(small, device)
        if optimised:
            native, _, ends = optimise(small, device)
        else:
            prepare = translate if keep_measurements else bounds.within_bounds
            native, ends = prepare(small, device), list(range(len(active)))
        if device.execution.drops_barriers and "barrier" in native.count_ops():
            native = without_barriers(native)
        home = tuple(active) if circuit.num_qubits == device.num_qubits else None
        final = dict(zip(active, ends, strict=True))
        return cls(native, device, tuple(active), final, home, notes, optimised)

    def observing(self, qubits: Collection[int]) -> Template:
        """Return the template without the slots that cannot affect the user's ``qubits``.

        A slot stays if gates or classical bits link it to one of those qubits, directly or not. The
        result serves only observables on those qubits. Calls that keep the same slots get the same
        object, and this template itself if they keep every slot.
        """
        if lost := sorted(self.dropped.intersection(qubits)):
            raise ValueError(f"Qubits {lost} were left out of this template.")
        observed = {self.final[qubit] for qubit in qubits if qubit in self.final}
        if len(observed) == self.circuit.num_qubits:
            return self
        kept = tuple(sorted(slot for group in self._groups if group & observed for slot in group))
        if len(kept) == self.circuit.num_qubits:
            return self
        return _cached(self._derived, kept, lambda: self._restricted(kept))

    def out_of_bounds(self, values: np.ndarray) -> frozenset[bounds.OpenGate]:
        """Return the fractional gates that some of ``values`` put out of the device's bounds.

        ``values`` is ``[..., parameter]``, in the order of ``circuit.parameters``.
        """
        return bounds.out_of_bounds(self.circuit, self.device, values)

    def decomposing(self, gates: frozenset[bounds.OpenGate]) -> Template:
        """Return the template with the fractional ``gates`` written in gates that take any angle.

        Calls with the same gates get the same object.
        """
        if not gates:
            return self
        names = " and ".join(sorted({gate.name for gate in gates}))
        note = f"{names} was decomposed where the parameter values leave the device's bounds"
        return _cached(
            self._derived,
            gates,
            lambda: dataclasses.replace(
                self,
                circuit=without_phase(bounds.decompose(self.circuit, self.device, gates)),
                notes=(*self.notes, note),
            ),
        )

    def waiting(self, values: np.ndarray) -> Template:
        """Return the template that assumes the longest length that ``values`` give each delay.

        ``values`` is ``[..., parameter]``. Only ``waits`` changes, and the circuit keeps its
        parameters.
        """
        lengths = bounds.evaluated(self.open_delays, self.circuit, values)
        if not lengths.size:
            return self
        if lengths.min() < 0:
            raise CLPError(
                f"A delay must last 0 or more, but the parameter values give one {lengths.min():g}."
            )
        waits = tuple(zip(self.open_delays, lengths.max(axis=0).tolist(), strict=True))
        return _cached(self._derived, waits, lambda: dataclasses.replace(self, waits=waits))

    @functools.cached_property
    def open_delays(self) -> list[ParameterExpression]:
        """The distinct lengths of delays that depend on the circuit's parameters."""
        given = set(self.circuit.parameters)
        lengths = (step.params[0] for step, _ in self.instructions if step.name == "delay")
        return [
            length
            for length in dict.fromkeys(e for e in lengths if isinstance(e, ParameterExpression))
            if length.parameters <= given
        ]

    def _restricted(self, kept: tuple[int, ...]) -> Template:
        """Return the template on the slots ``kept`` alone, numbered anew in that order."""
        slot = {old: new for new, old in enumerate(kept)}
        final = {qubit: slot[old] for qubit, old in self.final.items() if old in slot}
        dropped = self.final.keys() - final.keys()
        subject = "1 qubit was" if len(dropped) == 1 else f"{len(dropped)} qubits were"
        return dataclasses.replace(
            self,
            circuit=compact(self.circuit, kept),
            initial=tuple(self.initial[old] for old in kept),
            final=final,
            home=self.home and tuple(self.home[old] for old in kept),
            notes=(*self.notes, f"{subject} left out, with no link to an observed one"),
            dropped=self.dropped | dropped,
        )

    @functools.cached_property
    def _derived(self) -> dict[Hashable, Template]:
        """The cache of ``observing``, ``decomposing`` and ``waiting``."""
        return {}

    @functools.cached_property
    def _oriented(self) -> dict[Hashable, QuantumCircuit]:
        """The cache of ``oriented``, which layouts share if they run each gate the same way."""
        return {}

    @functools.cached_property
    def _variants(self) -> dict[Hashable, QuantumCircuit | Twirled]:
        """The cache of ``variant``."""
        return {}

    @functools.cached_property
    def _groups(self) -> list[frozenset[int]]:
        """The groups of slots that gates or classical bits link."""
        return linked_groups(self.circuit)

    def routed(
        self, edges: Sequence[tuple[int, int]], seed: int, nodes: Sequence[int] | None = None
    ) -> Template:
        """Return the template with the swaps that make it fit a graph.

        Args:
            edges: The edges of a connected graph whose nodes are 0, 1, ...
            seed: The router's seed in the first attempt.
            nodes: The physical qubit of each node, if known, which gives the result its ``home``.
        """
        # The router counts swaps, but what one costs shows only once it is merged with its
        # neighbours.
        attempts = _ROUTING_BUDGET // max(len(interactions(self.circuit)), 1)
        attempts = min(max(attempts, 1), _ROUTINGS) if self.optimised else 1
        found = [self._routed(edges, seed + attempt, nodes) for attempt in range(attempts)]
        return min(found, key=lambda template: _routing_cost(template.circuit))

    def _routed(
        self, edges: Sequence[tuple[int, int]], seed: int, nodes: Sequence[int] | None
    ) -> Template:
        """Make one attempt of ``routed``. A further node that swaps use becomes an ancilla."""
        circuit, starts, ends = route(self.circuit, edges, seed)
        touched = {*active_qubits(circuit), *starts, *ends}
        active = sorted(touched)
        slot = {node: index for index, node in enumerate(active)}
        owner = dict(zip(starts, self.initial, strict=True))
        swaps = sum(step.name == "swap" for step, _ in walk(circuit))
        finish = optimise_in_place if self.optimised else translate
        return Template(
            finish(compact(circuit, active), self.device),
            self.device,
            tuple(owner.get(node) for node in active),
            {qubit: slot[ends[old]] for qubit, old in self.final.items()},
            None if nodes is None else tuple(nodes[node] for node in active),
            (*self.notes, f"the circuit did not fit as it was, and was routed with {swaps} swaps"),
            self.optimised,
            self.dropped,
            self.waits,
        )

    def oriented(self, layout: Sequence[int]) -> QuantumCircuit:
        """Return the circuit on its slots, with each two-qubit gate as ``layout``'s edge offers it.

        The result is cached, so the caller must not change it.
        """
        ways = self._ways(layout)
        pairs = self.footprint.pairs
        if all(way == (pair[0], False) for pair, way in zip(pairs, ways, strict=True)):
            return self.circuit
        return _cached(self._oriented, ways, lambda: self._runs.oriented(layout))

    def variant(
        self, layout: Sequence[int], folds: Folds, *, without_twirl: bool = False
    ) -> QuantumCircuit | Twirled:
        """Return the circuit of ``oriented``, folded, and twirled if we twirl and not the base.

        The result is cached, so the caller must not change it.

        Args:
            layout: The physical qubit of each slot.
            folds: How to fold the circuit.
            without_twirl: Whether to leave out our twirl.
        """
        ours = self.twirled and self.device.execution.twirl == OWN_TWIRL and not without_twirl
        make = Twirled if ours else fold_gates
        return _cached(
            self._variants,
            (self._ways(layout), folds, ours),
            lambda: make(self.oriented(layout), self.device, folds),
        )

    @functools.cached_property
    def twirled(self) -> bool:
        """Whether the circuit has a gate that is twirled, by us or by the base estimator."""
        return bool(self.device.execution.twirl) and any(
            step.name in INTERCHANGEABLE for step in self.circuit.data[:]
        )

    def _ways(self, layout: Sequence[int]) -> tuple[Substitute, ...]:
        """Return the native gate and direction that run each of ``footprint.pairs`` on a layout."""
        pairs = self.footprint.pairs
        return tuple(way_of(Pair(name, (i, j)), self.device, layout) for name, i, j, _ in pairs)

    def dead_parts(self) -> list[str]:
        """Name the dead qubits and gates that a transpiled circuit sits on, before it is routed."""
        if self.home is None:
            return []
        device, home = self.device, self.home
        parts = [f"qubit {qubit}" for qubit in sorted(home) if not device.alive[qubit]]
        gates: dict[tuple[int, ...], str] = {}
        for name, i, j, _ in self.footprint.pairs:
            pair = home[i], home[j]
            records = device.calibration.records[name]
            record = records.get(pair) or records.get(pair[::-1])
            if record and (record.error or 0) >= DEAD and pair not in device.substitutes(name):
                gates.setdefault(tuple(sorted(pair)), name)
        return parts + [f"{name} on qubits {pair}" for pair, name in sorted(gates.items())]

    @functools.cached_property
    def _runs(self) -> Runs:
        """The circuit cut into runs of one-qubit gates, from which each layout's is built."""
        return Runs(self.circuit, self.device)

    @functools.cached_property
    def instructions(self) -> list[tuple[CircuitInstruction, Indices]]:
        """Each instruction with its slots, as ``walk`` gives them."""
        return list(walk(self.circuit))

    @functools.cached_property
    def steps(self) -> list[tuple[str, tuple[int, ...], float]]:
        """The name, slots and count of each instruction but barriers; a delay counts in seconds."""
        return [
            (name, slots, n * self.seconds(step.operation) if name == "delay" else n)
            for (step, slots), n in zip(self.instructions, repetitions(self.circuit), strict=True)
            if (name := step.name) != "barrier" and slots
        ]

    @functools.cached_property
    def depth(self) -> int:
        """The depth, as Qiskit counts it. A DAG is far faster at that, but counts barriers."""
        circuit = self.circuit
        if circuit.has_control_flow_op() or "barrier" in circuit.count_ops():
            return int(circuit.depth())
        return int(circuit_to_dag(circuit, copy_operations=False).depth())

    @functools.cached_property
    def names(self) -> frozenset[str]:
        """The names of all instructions."""
        return frozenset(step[0] for step in self.steps)

    @functools.cached_property
    def digest(self) -> bytes:
        """A hash of the gates, the same in every process."""
        sites: dict[tuple[str, Indices], int] = {}
        order = [sites.setdefault((step.name, on), len(sites)) for step, on in self.instructions]
        angles = [
            str(angle)
            for step, _ in self.instructions
            if not step.is_control_flow()
            for angle in step.params
        ]
        return hashlib.sha256(f"{list(sites)}{order}{';'.join(angles)}".encode()).digest()

    @functools.cached_property
    def footprint(self) -> Footprint:
        """The gate counts and timeline of the circuit as it will be sent, before any folds.

        Under a twirl, the pulses before each two-qubit gate are left out, because their error is
        counted with that gate's.
        """
        if not self.twirled:
            return self._footprint(turned=True)
        counted = as_counted(self.circuit, self.device)
        if self.device.execution.twirl != OWN_TWIRL:
            counted = in_layers(counted, self.device)
        return dataclasses.replace(self, circuit=counted)._footprint(turned=False)

    def _footprint(self, *, turned: bool) -> Footprint:
        """Return the footprint of ``circuit`` as it stands.

        With ``turned``, it also says how the counts of one-qubit gates change on layouts whose
        edges need a two-qubit gate turned round or replaced.
        """
        records = self.device.calibration.records
        # A misread bit harms the state only if something acts on it.
        harmless = () if self.circuit.has_control_flow_op() else ("measure",)
        counts: dict[tuple[str, tuple[int, ...]], float] = collections.defaultdict(float)
        started: set[int] = set()
        for name, slots, count in self.steps:
            if name not in records:
                continue
            if name == "delay":
                # Nothing decays while a qubit waits in its ground state.
                counts[name, slots] += count if slots[0] in started else 0
            else:
                counts[name, slots] += 0 if name in harmless else count
                started.update(slots)
        rows = sorted(counts.items())
        size = self.circuit.num_qubits
        dressed = turned and any(len(on) == 2 and self.device.is_dressed(n) for n, on in counts)
        timeline = timeline_of(self._runs, self.seconds, turned=turned) if self.device.idle else ()
        return Footprint(
            size,
            tuple((name, on[0], on[1], count) for (name, on), count in rows if len(on) == 2),
            tuple((name, on[0], count) for (name, on), count in rows if len(on) == 1),
            turns=self._runs.turns() if dressed else (),
            timeline=timeline,
            layers=layers_of(self.circuit)[1],
            typical_idle=typical_idle_times(timeline, size, self.device) if timeline else (),
        )

    @functools.cached_property
    def resets_entangled_qubit(self) -> bool:
        """Whether a reset follows a two-qubit gate on its qubit."""
        coupled: set[int] = set()
        for name, slots, _ in self.steps:
            if name == "reset" and slots[0] in coupled:
                return True
            coupled.update(slots if len(slots) > 1 else ())
        return False

    def seconds(self, delay: Delay) -> float:
        """Return a delay's length in seconds. One with parameters is looked up in ``waits``."""
        length = delay.duration
        if isinstance(length, ParameterExpression):
            length = dict(self.waits).get(length)
        if length is None:
            return _UNBOUND_DELAY
        if delay.unit not in ("dt", "expr"):
            return float(apply_prefix(length, delay.unit))
        if delay.unit == "expr" or self.device.calibration.dt is None:
            raise CLPError(
                f"A delay has the unit {delay.unit!r}, which this device cannot turn into a time. "
                "Give it in seconds."
            )
        return length * self.device.calibration.dt


def _routing_cost(circuit: QuantumCircuit) -> tuple[int, int, int]:
    """Return the key by which attempts at routing are ranked, the lowest being best.

    Returns:
        The number of two-qubit gates, the most neighbours of any slot, and the number of edges. The
            last two say how hard the circuit's graph is to fit on a device.
    """
    gates = interactions(circuit)
    edges = set(map(frozenset, gates))
    degrees = collections.Counter(slot for edge in edges for slot in edge)
    return len(gates), max(degrees.values(), default=0), len(edges)


def _cached(cache: dict[Hashable, T], key: Hashable, make: Callable[[], T]) -> T:
    """Return ``cache[key]``, made if it is missing, and keep the ``_MOST_DERIVED`` last used."""
    cache[key] = value = cache.pop(key) if key in cache else make()
    if len(cache) > _MOST_DERIVED:
        del cache[next(iter(cache))]
    return value
