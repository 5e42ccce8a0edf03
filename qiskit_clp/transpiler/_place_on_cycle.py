"""The pass that lays a circuit out on a quiet cycle.

A *cycle* lists physical qubits, each coupled to the next, and the last to the first. A *rotation*
is the layout that starts at one of its qubits. *Quiet* means with a small sum of errors. A *track*
is the chain or ring of edges along a cycle to which routing is confined, so that the routed circuit
can still rotate.
"""

from __future__ import annotations

import collections

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, Layout, Target

from qiskit_clp._circuits.compaction import active_qubits, compact, completed
from qiskit_clp._circuits.routing import route, track, track_for
from qiskit_clp._circuits.walk import interactions
from qiskit_clp._design import fitted
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.coupling import Coupling
from qiskit_clp._device.cycles import Cycle, find_cycles, no_cycle, rotations
from qiskit_clp._device.device import Device
from qiskit_clp._options import CLPOptions
from qiskit_clp.transpiler._classify_gates import classify_circuit


class PlaceOnCycle(AnalysisPass):
    """Choose a cycle for the circuit, and set ``layout`` to the quietest rotation on it.

    The pass also writes the cycle to ``clp_cycle`` and, if the circuit needs routing, the physical
    edges to route on to ``clp_track``. Qubits with a readout error above ``fitted.BAD_READOUT`` are
    used only if no cycle can do without them.

    A layout that is set already is kept. It gets those two keys only if a cycle is found that holds
    all its active qubits.

    Args:
        target: The device.
        seed: The seed of the search for cycles and of routing.
    """

    def __init__(self, target: Target, seed: int) -> None:
        super().__init__()
        self._target, self._seed = target, seed

    def run(self, dag: DAGCircuit) -> None:
        """Choose the cycle for ``dag``."""
        circuit = dag_to_circuit(dag, copy_operations=False)
        active = active_qubits(circuit)
        device = Device(Calibration.read(self._target), CLPOptions())
        if (given := self.property_set["layout"]) is not None:
            self._find_cycle_through(_coupling(device, 1.0), [given[dag.qubits[i]] for i in active])
            return
        if not active:
            self.property_set["layout"] = Layout(dict(enumerate(dag.qubits)))
            return
        for worst_readout in (fitted.BAD_READOUT, 1.0):
            coupling = _coupling(device, worst_readout)
            row = self._fit(coupling, circuit, active) or self._fit_routed(
                coupling, circuit, active
            )
            if row is not None:
                places = completed(dict(zip(active, row, strict=True)), circuit.num_qubits, device)
                self.property_set["layout"] = Layout(dict(zip(dag.qubits, places, strict=True)))
                return
        raise no_cycle(len(active))

    def _fit(self, coupling: Coupling, circuit: QuantumCircuit, active: list[int]) -> list | None:
        """Place the circuit on a cycle without routing.

        Args:
            coupling: The usable qubits and edges, with their errors.
            circuit: The abstract circuit.
            active: The indices of its active qubits.

        Returns:
            The physical qubit of each of ``active``, or ``None`` if the circuit fits no cycle as it
            is.
        """
        types = classify_circuit(circuit, active)
        cycles = find_cycles(
            coupling,
            len(active),
            exact=not types.is_open,
            distances=list(types.types),
            seed=self._seed,
        )
        if not cycles:
            return None
        return self._quietest(coupling, cycles, compact(circuit, active), types.positions)

    def _fit_routed(
        self, coupling: Coupling, circuit: QuantumCircuit, active: list[int]
    ) -> list | None:
        """Place the circuit on a cycle along which it is to be routed, and write ``clp_track``.

        The circuit is routed here only to find its initial layout and its gate counts.
        ``RouteAlongCycle`` adds the swaps.

        Args:
            coupling: The usable qubits and edges, with their errors.
            circuit: The abstract circuit.
            active: The indices of its active qubits.

        Returns:
            The physical qubit on which each of ``active`` starts, or ``None`` if there are fewer
            than three of them or no cycle is long enough.
        """
        size = len(active)
        cycles = find_cycles(coupling, size, exact=False, seed=self._seed)
        if not cycles or size < 3:
            return None
        edges = track_for(size, cycles)
        if len(edges) == size:
            cycles = [cycle for cycle in cycles if len(cycle) == size]
        routed = route(compact(circuit, active), edges, self._seed)
        path = self._quietest(coupling, cycles, routed.circuit, list(range(size)))
        self.property_set["clp_track"] = [(path[a], path[b]) for a, b in edges]
        return [path[node] for node in routed.initial]

    def _quietest(
        self, coupling: Coupling, cycles: list[Cycle], circuit: QuantumCircuit, positions: list[int]
    ) -> list[int]:
        """Choose a short cycle of low mean error, and the circuit's quietest rotation on it.

        The cycle is written to ``clp_cycle``, starting where that rotation starts.

        Args:
            coupling: The usable qubits and edges, with their errors.
            cycles: The cycles to choose from.
            circuit: The circuit on its active qubits alone, needing no further routing.
            positions: The position on a cycle of each of the circuit's qubits.

        Returns:
            The physical qubit of each of the circuit's qubits.
        """
        counts = collections.Counter(interactions(circuit))
        pairs = np.array(list(counts), dtype=int).reshape(-1, 2)

        def errors(cycle: Cycle) -> np.ndarray:
            """Return ``[rotation]``: the errors of all two-qubit gates, and of each qubit once."""
            layouts = rotations([cycle], positions)[0]
            edges = coupling.edge_errors[layouts[:, pairs[:, 0]], layouts[:, pairs[:, 1]]]
            return edges @ list(counts.values()) + coupling.qubit_errors[layouts].sum(axis=1)

        # A longer cycle has more rotations to run, so it must be clearly quieter.
        best = min(cycles, key=lambda cycle: (errors(cycle).mean() * len(cycle) ** 0.5, len(cycle)))
        start = int(errors(best).argmin())
        cycle = [*best[start:], *best[:start]]
        self.property_set["clp_cycle"] = cycle
        return [cycle[position] for position in positions]

    def _find_cycle_through(self, coupling: Coupling, qubits: list[int]) -> None:
        """Write ``clp_cycle`` and ``clp_track`` if a cycle through all ``qubits`` is found.

        None is sought on a device of all-to-all clusters.
        """
        if coupling.dense:
            return
        for cycle in find_cycles(coupling, len(qubits), exact=False, seed=self._seed):
            if set(qubits) <= set(cycle):
                self.property_set["clp_cycle"] = list(cycle)
                ring = track(len(cycle), closed=True)
                self.property_set["clp_track"] = [(cycle[a], cycle[b]) for a, b in ring]
                return


def _coupling(device: Device, worst_readout: float) -> Coupling:
    """Return the graph of working qubits and edges, with the error of each.

    Qubits whose readout error exceeds ``worst_readout`` are left out. Laying out needs no
    calibration: if no edge has a known error, all count as 0.
    """
    errors = np.full((device.num_qubits,) * 2, np.nan)
    qubits = np.zeros(device.num_qubits)
    if device.entangler is not None:
        known = np.nansum(device.pair_table(device.entangler), axis=2)
        unknown = np.isnan(device.pair_table(device.entangler)).all(axis=2)
        usable = device.working_edges() & (~unknown | unknown.all())
        errors[usable] = known[usable]
    for name in device.basis:
        qubits += device.qubit_table(name).sum(axis=1)
    return Coupling(
        errors, np.where(device.alive & (device.readout <= worst_readout), qubits, np.nan)
    )
