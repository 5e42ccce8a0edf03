"""What planning needs to know of a circuit."""

from __future__ import annotations

import dataclasses

import rustworkx as rx

from qiskit_clp._device.coupling import graph_of


@dataclasses.dataclass(frozen=True)
class Footprint:
    """Gate counts on a circuit's active qubits, which are numbered from 0 and called slots.

    Attributes:
        size: The number of slots.
        pairs: ``(gate, first slot, second slot, count)`` of the two-qubit gates.
        singles: ``(instruction, slot, count)`` of the rest. A delay counts in seconds.
        felt_share: The share of the gates that a typical local observable can feel.
    """

    size: int
    pairs: tuple[tuple[str, int, int, float], ...]
    singles: tuple[tuple[str, int, float], ...] = ()
    felt_share: float = 1.0

    def edges(self) -> list[tuple[int, int]]:
        """List the pairs of slots that interact."""
        return sorted({(min(a, b), max(a, b)) for _, a, b, _ in self.pairs})

    def graph(self) -> rx.PyGraph:
        """Return the graph of the slots that interact."""
        return graph_of(self.size, self.edges())
