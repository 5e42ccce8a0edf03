"""Twirling: a circuit whose one-qubit gates are parameters, so that it can run in any Pauli frame.

The one-qubit gates between two two-qubit gates merge with the Pauli operator that closes the frame
of the first and the one that opens the frame of the second. The product is always written with the
same pulses. A two-qubit gate and the pulses before it are a *unit*, which a fold repeats and a
probe measures.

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
from qiskit_clp._circuits.folding import Folds, there_and_back
from qiskit_clp._circuits.walk import gate_putter, put, walk
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import STANDARD_GATES, Pulse, Pulses, product

PREFIX = "clp_angle_"
"""The names of a twirl's parameters start with this, and more if any of the user's do too."""

_AXES = {"rz": "z", "p": "z", "u1": "z", "rx": "x", "ry": "y"}
_PAULI_GATES = ("x", "y", "z")
_NO_FRAME = -1
_parameters: dict[str, list[Parameter]] = {}
_names: dict[str, list[str]] = {}
_gates: dict[tuple[str, str], list[CircuitInstruction]] = {}
_lock = threading.Lock()

_RUN, _SHORT_RUN, _GATE, _OTHER = range(4)
"""The kinds of steps: a run, one without its last turn, a twirled gate, or anything else."""


class _FramedRun(NamedTuple):
    """One-qubit gates, and the sides of the gates whose frames they close and open.

    A side is twice the number of a twirled gate, plus which of its qubits this is.
    """

    qubit: Qubit
    gates: list[CircuitInstruction]
    closes: int
    opens: int


def angle_name(number: int, prefix: str) -> str:
    """Return the name of a twirl's parameter. Such names sort as their numbers do."""
    return f"{prefix}{number:08d}"


