"""Observables as weighted sums of their distinct terms.

A term is a row of letters, one for each qubit. A letter is a `SparseObservable.BitTerm`, or 0 for
the identity. Projectors stay letters, since `k` of them would expand to `2^k` Pauli strings.
"""

from dataclasses import dataclass

import numpy as np
from qiskit.primitives import ObservablesArray
from qiskit.quantum_info import SparseObservable
from scipy.sparse import csr_array

from qiskit_clp._errors import CLPError

_MAX_PROJECTORS = 10
"""The most projectors in one term when shots are simulated.

`k` projectors expand to `2^k` Pauli strings, whose correlations take `4^k` numbers.
"""


def _letter_vectors() -> np.ndarray:
    """Build `LETTER_VECTORS`. The projector on an eigenstate of a Pauli P is (I +/- P) / 2."""
    letter = SparseObservable.BitTerm
    eigenstates = [
        (letter.X, letter.PLUS, letter.MINUS),
        (letter.Y, letter.RIGHT, letter.LEFT),
        (letter.Z, letter.ZERO, letter.ONE),
    ]
    identity, *paulis = np.eye(4)
    vectors = np.zeros((max(letter) + 1, 4))
    vectors[0] = identity
    for pauli, (whole, up, down) in zip(paulis, eigenstates, strict=True):
        vectors[[whole, up, down]] = pauli, (identity + pauli) / 2, (identity - pauli) / 2
    return vectors


LETTER_VECTORS = _letter_vectors()
"""`[letter, Pauli]`, each letter's coefficients on I, X, Y and Z."""


@dataclass(frozen=True)
class Terms:
    """The terms of an array of observables, repeats included.

    Attributes:
        qubits: The physical qubits on which some term acts.
        letters: `[term, qubit]`, the letter of each term on each of `qubits`.
        coefficients: `[term]`, the real coefficient of each term in its observable.
        boundaries: Observable `i` has the terms from `boundaries[i]` up to `boundaries[i + 1]`.
    """

    qubits: list[int]
    letters: np.ndarray
    coefficients: np.ndarray
    boundaries: np.ndarray

    @classmethod
    def of(cls, observables: ObservablesArray, *, paulis: bool = False) -> "Terms":
        """Collect the terms of the flattened array, with projectors expanded if `paulis`."""
        flat = list(observables.sparse_observables_array().ravel())
        if paulis:
            flat = [_expanded(observable) for observable in flat]

        def gather(field: str, dtype: type) -> np.ndarray:
            parts = [getattr(observable, field)[:] for observable in flat]
            return np.concatenate(parts or [[]]).real.astype(dtype)

        coefficients = gather("coeffs", float)
        if not np.isfinite(coefficients).all():
            raise CLPError(
                "An observable's coefficients must be finite, but one is "
                f"{coefficients[~np.isfinite(coefficients)][0]}. Correct the observable."
            )
        # Each observable's own boundaries start at 0 again, so the difference across the seam
        # between two observables is the length of no term.
        boundaries = np.cumsum([0, *(observable.num_terms for observable in flat)])
        seams = (boundaries[1:] + np.arange(len(flat)))[:-1]
        lengths = np.delete(np.diff(gather("boundaries", int)), seams)
        qubits, columns = np.unique(gather("indices", int), return_inverse=True)
        letters = np.zeros((len(lengths), len(qubits)), np.uint8)
        letters[np.repeat(np.arange(len(lengths)), lengths), columns] = gather("bit_terms", int)
        return cls(qubits.tolist(), letters, coefficients, boundaries)

    def on_wires(self, qubits: tuple[int, ...]) -> tuple[np.ndarray, csr_array]:
        """Return the distinct terms on the simulator's wires, and the observables as sums of them.

        Args:
            qubits: The physical qubit of each wire. All of `self.qubits` must be among them.

        Returns:
            The letters `[distinct term, wire]`, and the coefficients `[observable, distinct term]`.
        """
        letters = np.zeros((len(self.letters), len(qubits)), np.uint8)
        letters[:, [qubits.index(q) for q in self.qubits]] = self.letters
        distinct, columns = distinct_rows(letters)
        shape = len(self.boundaries) - 1, len(distinct)
        return distinct, csr_array((self.coefficients, columns, self.boundaries), shape=shape)


def _expanded(observable: SparseObservable) -> SparseObservable:
    """Return an observable with its projectors multiplied out into Pauli strings."""
    projectors = np.asarray(observable.bit_terms) > SparseObservable.BitTerm.Y
    if not projectors.any():
        return observable
    most = np.diff(np.append(0, projectors.cumsum())[np.asarray(observable.boundaries)]).max()
    if most > _MAX_PROJECTORS:
        raise CLPError(
            f"shot_noise measures Pauli strings, so a term may hold {_MAX_PROJECTORS} projectors, "
            f"but one has {most}. Use fewer, or leave shot_noise off."
        )
    return observable.as_paulis()


def distinct_rows(letters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of a matrix of bytes, sorted, and each row's index among them."""
    if not letters.size:
        return letters[:1], np.zeros(len(letters), int)
    # Comparing rows as raw bytes is many times faster than np.unique along an axis.
    rows = np.ascontiguousarray(letters).view(f"V{letters.shape[1]}").ravel()
    _, first, places = np.unique(rows, return_index=True, return_inverse=True)
    return letters[first], places
