"""The ring and the observables of arXiv:2511.02901, and a Trotterised quench, at any size."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import n_local
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit.transpiler import CouplingMap
from qiskit_addon_utils.problem_generators import (
    generate_time_evolution_circuit,
    generate_xyz_hamiltonian,
)

from qiskit_clp._errors import CLPError


def ring_circuit(num_qubits: int = 12, seed: int = 0) -> QuantumCircuit:
    """Return three layers of CZ round a ring, between layers of random RX and RZ rotations.

    Args:
        num_qubits: The length of the ring.
        seed: Picks the angles, which are uniform between -pi and pi.
    """
    require_positive(num_qubits=num_qubits)
    return paper_ansatz(num_qubits, "circular", seed)


def spin_glass(num_qubits: int = 12, seed: int = 0) -> SparsePauliOp:
    """Return a Sherrington-Kirkpatrick Hamiltonian in a transverse field of strength 1.

    It is `sum_{i != j} J_ij Z_i Z_j / sqrt(n) + sum_i X_i`, with standard normal `J_ij`.

    Args:
        num_qubits: The number of spins, `n`.
        seed: Picks the couplings.
    """
    require_positive(num_qubits=num_qubits)
    # The legacy generator and the reversed numbering give the paper's own instances.
    draws = np.random.RandomState(seed).normal(size=(num_qubits, num_qubits))
    couplings = (draws + draws.T) / np.sqrt(num_qubits)
    last = num_qubits - 1
    pairs = [
        ("ZZ", [last - i, last - j], couplings[i, j]) for i, j in combinations(range(num_qubits), 2)
    ]
    field = [("X", [q], 1.0) for q in range(num_qubits)]
    return SparsePauliOp.from_sparse_list(pairs + field, num_qubits)


def ising_quench(num_qubits: int = 12, steps: int = 6) -> QuantumCircuit:
    """Return a chain of spins that start up and evolve under `sum Z_i Z_i+1 + 0.6 sum X_i`.

    Args:
        num_qubits: The length of the chain.
        steps: The number of first-order Trotter steps, each of time 0.2.
    """
    require_positive(num_qubits=num_qubits, steps=steps)
    hamiltonian = generate_xyz_hamiltonian(
        CouplingMap.from_line(num_qubits),
        coupling_constants=(0, 0, 1),
        ext_magnetic_field=(0.6, 0, 0),
    )
    return generate_time_evolution_circuit(
        hamiltonian, synthesis=LieTrotter(reps=steps), time=0.2 * steps
    )


def spins(num_qubits: int = 12) -> list[SparsePauliOp]:
    """Return `Z` on each qubit."""
    require_positive(num_qubits=num_qubits)
    return [SparsePauliOp.from_sparse_list([("Z", [q], 1)], num_qubits) for q in range(num_qubits)]


def paper_ansatz(
    num_qubits: int, edges: str | Sequence[tuple[int, int]], seed: int
) -> QuantumCircuit:
    """Return three layers of CZ on `edges`, between layers of random RX and RZ rotations.

    Args:
        num_qubits: The circuit's width.
        edges: The pairs of qubits, or a name that Qiskit's `n_local` knows, such as `"circular"`.
        seed: Picks the angles, which are uniform between -pi and pi.
    """
    circuit = n_local(num_qubits, ["rx", "rz"], "cz" if num_qubits > 1 else [], edges, reps=3)
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, circuit.num_parameters)
    return circuit.assign_parameters(angles)


def require_positive(**sizes: int) -> None:
    """Raise `CLPError`, naming the keyword, if any of the sizes is below 1."""
    for name, size in sizes.items():
        if size < 1:
            raise CLPError(f"{name} must be at least 1, but is {size}. Pass a larger size.")
