"""Checking a circuit against the device, and fusing it with its noise into a program."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.classical.expr import Expr
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation import _channels
from qiskit_clp.simulation._network import Block
from qiskit_clp.simulation._noise import CustomNoise, DeviceNoise, Qubits
from qiskit_clp.simulation._program import Chain, Layer, Program, Unbound, extend

# Above this Schmidt rank, cutting a gate in two saves too little to be worth trying.
_MAX_BOND = 8


class Compiler:
    """Turns the circuits of one job into programs."""

    def __init__(self, target: Target, noise: DeviceNoise | CustomNoise) -> None:
        self._target = target
        self._noise = noise
        self._checked: dict[tuple[str, Qubits], Chain] = {}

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
        index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        pending: dict[int, Chain] = defaultdict(list)
        history: dict[int, list[int]] = {qubit: [] for qubit in observed}
        blocks: list[list[Layer]] = []
        for instruction in circuit.data:
            if instruction.name in ("barrier", "global_phase"):
                continue
            qubits = tuple(index[qubit] for qubit in instruction.qubits)
            noise = self._checked_noise(instruction, qubits)
            factors = [self._action(instruction, qubits), *noise]
            if len(qubits) == 1:
                extend(pending[qubits[0]], factors)
                continue
            layer = Layer(qubits[::-1], tuple(pending.pop(q, []) for q in qubits[::-1]), [])
            extend(layer.gate, factors)
            latest = max((i for q in qubits for i in history.get(q, [])[-1:]), default=None)
            if latest is not None and set(blocks[latest][0].qubits) == set(qubits):
                blocks[latest].append(layer)
                continue
            for qubit in qubits:
                history.setdefault(qubit, []).append(len(blocks))
            blocks.append([layer])
        # Ordering qubits by the blocks they meet gives every layout of a circuit one outline.
        order = tuple(sorted(history, key=history.__getitem__))
        program = Program(order, tuple(blocks), tuple(pending[q] for q in order))
        return program, _outline(program)

    def _checked_noise(self, instruction: CircuitInstruction, qubits: Qubits) -> Chain:
        name = instruction.name
        if (name, qubits) in self._checked:
            return self._checked[name, qubits]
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
        channel = self._noise.after(name, qubits)
        self._checked[name, qubits] = [] if channel is None else [channel]
        return self._checked[name, qubits]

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
            build = partial(_channels.rotation, name)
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
        lifetimes, unit = self._noise.lifetimes(qubit), instruction.operation.unit
        seconds = self._target.dt if unit == "dt" else apply_prefix(1.0, unit)
        if seconds is None and min(lifetimes) < math.inf:
            raise CLPError(
                f"The 'delay' on qubit {qubit} is in units of dt, but the target has no dt. "
                "Set target.dt, or give the delay in seconds."
            )
        return partial(_idle, lifetimes, seconds or 0.0)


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
