"""Twirling: a circuit whose one-qubit gates are parameters, so that it can run in any Pauli frame.

A random Pauli operator on each qubit *opens* the frame of a two-qubit gate, and the operator that
undoes it after the gate *closes* the frame. One choice of these for all gates is a *frame* of the
circuit. A *slot* is an active qubit.

The one-qubit gates between two two-qubit gates merge with the Pauli operator that closes the frame
of the first and the one that opens the frame of the second. The product is a *run*, and is always
written with the same *pulses*: two quarter turns about X between three *turns* about Z, or one gate
with three angles. A two-qubit gate and the pulses before it are a *unit*, which a fold repeats and
a probe measures.

samplomatic, which the runtime twirls with, draws each frame on its own. ``frames`` balances them,
which takes several times fewer for the same error, and a plain PUB suits any estimator.
"""

from __future__ import annotations

import functools
import itertools
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, Parameter, QuantumCircuit, Qubit

from qiskit_clp._circuits import frames
from qiskit_clp._circuits.bounds import evaluated
from qiskit_clp._circuits.compaction import PASSIVE
from qiskit_clp._circuits.folding import Folds, folded_gate
from qiskit_clp._circuits.walk import gate_putter, put, walk
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import STANDARD_GATES, Pulse, Pulses, product

PREFIX = "clp_angle_"
"""The start of the names of a twirl's parameters. Underscores are added to it if the name of one of
the user's parameters starts with it too."""

_AXES = {"rz": "z", "p": "z", "u1": "z", "rx": "x", "ry": "y"}
"""The axis of each rotation whose matrices are computed for all parameter sets at once."""
_NO_FRAME = -1
"""What stands for the side of a gate if a run closes no frame, or opens none."""
_parameters: dict[str, list[Parameter]] = {}
"""For each prefix, the parameters made so far, in order. All twirls share them."""
_names: dict[str, list[str]] = {}
"""For each prefix, the names of ``_parameters``."""
_gates: dict[tuple[str, str], list[CircuitInstruction]] = {}
"""For each gate's name and prefix, the instructions that ``_angle_gates`` has made so far."""
_lock = threading.Lock()
"""Guards changes to the three caches above, which all threads share."""

_RUN, _SHORT_RUN, _GATE, _OTHER = range(4)
"""The kinds of steps of a twirled circuit: a run, a run whose last turn about Z has moved into the
next run, a twirled gate without a label, or any other instruction."""


class _FramedRun(NamedTuple):
    """A run: one-qubit gates, and the two-qubit gates whose frames they close and open.

    A *side* is twice the number of a twirled gate, plus 0 for its first qubit or 1 for its second.

    Attributes:
        qubit: The qubit that the run acts on.
        gates: The user's one-qubit gates that merge into it, possibly none.
        closes: The side whose frame it closes, or ``_NO_FRAME``.
        opens: The side whose frame it opens, or ``_NO_FRAME``.
    """

    qubit: Qubit
    gates: list[CircuitInstruction]
    closes: int
    opens: int


def angle_name(number: int, prefix: str) -> str:
    """Return the name of a twirl's parameter. Such names sort as their numbers do."""
    return f"{prefix}{number:08d}"


def angle_parameters(start: int, stop: int, prefix: str = PREFIX) -> list[Parameter]:
    """Return the twirl's parameters with the numbers from ``start`` up to ``stop``.

    All twirls share them. Their UUIDs follow from the prefix and the number, so that they are equal
    in every process.
    """
    with _lock:
        parameters, names = _parameters.setdefault(prefix, []), _names.setdefault(prefix, [])
        if len(parameters) < stop:
            first, numbers = (
                uuid.uuid5(uuid.NAMESPACE_OID, prefix).int,
                range(len(parameters), stop),
            )
            names[len(parameters) :] = [angle_name(number, prefix) for number in numbers]
            parameters += [Parameter(names[n], uuid=uuid.UUID(int=first ^ n)) for n in numbers]
        return parameters[start:stop]