def angle_parameters(start: int, stop: int, prefix: str = PREFIX) -> list[Parameter]:
    """Return a range of the parameters of all twirls, in order, and equal in every process."""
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
    """Return gates like ``gate`` whose angles are a range of ``angle_parameters``.

    They are kept, because moving one to another qubit shares its parameter, which takes Qiskit
    much less time and memory than a new one.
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
        size: The number of parameters that its merged gates have.
        prefix: What the names of those start with, and none of the given circuit's.
        run_slots: The slot of each merged gate.
    """

    def __init__(self, circuit: QuantumCircuit, device: Device, folds: Folds) -> None:
        self._given, self._general = circuit, device.pulses.turn is None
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
        joins = device.execution.verbatim and not self._general
        closing = {run.closes: number for number, run in enumerate(self._runs)}
        self._joined = {
            number: closing[run.opens]
            for number, run in enumerate(self._runs)
            if joins and run.opens != _NO_FRAME and names[run.opens // 2] == "cz"
        }
        self.size = 3 * len(self._runs) - len(self._joined)

        slots = {qubit: slot for slot, qubit in enumerate(circuit.qubits)}
        self.run_slots = [slots[run.qubit] for run in self._runs]
        numbers: dict[tuple, int] = {}
        # The instructions that are no runs, with their slots. A twirled gate that recurs is one.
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
        for gate in spelt(device.pulses, 0.0, 0.0, 0.0):
            one.append(gate, [0])
        # A copy's instructions hold no Python gate, whose angles `replace` would leave as they are.
        self._spelling = one.copy().data[:]
        self._known: tuple[tuple[int, bytes], np.ndarray] | None = None

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """The circuit on its own, with the first of ``angle_parameters`` for its merged gates."""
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
        """Append the instructions to a circuit.

        Args:
            circuit: The circuit to change. It must have the given one's classical bits.
            layout: The index in it of each slot's qubit.
            start: The number of the first of ``angle_parameters`` to use. Copies that share a
                circuit use different ones, so that each has frames of its own.
        """
        qubits = [circuit.qubits[index] for index in layout]
        gates = iter(_angle_gates(self._spelling[0], start, start + self.size, self.prefix))
        alone = [(qubit,) for qubit in qubits]
        pulses = [gate.replace(qubits=on) for on in alone for gate in self._spelling[1:2]]
        placed = [step.replace(qubits=[qubits[s] for s in on]) for step, on in self._instructions]
        # This loop runs a million times for a large job.
        add, general = gate_putter(circuit), self._general
        for kind, index in self._steps:
            if kind == _GATE:
                add(placed[index])
            elif kind == _OTHER:
                # Whoever gets the circuit may change this operation, so it is a copy.
                put(circuit, placed[index].replace(placed[index].operation.copy()))
            elif general:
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
                levels[index] += len(self._spelling) - (kind == _SHORT_RUN)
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
        """Return ``[frame, parameter set, parameter]``.

        Args:
            values: The user's ``[parameter set, parameter]``.
            count: The number of frames.
            rng: Draws them.
            gates: ``[frame, parameter set, run, 2, 2]``, to run in place of the user's gates.
        """
        opening = frames.draw_frames(self._gates, count, rng).astype(np.uint8)
        closing = np.zeros_like(opening)
        for name, these in self._by_name.items():
            closing[:, these] = frames.undoing(name)[opening[:, these]]

        def on(pairs: np.ndarray, sides: np.ndarray) -> np.ndarray:
            # The last column is that of _NO_FRAME.
            split = np.zeros((count, 2 * self._gates + 1), dtype=np.uint8)
            split[:, :-1:2], split[:, 1::2] = pairs & 3, pairs >> 2
            return split.take(sides, axis=1)

        before, after = on(closing, self._closes), on(opening, self._opens)
        if gates is None:
            theta, phi, lam = before ^ after, after, before
            paulis = np.stack((theta, phi, lam) if self._general else (lam, theta, phi), axis=-1)
            columns = paulis.reshape(count, -1) + 4 * np.arange(3 * len(self._runs))
            angles = self._table(values).take(columns, axis=1).swapaxes(0, 1)
        else:
            euler = frames.framed(frames.euler_angles(gates), before[:, None], after[:, None])
            angles = np.stack(spelt_angles(self._pulses, *euler), axis=-1) % (2 * np.pi)
            angles = angles.reshape(count, len(values), -1)
        if not self._joined:
            return angles
        last, first = 3 * np.array(list(self._joined.items())).T + [[2], [0]]
        angles[..., first] += angles[..., last]
        return np.delete(angles, last, axis=-1)

    def _table(self, values: np.ndarray) -> np.ndarray:
        """Return ``[parameter set, 4 parameter + Pauli]``, the values that each parameter can take.

        Each Euler angle of a run depends on one Pauli operator: lambda on that before the run, phi
        on that after it, and theta on their product.
        """
        known, key = self._known, (len(values), values.tobytes())
        if known is None or known[0] != key:
            euler, paulis = frames.euler_angles(self.unitaries(values))[..., None], np.arange(4)
            theta, _, lam = frames.framed(euler, paulis, 0 * paulis)
            phi = frames.framed(euler, 0 * paulis, paulis)[1]
            found = spelt_angles(self._pulses, theta, phi, lam)
            table = np.stack(found, axis=-2).reshape(len(values), 12 * len(self._runs)) % (
                2 * np.pi
            )
            known = self._known = key, table
        return known[1]

    def product(self, gates: Sequence[CircuitInstruction], values: np.ndarray) -> np.ndarray:
        """Return the unitary of some of the circuit's one-qubit gates, for ``[1, parameter]``."""
        found, numbers = np.eye(2), self._numbers(gates, values) if gates else {}
        for gate in gates:
            found = _matrices(gate, numbers).reshape(2, 2) @ found
        return found

    def _numbers(
        self, gates: Iterable[CircuitInstruction], values: np.ndarray
    ) -> dict[Any, np.ndarray]:
        """Return the value in each parameter set of every angle of the gates that have any open."""
        angles = (angle for gate in gates if gate.is_parameterized() for angle in gate.params)
        unbound = list(dict.fromkeys(angles))
        return dict(zip(unbound, evaluated(unbound, self._given, values).T, strict=True))

    def unitaries(self, values: np.ndarray) -> np.ndarray:
        """Return ``[parameter set, run, 2, 2]``, the runs without any frame, up to a phase."""
        numbers = self._numbers((gate for run in self._runs for gate in run.gates), values)
        unitaries = np.tile(np.eye(2, dtype=complex), (len(values), len(self._runs), 1, 1))
        # Most circuits repeat a few runs many times.
        seen: dict[tuple, int] = {}
        for column, run in enumerate(self._runs):
            first = seen.setdefault(tuple((gate.name, *gate.params) for gate in run.gates), column)
            if first < column:
                unitaries[:, column] = unitaries[:, first]
                continue
            for gate in run.gates:
                unitaries[:, column] = _matrices(gate, numbers) @ unitaries[:, column]
        return unitaries


def as_counted(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return the twirled circuit without the pulses of its units, which count with their gates."""
    result = circuit.copy_empty_like()
    for piece in _pieces(circuit, device, Folds()):
        if not isinstance(piece, _FramedRun):
            put(result, piece)
        elif piece.opens == _NO_FRAME:
            for gate in spelt(device.pulses, 0.0, 0.0, 0.0):
                put(result, CircuitInstruction(gate, (piece.qubit,)))
    return _without_tails(result) if device.execution.rebuilt else result


def in_layers(counted: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return ``as_counted``'s circuit as the runtime twirls it, layer by layer.

    Each layer waits for the one before, and has pulses on more qubits than those of its gates.
    """
    reached = dict.fromkeys(counted.qubits, 0)
    layers: list[list[CircuitInstruction]] = []
    for step in counted.data[:]:
        level = max((reached[qubit] for qubit in step.qubits), default=0)
        layers += [[] for _ in range(level + 1 - len(layers))]
        layers[level].append(step)
        reached.update(dict.fromkeys(step.qubits, level + _is_twirled(step)))
    strategy, result = device.execution.twirl, counted.copy_empty_like()
    dressed = set() if strategy in ("active", "active-accum") else set(counted.qubits)
    for layer in layers:
        busy = {qubit for step in layer if _is_twirled(step) for qubit in step.qubits}
        for step in layer:
            put(result, step)
        if busy:
            for qubit in (q for q in counted.qubits if q in dressed - busy):
                for gate in spelt(device.pulses, 0.0, 0.0, 0.0):
                    put(result, CircuitInstruction(gate, (qubit,)))
            result.barrier()
            dressed |= busy if strategy == "active-accum" else set()
    return result


def _without_tails(circuit: QuantumCircuit) -> QuantumCircuit:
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
    """Yield the runs that carry frames, and all other instructions, folded."""
    waiting: dict[Qubit, list[tuple[CircuitInstruction, int]]] = {q: [] for q in circuit.qubits}
    closes = dict.fromkeys(circuit.qubits, _NO_FRAME)

    def run(qubit: Qubit, opens: int) -> _FramedRun:
        found = _FramedRun(qubit, [gate for gate, _ in waiting[qubit]], closes[qubit], opens)
        waiting[qubit], closes[qubit] = [], _NO_FRAME
        return found

    def flushed(qubit: Qubit, repeats: int) -> Iterator[_FramedRun | CircuitInstruction]:
        if closes[qubit] != _NO_FRAME:
            yield from (run(qubit, _NO_FRAME) for _ in range(1 + 2 * repeats))
        yield from unmerged(qubit)

    def unmerged(qubit: Qubit) -> Iterator[CircuitInstruction]:
        for gate, times in waiting[qubit]:
            yield from there_and_back(gate, device, times)
        waiting[qubit] = []

    gates = 0
    latest = dict.fromkeys(circuit.qubits, 0)
    for step, repeats in zip(circuit.data[:], folds.repeats(circuit), strict=True):
        if _merges(step):
            waiting[step.qubits[0]].append((step, repeats))
        elif _is_twirled(step):
            # Each of these gates is its own inverse.
            for _ in range(1 + 2 * repeats):
                for side, qubit in enumerate(step.qubits):
                    yield run(qubit, 2 * gates + side)
                    closes[qubit], latest[qubit] = 2 * gates + side, repeats
                yield step
                gates += 1
        else:
            for qubit in step.qubits:
                # A frame stays open while its qubit only waits, which twirls the wait too. It also
                # passes through Pauli gates, since closing it there would undo an echo.
                if step.name == "delay" and all(g.name in _PAULI_GATES for g, _ in waiting[qubit]):
                    yield from unmerged(qubit)
                elif waiting[qubit] or step.name not in (*PASSIVE, "id"):
                    yield from flushed(qubit, latest[qubit])
            yield from there_and_back(step, device, repeats, folds)
    for qubit in circuit.qubits:
        yield from flushed(qubit, 0 if device.execution.rebuilt else latest[qubit])


def _is_twirled(step: CircuitInstruction) -> bool:
    return step.name in INTERCHANGEABLE


def _merges(step: CircuitInstruction) -> bool:
    """An identity is there for its duration, and a noise model may go by a label."""
    return (
        len(step.qubits) == 1 and step.is_standard_gate() and step.name != "id" and not step.label
    )


def spelt_angles(pulses: Pulses, theta: Any, phi: Any, lam: Any) -> tuple[Any, Any, Any]:
    """Return the angles of :func:`spelt` that make the gate with these Euler angles."""
    return (theta, phi, lam) if pulses.turn is None else (lam, theta + np.pi, phi + np.pi)


def spelt_unitaries(pulses: Pulses, angles: np.ndarray) -> np.ndarray:
    """Return ``[..., 2, 2]``, the gates that :func:`spelt` makes of ``[..., 3]``, up to a phase."""
    first, second, third = np.moveaxis(angles, -1, 0)
    theta, phi, lam = first, second, third
    if pulses.turn is not None:
        theta, phi, lam = second - np.pi, third - np.pi, first
    cos, sin, left, right = np.cos(theta / 2), np.sin(theta / 2), np.exp(1j * phi), np.exp(1j * lam)
    entries = np.stack([cos, -right * sin, left * sin, left * right * cos], axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def spelt(pulses: Pulses, *angles: Any) -> list[Gate]:
    """Return the gates of a run, which take three angles and can make any one-qubit gate."""
    pulse, turn = pulses
    if turn is None:
        return [STANDARD_GATES[pulse.name].base_class(*angles)]
    first, second, third = map(STANDARD_GATES[turn].base_class, angles)
    return [first, pulse.gate(), second, pulse.gate(), third]


def _matrices(gate: CircuitInstruction, numbers: dict[Any, np.ndarray]) -> np.ndarray:
    """Return a gate's unitary, up to a phase, or one for each parameter set."""
    if not gate.is_parameterized():
        return product((Pulse(gate.name, tuple(map(float, gate.params))),))
    angles: Sequence[np.ndarray] = [numbers[angle] for angle in gate.params]
    if gate.name in _AXES:
        half = angles[0][:, None, None] / 2
        axis = STANDARD_GATES[_AXES[gate.name]].to_matrix()
        return np.cos(half) * np.eye(2) - 1j * np.sin(half) * axis
    kind = STANDARD_GATES[gate.name].base_class
    return np.array([kind(*row).to_matrix() for row in zip(*angles, strict=True)])
