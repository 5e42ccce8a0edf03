"""What the passes that move a circuit have in common."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Layout, Target, TransformationPass
from qiskit.transpiler.passes import ApplyLayout, EnlargeWithAncilla, FullAncillaAllocation

from qiskit_clp._circuits.compaction import active_qubits, completed
from qiskit_clp._circuits.translation import translate
from qiskit_clp._circuits.turning import orient
from qiskit_clp._device.calibration import Calibration, target_of
from qiskit_clp._device.cycles import check_cycle
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, as_qubits
from qiskit_clp.transpiler._classify_gates import classify_circuit

_INPUT_LAYOUT = "_clp_input_layout"


class Move(TransformationPass):
    """Send each qubit to a physical one, keep the layout right, and make the result native."""

    def __init__(self, backend: BackendV2 | Target) -> None:
        super().__init__()
        self._device = Device(Calibration.read(target_of(backend)), CLPOptions())

    @abc.abstractmethod
    def _destinations(self, circuit: QuantumCircuit) -> Mapping[int, int]:
        """Map qubit indices, among them all active ones, to physical qubits."""

    def __call__(self, circuit: QuantumCircuit, property_set: dict | None = None) -> QuantumCircuit:
        """Run on ``circuit``, and extend the ``layout`` that it has, as a pass manager cannot."""
        properties = {} if property_set is None else property_set
        # It is unpacked only in run, since older pass managers overwrite some of its keys.
        properties[_INPUT_LAYOUT] = circuit.layout
        return super().__call__(circuit, properties)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Move ``dag``."""
        if (given := self.property_set.pop(_INPUT_LAYOUT, None)) is not None:
            given.write_into_property_set(self.property_set)
        device, width = self._device, dag.num_qubits()
        if width > device.num_qubits:
            raise CLPError(f"The circuit has {width} qubits, but the device {device.num_qubits}.")
        native = translate(dag_to_circuit(dag), device)
        places = completed(self._destinations(native), width, device)
        if dead := [places[i] for i in active_qubits(native) if not device.alive[places[i]]]:
            raise CLPError(f"The gates of qubits {dead} are dead. Choose another cycle or layout.")
        dag = circuit_to_dag(orient(native, device, places))

        layout = Layout(dict(zip(dag.qubits, places, strict=True)))
        if self._is_laid_out(width):
            self.property_set["post_layout"] = layout
            steps = [ApplyLayout()]
        else:
            self.property_set["layout"] = layout
            target = device.calibration.target
            steps = [FullAncillaAllocation(target), EnlargeWithAncilla(), ApplyLayout()]
        for step in steps:
            step.property_set = self.property_set
            dag = step.run(dag)
        return dag

    def _is_laid_out(self, width: int) -> bool:
        return self.property_set["layout"] is not None and width == self._device.num_qubits

    def _cycle(self, name: str, cycle: Sequence[int]) -> tuple[int, ...]:
        qubits = as_qubits(name, cycle)
        device = self._device
        check_cycle(qubits, device.calibration, device.working_edges())
        return qubits

    def _positions(self, circuit: QuantumCircuit, cycle: Sequence[int]) -> dict[int, int]:
        """Return the position of each qubit on ``cycle``; an abstract circuit is put on it."""
        active = active_qubits(circuit)
        wide = circuit.num_qubits == self._device.num_qubits
        if wide and set(active) <= set(cycle):
            return {qubit: position for position, qubit in enumerate(cycle)}
        if wide:
            raise CLPError(
                f"The circuit must lie on the cycle {list(cycle)}, but also uses qubits "
                f"{sorted(set(active) - set(cycle))}. Transpile it with layout_method='clp', whose "
                "cycle is in the property set as clp_cycle."
            )
        if len(active) > len(cycle):
            raise CLPError(
                f"The circuit has {len(active)} active qubits, but the cycle only {len(cycle)}. "
                "Pass a longer cycle."
            )
        order = classify_circuit(circuit, active).order
        return {active[node]: position for position, node in enumerate(order)}
