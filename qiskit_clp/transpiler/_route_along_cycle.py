"""The pass that routes a circuit without leaving its cycle."""

from __future__ import annotations

from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import CouplingMap, TransformationPass
from qiskit.transpiler.passes import SabreSwap

from qiskit_clp._circuits.routing import TRIALS
from qiskit_clp._circuits.walk import interactions


class RouteAlongCycle(TransformationPass):
    """Route a laid-out circuit with swaps on the edges in the property ``clp_track`` alone.

    ``PlaceOnCycle`` writes these edges, which run along a cycle of the device. The circuit is left
    as it is if there are none, or if it uses no other edges.

    Args:
        seed: The seed of Sabre, which finds the swaps.
    """

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._seed = seed

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Route ``dag``."""
        edges = self.property_set["clp_track"]
        if edges is None:
            return dag
        edges = [*edges, *(edge[::-1] for edge in edges)]
        if set(interactions(dag_to_circuit(dag, copy_operations=False))) <= set(edges):
            return dag
        coupling = CouplingMap()
        for qubit in range(dag.num_qubits()):
            coupling.add_physical_qubit(qubit)
        for edge in edges:
            coupling.add_edge(*edge)
        sabre = SabreSwap(coupling, heuristic="decay", seed=self._seed, trials=TRIALS)
        sabre.property_set = self.property_set
        return sabre.run(dag)
