"""The rivals' circuits: transpiled, folded, and twirled in Pauli frames."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, ParameterVector
from qiskit.circuit.library import RZGate, SXGate
from qiskit.transpiler import CouplingMap

# I, X, Z and Y: up to a phase, the number of a product is the XOR of the numbers.
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
# II, XX, YZ and ZY. ZZ and every one-qubit Pauli commute with just two of them.
_BLOCK = np.array([[0, 0], [1, 1], [3, 2], [2, 3]])


class Form(NamedTuple):
    """A circuit as it is sent.

    Attributes:
        circuit: Native gates, with a parameter for each angle that depends on the frame.
        angles: The parameters' values, as ``[frame, parameter]``.
        factor: The factor by which folding has multiplied the two-qubit gates.
    """

    circuit: QuantumCircuit
    angles: np.ndarray
    factor: float


def native(circuit, gate, directions=None):
    """Transpile at level 2, with the two-qubit ``gate`` only in ``directions``, if given."""
    result = transpile(
        circuit,
        basis_gates=[gate, "rz", "sx", "x"],
        coupling_map=CouplingMap(directions) if directions else None,
        layout_method="trivial",
        routing_method="none",
        optimization_level=2,
        qubits_initially_zero=False,
        seed_transpiler=0,
    )
    return QuantumCircuit(circuit.num_qubits).compose(result)


def folded(circuit, factor, rng):
    """Replace noisy gates G by G G† G: all of them for the factor 3, and a share for less."""
    steps = [(step, _site(circuit, step)) for step in circuit.data]
    noisy = [n for n, (step, _) in enumerate(steps) if step.name != "rz"]
    sites = [steps[n][1] for n in noisy]
    chosen = _chosen(sites, factor, rng)
    repeated = {noisy[n] for n in chosen}
    result = circuit.copy_empty_like()
    for number, (step, _) in enumerate(steps):
        sequence = [step]
        if number in repeated:
            # The other native gates are their own inverses.
            turn = [CircuitInstruction(RZGate(np.pi), step.qubits)] if step.name == "sx" else []
            sequence += [*turn, step, *turn, step]
        for each in sequence:
            result._append(each)
    return Form(result, np.zeros((1, 0)), _reached(sites, chosen))


def twirled(circuit, factor, frames, rng, name="frame"):
    """Put each two-qubit gate in a Pauli frame, between layers of ``rz sx rz sx rz``.

    The layers absorb the frames and the circuit's one-qubit gates. A fold repeats a gate with the
    layer before it, each time in a frame of its own. It also repeats each qubit's last layer, so
    that the factor 3 triples every pulse and every wait.
    """
    units = _units(circuit)
    sites = [site for _, site, _ in units]
    chosen = _chosen(sites, factor, rng)
    owed = np.tile(_PAULIS[0], (circuit.num_qubits, frames, 1, 1))
    sequence, layers = [], []
    for number, (step, site, before) in enumerate(units):
        for qubit, matrix in zip(site, before, strict=True):
            owed[qubit] = matrix @ owed[qubit]
        for _ in range(3 if number in chosen else 1):
            entering, leaving = _frames(step, frames, rng)
            for qubit, first, last in zip(site, entering, leaving, strict=True):
                layers.append(_PAULIS[first] @ owed[qubit])
                owed[qubit] = _PAULIS[last]
            sequence.append((step, site))
    angles = _euler_angles(np.array(layers)).swapaxes(0, 1).reshape(frames, -1)
    parameters = iter(ParameterVector(name, angles.shape[1]))
    result = circuit.copy_empty_like()
    for step, site in sequence:
        for qubit in site:
            first, middle, last = (RZGate(next(parameters)) for _ in range(3))
            for gate in (first, SXGate(), middle, SXGate(), last):
                result._append(CircuitInstruction(gate, [result.qubits[qubit]]))
        if step is not None:
            result._append(step)
    return Form(result, angles, _reached(sites, chosen))


def _site(circuit, step):
    return tuple(circuit.find_bit(qubit).index for qubit in step.qubits)


def _chosen(sites, factor, rng):
    """Return the numbers of the gates to fold, spread evenly over the sites and over time."""
    numbers = defaultdict(list)
    for number, site in enumerate(sites):
        numbers[tuple(sorted(site))].append(number)
    chosen, due = set(), {1: 0.0, 2: 0.0}
    for site, own in sorted(numbers.items()):
        due[len(site)] += len(own) * (factor - 1) / 2
        count = min(round(due[len(site)]), len(own))
        due[len(site)] -= count
        # A fixed stride would meet the same gate of every Trotter step.
        for stretch in np.array_split(own, count) if count > 0 else ():
            chosen.add(int(stretch[rng.integers(len(stretch))]))
    return chosen


def _reached(sites, chosen):
    return 1 + 2 * np.mean([n in chosen for n, site in enumerate(sites) if len(site) == 2])


def _units(circuit):
    """Return each two-qubit gate, its qubits, and the one-qubit unitaries that lead up to it.

    What follows a qubit's last gate is a unit without a gate.
    """
    pending, units = [_PAULIS[0]] * circuit.num_qubits, []
    for step in circuit.data:
        site = _site(circuit, step)
        if len(site) == 1:
            pending[site[0]] = step.matrix @ pending[site[0]]
        else:
            units.append((step, site, [pending[qubit] for qubit in site]))
            pending[site[0]] = pending[site[1]] = _PAULIS[0]
    return units + [(None, (qubit,), [matrix]) for qubit, matrix in enumerate(pending)]


_PAIRS = np.array([np.kron(second, first) for first in _PAULIS for second in _PAULIS])


def _frames(step, count, rng):
    """Return the Paulis before a gate and those that undo them after it, as ``[qubit, frame]``."""
    if step is None:
        return np.zeros((2, 1, count), int)
    order = rng.permuted(np.tile(np.arange(4), (count // 4, 1)), axis=1)
    before = (rng.integers(4, size=(count // 4, 1, 2)) ^ _BLOCK[order]).reshape(count, 2).T
    images = step.matrix @ _PAIRS[4 * before[0] + before[1]] @ step.matrix.conj().T
    overlaps = images.reshape(count, 16) @ _PAIRS.reshape(16, 16).conj().T
    return before, np.divmod(np.abs(overlaps).argmax(axis=1), 4)


def _euler_angles(unitaries):
    """Return the angles of ``rz sx rz sx rz``, in the order of time, on a new last axis."""
    special = unitaries / np.sqrt(np.linalg.det(unitaries))[..., None, None]
    # Rounding gives a vanishing entry the phase 0 on every machine.
    across, along = np.moveaxis(special[..., 1, :].round(12) + 0.0, -1, 0)
    polar = 2 * np.arctan2(np.abs(across), np.abs(along))
    total, difference = np.angle(along), np.angle(across)
    return np.stack([total - difference, polar + np.pi, total + difference + np.pi], axis=-1)
