"""Translating a circuit with foreign gates as well as Qiskit's optimisation level 2 does.

A gate is *foreign* if the device does not offer it. The passes run on a target without a coupling
map, so that the result is tied to no layout.
"""

from __future__ import annotations

import dataclasses
import functools
import threading

import rustworkx as rx
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from qiskit_clp._circuits.bounds import open_gates, wrap_angles
from qiskit_clp._circuits.compaction import without_phase
from qiskit_clp._circuits.routing import Permuted
from qiskit_clp._circuits.translation import (
    Shield,
    explaining_failure,
    is_impostor,
    translate,
    uncoupled_target,
)
from qiskit_clp._circuits.walk import interactions, walk
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE

_SEARCH_STEPS = 100_000
"""The search for a circuit's graph in the device's gives up after this many steps."""


def optimise(circuit: QuantumCircuit, device: Device) -> Permuted:
    """Optimise the circuit, and drop its swaps unless it needs them to fit the device.

    Qiskit drops a swap by relabelling the qubits after it, which changes the pairs that interact.
    The swaps are kept only if the circuit's graph fits the device with them and not without.
    """
    elided, rewired = _run(circuit, device, elide=True)
    if not rewired or _fits(_edges(elided.circuit), device):
        return elided
    kept, _ = _run(circuit, device, elide=False)
    return kept if _fits(_edges(kept.circuit), device) else elided


def optimise_in_place(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Optimise a routed circuit: every gate stays on a pair of qubits that had one."""
    result = _run(circuit, device, elide=False)[0].circuit
    # Parameter values are already laid out for the old gates, and checked against their bounds.
    checked = open_gates(result, device) <= open_gates(circuit, device)
    return (
        result
        if checked and result.num_parameters == circuit.num_parameters
        else translate(circuit, device)
    )


def _run(circuit: QuantumCircuit, device: Device, *, elide: bool) -> tuple[Permuted, bool]:
    """Run the passes of level 2, which may drop swaps if ``elide`` is set.

    Returns:
        The native circuit with the qubit on which each state ends, and whether any swaps were
            dropped. The states alone do not tell that, because swaps may have undone each other.
    """
    target = uncoupled_target(device, circuit.num_qubits, _further_gates(circuit, device))
    passes = _level_2(_Basis.of(target), elide, threading.get_ident())
    # An explicit identity is there for its noise or its duration.
    shield = Shield(lambda step: step.name == "id" and step.name in target)
    plain = not circuit.has_control_flow_op() and not any(
        step.name == "id" or is_impostor(step) for step in circuit.data[:]
    )
    with explaining_failure(circuit, device):
        result = passes.run(circuit if plain else shield.hide(circuit))
    starts = ends = list(range(circuit.num_qubits))
    rewired = result.layout is not None
    if rewired:
        ends = result.layout.final_index_layout()
        bare = circuit.copy_empty_like()
        bare.global_phase = 0
        result = bare.compose(result, copy=False)
    if device.calibration.target.has_angle_bounds():
        merge = PassManager([Optimize1qGatesDecomposition(target=target)])
        result = translate(merge.run(wrap_angles(result, device)), device)
    return Permuted(without_phase(shield.restore(result)), starts, ends), rewired


def _further_gates(circuit: QuantumCircuit, device: Device) -> list[str]:
    """Name the two-qubit gates, such as ``rzz``, that may be used beside the entangler.

    One that some working edges lack would cost layouts, so it is used only if the circuit has it.
    """
    names = [name for name in device.calibration.gates(2) if name not in INTERCHANGEABLE]
    if not names or device.entangler is None:
        return []
    edges = device.substitutes(device.entangler).keys()
    used = {step.name for step, _ in walk(circuit)}
    return [name for name in names if name in used or device.substitutes(name).keys() >= edges]


@dataclasses.dataclass(frozen=True)
class _Basis:
    """A target without a coupling map, made hashable so that its passes can be cached.

    Attributes:
        key: The number of qubits and the instructions, which alone decide equality.
        target: The target.
    """

    key: tuple
    target: Target = dataclasses.field(compare=False)

    @classmethod
    def of(cls, target: Target) -> _Basis:
        operations = [(name, target.operation_from_name(name)) for name in sorted(target)]
        key = [
            (name, op) if isinstance(op, type) else (name, type(op), op.num_qubits, str(op.params))
            for name, op in operations
        ]
        return cls((target.num_qubits, *key), target)


@functools.lru_cache(maxsize=64)
def _level_2(basis: _Basis, elide: bool, thread: int) -> PassManager:
    """Return the passes of level 2, cached because building them takes as long as running them.

    Args:
        basis: The gates to translate to.
        elide: Whether the passes may drop swaps.
        thread: The calling thread's id. The passes have state, so no two threads may share them.
    """
    return generate_preset_pass_manager(
        2,
        target=basis.target,
        routing_method=None if elide else "none",
        # No qubit is a clean ancilla: the circuit may rely on how it leaves each one.
        qubits_initially_zero=False,
        seed_transpiler=0,
    )


def _edges(circuit: QuantumCircuit) -> set[tuple[int, int]]:
    """Return the pairs of qubits that share a gate, each with its lower index first."""
    return {(min(pair), max(pair)) for pair in set(interactions(circuit))}


def _fits(edges: set[tuple[int, int]], device: Device) -> bool:
    """Tell whether the graph of ``edges`` is found among the device's working edges.

    A search that gives up after ``_SEARCH_STEPS`` counts as no.
    """
    if not edges or device.entangler is None:
        return True
    node = {qubit: i for i, qubit in enumerate(sorted({q for edge in edges for q in edge}))}
    wanted = graph_of(len(node), [(node[a], node[b]) for a, b in sorted(edges)])
    offered = graph_of(device.num_qubits, sorted(device.substitutes(device.entangler)))
    return rx.is_subgraph_isomorphic(
        offered, wanted, id_order=False, induced=False, call_limit=_SEARCH_STEPS
    )
