"""Unitary folding in native gates, and fits through the folded values."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._analysis.extrapolation import exponential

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


def fold_gates(circuit, factor, *, one_qubit=True):
    """Replace each noisy gate G by G (G† G)^k, with ``factor = 2k + 1``."""
    folded = QuantumCircuit(circuit.qubits)
    for step in circuit.data:
        folded.append(step)
        if step.name not in ("rz", "barrier") and (one_qubit or len(step.qubits) == 2):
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


def runtime_fit(factors, values, stds):
    """Extrapolate Pauli terms as the runtime's resilience level 2 does.

    It fits ``a * exp(b * x)`` by weighted least squares. A line takes its place where the value is
    further from [-1, 1] than 1 less its error, or where that error exceeds 1. If the line fails
    that test too, the fit with the smaller error counts.
    """
    x = np.asarray(factors, float)
    # A term that never varied is taken to be as certain as the best of the others.
    least = np.where(stds > 0, stds, 1.0).min(axis=-1, keepdims=True)
    weights = np.maximum(stds, least) ** -2

    # At a given b the fit is linear, so ever finer scans over b find the optimum.
    rate = np.zeros((*values.shape[:-1], 1))
    for span in 3 * 0.05 ** np.arange(4):
        rates = rate + np.linspace(-span, span, 41)
        curves = np.exp(rates[..., None] * x)
        overlaps = (curves * (weights * values)[..., None, :]).sum(axis=-1)
        gains = overlaps**2 / (curves**2 * weights[..., None, :]).sum(axis=-1)
        rate = np.take_along_axis(rates, gains.argmax(axis=-1)[..., None], axis=-1)
    curve = np.exp(rate * x)
    curved, curved_error = _intercept(curve, x, values, weights)
    straight, straight_error = _intercept(np.ones_like(curve), x, values, weights)

    def valid(value, error):
        return (error <= 1) & (np.abs(value) + error <= 2)

    surer = ~valid(straight, straight_error) & (curved_error <= straight_error)
    return np.where(valid(curved, curved_error) | surer, curved, straight)


def _intercept(curve, x, values, weights):
    """Return ``a`` in the fit of ``(a + c * x) * curve``, and its error from the residuals."""
    shares = weights * curve**2
    total = shares.sum(axis=-1, keepdims=True)
    centre = (shares * x).sum(axis=-1, keepdims=True) / total
    spread = (shares * (x - centre) ** 2).sum(axis=-1, keepdims=True)
    level = (shares * values / curve).sum(axis=-1, keepdims=True) / total
    slope = (shares * (x - centre) * values / curve).sum(axis=-1, keepdims=True) / spread
    residuals = values - (level + slope * (x - centre)) * curve
    misfit = (weights * residuals**2).sum(axis=-1, keepdims=True) / (len(x) - 2)
    error = np.sqrt(misfit * (1 / total + centre**2 / spread))
    return (level - slope * centre)[..., 0], error[..., 0]


def tuned_fit(values, stds, error):
    """Extrapolate Pauli terms at factors 1 and 3 with our own exponential.

    The last axis of ``values`` has the factors, and ``error`` is the sum of the gates' errors.
    """
    weights, error_sums = np.array([1.5, -0.5]), error * np.array([1, 3])
    decay = exponential(values, stds, weights, error_sums, cautious=True)
    return (decay.factors * values).sum(axis=-1)
