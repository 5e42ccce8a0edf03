"""The pass that lays a circuit out on a quiet cycle."""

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
    """Set ``layout`` to the quietest rotation on a cycle, unless it is set, and name the cycle.

    It writes ``clp_cycle``; and ``clp_track``, the physical edges to route on, if the circuit does
    not fit as it is. A given layout is kept, and gets a cycle only if one holds it.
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
            self._find_around(_coupling(device, 1.0), [given[dag.qubits[i]] for i in active])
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
        """Name a short cycle of low mean error, and return the circuit's best rotation on it."""
        counts = collections.Counter(interactions(circuit))
        pairs = np.array(list(counts), dtype=int).reshape(-1, 2)

        def errors(cycle: Cycle) -> np.ndarray:
            layouts = rotations([cycle], positions)[0]
            edges = coupling.edge_errors[layouts[:, pairs[:, 0]], layouts[:, pairs[:, 1]]]
            return edges @ list(counts.values()) + coupling.qubit_errors[layouts].sum(axis=1)

        # A longer cycle has more rotations to run, so it must be clearly quieter.
        best = min(cycles, key=lambda cycle: (errors(cycle).mean() * len(cycle) ** 0.5, len(cycle)))
        start = int(errors(best).argmin())
        cycle = [*best[start:], *best[:start]]
        self.property_set["clp_cycle"] = cycle
        return [cycle[position] for position in positions]

    def _find_around(self, coupling: Coupling, qubits: list[int]) -> None:
        if coupling.dense:
            return
        for cycle in find_cycles(coupling, len(qubits), exact=False, seed=self._seed):
            if set(qubits) <= set(cycle):
                self.property_set["clp_cycle"] = list(cycle)
                ring = track(len(cycle), closed=True)
                self.property_set["clp_track"] = [(cycle[a], cycle[b]) for a, b in ring]
                return


def _coupling(device: Device, worst_readout: float) -> Coupling:
    """Return the working edges. Laying out needs no calibration, so unknown errors count as 0."""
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
