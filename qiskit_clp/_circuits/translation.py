"""Translating foreign gates to the device's, while native ones stay exactly as given."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator

from qiskit.circuit import Barrier, CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit.transpiler.preset_passmanagers import generate_translation_passmanager

from qiskit_clp._circuits.walk import Indices, rewrite, walk
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import STANDARD_GATES
from qiskit_clp._errors import CLPError

_KEEP = "qiskit_clp.keep."
"""The start of the label of a barrier that holds the place of a hidden instruction."""


class Shield:
    """Holds the place of instructions with barriers, out of reach of transpiler passes."""

    def __init__(self, keeps: Callable[[CircuitInstruction], bool]) -> None:
        self._keeps = keeps
        self._kept: dict[str, CircuitInstruction] = {}

    def hide(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Hide what is to be kept, and write out custom gates that bear a standard name."""
        return rewrite(circuit, self._hide)

    def restore(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Put back what was hidden."""
        return rewrite(circuit, self._restore) if self._kept else circuit

    def _hide(self, step: CircuitInstruction, _: Indices) -> QuantumCircuit | CircuitInstruction:
        if is_impostor(step):
            return self.hide(step.operation.definition)
        if step.clbits or not step.qubits or not self._keeps(step):
            return step
        label = f"{_KEEP}{len(self._kept)}"
        self._kept[label] = step
        return CircuitInstruction(Barrier(len(step.qubits), label=label), step.qubits)

    def _restore(self, step: CircuitInstruction, _: Indices) -> CircuitInstruction:
        kept = self._kept.get(step.label)
        return step if kept is None else kept.replace(qubits=step.qubits)


def translate(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return the circuit in the device's gates, without regard to coupling or direction."""
    if all(_is_native(step, device) for step, _ in walk(circuit)):
        return circuit
    target = uncoupled_target(device, circuit.num_qubits)
    shield = Shield(lambda step: _is_native(step, device))
    merge = PassManager([Optimize1qGatesDecomposition(target=target)])
    # The circuit may be a piece of a longer one, so no qubit is taken for a clean ancilla.
    passes = merge + generate_translation_passmanager(target, qubits_initially_zero=False) + merge
    with explaining_failure(circuit, device):
        return shield.restore(passes.run(shield.hide(circuit)))


def has_foreign_gates(circuit: QuantumCircuit, device: Device) -> bool:
    """Tell whether the device lacks one of the instructions, on any qubits and at any angle."""
    return not all(_is_offered(step, device) for step, _ in walk(circuit))


@contextlib.contextmanager
def explaining_failure(circuit: QuantumCircuit, device: Device) -> Iterator[None]:
    """Turn the transpiler's error into one that names the instructions at fault."""
    try:
        yield
    except TranspilerError as error:
        offered = sorted(device.calibration.target.operation_names)
        foreign = sorted({step.name for step, _ in walk(circuit) if not _is_native(step, device)})
        raise CLPError(
            f"The circuit must be made of what the device can run, {offered}, but some of "
            f"{foreign} cannot be translated to that. Remove or decompose them. "
            f"Qiskit says: {error.message}"
        ) from error


def is_impostor(instruction: CircuitInstruction) -> bool:
    """Tell whether a custom gate bears a standard name, which the passes would take on trust."""
    if instruction.is_standard_gate():
        return False
    standard = STANDARD_GATES.get(instruction.name)
    return (
        standard is not None
        and not isinstance(instruction.operation, standard.base_class)
        and instruction.operation.definition is not None
    )


def uncoupled_target(device: Device, size: int, also: Collection[str] = ()) -> Target:
    """Return the device's instructions on any qubits, with one two-qubit gate and ``also``."""
    source = device.calibration.target
    target = Target(num_qubits=size)
    others = set(device.calibration.gates(2)) - {device.entangler, *also}
    if device.entangler not in INTERCHANGEABLE:
        others = set()
    if {"rz", "sx"} <= set(device.unbounded_basis):
        # The passes know nothing of bounds, and these two make any one-qubit gate.
        others |= set(device.basis) - set(device.unbounded_basis)
    for name in sorted(set(source.operation_names) - others):
        operation = source.operation_from_name(name)
        if isinstance(operation, type) or operation.num_qubits <= 2:
            target.add_instruction(operation, name=name)
    return target


def _is_offered(instruction: CircuitInstruction, device: Device) -> bool:
    """Tell whether the device has the instruction, on any qubits and at any angle."""
    name = instruction.name
    if name in device.calibration.records:
        return not is_impostor(instruction)
    return name == "barrier" or (
        instruction.is_control_flow() and name in device.calibration.target
    )


def _is_native(instruction: CircuitInstruction, device: Device) -> bool:
    """Tell whether the device has the instruction, and any fixed angle is within its bounds."""
    return _is_offered(instruction, device) and angles_allowed(instruction, device)


def angles_allowed(instruction: CircuitInstruction, device: Device) -> bool:
    """Tell whether the device allows a gate's angles. Those with parameters are not judged."""
    name, target = instruction.name, device.calibration.target
    if not target.has_angle_bounds() or name not in device.calibration.records:
        return True
    angles = instruction.params
    if not angles or not target.gate_has_angle_bounds(name):
        return True
    if any(isinstance(angle, ParameterExpression) and angle.parameters for angle in angles):
        return True
    return bool(target.supported_angle_bound(name, [float(angle) for angle in angles]))
