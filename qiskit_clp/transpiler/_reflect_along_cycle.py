"""The pass that reflects a circuit on a cycle."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp.transpiler._move import Move


class ReflectAlongCycle(Move):
    """Move what is on ``cycle[i]`` to ``cycle[-i]``, so that the circuit runs the other way round.

    It accepts the circuits that :class:`RotateAlongCycle` does.

    Args:
        backend: The device, as a backend or a target.
        cycle: Physical qubits, each coupled to the next, and the last to the first.
    """

    def __init__(self, backend: BackendV2 | Target, cycle: Sequence[int]) -> None:
        super().__init__(backend)
        self._cycle = self._checked_cycle("cycle", cycle)

    def _destinations(self, circuit: QuantumCircuit) -> dict[int, int]:
        return {
            qubit: self._cycle[-i] for qubit, i in self._positions(circuit, self._cycle).items()
        }
