"""The unitary errors of a real device, which its calibration leaves out.

The sizes are those measured on ibm_fez and ibm_kingston by dogma-guru/manacitra (CC BY 4.0), and
for static ZZ those in IBM's calibrations. Angles are in radians, as ``rz``, ``rzz`` and ``rx`` take
them, and frequencies in hertz.
"""

import numpy as np
from qiskit.circuit.library import ECRGate
from scipy.linalg import expm

_X, _Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
_Z_FIRST, _Z_SECOND, _X_SECOND = (
    np.kron(np.eye(2), _Z),
    np.kron(_Z, np.eye(2)),
    np.kron(_X, np.eye(2)),
)


class Coherent:
    """The errors of one device, drawn once.

    Attributes:
        over_rotation: For each qubit, how far a quarter turn overshoots.
        detuning: For each qubit, how fast it turns about Z while it waits.
        phase: For each qubit and neighbour, the Z phase that their gate gives the qubit.
        angle: For each edge, in both orders, the error of its gate's ZZ angle.
        static_zz: For each edge, in both orders, the shift of the level 11.
    """

    def __init__(self, target, seed):
        rng, width = np.random.default_rng(seed), target.num_qubits
        edges = sorted({tuple(sorted(edge)) for edge in target.build_coupling_map()})
        if {"cx", "ecr"} & set(target):
            shift = 58e3
        else:
            shift = 10e3 if np.bincount(np.ravel(edges)).max() > 3 else 5e3
        self.over_rotation = rng.normal(0, 0.005, width)
        self.detuning = rng.choice([-5.6e3, 5.6e3], width) * rng.lognormal(0, 1.03, width)
        self.phase, self.angle, self.static_zz = {}, {}, {}
        for a, b in edges:
            self.phase[a, b], self.phase[b, a] = rng.normal(0.01, 0.025, 2)
            self.angle[a, b] = self.angle[b, a] = rng.normal(0, 0.013)
            self.static_zz[a, b] = self.static_zz[b, a] = -shift * rng.lognormal(0, 0.2)

    def after(self, name, qubits, angles):
        """Return the unitary that follows a gate, in Qiskit's order, or ``None``."""
        if len(qubits) == 2:
            # Both axes commute with the gate, so that repeating it adds its errors up.
            second = _X_SECOND if name in ("cx", "ecr") else _Z_SECOND
            first = ECRGate().to_matrix() @ second if name == "ecr" else _Z_FIRST
            turn = self.phase[qubits] * first + self.phase[qubits[::-1]] * second
            return expm(-0.5j * (turn + self.angle[qubits] * first @ second))
        if name not in ("sx", "x", "rx"):
            return None
        quarters = angles[0] / (np.pi / 2) if name == "rx" else 1 + (name == "x")
        return expm(-0.5j * quarters * self.over_rotation[qubits[0]] * _X)

    def waiting(self, qubits, duration):
        """Return the unitary of a qubit that waits, or the extra one of two that wait together."""
        if len(qubits) == 1:
            return np.diag([1, np.exp(2j * np.pi * self.detuning[qubits[0]] * duration)])
        return np.diag([1, 1, 1, np.exp(-2j * np.pi * self.static_zz[qubits] * duration)])
