"""Noisy gates as Pauli transfer matrices, whose first qubit is the most significant.

The model is Aer's for a device: each gate is followed by depolarization and by relaxation for its
duration, which together have its calibrated error. Coherent errors, if there are any, come before
both. A mix of Pauli errors may replace a two-qubit gate's depolarization. This shares no code with
the package, so that it can judge it.
"""

import functools
import math

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping

from tests.stand_in.heron import pauli_shares

_GATES = get_standard_gate_name_mapping()
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_BASES = {1: _PAULIS, 2: np.array([np.kron(b, a) for a in _PAULIS for b in _PAULIS])}
_ANTICOMMUTE = np.array([[not np.allclose(p @ q, q @ p) for p in _BASES[2]] for q in _BASES[2]])
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}


def seconds(value, unit, dt=None):
    return value * (dt if unit == "dt" else _SECONDS[unit])


@functools.lru_cache(maxsize=4096)
def _ideal(name, angles):
    if name == "reset":
        return np.outer([1.0, 0, 0, 1], [1, 0, 0, 0])
    if name == "measure":  # in mid-circuit, where nothing reads the outcome
        return np.diag([1.0, 0, 0, 1])
    return _transfer(_GATES[name].base_class(*angles).to_matrix())


def _transfer(matrix):
    basis = _BASES[len(matrix) // 2]
    return np.einsum("iab,jba->ij", basis, matrix @ basis @ matrix.conj().T).real / len(matrix)


def _rz(angles):
    matrices = np.zeros((*np.shape(angles), 4, 4))
    matrices[..., 0, 0] = matrices[..., 3, 3] = 1
    matrices[..., 1, 1] = matrices[..., 2, 2] = np.cos(angles)
    matrices[..., 2, 1] = np.sin(angles)
    matrices[..., 1, 2] = -matrices[..., 2, 1]
    return matrices


class Noise:
    """What a device with this calibration does."""

    def __init__(self, calibration, coherent, *, perfect_gates, perfect_readout, heron_mix):
        self.coherent, self._heron_mix = coherent, heron_mix
        self._perfect_gates, self._perfect_readout = perfect_gates, perfect_readout
        self._qubits = [_values(entries) for entries in calibration["qubits"]]
        self._gates = {
            (gate["gate"], tuple(gate["qubits"])): _values(gate["parameters"])
            for gate in calibration["gates"]
        }
        self.duration = functools.cache(self.duration)
        self._after = functools.cache(self._after)
        self._fixed = functools.lru_cache(maxsize=20_000)(self._fixed)

    def gate(self, name, qubits, angles):
        """Return a noisy gate's matrix, or one for each row if its angles are arrays."""
        if not angles or not any(isinstance(angle, np.ndarray) for angle in angles):
            return self._fixed(name, qubits, angles)
        if name == "rz":
            return self._after(name, qubits) @ _rz(angles[0])
        rows = zip(*np.broadcast_arrays(*angles), strict=True)
        return np.array([self._fixed(name, qubits, row) for row in rows])

    def readout(self, qubit):
        """Return the Pauli coefficients of what a measurement reports as Z."""
        values = {} if self._perfect_readout else self._qubits[qubit]
        mean = values.get("readout_error", 0)
        down, up = values.get("prob_meas0_prep1", mean), values.get("prob_meas1_prep0", mean)
        return np.array([down - up, 0, 0, 1 - down - up])

    def duration(self, name, qubits):
        """Return the seconds that an instruction takes."""
        if name in ("measure", "read"):
            return self._qubits[qubits[0]].get("readout_length", 0)
        return self._gates.get((name, qubits), {}).get("gate_length", 0)

    def _fixed(self, name, qubits, angles):
        if name == "delay":
            return self._relaxation(qubits[0], angles[0])
        if name == "wait":
            turn = _transfer(self.coherent.waiting(qubits, *angles))
            return turn if len(qubits) == 2 else self._relaxation(*qubits, *angles) @ turn
        matrix = _rz(*angles) if name == "rz" else _ideal(name, angles)
        if self.coherent and (error := self.coherent.after(name, qubits, angles)) is not None:
            matrix = _transfer(error) @ matrix
        return self._after(name, qubits) @ matrix

    def _after(self, name, qubits):
        size = 2 ** len(qubits)
        if self._perfect_gates or name == "measure":
            return np.eye(size**2)
        duration, error = self.duration(name, qubits), self._reported(name, qubits)
        if self.coherent and size == 4 and error < 1:
            # IBM measures the gate together with a layer of one-qubit Cliffords.
            error = max(error / 4, error - 1.2 * sum(self._reported("sx", (q,)) for q in qubits))
        relaxation = functools.reduce(np.kron, [self._relaxation(q, duration) for q in qubits])
        fidelity = (np.trace(relaxation) / size + 1) / (size + 1)
        excess = min(error, size / (size + 1)) - (1 - fidelity)
        strength = np.clip(size * excess / (size * fidelity - 1), 0, size**2 / (size**2 - 1))
        losses = np.array([0] + [strength] * (size**2 - 1))
        # A gate that has all but died depolarizes.
        if self._heron_mix is not None and size == 4 and 0 < strength < 0.5:
            relative = self._reported(name, qubits) / self._median_error
            rates = 5 / 4 * error * pauli_shares(self._heron_mix, qubits, relative)
            # The shares are those of all errors, and relaxation has made some of them already.
            rates -= (1 - 2 * _ANTICOMMUTE) @ relaxation.diagonal() / 16
            uneven = 2 * _ANTICOMMUTE @ rates.clip(0)
            # The trace, and so the fidelity, stays that of the depolarization.
            losses = uneven * (relaxation.diagonal() @ losses) / (relaxation.diagonal() @ uneven)
        return relaxation @ np.diag(1 - losses)

    @functools.cached_property
    def _median_error(self):
        errors = [self._reported(*key) for key in self._gates if len(key[1]) == 2]
        return np.median([error for error in errors if 0 < error < 1])

    def _reported(self, name, qubits):
        return self._gates.get((name, qubits), {}).get("gate_error", 0)

    def _relaxation(self, qubit, duration):
        values = {} if self._perfect_gates else self._qubits[qubit]
        t1 = values.get("T1") or math.inf
        t2 = min(values.get("T2") or math.inf, 2 * t1)
        matrix = np.diag(np.exp(-duration / np.array([math.inf, t2, t2, t1])))
        matrix[3, 0] = 1 - matrix[3, 3]
        return matrix


def _values(entries):
    return {entry["name"]: entry["value"] * _SECONDS.get(entry["unit"], 1) for entry in entries}
