"""Folding: running each gate ``G`` as ``G (G^-1 G)^k`` multiplies its noise by ``2k + 1``."""

from __future__ import annotations

from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit

from qiskit_clp._circuits.walk import put, walk
from qiskit_clp._device.device import Device
from qiskit_clp._device.inverses import Inverse


def fold_gates(circuit: QuantumCircuit, device: Device, factor: int) -> QuantumCircuit:
    """Fold every noisy gate and delay of a native circuit; return it as it is for a factor of 1.

    A barrier on the gate's own qubits keeps an optimiser from cancelling the copies, and holds up
    no other gate.
    """
    if factor < 1 or factor % 2 != 1:
        raise ValueError(f"A fold factor must be odd and positive, but is {factor}.")
    if factor == 1:
        return circuit
    result, repeats, phase = circuit.copy_empty_like(), factor // 2, 0.0
    for step in circuit.data[:]:
        if step.is_control_flow():
            blocks = [fold_gates(block, device, factor) for block in step.operation.blocks]
            put(result, step.replace(operation=step.operation.replace_blocks(blocks)))
            continue
        put(result, step)
        if (inverse := device.inverse(step.name)) is not None:
            for instruction in _there_and_back(step, inverse) * repeats:
                put(result, instruction)
            phase += repeats * inverse.phase
    result.global_phase += phase
    return result


def unfolded(circuit: QuantumCircuit, device: Device) -> list[str]:
    """Name the instructions that have no inverse, and so run once at any factor."""
    names = {step.name for step, _ in walk(circuit)} & device.calibration.records.keys()
    return sorted(n for n in names if device.inverse(n) is None and not device.is_virtual(n))


def _there_and_back(step: CircuitInstruction, inverse: Inverse) -> list[CircuitInstruction]:
    if step.name == "delay":
        return [step, step]
    qubits = step.qubits
    fence = CircuitInstruction(Barrier(len(qubits)), qubits)
    frame = [CircuitInstruction(pulse.gate(), [qubits[inverse.side]]) for pulse in inverse.frame]
    back = CircuitInstruction(step.operation.inverse(), qubits) if inverse.reversed else step
    return [fence, *frame, back, *frame, fence, step]
