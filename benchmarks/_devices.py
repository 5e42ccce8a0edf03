"""Fake devices, and copies of them with other noise."""

import copy
import functools
import warnings

import numpy as np
from qiskit.circuit import Gate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import average_gate_fidelity
from qiskit.transpiler import InstructionProperties
from qiskit_aer.noise import pauli_error, thermal_relaxation_error
from qiskit_ibm_runtime import fake_provider

PAPER_CYCLES = (
    (29, 30, 31, 32, 33, 37, 52, 51, 50, 49, 48, 36),
    (101, 102, 103, 104, 105, 112, 124, 123, 122, 121, 120, 111),
)
"""The cycles of FakeTorino that the authors of arXiv:2511.02901 use."""


@functools.cache
def fake(name):
    """Return the fake backend ``Fake<name>``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(fake_provider, f"Fake{name}")()


def with_errors(target, change):
    """Copy ``target`` with each working gate's error set to ``change(qubits, properties)``."""
    result = copy.deepcopy(target)
    for name in sorted(target.operation_names):
        if isinstance(target.operation_from_name(name), Gate):
            for qubits, old in target[name].items():
                if old is not None and old.error and old.error < 1:
                    new = InstructionProperties(old.duration, change(qubits, old))
                    result.update_instruction_properties(name, qubits, new)
    return result


def drifted(target, sigma, seed):
    """Multiply the errors on each qubit and each edge by a log-normal factor of their own."""
    size = target.num_qubits
    factors = np.random.default_rng(seed).lognormal(0, sigma, (size, size))
    return with_errors(target, lambda q, old: min(old.error * factors[min(q), max(q)], 0.75))


def short_lived(target, factor=10):
    """Cut T1 and T2. A gate's error rises to the relaxation limit where that is now larger."""
    lives = [QubitProperties(q.t1 / factor, q.t2 / factor) for q in target.qubit_properties]

    @functools.cache
    def fidelity(qubit, duration):
        t1, t2 = lives[qubit].t1, lives[qubit].t2
        average = average_gate_fidelity(thermal_relaxation_error(t1, min(t2, 2 * t1), duration))
        return (3 * average - 1) / 2

    def limit(qubits, old):
        dimension = 2 ** len(qubits)
        process = np.prod([fidelity(qubit, old.duration) for qubit in qubits])
        return max(old.error, (1 - process) * dimension / (dimension + 1))

    result = with_errors(target, limit)
    result.qubit_properties = lives
    return result


def pauli_noise(target, seed=0):
    """Return rates and channels of asymmetric Pauli noise on CZ, with ideal one-qubit gates.

    Each edge keeps its reported infidelity, and splits it at random among X, Y and Z errors, which
    strike either qubit alike.
    """
    rng = np.random.default_rng(seed)
    rates, channels = {}, {}
    for (a, b), properties in sorted(target["cz"].items()):
        if a < b and properties.error < 0.5:
            split = 5 / 8 * properties.error * rng.dirichlet([2, 2, 2])
            local = pauli_error([*zip("XYZ", split, strict=True), ("I", 1 - split.sum())])
            rates[a, b] = split
            channels["cz", (a, b)] = channels["cz", (b, a)] = local.tensor(local)
    return rates, channels
