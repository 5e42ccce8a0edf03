"""Gates and noise as Pauli transfer matrices.

A state is the vector of its Pauli expectation values, and a transfer matrix `[out, in]` maps one
such vector to the next. The matrices are real, in the basis I, X, Y, Z, and in Qiskit's order: the
last qubit of a gate is the most significant. Leading axes, where there are any, run over parameter
sets.
"""

import math
from functools import cache, lru_cache, reduce

import numpy as np
from qiskit.circuit import Operation
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Operator

Lifetimes = tuple[float, float]
"""T1 and T2 of a qubit in seconds, infinite where it does not decay."""

GROUND_STATE = np.array([1.0, 0.0, 0.0, 1.0])
"""The expectation values of I, X, Y and Z in |0>."""
RESET = np.outer(GROUND_STATE, [1.0, 0.0, 0.0, 0.0])
"""The transfer matrix that takes every state of a qubit to |0>."""
ROTATIONS = frozenset({"cp", "p", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u1"})
"""The gates of one angle whose transfer matrices are linear in that angle's cosine and sine."""
_COMMUTATION = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
"""`[Pauli, Pauli]`: 1 where two of I, X, Y and Z commute, and -1 where they anticommute."""


def unitary(gate: Operation) -> np.ndarray:
    """Return the transfer matrix of an ideal gate."""
    return np.ascontiguousarray(PTM(Operator(gate)).data.real)


@lru_cache(maxsize=4096)
def standard_gate(name: str, *angles: float) -> np.ndarray:
    """Return the transfer matrix of one of Qiskit's standard gates, at angles in radians."""
    gate = get_standard_gate_name_mapping()[name]
    return unitary(gate.base_class(*angles) if angles else gate)


def rotation(name: str, angle: float | np.ndarray) -> np.ndarray:
    """Return the transfer matrix of a gate in `ROTATIONS`, at one angle in radians or at many."""
    parts = harmonics(name)
    if isinstance(angle, float):
        weights = np.array([1.0, math.cos(angle), math.sin(angle)])
        return weights.dot(parts.reshape(3, -1)).reshape(parts.shape[1:])
    return np.tensordot(harmonic_weights(np.asarray(angle)), parts, 1)


def harmonic_weights(angles: np.ndarray) -> np.ndarray:
    """Return 1, cos and sin of some angles along a new last axis, to multiply `harmonics` with."""
    return np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=-1)


@cache
def harmonics(name: str) -> np.ndarray:
    """Return the three matrices `[harmonic, out, in]` of which a gate in `ROTATIONS` is a sum.

    At the angle `a`, the gate's transfer matrix is `h[0] + cos(a) * h[1] + sin(a) * h[2]`.
    """
    zero, quarter, half = (standard_gate(name, angle) for angle in (0.0, np.pi / 2, np.pi))
    constant = (zero + half) / 2
    return np.array([constant, zero - constant, quarter - constant])


def kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the Kronecker product of two transfer matrices, broadcast over their leading axes.

    `left` acts on the more significant qubits.
    """
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], *[left.shape[-1] * right.shape[-1]] * 2)


def relaxation(lifetimes: Lifetimes, seconds: float | np.ndarray) -> np.ndarray:
    """Return the decay of one qubit towards its ground state, over one duration or many."""
    t1, t2 = lifetimes
    matrix = np.zeros((*np.shape(seconds), 4, 4))
    matrix[..., 0, 0] = 1.0
    matrix[..., 1, 1] = matrix[..., 2, 2] = np.exp(-seconds / t2)
    matrix[..., 3, 3] = np.exp(-seconds / t1)
    matrix[..., 3, 0] = 1.0 - matrix[..., 3, 3]
    return matrix


def relaxation_limit(lifetimes: tuple[Lifetimes, ...], seconds: float) -> float:
    """Return the average infidelity that relaxation alone gives a gate.

    Args:
        lifetimes: T1 and T2 of each of the gate's qubits, in seconds.
        seconds: The gate's duration.
    """
    dim = 2 ** len(lifetimes)
    trace = np.prod([1 + np.exp(-seconds / t1) + 2 * np.exp(-seconds / t2) for t1, t2 in lifetimes])
    return float((dim - trace / dim) / (dim + 1))


def beyond_relaxation(
    lifetimes: tuple[Lifetimes, ...], seconds: float, error: float, shares: tuple[float, ...]
) -> tuple[float, ...]:
    """Return the `mix` for `gate_noise` that gives the whole channel these shares of Pauli errors.

    Relaxation has Pauli errors of its own, so the mix makes up only the rest. A Pauli error that
    relaxation alone makes likelier than its share gets no part of the mix.

    Args:
        lifetimes: T1 and T2 of each of the gate's qubits, in seconds.
        seconds: The gate's duration.
        error: The average infidelity of the whole channel.
        shares: The wanted share of each Pauli other than the identity. They add up to 1.

    Returns:
        The share of each of those Paulis in the mix, or `()` if relaxation leaves nothing to add.
    """
    dim = 2 ** len(lifetimes)
    by_qubit = [_COMMUTATION @ relaxation(each, seconds).diagonal() / 4 for each in lifetimes]
    relaxing = reduce(np.kron, reversed(by_qubit))[1:]
    rest = np.maximum(error * (dim + 1) / dim * np.array(shares) - relaxing, 0)
    return tuple((rest / rest.sum()).tolist()) if rest.any() else ()


@lru_cache(maxsize=16384)
def gate_noise(
    lifetimes: tuple[Lifetimes, ...], seconds: float, error: float, mix: tuple[float, ...] = ()
) -> np.ndarray:
    """Return Aer's device noise: depolarization, then relaxation, of infidelity `error` in all.

    As in Aer, relaxation is kept whole where it alone exceeds `error`, and an error that no channel
    can reach, such as a dead gate's 1.0, gives the strongest depolarization there is.

    Args:
        lifetimes: T1 and T2 of each of the gate's qubits, in seconds.
        seconds: The gate's duration.
        error: The gate's average infidelity.
        mix: The share of each Pauli other than the identity in a Pauli channel that takes the place
            of depolarization. It is ignored if no channel with these shares is strong enough.

    Returns:
        The transfer matrix `[out, in]`. It is cached, and must not be changed.
    """
    matrix = reduce(kron, [relaxation(qubit, seconds) for qubit in reversed(lifetimes)])
    limit = relaxation_limit(lifetimes, seconds)
    if error > limit:
        dim = 2 ** len(lifetimes)
        excess = min(error, dim / (dim + 1)) - limit
        headroom = (dim - 1) / dim - limit
        strongest = dim**2 / (dim**2 - 1)
        loss = excess / headroom if excess < strongest * headroom else strongest
        if mix and error < (dim - 1) / dim:
            # An error costs a Pauli twice its probability if the two anticommute.
            losses = (1 - reduce(kron, [_COMMUTATION] * len(lifetimes))[1:, 1:]) @ mix
            probability = loss * matrix.diagonal()[1:].sum() / (matrix.diagonal()[1:] @ losses)
            if probability <= 1:
                matrix[:, 1:] *= 1 - probability * losses
                return matrix
        matrix[:, 1:] *= 1 - loss
    return matrix


def schmidt_rank(matrix: np.ndarray) -> int:
    """Return the fewest products of one-qubit maps that add up to a 16 x 16 transfer matrix."""
    return _schmidt_rank(matrix.tobytes())


@lru_cache(maxsize=4096)
def _schmidt_rank(data: bytes) -> int:
    """Compute `schmidt_rank` from the matrix's bytes, which unlike an array can be a cache key."""
    by_qubit = np.frombuffer(data).reshape(4, 4, 4, 4).transpose(0, 2, 1, 3)
    return int(np.linalg.matrix_rank(by_qubit.reshape(16, 16), tol=1e-13))
