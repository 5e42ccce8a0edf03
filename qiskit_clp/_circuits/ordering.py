"""The gate types of a circuit."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit

from qiskit_clp._circuits.walk import interactions
from qiskit_clp._design.gate_types import GateTypes, classify
from qiskit_clp._device.coupling import graph_of


def classify_circuit(
    circuit: QuantumCircuit, qubits: Sequence[int], *, reorder: bool = True
) -> GateTypes:
    """Classify the circuit's gates; node ``i`` of the result is ``qubits[i]``."""
    node = {qubit: index for index, qubit in enumerate(qubits)}
    graph = graph_of(len(qubits), [(node[a], node[b]) for a, b in interactions(circuit)])
    return classify(graph, None if reorder else range(len(qubits)))
