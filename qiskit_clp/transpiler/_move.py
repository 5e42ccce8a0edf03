"""What the passes that move a circuit to other physical qubits have in common.

A circuit is *laid out* if its qubits are the device's physical ones, and *abstract* otherwise. A
qubit is *active* if it has any instruction other than a barrier or a delay. A *cycle* lists
physical qubits, each coupled to the next, and the last to the first.
"""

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
"""The key of the property set under which ``__call__`` hands the circuit's layout to ``run``."""


class Move(TransformationPass):
    """The base of passes that move a circuit's qubits. A subclass says where each one goes.

    The result is as wide as the device and in its native gates, and its ``layout`` records the
    move.
    """

    def __init__(self, backend: BackendV2 | Target) -> None:
        super().__init__()
        self._device = Device(Calibration.read(target_of(backend)), CLPOptions())

    @abc.abstractmethod
    def _destinations(self, circuit: QuantumCircuit) -> Mapping[int, int]:
        """Return the new physical qubit by qubit index, for at least every active qubit."""

    def __call__(self, circuit: QuantumCircuit, property_set: dict | None = None) -> QuantumCircuit:
        """Run on ``circuit``, and compose the move with the ``layout`` that the circuit has.

        A pass manager cannot do this, because it does not tell its passes of that layout.
        """
        properties = {} if property_set is None else property_set
        # The layout is unpacked only in run, since older pass managers overwrite some of its keys.
        properties[_INPUT_LAYOUT] = circuit.layout
        return super().__call__(circuit, properties)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return ``dag`` on its new physical qubits, in the gates that the device has there."""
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
        """Return whether a layout is set and a circuit of ``width`` qubits spans the device."""
        return self.property_set["layout"] is not None and width == self._device.num_qubits

    def _checked_cycle(self, name: str, cycle: Sequence[int]) -> tuple[int, ...]:
        """Return the argument called ``name`` as a tuple, if it is a cycle of working edges."""
        qubits = as_qubits(name, cycle)
        device = self._device
        check_cycle(qubits, device.calibration, device.working_edges())
        return qubits

    def _positions(self, circuit: QuantumCircuit, cycle: Sequence[int]) -> dict[int, int]:
        """Return the position on ``cycle`` of each qubit, by its index in the circuit.

        A circuit as wide as the device must lie on the cycle already, and every qubit of the cycle
        is returned. The active qubits of a narrower one take the first positions, in the order that
        ``classify_circuit`` finds.
        """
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