def _angle_gates(
    gate: CircuitInstruction, start: int, stop: int, prefix: str
) -> list[CircuitInstruction]:
    """Return gates like ``gate`` whose angles are ``angle_parameters(start, stop, prefix)``.

    The gates are cached, because moving one to another qubit shares its parameter, which takes
    Qiskit much less time and memory than a new one.
    """
    width = len(gate.params)
    made = len(_gates.get((gate.name, prefix), ()))
    angles = iter(angle_parameters(made * width, stop, prefix))
    new = [gate.replace(params=each) for each in zip(*[angles] * width, strict=True)]
    with _lock:
        gates = _gates.setdefault((gate.name, prefix), [])
        gates += new[len(gates) - made :]
        return gates[start // width : stop // width]


def parameter_names(circuit: QuantumCircuit, given: Iterable[str]) -> tuple[str, ...]:
    """Return the names of a twirled circuit's parameters, in order.

    Args:
        circuit: The circuit.
        given: The names of the user's parameters, some of which may still be in the circuit.
    """
    count, names = circuit.num_parameters, _names.get(PREFIX, [])
    # A twirl numbers its parameters without gaps. If the last is there, the circuit has no other,
    # and Qiskit need not sort them.
    if (
        0 < count <= len(names)
        and free_prefix(given) == PREFIX
        and circuit.has_parameter(names[count - 1])
    ):
        return tuple(names[:count])
    return tuple(parameter.name for parameter in circuit.parameters)


def free_prefix(names: Iterable[str], prefix: str = PREFIX) -> str:
    """Return ``prefix``, with as many more underscores as it takes for no name to start with it."""
    while names := [name for name in names if name.startswith(prefix)]:
        prefix += "_"
    return prefix


def untwirled(circuit: QuantumCircuit) -> list[str]:
    """Name the two-qubit gates that no Pauli frame passes through, and control flow."""
    return sorted(
        {
            step.name
            for step, qubits in walk(circuit)
            if step.is_control_flow()
            or (len(qubits) == 2 and step.name not in (*INTERCHANGEABLE, "barrier"))
        }
    )


class Twirled:
    """A native circuit, ready to be twirled.

    Args:
        circuit: The circuit, with its gates the way round that they will run.
        device: The device that it is native to.
        folds: Which gates to fold.

    Attributes:
        size: The number of parameters that its runs have: three each, or two for a run whose last
            turn has moved into the next.
        prefix: The start of those parameters' names, which no parameter of ``circuit`` has.
        run_slots: The slot of each run.
    """

    def __init__(self, circuit: QuantumCircuit, device: Device, folds: Folds) -> None:
        self._given, self._single_gate_runs = circuit, device.pulses.turn is None
        self._pulses = device.pulses
        self.prefix = free_prefix(parameter.name for parameter in circuit.parameters)
        pieces = list(_pieces(circuit, device, folds))
        self._runs = [piece for piece in pieces if isinstance(piece, _FramedRun)]
        self._closes = np.array([run.closes for run in self._runs], dtype=int)
        self._opens = np.array([run.opens for run in self._runs], dtype=int)
        names = [p.name for p in pieces if not isinstance(p, _FramedRun) and _is_twirled(p)]
        self._gates = len(names)
        self._by_name = {name: np.array(names) == name for name in set(names)}
        # A turn about Z commutes with CZ, so a run's last one can join the next run's first. That
        # is done for the runtime, whose client's time grows with the instructions.
        joins = device.execution.verbatim and not self._single_gate_runs
        closing = {run.closes: number for number, run in enumerate(self._runs)}
        # Maps each run that gives up its last turn to the run that takes it.
        self._joined = {
            number: closing[run.opens]
            for number, run in enumerate(self._runs)
            if joins and run.opens != _NO_FRAME and names[run.opens // 2] == "cz"
        }
        self.size = 3 * len(self._runs) - len(self._joined)

        slots = {qubit: slot for slot, qubit in enumerate(circuit.qubits)}
        self.run_slots = [slots[run.qubit] for run in self._runs]
        numbers: dict[tuple, int] = {}
        # The instructions other than runs, with their slots. A twirled gate that recurs on the same
        # slots is listed once.
        self._instructions: list[tuple[CircuitInstruction, tuple[int, ...]]] = []
        # Each step's kind, and the slot of a run or else an index into the instructions.
        self._steps: list[tuple[int, int]] = []
        runs = itertools.count()
        for piece in pieces:
            if isinstance(piece, _FramedRun):
                kind = _SHORT_RUN if next(runs) in self._joined else _RUN
                self._steps.append((kind, slots[piece.qubit]))
                continue
            on, number = tuple(map(slots.__getitem__, piece.qubits)), len(self._instructions)
            if (kind := _GATE if _is_twirled(piece) and not piece.label else _OTHER) == _GATE:
                number = numbers.setdefault((piece.name, on), number)
            if number == len(self._instructions):
                self._instructions.append((piece, on))
            self._steps.append((kind, number))
        one = QuantumCircuit(1)
        for gate in native_run(device.pulses, 0.0, 0.0, 0.0):
            one.append(gate, [0])
        # A copy's instructions hold no Python gate, whose angles `replace` would leave as they are.
        self._run_instructions = one.copy().data[:]
        self._cached_table: tuple[tuple[int, bytes], np.ndarray] | None = None

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """The twirled circuit on its own slots, with its runs' parameters numbered from 0."""
        circuit = self.empty()
        self.write(circuit, range(circuit.num_qubits), 0)
        return circuit

    @functools.cached_property
    def last_angles(self) -> dict[int, int]:
        """For each slot that ends in a run, the number of that run's first parameter."""
        found, number = {}, 0
        for kind, index in self._steps:
            if kind in (_RUN, _SHORT_RUN):
                found[index], number = number, number + 3 - (kind == _SHORT_RUN)
            elif (step := self._instructions[index])[0].name != "barrier":
                for slot in step[1]:
                    found.pop(slot, None)
        return found

    def empty(self) -> QuantumCircuit:
        """Return a new circuit with the given one's bits, name and phase, and no instructions."""
        return self._given.copy_empty_like()

    def write(self, circuit: QuantumCircuit, layout: Sequence[int], start: int) -> None:
        """Append the twirled circuit's instructions to another circuit, as one copy in it.

        Args:
            circuit: The circuit to change. It must have the given one's classical bits.
            layout: For each slot, the index of its qubit in that circuit.
            start: The number of the first of ``angle_parameters`` to use. Copies that share a
                circuit use different ones, so that each has frames of its own.
        """
        qubits = [circuit.qubits[index] for index in layout]
        gates = iter(_angle_gates(self._run_instructions[0], start, start + self.size, self.prefix))
        alone = [(qubit,) for qubit in qubits]
        pulses = [gate.replace(qubits=on) for on in alone for gate in self._run_instructions[1:2]]
        placed = [step.replace(qubits=[qubits[s] for s in on]) for step, on in self._instructions]
        # This loop runs a million times for a large job.
        add, single_gate_runs = gate_putter(circuit), self._single_gate_runs
        for kind, index in self._steps:
            if kind == _GATE:
                add(placed[index])
            elif kind == _OTHER:
                # Whoever gets the circuit may change this operation, so it is a copy.
                put(circuit, placed[index].replace(placed[index].operation.copy()))
            elif single_gate_runs:
                add(next(gates).replace(None, alone[index]))
            else:
                on, pulse = alone[index], pulses[index]
                add(next(gates).replace(None, on))
                add(pulse)
                add(next(gates).replace(None, on))
                add(pulse)
                if kind == _RUN:
                    add(next(gates).replace(None, on))

    def depth(self) -> int:
        """Return the depth of ``circuit``, without building it if only qubits order its gates."""
        given = self._given
        if given.num_clbits or given.num_vars or given.has_control_flow_op():
            return self.circuit.depth()
        levels = [0] * given.num_qubits
        for kind, index in self._steps:
            if kind in (_RUN, _SHORT_RUN):
                levels[index] += len(self._run_instructions) - (kind == _SHORT_RUN)
                continue
            step, slots = self._instructions[index]
            level = max(map(levels.__getitem__, slots), default=0) + (not step.is_directive())
            for each in slots:
                levels[each] = level
        return max(levels, default=0)

    def steps(self) -> Iterator[tuple[int | CircuitInstruction, tuple[int, ...]]]:
        """Yield the number of each run, and each other instruction, in order and with its slots."""
        runs = itertools.count()
        for kind, index in self._steps:
            yield (
                (next(runs), (index,)) if kind in (_RUN, _SHORT_RUN) else self._instructions[index]
            )

    def angles(
        self,
        values: np.ndarray,
        count: int,
        rng: np.random.Generator,
        gates: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draw frames, and return the runs' angles in radians as ``[frame, parameter set, angle]``.

        The last axis has ``size`` entries, in the order of the twirl's parameters.

        Args:
            values: ``[parameter set, parameter]``, the values of the user's parameters.
            count: The number of frames, a multiple of ``frames.BLOCK``.
            rng: Draws the frames.
            gates: ``[frame, parameter set, run, 2, 2]``, unitaries to run in place of the user's
                gates, for a reference or for injection.
        """
        opening = frames.draw_frames(self._gates, count, rng).astype(np.uint8)
        closing = np.zeros_like(opening)
        for name, these in self._by_name.items():
            closing[:, these] = frames.undoing(name)[opening[:, these]]

        def on(pairs: np.ndarray, sides: np.ndarray) -> np.ndarray:
            """Turn ``[frame, gate]`` of Pauli pairs into ``[frame, run]``, given a side per run."""
            # The last column is that of _NO_FRAME.
            split = np.zeros((count, 2 * self._gates + 1), dtype=np.uint8)
            split[:, :-1:2], split[:, 1::2] = pairs & 3, pairs >> 2
            return split.take(sides, axis=1)

        before, after = on(closing, self._closes), on(opening, self._opens)
        if gates is None:
            theta, phi, lam = before ^ after, after, before
            paulis = np.stack(
                (theta, phi, lam) if self._single_gate_runs else (lam, theta, phi), axis=-1
            )
            columns = paulis.reshape(count, -1) + 4 * np.arange(3 * len(self._runs))
            angles = self._table(values).take(columns, axis=1).swapaxes(0, 1)
        else:
            euler = frames.framed(frames.euler_angles(gates), before[:, None], after[:, None])
            angles = np.stack(native_angles(self._pulses, *euler), axis=-1) % (2 * np.pi)
            angles = angles.reshape(count, len(values), -1)
        if not self._joined:
            return angles
        last, first = 3 * np.array(list(self._joined.items())).T + [[2], [0]]
        angles[..., first] += angles[..., last]
        return np.delete(angles, last, axis=-1)

    def _table(self, values: np.ndarray) -> np.ndarray:
        """Return ``[parameter set, 4 parameter + Pauli]``, the four values of each angle of a run.

        Each Euler angle of a run depends on one Pauli operator: lambda on that before the run, phi
        on that after it, and theta on their product. So any frame's angles can be looked up here.
        The table of the latest ``values`` is cached.
        """
        cached, key = self._cached_table, (len(values), values.tobytes())
        if cached is None or cached[0] != key:
            euler, paulis = frames.euler_angles(self.unitaries(values))[..., None], np.arange(4)
            theta, _, lam = frames.framed(euler, paulis, 0 * paulis)
            phi = frames.framed(euler, 0 * paulis, paulis)[1]
            found = native_angles(self._pulses, theta, phi, lam)
            table = np.stack(found, axis=-2).reshape(len(values), 12 * len(self._runs)) % (
                2 * np.pi
            )
            cached = self._cached_table = key, table
        return cached[1]

    def product(self, gates: Sequence[CircuitInstruction], values: np.ndarray) -> np.ndarray:
        """Return the 2 by 2 unitary of some one-qubit gates in turn, up to a phase.

        ``values`` is ``[1, parameter]``, one set of values of the user's parameters.
        """
        return _product(gates, self._angle_values(gates, values) if gates else {}).reshape(2, 2)

    def _angle_values(
        self, gates: Iterable[CircuitInstruction], values: np.ndarray
    ) -> dict[Any, np.ndarray]:
        """Map each angle of the gates that have parameters to its values, ``[parameter set]``."""
        angles = (angle for gate in gates if gate.is_parameterized() for angle in gate.params)
        unbound = list(dict.fromkeys(angles))
        return dict(zip(unbound, evaluated(unbound, self._given, values).T, strict=True))

    def unitaries(self, values: np.ndarray) -> np.ndarray:
        """Return ``[parameter set, run, 2, 2]``, the runs without any frame, up to a phase.

        ``values`` is ``[parameter set, parameter]``, the values of the user's parameters.
        """
        numbers = self._angle_values((gate for run in self._runs for gate in run.gates), values)
        unitaries = np.empty((len(values), len(self._runs), 2, 2), dtype=complex)
        # Most circuits repeat a few runs many times.
        seen: dict[tuple, int] = {}
        for column, run in enumerate(self._runs):
            first = seen.setdefault(tuple((gate.name, *gate.params) for gate in run.gates), column)
            known = first < column
            unitaries[:, column] = unitaries[:, first] if known else _product(run.gates, numbers)
        return unitaries


def as_counted(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return a stand-in for the twirled circuit, which serves only to count its gates.

    The pulses before each two-qubit gate are left out, because their error is counted with that
    gate's. Other runs have their pulses with all angles at 0. If the runtime merges each qubit's
    last one-qubit gates into its measurement, those are left out too.
    """
    result = circuit.copy_empty_like()
    for piece in _pieces(circuit, device, Folds()):
        if not isinstance(piece, _FramedRun):
            put(result, piece)
        elif piece.opens == _NO_FRAME:
            for gate in native_run(device.pulses, 0.0, 0.0, 0.0):
                put(result, CircuitInstruction(gate, (piece.qubit,)))
    return _without_final_gates(result) if device.execution.rebuilt else result


def in_layers(counted: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return ``as_counted``'s circuit as the runtime twirls it, layer by layer.

    Each layer of two-qubit gates waits for the one before. The runtime's strategy decides which
    qubits without a gate in a layer get pulses there too: none with ``"active"``, those that have
    had a two-qubit gate with ``"active-accum"``, and otherwise all.
    """
    reached = dict.fromkeys(counted.qubits, 0)
    layers: list[list[CircuitInstruction]] = []
    for step in counted.data[:]:
        level = max((reached[qubit] for qubit in step.qubits), default=0)
        layers += [[] for _ in range(level + 1 - len(layers))]
        layers[level].append(step)
        reached.update(dict.fromkeys(step.qubits, level + _is_twirled(step)))
    strategy, result = device.execution.twirl, counted.copy_empty_like()
    pulsed = set() if strategy in ("active", "active-accum") else set(counted.qubits)
    for layer in layers:
        busy = {qubit for step in layer if _is_twirled(step) for qubit in step.qubits}
        for step in layer:
            put(result, step)
        if busy:
            for qubit in (q for q in counted.qubits if q in pulsed - busy):
                for gate in native_run(device.pulses, 0.0, 0.0, 0.0):
                    put(result, CircuitInstruction(gate, (qubit,)))
            result.barrier()
            pulsed |= busy if strategy == "active-accum" else set()
    return result


def _without_final_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Leave out each qubit's last one-qubit gates, whose error becomes part of its readout."""
    kept: list[CircuitInstruction] = []
    busy: set[Qubit] = set()
    for step in reversed(circuit.data[:]):
        if not _merges(step) or step.qubits[0] in busy:
            busy.update(step.qubits)
            kept.append(step)
    result = circuit.copy_empty_like()
    for step in reversed(kept):
        put(result, step)
    return result


def _pieces(
    circuit: QuantumCircuit, device: Device, folds: Folds
) -> Iterator[_FramedRun | CircuitInstruction]:
    """Yield the folded circuit in order, as runs that carry frames and all other instructions."""
    # For each qubit, the one-qubit gates not yet yielded, each with the repeats of its fold.
    waiting: dict[Qubit, list[tuple[CircuitInstruction, int]]] = {q: [] for q in circuit.qubits}
    closes = dict.fromkeys(circuit.qubits, _NO_FRAME)

    def run(qubit: Qubit, opens: int) -> _FramedRun:
        """Return the qubit's waiting gates as a run that closes its open frame, if it has one."""
        found = _FramedRun(qubit, [gate for gate, _ in waiting[qubit]], closes[qubit], opens)
        waiting[qubit], closes[qubit] = [], _NO_FRAME
        return found

    def flushed(qubit: Qubit, repeats: int) -> Iterator[_FramedRun | CircuitInstruction]:
        """Yield the qubit's waiting gates, and open no frame.

        If a frame is open, they become a run that closes it, and ``2 * repeats`` empty runs follow
        to fold that run's noise. Otherwise they stay as they are.
        """
        if closes[qubit] != _NO_FRAME:
            yield from (run(qubit, _NO_FRAME) for _ in range(1 + 2 * repeats))
        yield from unmerged(qubit)

    def unmerged(qubit: Qubit) -> Iterator[CircuitInstruction]:
        """Yield the qubit's waiting gates as they are, each folded on its own."""
        for gate, times in waiting[qubit]:
            yield from folded_gate(gate, device, times)
        waiting[qubit] = []

    gates = 0
    last_repeats = dict.fromkeys(circuit.qubits, 0)
    for step, repeats in zip(circuit.data[:], folds.repeats(circuit), strict=True):
        if _merges(step):
            waiting[step.qubits[0]].append((step, repeats))
        elif _is_twirled(step):
            # Each of these gates is its own inverse.
            for _ in range(1 + 2 * repeats):
                for side, qubit in enumerate(step.qubits):
                    yield run(qubit, 2 * gates + side)
                    closes[qubit], last_repeats[qubit] = 2 * gates + side, repeats
                yield step
                gates += 1
        else:
            for qubit in step.qubits:
                # A frame stays open while its qubit only waits, which twirls the wait too. It also
                # passes through Pauli gates, since closing it there would undo an echo.
                if step.name == "delay" and _is_pauli([gate for gate, _ in waiting[qubit]]):
                    yield from unmerged(qubit)
                elif waiting[qubit] or step.name not in (*PASSIVE, "id"):
                    yield from flushed(qubit, last_repeats[qubit])
            yield from folded_gate(step, device, repeats, folds)
    for qubit in circuit.qubits:
        yield from flushed(qubit, 0 if device.execution.rebuilt else last_repeats[qubit])


def _is_pauli(gates: Sequence[CircuitInstruction]) -> bool:
    """Tell whether one-qubit gates make a Pauli operator, as ``rz(pi)`` and ``x`` make Y."""
    if any(gate.is_parameterized() for gate in gates):
        return False
    unitary = _product(gates, {})
    paulis = (STANDARD_GATES[name].to_matrix() for name in ("id", "x", "y", "z"))
    return any(abs(np.trace(pauli @ unitary)) > 2 - 1e-12 for pauli in paulis)


def _is_twirled(step: CircuitInstruction) -> bool:
    """Tell whether an instruction is a CZ, ECR or CX."""
    return step.name in INTERCHANGEABLE


def _merges(step: CircuitInstruction) -> bool:
    """Tell whether an instruction is a one-qubit gate that may be merged into a run.

    An identity is not, as it is there for its duration. Nor is a gate with a label, by which a
    noise model may know it.
    """
    return (
        len(step.qubits) == 1 and step.is_standard_gate() and step.name != "id" and not step.label
    )


def native_angles(pulses: Pulses, theta: Any, phi: Any, lam: Any) -> tuple[Any, Any, Any]:
    """Return the three angles with which :func:`native_run` makes the gate of these Euler angles.

    The Euler angles are those of ``frames.euler_angles``, as numbers or arrays, in radians.
    """
    return (theta, phi, lam) if pulses.turn is None else (lam, theta + np.pi, phi + np.pi)


def unitaries_of_angles(pulses: Pulses, angles: np.ndarray) -> np.ndarray:
    """Return ``[..., 2, 2]``, what :func:`native_run` makes of ``[..., 3]``, up to a phase."""
    first, second, third = np.moveaxis(angles, -1, 0)
    theta, phi, lam = first, second, third
    if pulses.turn is not None:
        theta, phi, lam = second - np.pi, third - np.pi, first
    cos, sin, left, right = np.cos(theta / 2), np.sin(theta / 2), np.exp(1j * phi), np.exp(1j * lam)
    entries = np.stack([cos, -right * sin, left * sin, left * right * cos], axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def native_run(pulses: Pulses, *angles: Any) -> list[Gate]:
    """Return the native gates of a run, which take three angles and can make any one-qubit gate.

    They are a turn, a pulse, a turn, a pulse and a turn, or one gate that takes all three angles.
    """
    pulse, turn = pulses
    if turn is None:
        return [STANDARD_GATES[pulse.name].base_class(*angles)]
    first, second, third = map(STANDARD_GATES[turn].base_class, angles)
    return [first, pulse.gate(), second, pulse.gate(), third]


def _product(gates: Iterable[CircuitInstruction], numbers: dict[Any, np.ndarray]) -> np.ndarray:
    """Return the unitary of some one-qubit gates in turn. It is shaped as by :func:`_matrices`."""
    found = np.eye(2)
    for gate in gates:
        found = _matrices(gate, numbers) @ found
    return found


def _matrices(gate: CircuitInstruction, numbers: dict[Any, np.ndarray]) -> np.ndarray:
    """Return a gate's unitary up to a phase: ``[2, 2]``, or ``[parameter set, 2, 2]`` if unbound.

    ``numbers`` maps each angle of an unbound gate to its value in each parameter set.
    """
    if not gate.is_parameterized():
        return product((Pulse(gate.name, tuple(map(float, gate.params))),))
    angles: Sequence[np.ndarray] = [numbers[angle] for angle in gate.params]
    if gate.name in _AXES:
        half = angles[0][:, None, None] / 2
        axis = STANDARD_GATES[_AXES[gate.name]].to_matrix()
        return np.cos(half) * np.eye(2) - 1j * np.sin(half) * axis
    kind = STANDARD_GATES[gate.name].base_class
    return np.array([kind(*row).to_matrix() for row in zip(*angles, strict=True)])
