"""The means and variances of sums of Pauli terms, from a sampler's bits.

A circuit holds several *copies* of the user's circuit side by side, and a *slot* is one qubit's
position within a copy. A *column* is a sum of Pauli terms on slots, which is measured on every
copy. A bit counts as a *sign*, +1 for 0 and -1 for 1, and a term's outcome in one shot is the
product of the signs of its slots.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._pubs.bases import Pauli, measures
from qiskit_clp._pubs.observables import Column, sum_terms

_BITS_AT_ONCE = 4_000_000
"""About the most outcomes of qubits, or of terms, that are unpacked at a time, to bound memory."""


def mean_signs(bits: np.ndarray, count: int) -> np.ndarray:
    """Return ``[bit]``, the mean sign of each measured bit over all shots and leading axes.

    Args:
        bits: ``[..., shot, byte]``, packed as in a ``BitArray``.
        count: The number of bits in a shot.
    """
    by_byte = bits.reshape(-1, bits.shape[-1]).T[::-1]
    ones = [np.count_nonzero(by_byte[bit // 8] & (1 << bit % 8)) for bit in range(count)]
    return 1 - 2 * np.array(ones) / by_byte.shape[1]


def column_statistics(
    bits: np.ndarray,
    flips: np.ndarray,
    offsets: np.ndarray,
    slots: Sequence[int],
    columns: Sequence[Column],
    bases: Sequence[Pauli],
    twirls: int,
) -> np.ndarray:
    """Return each column's mean on each copy, and two estimates of that mean's variance.

    A term is averaged over all bases that measure it. A *row* is one set of parameter values.

    Args:
        bits: ``[row, basis, shot, byte]``, packed as in a ``BitArray``, with the slots of each copy
            in turn.
        flips: ``[row, copy, slot]``, 1 where the qubit was flipped before it was read.
        offsets: ``[copy, slot]``, what readout adds to the qubit's mean sign, which is taken off.
        slots: The slots that were read, in rising order. The slot axes have only these.
        columns: The sums of Pauli terms.
        bases: The measurement basis of each entry along the basis axis of ``bits``.
        twirls: Into how many equal, consecutive parts the sampler's own twirling has divided the
            shots of each row and basis; 1 if it does not twirl.

    Returns:
        ``[3, row, copy, column]``. The first entry is the mean. The second is its variance from the
        scatter of single shots, with all correlations between a column's terms. The third is its
        variance from the scatter between the sampler's twirls, which is 0 for a single twirl.
    """
    terms = list(dict.fromkeys(pauli for column in columns for pauli, _ in column))
    number = {pauli: n for n, pauli in enumerate(terms)}
    entries = [(c, row, number[pauli]) for row, column in enumerate(columns) for pauli, c in column]
    sizes, rows, places = zip(*entries, strict=True)
    coefficients = csr_array((sizes, (rows, places)), shape=(len(columns), len(terms)))
    measured = measures(bases, terms)
    coefficients = csr_array(coefficients / measured.sum(axis=0))
    term_positions = [np.searchsorted(slots, on) for _, on in terms]

    count, _, shots, _ = bits.shape
    found = np.zeros((3, len(columns), count, len(offsets)))
    for basis, basis_terms in enumerate(map(np.flatnonzero, measured)):
        step = max(_BITS_AT_ONCE // (shots * max(offsets.size, 8 * len(basis_terms))), 1)
        weights = coefficients[:, basis_terms]
        for start in range(0, count if len(basis_terms) else 0, step):
            row_slice = slice(start, start + step)
            outcomes = _unpacked(bits[row_slice, basis], offsets.shape)
            for copy, copy_outcomes in enumerate(outcomes):
                signs = 1.0 - offsets[copy, :, None, None] - 2.0 * copy_outcomes
                signs *= 1.0 - 2.0 * flips[row_slice, copy].T[..., None]
                products = np.array(
                    [signs[term_positions[term]].prod(axis=0) for term in basis_terms]
                )
                found[:, :, row_slice, copy] += _statistics(sum_terms(weights, products), twirls)
    return np.moveaxis(found, 1, -1)


def _unpacked(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Unpack ``[row, shot, byte]`` into the bits ``[copy, slot, row, shot]``.

    ``shape`` is the number of copies and the number of slots.
    """
    outcomes = np.unpackbits(bits[..., ::-1], axis=-1, count=math.prod(shape), bitorder="little")
    return np.ascontiguousarray(np.moveaxis(outcomes, -1, 0)).reshape(*shape, *bits.shape[:2])


def _statistics(values: np.ndarray, twirls: int) -> np.ndarray:
    """Return ``[3, ...]``, the mean of ``[..., shot]`` over shots and two variances of that mean.

    The first variance comes from the scatter of single shots, and the second from the scatter
    between the means of ``twirls`` equal, consecutive parts of the shots.
    """
    by_twirl = values.reshape(*values.shape[:-1], twirls, -1).mean(axis=-1)
    of_shots = values.var(axis=-1) / max(values.shape[-1] - 1, 1)
    return np.array([by_twirl.mean(axis=-1), of_shots, by_twirl.var(axis=-1) / max(twirls - 1, 1)])
