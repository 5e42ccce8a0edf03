"""Turning two-qubit gates round, and merging the one-qubit gates that this adds with those there.

An edge may offer a two-qubit gate only in the other direction, or offer another gate. A *way* is
the native gate and direction that stand in for the circuit's gate there. A gate is *dressed* if
some way of running it needs one-qubit gates added on either side.

The one-qubit gates between two other instructions on a *slot*, an active qubit, form a *run*. What
a run becomes on a layout depends only on the ways of the gates at its two ends, so each case is
worked out once.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit

from qiskit_clp._circuits.walk import Indices, put, times_run
from qiskit_clp._design.footprint import Pair, Turn
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import Substitute, dressing, is_free
from qiskit_clp._device.synthesis import STANDARD_GATES, Pulse, shortest
from qiskit_clp._errors import CLPError


class Merged(NamedTuple):
    """A run merged with the gates added at its ends.

    Attributes:
        instructions: The native gates that it becomes.
        phase: The global phase that those leave out, in radians.
    """

    instructions: list[CircuitInstruction]
    phase: float


@dataclasses.dataclass(eq=False)
class OneQubitRun:
    """The one-qubit gates, possibly none, between two other instructions on a slot.

    Attributes:
        device: The device that the gates are native to.
        qubit: The circuit's qubit that they act on.
        slot: The slot of that qubit.
        before: The two-qubit gate just before the run, if that is dressed; else ``None``.
        after: The two-qubit gate just after the run, if that is dressed; else ``None``.
        gates: The run's gates, as the circuit has them.
    """

    device: Device
    qubit: Qubit
    slot: int
    before: Pair | None = None
    after: Pair | None = None
    gates: list[CircuitInstruction] = dataclasses.field(default_factory=list)
    _merged: dict[tuple, Merged] = dataclasses.field(default_factory=dict)

    def between(self, first: Substitute | None, second: Substitute | None) -> Merged:
        """Return the run if ``before`` is run in the way ``first``, and ``after`` in ``second``."""
        if (first, second) not in self._merged:
            head, tail = self._added(first, second)
            parts, phase = self._merge(head, tail) if head or tail else (self.gates, 0.0)
            on = (self.qubit,)
            instructions = [
                CircuitInstruction(part.gate(), on) if isinstance(part, Pulse) else part
                for part in parts
            ]
            self._merged[first, second] = Merged(instructions, phase)
        return self._merged[first, second]

    @functools.cached_property
    def changes(self) -> dict[str, np.ndarray]:
        """The gates that the run gains or loses, by name, as ``[way of before, way of after]``.

        The ways are in the order of ``Device.ways``. An end without a dressed gate has one way.
        """
        if not (self.before or self.after):
            return {}
        firsts, seconds = (
            self.device.ways(pair.gate) if pair else (None,) for pair in (self.before, self.after)
        )
        changes: dict[str, np.ndarray] = collections.defaultdict(
            lambda: np.zeros((len(firsts), len(seconds)), dtype=int)
        )
        for row, first in enumerate(firsts):
            for column, second in enumerate(seconds):
                if any(added := self._added(first, second)):
                    counts = collections.Counter(part.name for part in self._merge(*added)[0])
                    counts.subtract(gate.name for gate in self.gates)
                    for name, count in counts.items():
                        changes[name][row, column] = count
        return changes

    def _added(
        self, first: Substitute | None, second: Substitute | None
    ) -> tuple[tuple[Pulse, ...], tuple[Pulse, ...]]:
        """Return the gates that these ways of ``before`` and ``after`` add at the start and end."""
        head: tuple[Pulse, ...] = ()
        tail: tuple[Pulse, ...] = ()
        if self.before and first:
            side = self.before.slots.index(self.slot)
            head = dressing(self.before.gate, first, self.device.basis).after[side]
        if self.after and second:
            side = self.after.slots.index(self.slot)
            tail = dressing(self.after.gate, second, self.device.basis).before[side]
        return head, tail

    def _merge(
        self, head: tuple[Pulse, ...], tail: tuple[Pulse, ...]
    ) -> tuple[list[CircuitInstruction | Pulse], float]:
        """Return the run with ``head`` before it and ``tail`` after it, and the phase left out.

        The added gates merge with the run's own as far as the nearest gate with an unbound angle.
        """
        basis, pulses = self.device.unbounded_basis, self._pulses
        unbound = [index for index, pulse in enumerate(pulses) if pulse is None]
        fixed = tuple(pulse for pulse in pulses if pulse is not None)
        if not unbound:
            word = shortest(head + fixed + tail, basis)
            return list(word.pulses), word.phase
        start = unbound[0] if head else 0
        stop = unbound[-1] + 1 if tail else len(pulses)
        left = shortest(head + fixed[:start], basis)
        right = shortest(fixed[len(fixed) - (len(pulses) - stop) :] + tail, basis)
        return [*left.pulses, *self.gates[start:stop], *right.pulses], left.phase + right.phase

    @functools.cached_property
    def _pulses(self) -> list[Pulse | None]:
        """Each gate as a name and fixed angles, or ``None`` if it has an unbound angle."""
        return [
            None if gate.is_parameterized() else Pulse(gate.name, tuple(map(float, gate.params)))
            for gate in self.gates
        ]


class Stop(NamedTuple):
    """An instruction that is part of no run, and so ends the runs on its slots.

    Attributes:
        instruction: The instruction.
        slots: The slots that it acts on.
        pair: Its name and slots, if it is a two-qubit gate.
        blocks: Its blocks, each cut into runs, if it is control flow.
    """

    instruction: CircuitInstruction
    slots: Indices
    pair: Pair | None
    blocks: tuple[Runs, ...]


class Runs:
    """A native circuit cut into runs, from which it is put together for any layout.

    Args:
        circuit: The circuit.
        device: The device that it is native to.
        slots: The slot of each qubit, if the circuit is a block of control flow.
    """

    def __init__(
        self, circuit: QuantumCircuit, device: Device, slots: Sequence[int] | None = None
    ) -> None:
        self._circuit, self._device = circuit, device
        self._slot = dict(zip(circuit.qubits, slots or range(circuit.num_qubits), strict=True))
        self._pieces: list[OneQubitRun | Stop] = []
        runs = {qubit: OneQubitRun(device, qubit, slot) for qubit, slot in self._slot.items()}
        for step in circuit.data[:]:
            qubits = step.qubits
            # An identity is there for its duration, and a noise model may go by a label.
            if (
                len(qubits) == 1
                and step.is_standard_gate()
                and step.name != "id"
                and not step.label
            ):
                runs[qubits[0]].gates.append(step)
                continue
            stop = self._stop(step)
            dressed = stop.pair if stop.pair and device.is_dressed(step.name) else None
            for qubit in qubits:
                runs[qubit].after = dressed
                self._pieces.append(runs[qubit])
                runs[qubit] = OneQubitRun(device, qubit, self._slot[qubit], dressed)
            self._pieces.append(stop)
        self._pieces += runs.values()

    def pieces(self, times: int = 1) -> Iterator[tuple[OneQubitRun | Stop, int]]:
        """Yield each run and stop in order, with how often it is executed.

        The pieces inside control flow follow its own stop. ``times`` is how often this whole
        circuit is executed, if it is the body of a loop.
        """
        for piece in self._pieces:
            yield piece, times
            if isinstance(piece, Stop):
                for block in piece.blocks:
                    yield from block.pieces(times * times_run(piece.instruction))

    def turns(self) -> tuple[Turn, ...]:
        """Return how the count of each one-qubit gate on each slot depends on the layout's ways."""
        totals: dict[tuple, np.ndarray] = {}
        for run, times in self.pieces():
            if isinstance(run, OneQubitRun):
                for name, change in run.changes.items():
                    key = name, run.slot, run.before, run.after
                    totals[key] = totals.get(key, 0) + times * change
        return tuple(
            Turn.of(name, slot, (before, after), change)
            for (name, slot, before, after), change in totals.items()
            if change.any()
        )

    def oriented(self, layout: Sequence[int]) -> QuantumCircuit:
        """Return the circuit, on its own qubits, with each gate as ``layout`` offers it."""
        ways = {pair: way_of(pair, self._device, layout) for pair in self._pairs}
        if all(way == (pair.gate, False) for pair, way in ways.items()):
            return self._circuit
        return self._assemble(ways)

    @functools.cached_property
    def _pairs(self) -> list[Pair]:
        """The distinct two-qubit gates with their slots, those inside control flow included."""
        stops = (piece for piece, _ in self.pieces() if isinstance(piece, Stop))
        return list(dict.fromkeys(stop.pair for stop in stops if stop.pair))

    def _stop(self, step: CircuitInstruction) -> Stop:
        """Return an instruction as a stop, with any blocks of control flow cut into runs."""
        slots = tuple(self._slot[qubit] for qubit in step.qubits)
        if step.is_control_flow():
            blocks = tuple(Runs(block, self._device, slots) for block in step.operation.blocks)
            return Stop(step, slots, None, blocks)
        is_pair = len(slots) == 2 and step.name != "barrier"
        return Stop(step, slots, Pair(step.name, slots) if is_pair else None, ())

    def _assemble(self, ways: Mapping[Pair, Substitute]) -> QuantumCircuit:
        """Return a new circuit in which each two-qubit gate is run in the way given for it."""
        result, phase = self._circuit.copy_empty_like(), 0.0
        for piece in self._pieces:
            if isinstance(piece, OneQubitRun):
                first, second = (
                    piece.before and ways[piece.before],
                    piece.after and ways[piece.after],
                )
                merged = piece.between(first, second)
                for instruction in merged.instructions:
                    put(result, instruction)
                phase += merged.phase
                continue
            step = piece.instruction
            if piece.blocks:
                blocks = [block._assemble(ways) for block in piece.blocks]
                step = step.replace(operation=step.operation.replace_blocks(blocks))
            elif piece.pair:
                way = ways[piece.pair]
                if not is_free(step.name, way):
                    phase += dressing(step.name, way, self._device.basis).phase
                    step = CircuitInstruction(STANDARD_GATES[way.name], step.qubits)
                if way.flipped:
                    step = step.replace(qubits=step.qubits[::-1])
            put(result, step)
        result.global_phase += phase
        return result


def orient(
    circuit: QuantumCircuit, device: Device, layout: Sequence[int] | None = None
) -> QuantumCircuit:
    """Turn round or replace the two-qubit gates that their edges on ``layout`` do not offer."""
    return Runs(circuit, device).oriented(layout or range(circuit.num_qubits))


def way_of(pair: Pair, device: Device, layout: Sequence[int]) -> Substitute:
    """Return the native gate and direction that run a two-qubit gate on its edge of ``layout``.

    Raises:
        CLPError: If its qubits there have no working gate between them.
    """
    qubits = layout[pair.slots[0]], layout[pair.slots[1]]
    way = device.substitutes(pair.gate).get(qubits)
    if way is None:
        raise CLPError(
            f"A {pair.gate} gate would land on qubits {qubits}, which are not coupled or have "
            "no working gate. Choose another cycle or layout, or route the circuit along a "
            "cycle first, with layout_method='clp'."
        )
    return way
