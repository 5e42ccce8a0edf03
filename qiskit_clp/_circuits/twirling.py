"""Twirling: a circuit whose one-qubit gates are parameters, so that it can run in any Pauli frame.

The one-qubit gates between two two-qubit gates merge with the Pauli operator that closes the frame
of the first and the one that opens the frame of the second. The product is always written with the
same pulses. A two-qubit gate and the pulses before it are a *unit*, which a fold repeats and a
probe measures.

samplomatic, which the runtime twirls with, draws each frame on its own. ``frames`` balances them,
which takes several times fewer for the same error, and a plain PUB suits any estimator.
"""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, Parameter, QuantumCircuit, Qubit

from qiskit_clp._circuits import frames
from qiskit_clp._circuits.bounds import evaluated
from qiskit_clp._circuits.compaction import PASSIVE
from qiskit_clp._circuits.folding import Folds, there_and_back
from qiskit_clp._circuits.walk import put, walk
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import STANDARD_GATES, Pulse, product

PREFIX = "clp_angle_"
"""The names of a twirl's parameters start with this."""

_AXES = {"rz": "z", "p": "z", "u1": "z", "rx": "x", "ry": "y"}
_NO_FRAME = -1
_parameters: list[Parameter] = []
_lock = threading.Lock()


class _Run(NamedTuple):
    """One-qubit gates, and the sides of the gates whose frames they close and open.

    A side is twice the number of a twirled gate, plus which of its qubits this is.
    """

    qubit: Qubit
    gates: list[CircuitInstruction]
    closes: int
    opens: int


def angle_parameters(stop: int) -> list[Parameter]:
    """Return the first parameters of all twirls. They are in order, and equal in every process."""
    with _lock:
        for number in range(len(_parameters), stop):
            name = f"{PREFIX}{number:08d}"
            _parameters.append(Parameter(name, uuid=uuid.uuid5(uuid.NAMESPACE_OID, name)))
        return _parameters[:stop]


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
        circuit: The circuit with the first of ``angle_parameters`` for its merged gates.
        size: The number of those parameters.
    """

    def __init__(self, circuit: QuantumCircuit, device: Device, folds: Folds) -> None:
        self._given, self._general = circuit, device.pulses.turn is None
        pieces = list(_pieces(circuit, device, folds))
        self._runs = [piece for piece in pieces if isinstance(piece, _Run)]
        self._names = [p.name for p in pieces if not isinstance(p, _Run) and _is_twirled(p)]
        self.size = 3 * len(self._runs)
        self.circuit, angles = circuit.copy_empty_like(), iter(angle_parameters(self.size))
        for piece in pieces:
            if isinstance(piece, _Run):
                for gate in _spelt(device, next(angles), next(angles), next(angles)):
                    put(self.circuit, CircuitInstruction(gate, (piece.qubit,)))
            else:
                put(self.circuit, piece)
        self._known: tuple[bytes, np.ndarray] | None = None

    def numbered_from(self, start: int) -> QuantumCircuit:
        """Return the circuit with later parameters, so that each copy has frames of its own."""
        if not start:
            return self.circuit
        names = angle_parameters(start + self.size)
        moved = dict(zip(names[: self.size], names[start:], strict=True))
        return self.circuit.assign_parameters(moved, flat_input=True)

    def angles(self, values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return ``[frame, parameter set, parameter]``, given the user's as the last two."""
        opening = frames.draw_frames(len(self._names), count, rng)
        closing = np.zeros_like(opening)
        for name in set(self._names):
            these = np.array(self._names) == name
            closing[:, these] = frames.undoing(name)[opening[:, these]]

        def on(pairs: np.ndarray, sides: list[int]) -> np.ndarray:
            # The column that is added last is that of _NO_FRAME.
            split = np.stack([pairs & 3, pairs >> 2], axis=-1).reshape(count, -1)
            return np.pad(split, ((0, 0), (0, 1)))[:, None, sides]

        theta, phi, lam = frames.framed(
            self._euler(values),
            on(closing, [run.closes for run in self._runs]),
            on(opening, [run.opens for run in self._runs]),
        )
        found = (theta, phi, lam) if self._general else (lam, theta + np.pi, phi + np.pi)
        return np.stack(found, axis=-1).reshape(count, len(values), -1) % (2 * np.pi)

    def _euler(self, values: np.ndarray) -> np.ndarray:
        """Return ``[angle, parameter set, run]`` of the runs without any frame."""
        known, key = self._known, values.tobytes()
        if known is None or known[0] != key:
            gates = [gate for run in self._runs for gate in run.gates if gate.is_parameterized()]
            unbound = list(dict.fromkeys(angle for gate in gates for angle in gate.params))
            numbers = dict(zip(unbound, evaluated(unbound, self._given, values).T, strict=True))
            unitaries = np.tile(np.eye(2, dtype=complex), (len(values), len(self._runs), 1, 1))
            for column, run in enumerate(self._runs):
                for gate in run.gates:
                    unitaries[:, column] = _matrices(gate, numbers) @ unitaries[:, column]
            known = self._known = key, frames.euler_angles(unitaries)
        return known[1]


def as_counted(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return the twirled circuit without the pulses of its units, which count with their gates."""
    result = circuit.copy_empty_like()
    for piece in _pieces(circuit, device, Folds()):
        if not isinstance(piece, _Run):
            put(result, piece)
        elif piece.opens == _NO_FRAME:
            for gate in _spelt(device, 0.0, 0.0, 0.0):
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
                for gate in _spelt(device, 0.0, 0.0, 0.0):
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
) -> Iterator[_Run | CircuitInstruction]:
    """Yield the runs that carry frames, and all other instructions, folded."""
    waiting: dict[Qubit, list[tuple[CircuitInstruction, int]]] = {q: [] for q in circuit.qubits}
    closes = dict.fromkeys(circuit.qubits, _NO_FRAME)

    def run(qubit: Qubit, opens: int) -> _Run:
        found = _Run(qubit, [gate for gate, _ in waiting[qubit]], closes[qubit], opens)
        waiting[qubit], closes[qubit] = [], _NO_FRAME
        return found

    def flushed(qubit: Qubit, repeats: int) -> Iterator[_Run | CircuitInstruction]:
        if closes[qubit] != _NO_FRAME:
            yield from (run(qubit, _NO_FRAME) for _ in range(1 + 2 * repeats))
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
                # A frame stays open while its qubit only waits, which twirls the wait too.
                if waiting[qubit] or step.name not in (*PASSIVE, "id"):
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


def _spelt(device: Device, *angles: Any) -> list[Gate]:
    pulse, turn = device.pulses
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
