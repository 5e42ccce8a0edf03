"""The work that people really run, with every term kept, however small it is.

Each function takes a width, a depth and a random generator. It returns a circuit and its
observables, and for a sweep also the parameter values, as ``[point, parameter]``.
"""

from functools import partial
from itertools import combinations, pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate, real_amplitudes, zz_feature_map
from qiskit.quantum_info import SparsePauliOp

from benchmarks.drift import molecules

_SWEEP_POINTS = 4


def _sum(width, *terms):
    return SparsePauliOp.from_sparse_list(terms, width)


def _molecule(name, width, depth, rng):
    """The energy of a molecule, whose orbitals set the width."""
    energy = molecules.hamiltonian(name)
    return molecules.paired_ground_state(energy), [energy]


def _hubbard_quench(width, steps):
    """Return Trotter steps of a Fermi-Hubbard chain, with the sites of spin up first."""
    sites, circuit = width // 2, QuantumCircuit(width)
    circuit.x(
        range(0, width, 2) if sites % 2 else [*range(0, sites, 2), *range(sites + 1, width, 2)]
    )
    for _ in range(steps):
        for qubit in (q for q in range(width - 1) if q != sites - 1):
            circuit.append(XXPlusYYGate(0.6), [qubit, qubit + 1])
        circuit.cp(-0.9, range(sites), range(sites, width))
    return circuit


def _hubbard(width, steps, rng):
    """The kinetic energy and the double occupancy after a quench, each for one site."""
    sites = width // 2
    move = partial(molecules.hopping, width=width)
    bonds = [(q, q + 1) for q in range(width - 1) if q != sites - 1]
    kinetic = sum(move(a, b) + move(b, a) for a, b in bonds)
    double = sum(move(q, q) @ move(sites + q, sites + q) for q in range(sites))
    return _hubbard_quench(width, steps), [(each / sites).simplify() for each in (kinetic, double)]


def _small_term(width, steps, rng):
    """The hopping between next neighbours after that quench, which is near 0."""
    return _hubbard_quench(width, steps), [
        _sum(width, *((p, [0, 1, 2], 0.5) for p in ("XZX", "YZY")))
    ]


def _ghz(width, depth, rng):
    """The parities of a GHZ state with a phase, and the correlation of its ends."""
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.p(0.5, 0)
    circuit.cx(range(width - 1), range(1, width))
    labels = "X" * width, "Y" + "X" * (width - 1), "Z" + "I" * (width - 2) + "Z"
    return circuit, [SparsePauliOp(label) for label in labels]


def _maxcut(width, layers, rng):
    """The share of edges that QAOA cuts, on a ring with two random chords, which needs routing."""
    edges = [*pairwise(range(width)), (0, width - 1)]
    chords = [pair for pair in combinations(range(width), 2) if pair not in edges]
    edges += [chords[n] for n in rng.choice(len(chords), 2, replace=False)]
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for ramp in (np.arange(layers) + 0.5) / layers:
        for edge in edges:
            circuit.rzz(-1.2 * ramp, *edge)
        circuit.rx(1.4 * (1 - ramp), range(width))
    cuts = [(p, edge, c / len(edges)) for edge in edges for p, c in (("II", 0.5), ("ZZ", -0.5))]
    return circuit, [_sum(width, *cuts).simplify()]


def _kicks(circuit, qubits, steps, coupling, kick=0.3):
    for _ in range(steps):
        circuit.rx(kick, qubits)
        circuit.rzz(coupling, qubits[:-1], qubits[1:])
    return circuit


def _hadamard_test(width, steps, rng):
    """A correlation in time, read on an ancilla that waits while the other qubits evolve."""
    circuit, system = QuantumCircuit(width), range(1, width)
    circuit.h(0)
    circuit.ry(0.7, system)
    circuit.cz(0, 1)
    circuit.barrier()
    _kicks(circuit, system, steps, 0.5)
    circuit.barrier()
    circuit.cz(0, 1)
    return circuit, [_sum(width, ("X", [0], 1))]


def _feature_map(width, layers, rng):
    """A classifier's outputs for one input: Z on each qubit, and the parity of all."""
    features = zz_feature_map(width, reps=layers, entanglement="linear")
    circuit = features.compose(real_amplitudes(width, entanglement="linear", reps=1))
    circuit.assign_parameters(rng.uniform(0, np.pi, circuit.num_parameters), inplace=True)
    singles = [_sum(width, ("Z", [qubit], 1)) for qubit in range(width)]
    return circuit, [*singles, SparsePauliOp("Z" * width)]


def _sweep(width, steps, rng):
    """The magnetisation of a kicked Ising chain, from weak kicks to those that wipe it out."""
    circuit = _kicks(QuantumCircuit(width), range(width), steps, 0.7, Parameter("kick"))
    magnetisation = _sum(width, *(("Z", [qubit], 1 / width) for qubit in range(width)))
    return circuit, [magnetisation], np.linspace(0.1, 0.7, _SWEEP_POINTS)[:, None]


def _middle_bond(width, steps, rng):
    """The correlation in the middle of a kicked Ising chain."""
    circuit = _kicks(QuantumCircuit(width), range(width), steps, 0.7)
    return circuit, [_sum(width, ("ZZ", [width // 2 - 1, width // 2], 1))]


KINDS = {
    **{name: partial(_molecule, name) for name in molecules.MOLECULES},
    "hubbard": _hubbard,
    "small_term": _small_term,
    "ghz": _ghz,
    "maxcut": _maxcut,
    "hadamard_test": _hadamard_test,
    "feature_map": _feature_map,
    "sweep": _sweep,
    "middle_bond": _middle_bond,
}
