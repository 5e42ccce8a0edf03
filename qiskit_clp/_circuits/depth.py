"""The depth of a circuit in the gates that take time."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

from qiskit_clp._device.synthesis import VIRTUAL


def depth(circuit: QuantumCircuit) -> int:
    """Return the depth without barriers and ``rz`` or its like. Control flow counts as one gate."""
    levels = dict.fromkeys((*circuit.qubits, *circuit.clbits), 0)
    for step in circuit.data[:]:
        name = step.name
        if name in VIRTUAL:
            continue
        wires = step.qubits + step.clbits
        level = max(map(levels.__getitem__, wires), default=0) + (name != "barrier")
        for wire in wires:
            levels[wire] = level
    return max(levels.values(), default=0)
