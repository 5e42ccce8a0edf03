"""The pass that moves a circuit from one cycle to another."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._circuits.compaction import active_qubits
from qiskit_clp._circuits.walk import interactions
from qiskit_clp._errors import CLPError
from qiskit_clp._options import as_qubits
from qiskit_clp.transpiler._move import Move


class MoveToCycle(Move):
    """Move what is on ``source[i]`` to ``destination[i]``.

    It accepts the circuits that :class:`RotateAlongCycle` does. Between cycles of different
    lengths, only a chain can move. If the chain would be cut or would not fit, it is first rotated
    back along ``source``.

    Args:
        backend: The device, as a backend or a target.
        source: The cycle that the circuit lies on.
        destination: The cycle to move it to.
    """

    def __init__(
        self, backend: BackendV2 | Target, source: Sequence[int], destination: Sequence[int]
    ) -> None:
        super().__init__(backend)
        self._source = as_qubits("source", source)
        self._destination = self._checked_cycle("destination", destination)

    def _destinations(self, circuit: QuantumCircuit) -> dict[int, int]:
        """Return the qubit of the destination cycle for each qubit index of the circuit.

        Between cycles of different lengths, the chain is rotated back by the fewest steps after
        which no gate joins the last position to the first, and every position exists on the
        destination.
        """
        positions = self._positions(circuit, self._source)
        old, new = len(self._source), len(self._destination)
        if old != new:
            positions = {qubit: positions[qubit] for qubit in active_qubits(circuit)}
            pairs = [(positions[a], positions[b]) for a, b in interactions(circuit)]
            for start in range(old):
                shifted = {qubit: (i - start) % old for qubit, i in positions.items()}
                cut = any(abs((a - start) % old - (b - start) % old) > 1 for a, b in pairs)
                if not cut and max(shifted.values(), default=0) < new:
                    return {qubit: self._destination[i] for qubit, i in shifted.items()}
            raise CLPError(
                f"Only a chain of up to {new} qubits can move from a cycle of {old} to one of "
                f"{new}, and the circuit is none. Pass cycles of the same length."
            )
        return {qubit: self._destination[i] for qubit, i in positions.items()}
