"""The pass that rotates a circuit along a cycle."""

from __future__ import annotations

import operator
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp.transpiler._move import Move


class RotateAlongCycle(Move):
    """Move what is on ``cycle[i]`` to ``cycle[(i + steps) % len(cycle)]``.

    A circuit as wide as the device must lie on the cycle. A narrower one is abstract, and is
    first put on it in the order that :class:`ClassifyGates` finds.

    Args:
        backend: The device, as a backend or a target.
        cycle: Physical qubits, each coupled to the next, and the last to the first.
        steps: By how many positions to rotate.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeMelbourneV2
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.cx([0, 1], [1, 2])
        >>> rotate = RotateAlongCycle(FakeMelbourneV2(), [0, 1, 13, 14])
        >>> once = rotate(circuit)
        >>> once.layout.final_index_layout(), rotate(once).layout.final_index_layout()
        ([1, 13, 14], [13, 14, 0])
    """

    def __init__(self, backend: BackendV2 | Target, cycle: Sequence[int], steps: int = 1) -> None:
        super().__init__(backend)
        self._cycle = self._checked_cycle("cycle", cycle)
        self._steps = operator.index(steps)

    def _destinations(self, circuit: QuantumCircuit) -> dict[int, int]:
        cycle = self._cycle
        positions = self._positions(circuit, cycle)
        return {qubit: cycle[(i + self._steps) % len(cycle)] for qubit, i in positions.items()}
