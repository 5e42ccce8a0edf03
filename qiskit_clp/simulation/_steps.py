"""Checking an instruction against the device, and joining it with its noise into a step.

Throughout, `qubits` are physical. `crowded` says whether one of them is coupled to an active qubit
of another, unconnected part of the circuit, so that a gate there suffers crosstalk.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.classical.expr import Expr
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation import _channels
from qiskit_clp.simulation._coherent import CoherentErrors
from qiskit_clp.simulation._noise import CustomNoise, DeviceNoise, Qubits
from qiskit_clp.simulation._program import Chain, Unbound, extend


@dataclass(eq=False, slots=True)
class Step:
    """What an instruction does, with its noise.

    Attributes:
        factors: The transfer matrices that act in turn, some of which may depend on parameters.
        seconds: How long it takes, or `None` for a barrier.
        waits: Whether it is a delay.
    """

    factors: Chain
    seconds: float | None
    waits: bool = False


BARRIER = Step([], None)
"""The step of a barrier or a global phase, which changes no state. It is compared by identity."""


class Steps:
    """Makes the steps of one job, and remembers those that will be needed again.

    Args:
        target: The device.
        noise: The channels that follow its gates.
        coherent: Its coherent errors, if it has any.
        idle_decay: Whether qubits relax while they wait.

    Attributes:
        timed: Whether waits have any effect, so that a circuit needs a schedule.
    """

    def __init__(
        self,
        target: Target,
        noise: DeviceNoise | CustomNoise,
        coherent: CoherentErrors | None,
        idle_decay: bool,
    ) -> None:
        self.timed = idle_decay or coherent is not None
        self._target = target
        self._noise = noise
        self._coherent = coherent
        self._idle_decay = idle_decay
        self._checked: dict[tuple[str, Qubits, bool], Step] = {}
        self._standard: dict[tuple, Step] = {}
        self._waits: dict[tuple[Qubits, float], Chain] = {}

    def of(self, instruction: CircuitInstruction, qubits: Qubits, crowded: bool) -> Step:
        """Return an instruction's step. Those of standard gates with bound angles are cached."""
        # Only a standard gate is known by its name and angles.
        if not instruction.is_standard_gate() or instruction.is_parameterized():
            return self._step(instruction, qubits, crowded)
        key = (instruction.name, qubits, crowded, *instruction.params)
        step = self._standard.get(key)
        if step is None:
            step = self._standard[key] = self._step(instruction, qubits, crowded)
        return step

    def turn(self, instruction: CircuitInstruction, qubits: Qubits, crowded: bool) -> Step | None:
        """Return the step of a standard one-qubit rotation, in a form that serves any angle.

        Returns:
            A step whose one factor is `[harmonic, out, in]`: the three matrices of
            `_channels.harmonics`, each followed by the gate's noise. `None` if the gate is no
            one-qubit rotation, or if a coherent error stretches its angle.
        """
        name = instruction.name
        if len(qubits) > 1 or name not in _channels.ROTATIONS or self._stretch(name, qubits) != 1:
            return None
        key = (name, qubits, crowded)
        if key not in self._standard:
            noise = self._checked_noise(instruction, qubits, crowded)
            self._standard[key] = Step([_channels.harmonics(name)], noise.seconds)
            extend(self._standard[key].factors, noise.factors)
        return self._standard[key]

    def wait(self, qubits: Qubits, seconds: float) -> Chain:
        """Return the maps of a wait of `seconds`.

        For one qubit they are its detuning and relaxation, as far as these are simulated. For two
        neighbours that wait together they are static ZZ alone.
        """
        chain = self._waits.get((qubits, seconds))
        if chain is None:
            chain = self._waits[qubits, seconds] = self._precession(qubits, seconds)
            if self._idle_decay and len(qubits) == 1:
                extend(chain, [_channels.relaxation(self._noise.lifetimes(*qubits), seconds)])
        return chain

    def _precession(self, qubits: Qubits, seconds: float) -> Chain:
        """Return the phase that a wait adds: by detuning on one qubit, or by static ZZ on two."""
        if self._coherent is None:
            return []
        if len(qubits) == 1:
            return [_channels.rotation("rz", math.tau * self._coherent.detuning(*qubits) * seconds)]
        return [_channels.rotation("cp", -math.tau * self._coherent.static_zz(*qubits) * seconds)]

    def _stretch(self, name: str, qubits: Qubits) -> float:
        """Return the factor by which coherent errors scale a rotation's angle; 1 without them."""
        return self._coherent.stretch(name, qubits[0]) if self._coherent else 1.0

    def _step(self, instruction: CircuitInstruction, qubits: Qubits, crowded: bool) -> Step:
        """Build an instruction's step: its action, its noise and, in a delay, any detuning."""
        noise = self._checked_noise(instruction, qubits, crowded)
        factors: Chain = [self._action(instruction, qubits)]
        extend(factors, noise.factors)
        if self.timed and instruction.name == "delay":
            if instruction.is_parameterized():
                raise CLPError(
                    "idle_decay and coherent need one schedule for a circuit, but the 'delay' on "
                    f"qubit {qubits[0]} lasts {instruction.params[0]}. Assign that parameter first."
                )
            seconds = float(instruction.params[0]) * (self._unit(instruction) or 0.0)
            extend(factors, self._precession(qubits, seconds))
            return Step(factors, seconds, waits=True)
        return Step(factors, noise.seconds)

    def _unit(self, delay: CircuitInstruction) -> float | None:
        """Return the seconds in a delay's unit, or `None` if that is dt and the target has none."""
        unit = delay.operation.unit
        return self._target.dt if unit == "dt" else apply_prefix(1.0, unit)

    def _checked_noise(
        self, instruction: CircuitInstruction, qubits: Qubits, crowded: bool
    ) -> Step:
        """Check that an instruction can run, and return a step of its duration and noise alone.

        The noise is the coherent error, if there is one, followed by the incoherent channel.
        """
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
        step = Step([], seconds)
        extend(step.factors, [each for each in (unitary, channel) if each is not None])
        self._checked[name, qubits, crowded] = step
        return step

    def _action(self, instruction: CircuitInstruction, qubits: Qubits) -> np.ndarray | Unbound:
        """Return an instruction's own transfer matrix, or an `Unbound` if it has parameters.

        The noise that follows the instruction is left out. A delay's action is its relaxation, and
        a rotation's angle is stretched by any coherent error.
        """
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
            build = partial(_rotation, name, self._stretch(name, qubits))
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
        """Return the function from a delay's duration, in its own unit, to its relaxation."""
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


def _rotation(name: str, stretch: float, angle: float | np.ndarray) -> np.ndarray:
    """Return the transfer matrix of the rotation `name` by `stretch` times `angle` radians."""
    return _channels.rotation(name, stretch * angle)


def _idle(lifetimes: _channels.Lifetimes, unit: float, duration: float | np.ndarray) -> np.ndarray:
    """Return the transfer matrix of relaxation during `duration` units of `unit` seconds each."""
    if np.min(duration) < 0:
        raise CLPError(
            f"A 'delay' must last 0 or more, but one lasts {np.min(duration)}. "
            "Correct the parameter values."
        )
    return _channels.relaxation(lifetimes, unit * duration)


def _bound_gates(template: QuantumCircuit, *values: np.ndarray) -> np.ndarray:
    """Return `[set, out, in]` for the gate in `template`, given each parameter's values `[set]`."""
    rows = np.column_stack(values)
    return np.array([_channels.unitary(template.assign_parameters(row)) for row in rows])
