"""Keeping the angles of fractional gates within the device's bounds.

A *fractional gate*, such as ``rzz``, takes an angle that the target may restrict to a range. A
fixed angle is brought into range at once. An angle with parameters is *open*: it can be checked
only against a PUB's values, and its gate is decomposed if any of them leaves the range.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, QuantumCircuit

from qiskit_clp._circuits.translation import angles_allowed, translate
from qiskit_clp._circuits.walk import Indices, rewrite, walk
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError


class OpenGate(NamedTuple):
    """A gate, on any qubits, whose angles the device bounds but which are not known yet.

    Attributes:
        name: The gate's name.
        angles: Its angles, of which at least one is an expression in parameters.
    """

    name: str
    angles: tuple[Any, ...]


def open_gates(circuit: QuantumCircuit, device: Device) -> frozenset[OpenGate]:
    """Return the gates that parameter values could put out of bounds."""
    target = device.calibration.target
    if not target.has_angle_bounds():
        return frozenset()
    bounded = {name for name in device.calibration.records if target.gate_has_angle_bounds(name)}
    return frozenset(
        OpenGate(step.name, tuple(step.params))
        for step, _ in walk(circuit)
        if step.name in bounded and step.is_parameterized()
    )


def out_of_bounds(
    circuit: QuantumCircuit, device: Device, values: np.ndarray
) -> frozenset[OpenGate]:
    """Return the gates that some parameter values put out of the device's bounds.

    ``values`` is ``[..., parameter]``, in the order of ``circuit.parameters``. A gate whose angle
    depends on a loop's variable always counts as out of bounds.
    """
    gates = open_gates(circuit, device)
    if not gates:
        return gates
    target = device.calibration.target
    column = {parameter: i for i, parameter in enumerate(circuit.parameters)}

    def leaves_bounds(gate: OpenGate) -> bool:
        """Tell whether any set of values puts the gate out of bounds."""
        used = list({p for angle in gate.angles for p in getattr(angle, "parameters", ())})
        if not all(parameter in column for parameter in used):
            return True  # It depends on a loop's variable.
        rows = np.unique(values[..., [column[p] for p in used]].reshape(-1, len(used)), axis=0)
        bindings = (dict(zip(used, row, strict=True)) for row in rows.tolist())
        return not all(
            target.supported_angle_bound(gate.name, [_value(a, bound) for a in gate.angles])
            for bound in bindings
        )

    return frozenset(filter(leaves_bounds, gates))


def decompose(
    circuit: QuantumCircuit, device: Device, gates: Collection[OpenGate]
) -> QuantumCircuit:
    """Write ``gates`` in native gates that take any angle, and keep the others as they are.

    Raises:
        CLPError: If the device can write one of them only with another gate that it bounds.
    """
    names = {gate.name for gate in gates}

    def replace(step: CircuitInstruction, _: Indices) -> QuantumCircuit | CircuitInstruction:
        if step.name in names and (step.name, tuple(step.params)) in gates:
            return step.operation.definition or step
        return step

    result = within_bounds(translate(rewrite(circuit, replace), device), device)
    if left := open_gates(result, device) - open_gates(circuit, device).difference(gates):
        name = min(gate.name for gate in left)
        raise CLPError(
            f"The device bounds the angle of {name}, and the parameter values leave those bounds, "
            "but it has no other gate to take its place. Bind the values first, or keep them in "
            "range."
        )
    return result


def within_bounds(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return a circuit of the device's gates with every fixed angle in bounds."""
    if not device.calibration.target.has_angle_bounds():
        return circuit
    return translate(wrap_angles(circuit, device), device)


def check_fixed_angles(circuit: QuantumCircuit, device: Device) -> None:
    """Refuse a native circuit in which translation has left a fixed angle out of bounds.

    That happens if the device's only two-qubit gate has bounds too narrow to make a CZ.
    """
    if not device.calibration.target.has_angle_bounds():
        return
    for step, _ in walk(circuit):
        if not angles_allowed(step, device):
            angles = [round(float(angle), 3) for angle in step.params]
            raise CLPError(
                f"The device bounds the angle of {step.name}, and the translated circuit needs "
                f"an angle of {angles}, which it does not allow. Write the circuit in native "
                "gates within their bounds, or use another device."
            )


def wrap_angles(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Bring each fixed ``rzz`` angle into bounds with Pauli gates, which saves a two-qubit gate."""
    target = device.calibration.target
    if "rzz" not in target or not target.gate_has_angle_bounds("rzz"):
        return circuit

    def replace(step: CircuitInstruction, _: Indices) -> QuantumCircuit | CircuitInstruction:
        if step.name != "rzz" or step.is_parameterized():
            return step
        angle = float(step.params[0])
        if not math.isfinite(angle) or target.supported_angle_bound("rzz", [angle]):
            return step
        rest = math.remainder(angle, math.pi)
        if not target.supported_angle_bound("rzz", [abs(rest)]):
            return step
        # A half turn is -i ZZ, and X on one qubit reverses the sense.
        half_turns = round((angle - rest) / math.pi)
        wrapped = QuantumCircuit(2, global_phase=-half_turns * math.pi / 2)
        if half_turns % 2:
            wrapped.z([0, 1])
        if rest < 0:
            wrapped.x(0)
        wrapped.rzz(abs(rest), 0, 1)
        if rest < 0:
            wrapped.x(0)
        return wrapped

    return rewrite(circuit, replace)


def evaluated(angles: Sequence[Any], circuit: QuantumCircuit, values: np.ndarray) -> np.ndarray:
    """Return ``[parameter set, angle]``, the number that each angle is in each set of values.

    Args:
        angles: Numbers, or expressions in the circuit's parameters.
        circuit: The circuit, which gives the order of the parameters.
        values: ``[..., parameter]``. The leading axes are flattened into that of the sets.
    """
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    column = {parameter: i for i, parameter in enumerate(circuit.parameters)}
    found = np.empty((len(rows), len(angles)))
    for number, angle in enumerate(angles):
        if isinstance(angle, Parameter):
            found[:, number] = rows[:, column[angle]]
        elif used := list(getattr(angle, "parameters", ())):
            given = rows[:, [column[parameter] for parameter in used]].tolist()
            found[:, number] = [_value(angle, dict(zip(used, row, strict=True))) for row in given]
        else:
            found[:, number] = float(angle)
    return found


def _value(angle: Any, bound: dict[Parameter, float]) -> float:
    """Return an angle as a number, with the values ``bound`` put in for its parameters."""
    return float(angle.bind(bound, True) if isinstance(angle, ParameterExpression) else angle)
