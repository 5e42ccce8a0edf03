"""The pass that classifies two-qubit gates by cyclic distance."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass

from qiskit_clp._circuits.compaction import active_qubits
from qiskit_clp._circuits.walk import interactions
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._errors import CLPError
from qiskit_clp._options import as_qubits
from qiskit_clp._paper.gate_types import GateTypes, classify


class ClassifyGates(AnalysisPass):
    """Sort the two-qubit gates into types, by the distance that they span round a ring.

    With ``n`` qubits in an order, a gate between positions ``i`` and ``j`` has the type
    ``min(|i - j|, n - |i - j|)``. Barriers are no gates. The pass writes:

    ``clp_order``
        The index of the qubit at each position.
    ``clp_gate_types``
        A dict from each distance that occurs to its pairs of qubit indices.
    ``clp_num_gate_types``
        The number of distances, which is T in Theorem 2 of :doc:`/explanation/method`.
    ``clp_connectivity``
        ``"linear"``, ``"cyclic"``, ``"square_grid"`` or ``"arbitrary"``.

    Args:
        order: Qubit indices round the ring, including all with gates. ``None`` finds an order with
            few types: 1 for a chain or ring, at most 2 for a grid, and never above ``n // 2``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(4)
        >>> _ = circuit.cz([0, 2, 1, 3], [2, 1, 3, 0])
        >>> found = {}
        >>> _ = ClassifyGates()(circuit, found)
        >>> found["clp_connectivity"], found["clp_num_gate_types"], found["clp_order"]
        ('cyclic', 1, [0, 2, 1, 3])
    """

    def __init__(self, order: Sequence[int] | None = None) -> None:
        super().__init__()
        self._order = None if order is None else as_qubits("order", order)

    def run(self, dag: DAGCircuit) -> None:
        """Classify the gates of ``dag``."""
        circuit = dag_to_circuit(dag, copy_operations=False)
        active = active_qubits(circuit)
        qubits = active if self._order is None else list(self._order)
        if not set(active) <= set(qubits) <= set(range(circuit.num_qubits)):
            raise CLPError(
                f"order must list qubits of the circuit, among them {active}, which have gates, "
                f"but is {qubits}."
            )
        types = classify_circuit(circuit, qubits, reorder=self._order is None)
        self.property_set["clp_order"] = [qubits[index] for index in types.order]
        self.property_set["clp_gate_types"] = {
            distance: sorted(tuple(sorted((qubits[a], qubits[b]))) for a, b in pairs)
            for distance, pairs in types.types.items()
        }
        self.property_set["clp_num_gate_types"] = len(types.types)
        self.property_set["clp_connectivity"] = types.connectivity


def classify_circuit(
    circuit: QuantumCircuit, qubits: Sequence[int], *, reorder: bool = True
) -> GateTypes:
    """Classify the circuit's two-qubit gates by the distance that they span round a ring.

    Args:
        circuit: The circuit.
        qubits: The indices of the qubits on the ring. Node ``i`` of the result is ``qubits[i]``.
        reorder: Whether to search for an order with few distances, or keep that of ``qubits``.
    """
    node = {qubit: index for index, qubit in enumerate(qubits)}
    graph = graph_of(len(qubits), [(node[a], node[b]) for a, b in interactions(circuit)])
    return classify(graph, None if reorder else range(len(qubits)))
