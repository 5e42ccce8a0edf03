"""Workloads beyond the demo's."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import n_local
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit.transpiler import CouplingMap
from qiskit_addon_utils.problem_generators import (
    generate_time_evolution_circuit,
    generate_xyz_hamiltonian,
)

from qiskit_clp._demo.workloads import paper_ansatz, require_positive


def grid_circuit(width=3, height=3, seed=0):
    """Return the ansatz of `ring_circuit` with CZ on the edges of a grid, numbered row by row.

    Args:
        width: The qubits in a row.
        height: The number of rows.
        seed: Picks the angles, which are uniform between -pi and pi.
    """
    require_positive(width=width, height=height)
    size = width * height
    across = [(q, q + 1) for q in range(size) if (q + 1) % width]
    down = [(q, q + width) for q in range(size - width)]
    return paper_ansatz(size, across + down, seed)


def local_terms(size):
    """Return Z on each qubit of a chain, and ZZ on each neighbouring pair."""
    terms = [("Z", [q]) for q in range(size)] + [("ZZ", [q, q + 1]) for q in range(size - 1)]
    return [SparsePauliOp.from_sparse_list([(*term, 1)], size) for term in terms]


def trotter_chain(size=8, steps=14, time=2.8, model="ising", gate="cz"):
    """Return a Trotterised quench from a Néel state: 2 CZ a bond and step, or 3 for Heisenberg."""
    couplings, field = ((0, 0, 1), (0.6, 0, 0)) if model == "ising" else ((1, 1, 0.5), (0, 0, 0))
    hamiltonian = generate_xyz_hamiltonian(
        CouplingMap.from_line(size), coupling_constants=couplings, ext_magnetic_field=field
    )
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, 2))
    evolution = generate_time_evolution_circuit(
        hamiltonian, synthesis=LieTrotter(reps=steps), time=time
    )
    circuit.compose(evolution, inplace=True)
    return transpile(circuit, basis_gates=[gate, "rz", "sx", "x"], seed_transpiler=0)


def xxz_chain(size, steps):
    """Return a Trotterised XXZ quench from a Néel state, in RXX, RYY and RZZ gates."""
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, 2))
    for _ in range(steps):
        for first in (*range(0, size - 1, 2), *range(1, size - 1, 2)):
            circuit.rxx(0.2, first, first + 1)
            circuit.ryy(0.2, first, first + 1)
            circuit.rzz(0.1, first, first + 1)
    return circuit


def shallow_chain(size, seed=0, layers=2):
    """Return layers of random RY and RZ rotations between brickwork CZ."""
    circuit = n_local(size, ["ry", "rz"], "cz" if size > 1 else [], "pairwise", reps=layers)
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, circuit.num_parameters)
    return circuit.assign_parameters(angles)


def mqt_circuit(name, size=5):
    """Return a circuit of MQT Bench, without its final measurements."""
    from mqt.bench import BenchmarkLevel, get_benchmark

    seed = {"seed": 0} if name == "graphstate" else {}
    circuit = get_benchmark(name, BenchmarkLevel.INDEP, size, **seed)
    return circuit.remove_final_measurements(inplace=False)
