"""Folding: running a gate ``G`` as ``G (G^-1 G)^k`` multiplies its noise by ``2k + 1``."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit

from qiskit_clp._circuits.walk import put, walk
from qiskit_clp._device.device import Device

_GOLDEN = (math.sqrt(5) - 1) / 2


class Folds(NamedTuple):
    """How a circuit is folded.

    Attributes:
        factor: By how much its noise grows. Unless that is odd, some layers are folded once more
            than the others.
        phase: From 0 to 1, picks those layers. Over all phases, each is picked equally often.
    """

    factor: float = 1
    phase: float = 0.0

    def repeats(self, circuit: QuantumCircuit) -> list[int]:
        """Return ``k`` for each instruction.

        The gates of a layer fold together, so that no qubit waits longer than the factor says. The
        layers follow the golden ratio, which spreads them evenly over any period of the circuit.
        """
        whole, part = divmod((self.factor - 1) / 2, 1)
        if not part:
            return [int(whole)] * len(circuit.data)
        layers, count = layers_of(circuit)
        ranks = np.argsort(np.argsort((np.arange(count) * _GOLDEN + self.phase) % 1))
        picked = ranks < math.floor(part * count + 1e-9)
        return [int(whole + picked[min(level, count - 1)]) for level in layers]


def layers_of(circuit: QuantumCircuit) -> tuple[list[int], int]:
    """Count the layers of two-qubit gates after each instruction, and in all, at least 1."""
    reached, layers = dict.fromkeys(circuit.qubits, 0), []
    for step in reversed(circuit.data[:]):
        layers.append(level := max((reached[qubit] for qubit in step.qubits), default=0))
        if len(step.qubits) > 1 and step.name != "barrier":
            reached.update(dict.fromkeys(step.qubits, level + 1))
    return layers[::-1], max(max(reached.values(), default=0), 1)


def fold_gates(circuit: QuantumCircuit, device: Device, folds: Folds) -> QuantumCircuit:
    """Fold every noisy gate and delay of a native circuit; return it as it is for a factor of 1."""
    if folds.factor == 1:
        return circuit
    result = circuit.copy_empty_like()
    for step, repeats in zip(circuit.data[:], folds.repeats(circuit), strict=True):
        for instruction in there_and_back(step, device, repeats, folds):
            put(result, instruction)
        if not step.is_control_flow() and (inverse := device.inverse(step.name)) is not None:
            result.global_phase += repeats * inverse.phase
    return result


def there_and_back(
    step: CircuitInstruction, device: Device, repeats: int, inside: Folds | None = None
) -> list[CircuitInstruction]:
    """Return an instruction, and so many times its inverse and itself.

    A barrier on the gate's own qubits keeps an optimiser from cancelling the copies, and holds up
    no other gate. Control flow has its blocks folded as ``inside`` says.
    """
    if step.is_control_flow():
        blocks = [fold_gates(block, device, inside or Folds()) for block in step.operation.blocks]
        return [step.replace(operation=step.operation.replace_blocks(blocks))]
    if not repeats or (inverse := device.inverse(step.name)) is None:
        return [step]
    if step.name == "delay":
        return [step] * (1 + 2 * repeats)
    qubits = step.qubits
    fence = [] if device.execution.verbatim else [CircuitInstruction(Barrier(len(qubits)), qubits)]
    frame = [CircuitInstruction(pulse.gate(), [qubits[inverse.side]]) for pulse in inverse.frame]
    back = CircuitInstruction(step.operation.inverse(), qubits) if inverse.reversed else step
    return [step, *[*fence, *frame, back, *frame, *fence, step] * repeats]


def unfolded(circuit: QuantumCircuit, device: Device) -> list[str]:
    """Name the instructions that have no inverse, and so run once at any factor."""
    names = {step.name for step, _ in walk(circuit)} & device.calibration.records.keys()
    return sorted(n for n in names if device.inverse(n) is None and not device.is_virtual(n))
