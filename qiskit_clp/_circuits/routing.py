"""Routing a circuit of only active qubits on a small graph, such as a ring or a chain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreLayout

TRIALS = 16
"""The trials of layouts and of swaps that Sabre makes. The number is fixed because Qiskit's default
follows the machine's cores, and the result with it."""


class Permuted(NamedTuple):
    """A circuit in which states have moved between qubits, since swaps were added or dropped.

    Attributes:
        circuit: The new circuit. After routing, its qubits are the graph's nodes.
        initial: For each qubit of the original, the new circuit's qubit where its state starts.
        final: For each qubit of the original, the new circuit's qubit where its state ends.
    """

    circuit: QuantumCircuit
    initial: list[int]
    final: list[int]


def route(circuit: QuantumCircuit, edges: Sequence[tuple[int, int]], seed: int) -> Permuted:
    """Lay the circuit out on a graph with Sabre, and add the swaps that it needs there.

    Args:
        circuit: The circuit.
        edges: The undirected edges of a connected graph whose nodes are 0, 1, ...
        seed: The seed of Sabre's trials.
    """
    coupling = CouplingMap([*edges, *(edge[::-1] for edge in edges)])
    sabre = SabreLayout(coupling, seed=seed, swap_trials=TRIALS, layout_trials=TRIALS)
    routed = PassManager([sabre]).run(circuit)
    layout = routed.layout
    return Permuted(routed, layout.initial_index_layout(True), layout.final_index_layout())


def track(size: int, *, closed: bool) -> list[tuple[int, int]]:
    """Return the edges of a ring on ``size`` nodes if ``closed``, and else those of a chain."""
    return [(i, (i + 1) % size) for i in range(size if closed else size - 1)]


def track_for(
    size: int, cycles: Sequence[Sequence[int]], *, all_needed: bool = False
) -> list[tuple[int, int]]:
    """Return the edges of the ring or chain to route on, so that a circuit can rotate on cycles.

    A ring needs fewer swaps, but fits only a cycle of its own size. A chain fits every cycle that
    is long enough.

    Args:
        size: The number of the circuit's active qubits.
        cycles: The physical qubits of each cycle of the device that may be used.
        all_needed: Whether a ring must fit all of the cycles. Otherwise two are enough.
    """
    rings = sum(len(cycle) == size for cycle in cycles)
    return track(size, closed=size > 2 and (rings == len(cycles) if all_needed else rings > 1))
