"""The coherent errors of a real device, which no calibration reports.

The angles and detunings follow measurements of ibm_fez and ibm_kingston by dogma-guru/manacitra
(doi 10.5281/zenodo.23228518, CC BY 4.0), and static ZZ follows IBM's own calibrations.
"""

import math
from collections import Counter
from functools import lru_cache

import numpy as np
from qiskit.quantum_info import PauliList, pauli_basis
from qiskit.transpiler import Target

from qiskit_clp.simulation import _channels

# Normal distributions, each as its mean and standard deviation in radians.
_PHASE = 0.01, 0.025
"""The angle of the `rz` that a two-qubit gate adds on each of its qubits."""
_ZZ_ANGLE = 0.0, 0.013
"""The angle of the `rzz` by which a two-qubit gate misses its own angle."""
_OVER_ROTATION = 0.0, 0.005
"""The angle of the `rx` by which a pi/2 pulse goes too far."""

# Log-normal distributions, each as its median in hertz and the standard deviation of its logarithm.
_DETUNING = 5.6e3, 1.03
"""The size of a waiting qubit's detuning. One in ten tops 21 kHz."""
_HERON_ZZ = 5e3, 0.2
"""The size of static ZZ on a device without ECR or CX whose qubits have up to three neighbours."""
_NIGHTHAWK_ZZ = 10e3, 0.2
"""The size of static ZZ on a device without ECR or CX where a qubit has over three neighbours."""
_EAGLE_ZZ = 58e3, 0.2
"""The size of static ZZ on a device with ECR or CX gates."""

_PAULIS = pauli_basis(2).to_matrix(array=True)
"""`[Pauli, 4, 4]`, the matrices of the 16 two-qubit Paulis."""
_QUARTER_TURNS = {"sx": 1, "sxdg": -1, "x": 2}
"""The angle of each fixed pulse about X, in units of pi/2. Its over-rotation is in proportion."""
_IZ, _ZI, _XI, _XX, _IY = PauliList(["IZ", "ZI", "XI", "XX", "IY"]).to_matrix(array=True)
_AXES = {"cz": (_IZ, _ZI), "cx": (_IZ, _XI), "ecr": ((_XX - _IY) / math.sqrt(2), _XI)}
"""The two operators about which each gate's phase errors turn. For CZ they are Z on each qubit.

Both commute with the gate, so its errors add up when it is repeated. ECR commutes with nothing that
acts on its first qubit alone, so its first operator acts on both.
"""


class CoherentErrors:
    """One draw of a device's coherent errors. Each depends on the seed and its qubits alone."""

    def __init__(self, target: Target, seed: int) -> None:
        self._seed = seed
        edges = {frozenset(site) for site in target.qargs or () if site and len(site) == 2}
        degrees = Counter(qubit for edge in edges for qubit in edge)
        if "ecr" in target or "cx" in target:
            self._zz = _EAGLE_ZZ
        else:
            self._zz = _NIGHTHAWK_ZZ if max(degrees.values(), default=0) > 3 else _HERON_ZZ

    def after(self, name: str, qubits: tuple[int, ...]) -> np.ndarray | None:
        """Return the transfer matrix of a gate's unitary error, or `None` if it has none.

        The error of `rx` and `ry` depends on their angle, and is given by `stretch` instead.
        """
        if len(qubits) == 2:
            return _gate_error(name if name in _AXES else "cz", *self.angles(*qubits))
        if name in _QUARTER_TURNS:
            return _channels.rotation("rx", _QUARTER_TURNS[name] * self.over_rotation(qubits[0]))
        return None

    def stretch(self, name: str, qubit: int) -> float:
        """Return the factor by which a rotation exceeds the angle that was asked for."""
        return 1 + self.over_rotation(qubit) / (math.pi / 2) if name in ("rx", "ry") else 1.0

    def angles(self, first: int, second: int) -> tuple[float, float, float]:
        """Return the three error angles of a two-qubit gate, in radians.

        Returns:
            The phase that the gate adds to `first`, the phase that it adds to `second`, and the
            error of its entangling angle.
        """
        low, high, zz, _ = _normals(self._seed, *sorted((first, second)))
        one, other = (low, high) if first < second else (high, low)
        return _normal(_PHASE, one), _normal(_PHASE, other), _normal(_ZZ_ANGLE, zz)

    def over_rotation(self, qubit: int) -> float:
        """Return the radians by which a quarter turn goes too far."""
        return _normal(_OVER_ROTATION, _normals(self._seed, qubit)[0])

    def detuning(self, qubit: int) -> float:
        """Return the frequency, in hertz, at which a waiting qubit turns about Z."""
        _, size, sign, _ = _normals(self._seed, qubit)
        return math.copysign(_log_normal(_DETUNING, size), sign)

    def static_zz(self, first: int, second: int) -> float:
        """Return the shift of the level |11> of two neighbours, in hertz. IBM's are negative."""
        return -_log_normal(self._zz, _normals(self._seed, *sorted((first, second)))[3])


@lru_cache(maxsize=16384)
def _normals(seed: int, *qubits: int) -> list[float]:
    """Return four standard normal numbers that depend only on the seed and on a qubit or edge."""
    # The spawn key keeps these streams apart from those of pauli_mix with the same seed.
    seeds = np.random.SeedSequence(seed, spawn_key=(len(qubits), *qubits))
    return np.random.default_rng(seeds).standard_normal(4).tolist()


def _normal(distribution: tuple[float, float], deviate: float) -> float:
    """Turn a standard normal number into a draw of the given mean and standard deviation."""
    return distribution[0] + distribution[1] * deviate


def _log_normal(distribution: tuple[float, float], deviate: float) -> float:
    """Turn a standard normal number into a draw of the given median and width of the logarithm."""
    return distribution[0] * math.exp(distribution[1] * deviate)


@lru_cache(maxsize=4096)
def _gate_error(name: str, *angles: float) -> np.ndarray:
    """Return the transfer matrix of rotations about a gate's two `_AXES` and about their product.

    `angles` are the three of `CoherentErrors.angles`.
    """
    first, second = _AXES[name]
    error = np.eye(4, dtype=complex)
    for axis, angle in zip((first, second, first @ second), angles, strict=True):
        error = error @ (math.cos(angle / 2) * np.eye(4) - 1j * math.sin(angle / 2) * axis)
    turned = error @ _PAULIS @ error.conj().T
    return (_PAULIS.reshape(16, 16).conj() @ turned.reshape(16, 16).T).real / 4
