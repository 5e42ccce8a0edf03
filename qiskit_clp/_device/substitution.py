"""How a two-qubit gate runs on an edge that offers it in the other direction, or another gate."""

from __future__ import annotations

import functools
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, Target, TranspilerError
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit.transpiler.preset_passmanagers import generate_translation_passmanager

from qiskit_clp._device.synthesis import STANDARD_GATES, Pulse

INTERCHANGEABLE = ("cz", "ecr", "cx")
"""The two-qubit gates of which each equals any other between suitable one-qubit gates."""
SYMMETRIC = frozenset({"cz", "cp", "cs", "csdg", "iswap", "rxx", "ryy", "rzz", "swap"})
"""The two-qubit gates that stay the same when their qubits are swapped."""


class Substitute(NamedTuple):
    """The native gate that stands in for a requested one, and whether its qubits are swapped."""

    name: str
    flipped: bool


class Dressing(NamedTuple):
    """The one-qubit gates that turn a substitute into the requested gate.

    Attributes:
        before: ``[qubit][gate]``, the gates before the substitute, with the two qubits in the order
            of the requested gate.
        after: ``[qubit][gate]``, the gates after the substitute.
        phase: The global phase, in radians, that makes the replacement exact.
    """

    before: tuple[tuple[Pulse, ...], ...]
    after: tuple[tuple[Pulse, ...], ...]
    phase: float


def substitutes(name: str) -> list[Substitute]:
    """List the single two-qubit gates that can stand in for the gate ``name``, best first.

    The first is the gate itself, in its own direction.
    """
    options = [Substitute(name, False)]
    if name in SYMMETRIC or name in INTERCHANGEABLE:
        options.append(Substitute(name, True))
    if name in INTERCHANGEABLE:
        others = [other for other in INTERCHANGEABLE if other != name]
        options += [Substitute(other, flipped) for flipped in (False, True) for other in others]
    return options


def is_free(name: str, substitute: Substitute) -> bool:
    """Tell whether the substitute equals the gate ``name`` without any added one-qubit gate."""
    return substitute.name == name and (not substitute.flipped or name in SYMMETRIC)


@functools.cache
def dressing(name: str, substitute: Substitute, basis: tuple[str, ...]) -> Dressing:
    """Return the one-qubit gates that a substitute needs before and after it.

    The substitute must be free or have a ``replacement``. Otherwise the result is empty, as for a
    free one.

    Args:
        name: The requested two-qubit gate.
        substitute: The native gate that stands in for it.
        basis: The names of the device's one-qubit gates.
    """
    circuit = None if is_free(name, substitute) else replacement(name, substitute, basis)
    if circuit is None:
        return Dressing(((), ()), ((), ()), 0.0)
    sides: list[list[tuple[Pulse, ...]]] = [[(), ()]]
    for step in circuit.data:
        if len(step.qubits) == 2:
            sides.append([(), ()])
        else:
            pulse = Pulse(step.name, tuple(map(float, step.params)))
            sides[-1][circuit.find_bit(step.qubits[0]).index] += (pulse,)
    before, after = sides
    return Dressing(tuple(before), tuple(after), float(circuit.global_phase))


@functools.cache
def replacement(name: str, substitute: Substitute, basis: tuple[str, ...]) -> QuantumCircuit | None:
    """Return a circuit that equals the gate ``name`` on qubits (0, 1), with its global phase.

    Args:
        name: The requested two-qubit gate.
        substitute: The native two-qubit gate that the circuit is to use.
        basis: The names of the one-qubit gates that may go before and after the substitute.

    Returns:
        The circuit, or ``None`` if those gates cannot express the requested one.
    """
    target = Target(num_qubits=2)
    for gate in basis:
        if gate in STANDARD_GATES:
            target.add_instruction(STANDARD_GATES[gate], {(0,): None, (1,): None})
    edge = (1, 0) if substitute.flipped else (0, 1)
    target.add_instruction(STANDARD_GATES[substitute.name], {edge: None})
    circuit = QuantumCircuit(2)
    circuit.append(STANDARD_GATES[name], [0, 1])
    merge = PassManager([Optimize1qGatesDecomposition(target=target)])
    try:
        passes = generate_translation_passmanager(target, coupling_map=CouplingMap([edge]))
        return (passes + merge).run(circuit)
    except TranspilerError:
        return None
