"""Unitary folding in native gates, and fits through the folded values."""

import numpy as np
from qiskit import QuantumCircuit

_SELF_INVERSE = ("cz", "cx", "ecr", "x")


def _undo(circuit, step):
    """Append the inverse of a native gate, at the cost of one such gate."""
    if step.name == "rz":
        circuit.rz(-step.params[0], step.qubits)
    elif step.name == "sx":
        circuit.rz(np.pi, step.qubits)
        circuit.append(step)
        circuit.rz(np.pi, step.qubits)
    else:
        assert step.name in _SELF_INVERSE, step.name
        circuit.append(step)


def fold_gates(circuit, factor):
    """Replace each noisy gate G by G (G† G)^k, with ``factor = 2k + 1``."""
    folded = QuantumCircuit(circuit.qubits)
    for step in circuit.data:
        folded.append(step)
        if step.name not in ("rz", "barrier"):
            for _ in range(factor // 2):
                _undo(folded, step)
                folded.append(step)
    return folded


def fold_circuit(circuit, factor):
    """Return U (U† U)^k, with ``factor = 2k + 1``."""
    folded = circuit.copy()
    for _ in range(factor // 2):
        for step in reversed(circuit.data):
            _undo(folded, step)
        folded.compose(circuit, inplace=True)
    return folded


def linear_fit(factors, values):
    """Return the least-squares line's value at 0. The last axis of ``values`` has the factors."""
    return values @ np.linalg.pinv(np.vander(factors, 2, increasing=True))[0]


def exponential_fit(factors, values):
    """Return the value at 0 of the least-squares fit of ``a + b * exp(-c * x)``.

    At a given ``c`` the fit is linear, so a fine scan over ``c`` finds the global optimum.
    """
    rates = np.concatenate([-np.geomspace(1e-4, 1, 200), np.geomspace(1e-4, 2, 1000)])
    matrices = np.stack([np.ones((len(rates), len(factors))), np.exp(-np.outer(rates, factors))], 2)
    solvers = np.linalg.pinv(matrices)
    residuals = np.einsum("rij,...j->...ri", np.eye(len(factors)) - matrices @ solvers, values)
    best = (residuals**2).sum(axis=-1).argmin(axis=-1)
    return (solvers.sum(axis=1)[best] * values).sum(axis=-1)
