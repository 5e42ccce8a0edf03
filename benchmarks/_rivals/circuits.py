"""The rivals' circuits: transpiled, folded, and twirled in Pauli frames."""

from collections import defaultdict
from itertools import chain
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, ParameterVector
from qiskit.circuit.library import RZGate, SXGate
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import RemoveBarriers

_ROUTINGS = 8
# I, X, Z and Y: up to a phase, the number of a product is the XOR of the numbers.
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_PAIRS = np.array([np.kron(second, first) for first in _PAULIS for second in _PAULIS])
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


class _Unit(NamedTuple):
    """A two-qubit gate, its qubits, and the one-qubit gates that lead up to it on each.

    What follows a qubit's last two-qubit gate is a unit without a gate.
    """

    gate: CircuitInstruction | None
    site: tuple[int, ...]
    before: list[list[CircuitInstruction]]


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


def routed(circuit, target):
    """Return a circuit that fits the device, and the qubit in which each of its own ends.

    A chain stays as it is. Any other circuit gets the best of several routings by Qiskit, and each
    of its qubits then shares a gate with an earlier one. Barriers go, as they only add waits.
    """
    circuit = RemoveBarriers()(circuit)
    if all(abs(a - b) == 1 for a, b in _pairs(circuit)):
        return circuit, list(range(circuit.num_qubits))
    device = {"coupling_map": target.build_coupling_map(), "basis_gates": ["cz", "rz", "sx", "x"]}
    tries = (transpile(circuit, seed_transpiler=seed, **device) for seed in range(_ROUTINGS))
    best = min(tries, key=lambda each: (each.count_ops()["cz"], each.depth()))
    pairs, ends = _pairs(best), best.layout.final_index_layout()
    order = [min(ends)]
    for qubit in order:
        order += sorted({q for pair in pairs if qubit in pair for q in pair} - set(order))
    result = QuantumCircuit(len(order))
    for step in best.data:
        result.append(step.operation, [order.index(best.find_bit(q).index) for q in step.qubits])
    return result, [order.index(qubit) for qubit in ends]


def folded(circuit, factor, rng):
    """Replace noisy gates G by G G† G: all of them for the factor 3, and a share for less."""
    units = _units(circuit)
    chosen = _chosen(units, factor, rng)
    result = circuit.copy_empty_like()
    for number, unit in enumerate(units):
        for step in chain(*unit.before, [] if unit.gate is None else [unit.gate]):
            sequence = [step]
            if number in chosen and step.name != "rz":
                # The other native gates are their own inverses.
                turn = [CircuitInstruction(RZGate(np.pi), step.qubits)] if step.name == "sx" else []
                sequence += [*turn, step, *turn, step]
            for each in sequence:
                result._append(each)
    return Form(result, np.zeros((1, 0)), _reached(units, chosen))


def twirled(circuit, factor, frames, rng, name="frame"):
    """Put each two-qubit gate in a Pauli frame, between layers of ``rz sx rz sx rz``.

    The layers absorb the frames and the circuit's one-qubit gates. A fold repeats a gate with the
    layer before it, each time in a frame of its own. It also repeats each qubit's last layer, so
    that the factor 3 triples every pulse and every wait.
    """
    units = _units(circuit)
    chosen = _chosen(units, factor, rng)
    owed = np.tile(_PAULIS[0], (circuit.num_qubits, frames, 1, 1))
    sequence, layers = [], []
    for number, (step, site, before) in enumerate(units):
        for qubit, singles in zip(site, before, strict=True):
            for single in singles:
                owed[qubit] = single.matrix @ owed[qubit]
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
    return Form(result, angles, _reached(units, chosen))


def _pairs(circuit):
    return {unit.site for unit in _units(circuit) if unit.gate is not None}


def _units(circuit):
    pending, units = defaultdict(list), []
    for step in circuit.data:
        site = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if len(site) == 1:
            pending[site[0]].append(step)
        else:
            units.append(_Unit(step, site, [pending.pop(qubit, []) for qubit in site]))
    return units + [_Unit(None, (q,), [pending[q]]) for q in range(circuit.num_qubits)]


def _chosen(units, factor, rng):
    """Return the numbers of the units to fold, spread evenly over the sites and over time.

    Units that run at the same time fold together. Otherwise their neighbours would wait for them,
    and the noise would grow by more than the factor.
    """
    height, moments = defaultdict(int), defaultdict(list)
    for number in reversed(range(len(units))):
        level = 1 + max(height[qubit] for qubit in units[number].site)
        height.update(dict.fromkeys(units[number].site, level))
        moments[level].append(number)
    alike = defaultdict(list)
    for moment in moments.values():
        alike[frozenset(frozenset(units[number].site) for number in moment)].append(moment)
    chosen, due = set(), 0.0
    for sites, own in alike.items():
        due += len(sites) * len(own) * (factor - 1) / 2
        count = min(max(round(due / len(sites)), 0), len(own))
        due -= len(sites) * count
        # A fixed stride would meet the same gate of every Trotter step.
        for stretch in np.array_split(range(len(own)), count) if count else ():
            chosen.update(own[rng.choice(stretch)])
    return chosen


def _reached(units, chosen):
    return 1 + 2 * np.mean([n in chosen for n, unit in enumerate(units) if len(unit.site) == 2])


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
