"""Folding: running a gate ``G`` as ``G (G^-1 G)^k`` multiplies its noise by ``2k + 1``."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit

from qiskit_clp._circuits.walk import put, walk
from qiskit_clp._device.device import Device

_GOLDEN = (math.sqrt(5) - 1) / 2
"""The golden ratio less 1, whose multiples modulo 1 are spread evenly however many are taken."""


class Folds(NamedTuple):
    """How a circuit is folded.

    Attributes:
        factor: The factor by which its noise grows. Unless that is an odd integer, some layers of
            two-qubit gates are folded once more than the others.
        phase: A number from 0 to 1 that picks those layers. Over all phases, each layer is picked
            equally often.
    """

    factor: float = 1
    phase: float = 0.0

    def repeats(self, circuit: QuantumCircuit) -> list[int]:
        """Return, for each instruction ``G``, the number ``k`` of pairs ``G^-1 G`` that follow it.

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
    """Count the layers of two-qubit gates, with each gate in the latest layer that it can be in.

    Returns:
        For each instruction, the number of layers that must come after it; and the number of layers
            in the circuit, which is given as 1 if it has none.
    """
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
        for instruction in folded_gate(step, device, repeats, folds):
            put(result, instruction)
        if not step.is_control_flow() and (inverse := device.inverse(step.name)) is not None:
            result.global_phase += repeats * inverse.phase
    return result


def folded_gate(
    step: CircuitInstruction, device: Device, repeats: int, inside: Folds | None = None
) -> list[CircuitInstruction]:
    """Return one instruction folded: itself, and then ``repeats`` times its inverse and itself.

    A barrier on the gate's own qubits keeps an optimiser from cancelling the copies, and holds up
    no other gate. A delay is just repeated, and an instruction without an inverse runs once.

    Args:
        step: A native instruction.
        device: The device, which says how each of its gates is inverted.
        repeats: The ``k`` of ``G (G^-1 G)^k``.
        inside: How to fold the blocks, if the instruction is control flow; by default not at all.
    """
    if step.is_control_flow():
        blocks = [fold_gates(block, device, inside or Folds()) for block in step.operation.blocks]
        return [step.replace(operation=step.operation.replace_blocks(blocks))]
    if not repeats or (inverse := device.inverse(step.name)) is None:
        return [step]
    if step.name == "delay":
        return [step] * (1 + 2 * repeats)
    qubits = step.qubits
    barriers = (
        [] if device.execution.verbatim else [CircuitInstruction(Barrier(len(qubits)), qubits)]
    )
    around = [CircuitInstruction(pulse.gate(), [qubits[inverse.side]]) for pulse in inverse.frame]
    back = CircuitInstruction(step.operation.inverse(), qubits) if inverse.reversed else step
    return [step, *[*barriers, *around, back, *around, *barriers, step] * repeats]


def unfolded(circuit: QuantumCircuit, device: Device) -> list[str]:
    """Name the instructions that have no inverse, and so run once at any factor."""
    names = {step.name for step, _ in walk(circuit)} & device.calibration.records.keys()
    return sorted(n for n in names if device.inverse(n) is None and not device.is_virtual(n))
