"""Translating foreign gates to the device's, while native ones stay exactly as given."""

from __future__ import annotations

from qiskit.circuit import Barrier, CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit.transpiler.preset_passmanagers import generate_translation_passmanager

from qiskit_clp._circuits.walk import Indices, rewrite, walk
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE, STANDARD_GATES
from qiskit_clp._errors import CLPError

_KEEP = "qiskit_clp.keep."


def translate(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return the circuit in the device's gates, without regard to coupling or direction."""
    if all(_is_native(instruction, device) for instruction, _ in walk(circuit)):
        return circuit
    kept: dict[str, CircuitInstruction] = {}
    target = _uncoupled_target(device, circuit.num_qubits)

    # A barrier holds each native gate's place, out of reach of the passes.
    def hide(step: CircuitInstruction, qubits: Indices) -> QuantumCircuit | CircuitInstruction:
        if _is_impostor(step):
            return rewrite(step.operation.definition, hide, qubits)
        if step.clbits or not step.qubits or not _is_native(step, device):
            return step
        if step.name == device.entangler and not step.params:
            return step
        label = f"{_KEEP}{len(kept)}"
        kept[label] = step
        return CircuitInstruction(Barrier(len(qubits), label=label), step.qubits)

    def restore(step: CircuitInstruction, _: Indices) -> CircuitInstruction:
        return kept[step.label].replace(qubits=step.qubits) if step.label in kept else step

    merge = PassManager([Optimize1qGatesDecomposition(target=target)])
    # The circuit may be a piece of a longer one, so no qubit is taken for a clean ancilla.
    passes = merge + generate_translation_passmanager(target, qubits_initially_zero=False) + merge
    try:
        translated = passes.run(rewrite(circuit, hide))
        return rewrite(translated, restore) if kept else translated
    except TranspilerError as error:
        foreign = sorted({step.name for step, _ in walk(circuit) if not _is_native(step, device)})
        raise CLPError(
            f"The circuit must be made of what the device can run, {sorted(target.operation_names)}"
            f", but some of {foreign} cannot be translated to that. Remove or decompose them. "
            f"Qiskit says: {error.message}"
        ) from error


def bounded_angles(circuit: QuantumCircuit, device: Device) -> list[CircuitInstruction]:
    """List the gates whose angles the device bounds, but which are not known yet."""
    target = device.calibration.target
    if not target.has_angle_bounds():
        return []
    return [
        step
        for step, _ in walk(circuit)
        if step.is_parameterized()
        and step.name in target
        and target.gate_has_angle_bounds(step.name)
    ]


def _is_impostor(instruction: CircuitInstruction) -> bool:
    """Tell whether a custom gate bears a standard name, which the passes would take on trust."""
    standard = STANDARD_GATES.get(instruction.name)
    return (
        standard is not None
        and not instruction.is_standard_gate()
        and not isinstance(instruction.operation, standard.base_class)
        and instruction.operation.definition is not None
    )


def _is_native(instruction: CircuitInstruction, device: Device) -> bool:
    name, target = instruction.name, device.calibration.target
    if name == "barrier":
        return True
    if instruction.is_control_flow():
        return name in target
    if _is_impostor(instruction):
        return False
    if name not in device.calibration.records:
        return False
    angles = instruction.params
    if not angles or not target.has_angle_bounds() or not target.gate_has_angle_bounds(name):
        return True
    if any(isinstance(angle, ParameterExpression) and angle.parameters for angle in angles):
        return True
    return bool(target.supported_angle_bound(name, [float(angle) for angle in angles]))


def _uncoupled_target(device: Device, size: int) -> Target:
    """Return the device's instructions, with one two-qubit gate, on any qubits at all."""
    source = device.calibration.target
    target = Target(num_qubits=size)
    others = set(device.calibration.gates(2))
    if device.entangler in INTERCHANGEABLE:
        others -= {device.entangler}
    else:
        others = set()
    for name in sorted(set(source.operation_names) - others):
        operation = source.operation_from_name(name)
        if isinstance(operation, type) or operation.num_qubits <= 2:
            target.add_instruction(operation, name=name)
    return target
