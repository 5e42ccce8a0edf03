"""Gates and noise as Pauli transfer matrices.

The matrices are real, in the basis I, X, Y, Z, and in Qiskit's order: the last qubit of a gate is
the most significant. Leading axes, where there are any, run over parameter sets.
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
RESET = np.outer(GROUND_STATE, [1.0, 0.0, 0.0, 0.0])
ROTATIONS = frozenset({"cp", "p", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u1"})
_COMMUTATION = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def unitary(gate: Operation) -> np.ndarray:
    """Return the matrix of an ideal gate."""
    return np.ascontiguousarray(PTM(Operator(gate)).data.real)


@lru_cache(maxsize=4096)
def standard_gate(name: str, *angles: float) -> np.ndarray:
    """Return the matrix of one of Qiskit's standard gates."""
    gate = get_standard_gate_name_mapping()[name]
    return unitary(gate.base_class(*angles) if angles else gate)


def rotation(name: str, angle: float | np.ndarray) -> np.ndarray:
    """Return the matrix of a gate in `ROTATIONS`, at one angle or at many."""
    parts = harmonics(name)
    if isinstance(angle, float):
        weights = np.array([1.0, math.cos(angle), math.sin(angle)])
        return weights.dot(parts.reshape(3, -1)).reshape(parts.shape[1:])
    return np.tensordot(waves(np.asarray(angle)), parts, 1)


def waves(angles: np.ndarray) -> np.ndarray:
    """Return the weights of `harmonics` at some angles, along a new last axis."""
    return np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=-1)


@cache
def harmonics(name: str) -> np.ndarray:
    """Return a rotation's constant part, and the parts that its cosine and its sine multiply."""
    zero, quarter, half = (standard_gate(name, angle) for angle in (0.0, np.pi / 2, np.pi))
    constant = (zero + half) / 2
    return np.array([constant, zero - constant, quarter - constant])


def kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the map of two that act side by side, the left one on the more significant qubits."""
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
    """Return the average infidelity that relaxation alone gives a gate of this duration."""
    dim = 2 ** len(lifetimes)
    trace = np.prod([1 + np.exp(-seconds / t1) + 2 * np.exp(-seconds / t2) for t1, t2 in lifetimes])
    return float((dim - trace / dim) / (dim + 1))


def beyond_relaxation(
    lifetimes: tuple[Lifetimes, ...], seconds: float, error: float, shares: tuple[float, ...]
) -> tuple[float, ...]:
    """Return the `mix` for `gate_noise` that gives the whole channel these shares of Pauli errors.

    Relaxation has Pauli errors of its own. Those that exceed their share stay as they are.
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

    As in Aer, relaxation is kept whole where it alone exceeds `error`, and an error that no
    channel can reach, such as a dead gate's 1.0, gives the strongest depolarization there is.

    A `mix` holds the shares of the Paulis other than the identity in a channel that takes the
    place of depolarization, unless no channel with those shares is strong enough.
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
    """Return how many products of one-qubit maps add up to a two-qubit channel."""
    return _schmidt_rank(matrix.tobytes())


@lru_cache(maxsize=4096)
def _schmidt_rank(data: bytes) -> int:
    by_qubit = np.frombuffer(data).reshape(4, 4, 4, 4).transpose(0, 2, 1, 3)
    return int(np.linalg.matrix_rank(by_qubit.reshape(16, 16), tol=1e-13))
