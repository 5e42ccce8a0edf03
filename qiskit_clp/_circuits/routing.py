"""Routing a compact circuit on a small graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreLayout

TRIALS = 16
"""A fixed number: Qiskit's default follows the machine's cores, and the result with it."""


class Routed(NamedTuple):
    """A circuit on the graph's nodes, and the node where each of its qubits starts and ends."""

    circuit: QuantumCircuit
    initial: list[int]
    final: list[int]


def route(circuit: QuantumCircuit, edges: Sequence[tuple[int, int]], seed: int) -> Routed:
    """Lay the circuit out on a connected graph with nodes 0, 1, ..., and add swaps."""
    coupling = CouplingMap([*edges, *(edge[::-1] for edge in edges)])
    sabre = SabreLayout(coupling, seed=seed, swap_trials=TRIALS, layout_trials=TRIALS)
    routed = PassManager([sabre]).run(circuit)
    layout = routed.layout
    return Routed(routed, layout.initial_index_layout(True), layout.final_index_layout())


def track(size: int, *, closed: bool) -> list[tuple[int, int]]:
    """Return the edges of a ring, or of a chain, on ``size`` nodes."""
    return [(i, (i + 1) % size) for i in range(size if closed else size - 1)]
