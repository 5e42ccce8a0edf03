"""Checking a circuit against the device, and fusing it with its noise into a program."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.classical.expr import Expr
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation import _channels
from qiskit_clp.simulation._coherent import CoherentErrors
from qiskit_clp.simulation._network import Block
from qiskit_clp.simulation._noise import CustomNoise, DeviceNoise, Qubits
from qiskit_clp.simulation._overlaps import Overlap, with_overlaps
from qiskit_clp.simulation._parts import Edge, active_edges
from qiskit_clp.simulation._program import Chain, Layer, Program, Unbound, extend
from qiskit_clp.simulation._readout import misreading
from qiskit_clp.simulation._schedule import schedule

# Above this Schmidt rank, cutting a gate in two saves too little to be worth trying.
_MAX_BOND = 8


class _Step(NamedTuple):
    """An instruction with its noise, and how long it takes. Equal instructions share one."""

    factors: Chain
    seconds: float | None
    waits: bool = False


_BARRIER = _Step([], None)


class Compiler:
    """Turns the circuits of one job into programs.

    Args:
        target: The device.
        noise: The channels that follow its gates.
        coherent: Its coherent errors, if it has any.
        idle_decay: Whether qubits relax while they wait.
        crosstalk: Whether the noise depends on what runs beside a gate.
        readout: P(0|1) and P(1|0) of each qubit, or `None` for perfect measurements.
    """

    def __init__(
        self,
        target: Target,
        noise: DeviceNoise | CustomNoise,
        *,
        coherent: CoherentErrors | None = None,
        idle_decay: bool = False,
        crosstalk: bool = False,
        readout: np.ndarray | None = None,
    ) -> None:
        self._target = target
        self._noise = noise
        self._idle_decay = idle_decay
        self._coherent = coherent
        self._crosstalk = crosstalk
        self._timed = idle_decay or coherent is not None
        pairs = (target.qargs or ()) if crosstalk or coherent else ()
        self._edges = sorted({(min(q), max(q)) for q in pairs if q and len(q) == 2})
        self._readout = readout
        self._checked: dict[tuple[str, Qubits, bool], _Step] = {}
        self._steps: dict[tuple, _Step] = {}
        self._waits: dict[tuple[int, float], Chain] = {}

    def compile(
        self, circuit: QuantumCircuit, observed: Iterable[int]
    ) -> tuple[Program, tuple[Block, ...]]:
        """Return a circuit's program, and the outline of its blocks from which to plan.

        Args:
            circuit: A circuit on the device's physical qubits.
            observed: The qubits on which some observable acts.
        """
        width = self._target.num_qubits
        if width and circuit.num_qubits > width:
            raise CLPError(
                f"A circuit must fit the device's {width} qubits, but has {circuit.num_qubits}. "
                "Transpile it for this backend, or use a larger one."
            )
        pending: dict[int, Chain] = defaultdict(list)
        history: dict[int, list[int]] = {qubit: [] for qubit in observed}
        blocks: list[list[Layer]] = []
        for qubits, factors in self._maps(*self._read(circuit)):
            if len(qubits) == 1:
                extend(pending[qubits[0]], factors)
            else:
                wires = qubits[::-1]
                layer = Layer(wires, tuple([pending.pop(q, []) for q in wires]), factors)
                _add_layer(layer, blocks, history)
        if self._readout is not None:
            for qubit in history.keys() & range(len(self._readout)):
                extend(pending[qubit], [misreading(*self._readout[qubit])])
        # Ordering qubits by the blocks they meet gives every layout of a circuit one outline.
        order = tuple(sorted(history, key=history.__getitem__))
        program = Program(order, tuple(blocks), tuple(pending[q] for q in order))
        return program, _outline(program)

    def _maps(
        self, sites: list[Qubits], steps: list[_Step], neighbours: list[Edge]
    ) -> Iterator[tuple[Qubits, Chain]]:
        """Yield what the instructions do to which qubits, and what the waits between them do."""
        order: Iterable[int | Overlap] = range(len(steps))
        gaps: dict[int, dict[int, float]] = {}
        if self._timed:
            times = schedule(sites, [step.seconds for step in steps])
            gaps = times.gaps
        if self._coherent:
            delays = {n: step.seconds or 0.0 for n, step in enumerate(steps) if step.waits}
            acting = [() if s is _BARRIER else q for q, s in zip(sites, steps, strict=True)]
            order = with_overlaps(acting, times, delays, neighbours)
        for entry in order:
            if isinstance(entry, Overlap):
                assert self._coherent
                angle = -math.tau * self._coherent.static_zz(*entry.edge) * entry.seconds
                yield entry.edge, [_channels.rotation("cp", angle)]
            elif steps[entry] is not _BARRIER:
                yield sites[entry], steps[entry].factors
                if entry in gaps:
                    for qubit, seconds in gaps[entry].items():
                        yield (qubit,), self._wait(qubit, seconds)

    def _read(self, circuit: QuantumCircuit) -> tuple[list[Qubits], list[_Step], list[Edge]]:
        """Return the qubits and the step of each instruction, and the edges within its parts."""
        place = {qubit: i for i, qubit in enumerate(circuit.qubits)}.__getitem__
        instructions = list(circuit.data)
        names = [instruction.name for instruction in instructions]
        sites = [tuple(map(place, instruction.qubits)) for instruction in instructions]
        gates = (s for n, s in zip(names, sites, strict=True) if n not in ("barrier", "delay"))
        within, between = active_edges(gates, self._edges) if self._edges else ([], [])
        crowded = {qubit for edge in between for qubit in edge} if self._crosstalk else set()
        steps = []
        for instruction, name, qubits in zip(instructions, names, sites, strict=True):
            if name in ("barrier", "global_phase"):
                steps.append(_BARRIER)
                continue
            beside = not crowded.isdisjoint(qubits)
            # Only a standard gate is known by its name and angles.
            if instruction.is_standard_gate() and not instruction.is_parameterized():
                key = (name, qubits, beside, *instruction.params)
                step = self._steps.get(key)
                if step is None:
                    step = self._steps[key] = self._step(instruction, qubits, beside)
            else:
                step = self._step(instruction, qubits, beside)
            steps.append(step)
        return sites, steps, within

    def _step(self, instruction: CircuitInstruction, qubits: Qubits, crowded: bool) -> _Step:
        noise, seconds, _ = self._checked_noise(instruction, qubits, crowded)
        factors = [self._action(instruction, qubits)]
        extend(factors, noise)
        if self._timed and instruction.name == "delay":
            if instruction.is_parameterized():
                raise CLPError(
                    "idle_decay and coherent need one schedule for a circuit, but the 'delay' on "
                    f"qubit {qubits[0]} lasts {instruction.params[0]}. Assign that parameter first."
                )
            seconds = float(instruction.params[0]) * (self._unit(instruction) or 0.0)
            extend(factors, self._precession(qubits[0], seconds))
            return _Step(factors, seconds, waits=True)
        return _Step(factors, seconds)

    def _wait(self, qubit: int, seconds: float) -> Chain:
        if (qubit, seconds) not in self._waits:
            chain = self._waits[qubit, seconds] = self._precession(qubit, seconds)
            if self._idle_decay:
                extend(chain, [_channels.relaxation(self._noise.lifetimes(qubit), seconds)])
        return self._waits[qubit, seconds]

    def _precession(self, qubit: int, seconds: float) -> Chain:
        if self._coherent is None:
            return []
        return [_channels.rotation("rz", math.tau * self._coherent.detuning(qubit) * seconds)]

    def _unit(self, delay: CircuitInstruction) -> float | None:
        unit = delay.operation.unit
        return self._target.dt if unit == "dt" else apply_prefix(1.0, unit)

    def _checked_noise(
        self, instruction: CircuitInstruction, qubits: Qubits, crowded: bool
    ) -> _Step:
        name = instruction.name
        if (name, qubits, crowded) in self._checked:
            return self._checked[name, qubits, crowded]
        if instruction.is_control_flow() or instruction.clbits or not qubits:
            raise CLPError(
                f"Exact simulation takes gates, delays, resets and barriers, but found '{name}' on "
                f"qubits {qubits}. Remove measurements, and write out control flow and boxes."
            )
        if name != "delay" and name not in self._target:
            raise CLPError(
                f"A circuit must use the device's instructions {sorted(self._target)}, but found "
                f"'{name}' on qubits {qubits}. Transpile it for this backend."
            )
        if name != "delay" and not self._target.instruction_supported(name, qubits):
            raise CLPError(
                f"A gate must act where the device has it, but there is no '{name}' on qubits "
                f"{qubits}, in that order. Transpile the circuit for this backend."
            )
        channel = self._noise.after(name, qubits, crowded)
        entries = self._target.get(name, {})
        seconds = getattr(entries.get(qubits, entries.get(None)), "duration", None) or 0.0
        unitary = self._coherent.after(name, qubits) if self._coherent else None
        step = _Step([], seconds)
        extend(step.factors, [each for each in (unitary, channel) if each is not None])
        self._checked[name, qubits, crowded] = step
        return step

    def _action(self, instruction: CircuitInstruction, qubits: Qubits) -> np.ndarray | Unbound:
        name, arguments = instruction.name, tuple(instruction.params)
        if name == "reset":
            return _channels.RESET
        if any(isinstance(a, float) and not math.isfinite(a) for a in arguments):
            raise CLPError(
                f"An instruction's arguments must be finite, but '{name}' on qubits {qubits} has "
                f"{arguments}. Correct the circuit."
            )
        unbound = instruction.is_parameterized()
        if name == "delay":
            build = self._delay(instruction, qubits[0])
        elif instruction.is_standard_gate() and name in _channels.ROTATIONS:
            stretch = self._coherent.stretch(name, qubits[0]) if self._coherent else 1.0
            build = partial(_rotation, name, stretch)
        elif instruction.is_standard_gate() and not unbound:
            return _channels.standard_gate(name, *map(float, arguments))
        elif unbound and isinstance(instruction.operation, Gate):
            template = QuantumCircuit(len(qubits))
            template.append(instruction.operation, template.qubits)
            return Unbound(partial(_bound_gates, template), tuple(template.parameters))
        else:
            try:
                return _channels.unitary(instruction.operation)
            except (QiskitError, TypeError) as error:
                raise CLPError(
                    f"A gate needs a unitary matrix or a definition, but '{name}' on qubits "
                    f"{qubits} has neither. Replace it with standard gates."
                ) from error
        return Unbound(build, arguments) if unbound else build(float(arguments[0]))

    def _delay(self, instruction: CircuitInstruction, qubit: int) -> partial[np.ndarray]:
        if isinstance(instruction.params[0], Expr):
            raise CLPError(
                f"A 'delay' needs a numeric duration, but the one on qubit {qubit} lasts "
                f"{instruction.params[0]}. Replace the stretch or expression with a number."
            )
        lifetimes, seconds = self._noise.lifetimes(qubit), self._unit(instruction)
        if seconds is None and (self._coherent or min(lifetimes) < math.inf):
            raise CLPError(
                f"The 'delay' on qubit {qubit} is in units of dt, but the target has no dt. "
                "Set target.dt, or give the delay in seconds."
            )
        return partial(_idle, lifetimes, seconds or 0.0)


def _add_layer(layer: Layer, blocks: list[list[Layer]], history: dict[int, list[int]]) -> None:
    """Add a layer to the latest block on its qubits if that has just those, or start a block."""
    met = [history.setdefault(qubit, []) for qubit in layer.qubits]
    latest = max([each[-1] if each else -1 for each in met])
    if latest >= 0 and set(blocks[latest][0].qubits) == set(layer.qubits):
        blocks[latest].append(layer)
        return
    for each in met:
        each.append(len(blocks))
    blocks.append([layer])


def _rotation(name: str, stretch: float, angle: float | np.ndarray) -> np.ndarray:
    return _channels.rotation(name, stretch * angle)


def _idle(lifetimes: _channels.Lifetimes, unit: float, duration: float | np.ndarray) -> np.ndarray:
    if np.min(duration) < 0:
        raise CLPError(
            f"A 'delay' must last 0 or more, but one lasts {np.min(duration)}. "
            "Correct the parameter values."
        )
    return _channels.relaxation(lifetimes, unit * duration)


def _bound_gates(template: QuantumCircuit, *values: np.ndarray) -> np.ndarray:
    rows = np.column_stack(values)
    return np.array([_channels.unitary(template.assign_parameters(row)) for row in rows])


def _outline(program: Program) -> tuple[Block, ...]:
    wire = {qubit: i for i, qubit in enumerate(program.qubits)}
    ranks = [_rank(layers) for layers in program.blocks]
    # One bond size for all gates keeps the outline the same when some edges are a little simpler.
    bond = max((rank for rank in ranks if rank), default=0)
    return tuple(
        Block(tuple(sorted(wire[q] for q in layers[0].qubits)), bond if rank else 0)
        for layers, rank in zip(program.blocks, ranks, strict=True)
    )


def _rank(layers: list[Layer]) -> int:
    """Return the Schmidt rank of a block worth cutting in two, and 0 for any other."""
    gate = layers[0].gate[0]
    if len(layers) > 1 or isinstance(gate, Unbound) or gate.shape != (16, 16):
        return 0
    rank = _channels.schmidt_rank(gate)
    return rank if rank <= _MAX_BOND else 0
