"""The probes' sequences in a device's native gates.

A *pulse* is a quarter turn about X, and a *turn* is a rotation about Z. ``sequences`` gives each
sequence as steps made of those two.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Gate

from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import STANDARD_GATES
from qiskit_clp._errors import CLPError
from qiskit_clp._probes.sequences import SteeringLayer, SteeringStep, qubit_sequence

_QUARTER = math.pi / 2
"""A quarter turn, in radians."""
_TURNS = ("rz", "p", "u1")
"""The gates that rotate about Z, the preferred one first."""
_PULSES = {"sx": (), "rx": (_QUARTER,), "r": (_QUARTER, 0.0)}
"""The gates that can be a pulse beside one of ``_TURNS``, with the angles that make them one."""
_GENERAL = ("u2", "u", "u3")
"""The gates that make a pulse and the turns round it in one instruction."""


class NativeGates:
    """Writes sequences as circuits on one or two qubits.

    A barrier follows each gate that is measured, so that no optimisation can merge it with the
    next. It spans only the sequence's own qubits, and is left out where nothing is optimised.
    A twirled two-qubit gate gets none either.

    Attributes:
        pulse: The name of the gate that makes a quarter turn.
        turn: The name of the gate that turns about Z, if there is one.
        tick: The shortest delay in seconds, of which others are multiples; 0 if any will do.
    """

    def __init__(self, device: Device) -> None:
        self.turn = next((name for name in _TURNS if name in device.basis), None)
        usable = [*(_PULSES if self.turn else ()), *_GENERAL]
        pulse = next((name for name in usable if name in device.basis), None)
        if pulse is None:
            raise CLPError(
                "Probes need sx, rx or r with a rotation about Z, or a u gate, but the device's "
                f"one-qubit gates are {list(device.basis)}. Set probes=False."
            )
        self.pulse = pulse
        calibration, target = device.calibration, device.calibration.target
        self._dt, self._needs_barriers = calibration.dt, not device.execution.verbatim
        self._twirled = bool(device.execution.twirl)
        grain = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
        self.tick = grain * max(math.ceil(target.min_length / grain), 1) * (self._dt or 0.0)
        self._can_wait = len(calibration.records.get("delay", ())) == device.num_qubits
        self._gates: dict[SteeringStep, list[Gate]] = {}

    def pair_circuit(self, gate: str, layers: Sequence[SteeringLayer]) -> QuantumCircuit:
        """Return a circuit of the one-qubit ``layers``, with ``gate`` twice between each two."""
        circuit = QuantumCircuit(2)
        both = tuple(circuit.qubits)
        barriers = [Barrier(2)] * (self._needs_barriers and not self._twirled)
        twice = [CircuitInstruction(op, both) for op in (STANDARD_GATES[gate], *barriers)] * 2
        data: list[CircuitInstruction] = []
        for layer in layers:
            data += twice if data else []
            for step, qubit in zip(layer, both, strict=True):
                data += [CircuitInstruction(op, (qubit,)) for op in self._gates_of(step)]
        return QuantumCircuit.from_instructions(data, qubits=both)

    def qubit_circuit(self, length: int) -> QuantumCircuit:
        """Return a one-qubit circuit of ``length`` pulses, a multiple of 12, that ends in 0."""
        circuit = self._steps(qubit_sequence(length))
        if self._can_wait:
            # IBM's runtime drops barriers, and merges all one-qubit gates that lead up to a
            # measurement into its twirl. A delay stops that, and does nothing to a qubit in 0.
            self._wait(circuit, self.tick)
        return circuit

    def idle_circuit(self, seconds: float, *, equator: bool) -> QuantumCircuit:
        """Return a one-qubit circuit that waits for ``seconds`` in all, and ideally ends in 0.

        The qubit waits along Z, or with ``equator`` on the equator of the Bloch sphere. Four flips
        of two pulses each share the time equally between opposite directions. The signal then
        decays by T1 alone, or on the equator by T2 alone, whether or not the runtime adds flips of
        its own.
        """
        pulse = SteeringStep(0, True, 0)
        circuit = self._steps([pulse] * equator)
        for share in (1, 2, 2, 2):
            self._wait(circuit, share * seconds / 8)
            circuit.compose(self._steps([pulse, pulse]), inplace=True)
        self._wait(circuit, seconds / 8)
        return circuit.compose(self._steps([SteeringStep(2, True, 0)] * equator))

    def _wait(self, circuit: QuantumCircuit, seconds: float) -> None:
        """Append a delay on qubit 0, in the device's time steps if it has any."""
        if self._dt:
            circuit.delay(round(seconds / self._dt), 0, unit="dt")
        else:
            circuit.delay(seconds, 0, unit="s")

    def _steps(self, steps: list[SteeringStep]) -> QuantumCircuit:
        """Return the steps as a one-qubit circuit, each with a barrier after it if needed."""
        qubits, barriers = tuple(QuantumCircuit(1).qubits), [Barrier(1)] * self._needs_barriers
        instructions = {
            step: [CircuitInstruction(op, qubits) for op in [*self._gates_of(step), *barriers]]
            for step in set(steps)
        }
        data = [instruction for step in steps for instruction in instructions[step]]
        return QuantumCircuit.from_instructions(data, qubits=qubits)

    def _gates_of(self, step: SteeringStep) -> list[Gate]:
        """Return the native gates of one step, in the order in which they act."""
        if step not in self._gates:
            before, after = step.before * _QUARTER, step.after * _QUARTER
            if step.pulse and self.pulse in _GENERAL:
                angles = (_QUARTER, after - _QUARTER, before + _QUARTER)
                gates = [_gate(self.pulse, *angles[self.pulse == "u2" :])]
            else:
                gates = [_gate(self.pulse, *_PULSES[self.pulse])] if step.pulse else []
                if self.turn and before:
                    gates.insert(0, _gate(self.turn, before))
                if self.turn and after:
                    gates.append(_gate(self.turn, after))
            self._gates[step] = gates
        return self._gates[step]


def _gate(name: str, *angles: float) -> Gate:
    """Return Qiskit's standard gate of this name, with these angles in radians."""
    return STANDARD_GATES[name].base_class(*angles)
