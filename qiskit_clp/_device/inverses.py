"""How a native gate is undone by the same gate, so that the inverse has the same noise.

Folding replaces a gate ``G`` by ``G G^-1 G`` to triple its noise, and so needs such an inverse.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate, Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from qiskit_clp._device.synthesis import STANDARD_GATES, Pulse, product, synthesise

_TRIAL_ANGLES = (0.37, 1.13)
"""Two angles with no special symmetry, in radians, at which a gate's inverse is checked."""


class Inverse(NamedTuple):
    """The inverse of a gate, written as ``frame``, the gate, and ``frame`` again.

    Attributes:
        reversed: Whether the gate takes the angles of its ``inverse()`` in place of its own.
        frame: The native one-qubit gates of a Pauli operator that goes before and after the gate.
            It is empty if the gate needs none.
        side: The index, among the gate's qubits, of the one that ``frame`` acts on.
        phase: The global phase, in radians, that makes the inverse exact.
    """

    reversed: bool = False
    frame: tuple[Pulse, ...] = ()
    side: int = 0
    phase: float = 0.0


def inverse_of(name: str, target: Target, basis: tuple[str, ...]) -> Inverse | None:
    """Return the cheapest inverse of a native gate that uses the gate itself, or ``None``.

    A standard gate whose angles are free and unbounded is undone by other angles. For the rest, the
    gate is tried alone, and then between two Pauli operators on one of its qubits.

    Args:
        name: The name of an instruction of ``target``.
        target: The device.
        basis: The names of the one-qubit gates that those Pauli operators may be written in.
    """
    gate = target.operation_from_name(name)
    if not isinstance(gate, Gate):
        return None
    free = bool(gate.params) and all(isinstance(angle, Parameter) for angle in gate.params)
    standard = name in STANDARD_GATES and isinstance(gate, STANDARD_GATES[name].base_class)
    if free and standard and not target.gate_has_angle_bounds(name) and gate.inverse().name == name:
        return Inverse(reversed=True)
    try:
        samples = [_unitary(gate, angle) for angle in _TRIAL_ANGLES]
    except (QiskitError, TypeError):
        return None
    words = [synthesise(STANDARD_GATES[pauli].to_matrix(), basis) for pauli in "zxy"]
    frames = [(), *(word.pulses for word in sorted(filter(None, words), key=lambda w: w.cost))]
    for frame, side in itertools.product(frames, range(gate.num_qubits)):
        wide = np.kron(np.eye(2 ** (gate.num_qubits - 1 - side)), product(frame))
        wide = np.kron(wide, np.eye(2**side))
        loops = np.array([wide @ unitary @ wide @ unitary for unitary in samples])
        if np.allclose(loops, loops[0, 0, 0] * np.eye(len(wide)), rtol=0, atol=1e-12):
            return Inverse(frame=frame, side=side, phase=-float(np.angle(loops[0, 0, 0])))
    return None


def _unitary(gate: Gate, angle: float) -> np.ndarray:
    """Return a gate's matrix with its free parameters at ``angle * sqrt(n)`` for n = 1, 2, ..."""
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return Operator(
        circuit.assign_parameters(angle * np.sqrt(np.arange(circuit.num_parameters) + 1))
    ).data
