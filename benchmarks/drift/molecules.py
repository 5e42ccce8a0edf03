"""Small molecules: the whole Hamiltonian on qubits, and a circuit for nearly its ground state.

``molecules.json`` has the integrals of two electrons in the active Hartree-Fock orbitals of the
STO-3G basis, computed with PySCF 2.15. Lengths are in ångström and energies in hartree.
``two_body`` is the flattened ``(pq|rs)`` of chemists, and ``ground_energy`` is PySCF's CASCI value.
"""

import json
from itertools import product
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp

MOLECULES = json.loads(Path(__file__).with_suffix(".json").read_text())


def hopping(to, source, width):
    """Return the operator that moves a fermion between two modes, in Jordan and Wigner's form."""

    def lowering(mode):
        entries = [("Z" * mode + p, range(mode + 1), c) for p, c in (("X", 0.5), ("Y", 0.5j))]
        return SparsePauliOp.from_sparse_list(entries, width)

    return lowering(to).adjoint() @ lowering(source)


def hamiltonian(name):
    """Return a molecule's Hamiltonian, with all spin-up orbitals before the spin-down ones."""
    molecule = MOLECULES[name]
    size = len(molecule["one_body"])
    two_body = np.reshape(molecule["two_body"], [size] * 4)
    one_body = molecule["one_body"] - np.einsum("prrq->pq", two_body) / 2
    moves = {
        (p, q): hopping(p, q, 2 * size) + hopping(size + p, size + q, 2 * size)
        for p, q in product(range(size), repeat=2)
    }
    parts = [SparsePauliOp("I" * 2 * size, molecule["constant"])]
    parts += [one_body[pq] * move for pq, move in moves.items()]
    parts += [two_body[pq + rs] / 2 * (moves[pq] @ moves[rs]) for pq, rs in product(moves, moves)]
    total = SparsePauliOp.sum(parts).simplify(atol=1e-7)
    return SparsePauliOp(total.paulis, total.coeffs.real)


def paired_ground_state(energy):
    """Return a circuit for the lowest state in which both electrons share an orbital."""
    size = energy.num_qubits // 2
    paired = [(1 + 2**size) << orbital for orbital in range(size)]
    amplitudes = np.linalg.eigh(energy.to_matrix()[np.ix_(paired, paired)].real)[1][:, 0]
    amplitudes *= np.sign(amplitudes[0])
    circuit = QuantumCircuit(2 * size)
    circuit.x(0)
    for orbital in range(size - 1):
        later = amplitudes[orbital + 1 :]
        passed_on = later[0] if len(later) == 1 else np.linalg.norm(later)
        angle = round(2 * np.arctan2(passed_on, amplitudes[orbital]), 6)
        circuit.append(XXPlusYYGate(angle, np.pi / 2), [orbital, orbital + 1])
    circuit.cx(range(size), range(size, 2 * size))
    return circuit
