"""The pass that moves a circuit to any layout."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Layout, Target

from qiskit_clp._circuits.compaction import active_qubits
from qiskit_clp._errors import CLPError
from qiskit_clp._options import as_qubits
from qiskit_clp.transpiler._move import Move


class MoveToLayout(Move):
    """Move a circuit, abstract or laid out, to a layout that it fits without routing.

    Args:
        backend: The device, as a backend or a target.
        layout: A ``Layout`` of the circuit's own qubits, such as one of ``clp_layouts``; or the
            physical qubit for each of them, as a list. If the circuit is laid out, a shorter list
            gives the physical qubit on which each qubit of the original circuit is to start.
    """

    def __init__(self, backend: BackendV2 | Target, layout: Layout | Sequence[int]) -> None:
        super().__init__(backend)
        self._layout = layout.copy() if isinstance(layout, Layout) else as_qubits("layout", layout)

    def _destinations(self, circuit: QuantumCircuit) -> dict[int, int]:
        """Return the layout as physical qubits by qubit index, once it is checked to fit."""
        if isinstance(self._layout, Layout):
            known = self._layout.get_virtual_bits()
            moved = {i: known[qubit] for i, qubit in enumerate(circuit.qubits) if qubit in known}
        elif len(self._layout) < circuit.num_qubits and self._is_laid_out(circuit.num_qubits):
            original = self.property_set["original_qubit_indices"]
            starts = [self.property_set["layout"][q] for q in sorted(original, key=original.get)]
            moved = dict(zip(starts, self._layout, strict=False))
        else:
            moved = dict(enumerate(self._layout))
        if missing := [index for index in active_qubits(circuit) if index not in moved]:
            raise CLPError(f"layout must place every active qubit, but leaves out {missing}.")
        size = self._device.num_qubits
        if max(moved, default=0) >= circuit.num_qubits or max(moved.values(), default=0) >= size:
            raise CLPError(
                f"layout must put up to {circuit.num_qubits} qubits on physical qubits 0 to "
                f"{size - 1}, but is {list(moved.values())}."
            )
        return moved
