"""The means and variances of sums of Pauli terms, from a sampler's bits."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._pubs.bases import Pauli, measures
from qiskit_clp._pubs.observables import Column, sum_terms

_BITS_AT_ONCE = 4_000_000
"""About the most outcomes of qubits, or of terms, that are held at a time."""


def mean_signs(bits: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of each of ``count`` bits in ``[..., shot, byte]``, as a sign: +1 for 0."""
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
    """Return ``[3, row, copy, column]``: each column's mean, and two variances of that mean.

    The first variance is that of the shots, with all correlations between a column's terms. The
    second is what the scatter of the sampler's own twirls shows, or 0. A term is averaged over all
    bases that measure it.

    Args:
        bits: ``[row, basis, shot, byte]``, as in a ``BitArray``, with the slots of each copy
            in turn.
        flips: ``[row, copy, slot]``, 1 where the qubit was flipped before it was read.
        offsets: ``[copy, slot]``, what readout adds to the qubit's mean sign, which is taken off.
        slots: The slots that were read.
        columns: The sums of Pauli terms.
        bases: The bases.
        twirls: Into how many equal, consecutive parts the sampler has twirled each row's shots.
    """
    terms = list(dict.fromkeys(pauli for column in columns for pauli, _ in column))
    number = {pauli: n for n, pauli in enumerate(terms)}
    entries = [(c, row, number[pauli]) for row, column in enumerate(columns) for pauli, c in column]
    sizes, rows, places = zip(*entries, strict=True)
    coefficients = csr_array((sizes, (rows, places)), shape=(len(columns), len(terms)))
    measured = measures(bases, terms)
    coefficients = csr_array(coefficients / measured.sum(axis=0))
    read = [np.searchsorted(slots, on) for _, on in terms]

    count, _, shots, _ = bits.shape
    found = np.zeros((3, len(columns), count, len(offsets)))
    for basis, held in enumerate(map(np.flatnonzero, measured)):
        step = max(_BITS_AT_ONCE // (shots * max(offsets.size, 8 * len(held))), 1)
        weights = coefficients[:, held]
        for start in range(0, count if len(held) else 0, step):
            some = slice(start, start + step)
            outcomes = _unpacked(bits[some, basis], offsets.shape)
            for copy, own in enumerate(outcomes):
                signs = 1.0 - offsets[copy, :, None, None] - 2.0 * own
                signs *= 1.0 - 2.0 * flips[some, copy].T[..., None]
                products = np.array([signs[read[term]].prod(axis=0) for term in held])
                found[:, :, some, copy] += _statistics(sum_terms(weights, products), twirls)
    return np.moveaxis(found, 1, -1)


def _unpacked(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Turn ``[row, shot, byte]`` into ``[copy, slot, row, shot]``, given the copies and slots."""
    outcomes = np.unpackbits(bits[..., ::-1], axis=-1, count=math.prod(shape), bitorder="little")
    return np.ascontiguousarray(np.moveaxis(outcomes, -1, 0)).reshape(*shape, *bits.shape[:2])


def _statistics(values: np.ndarray, twirls: int) -> np.ndarray:
    """Return the mean over the last axis, which holds shots, and the two variances of that mean."""
    by_twirl = values.reshape(*values.shape[:-1], twirls, -1).mean(axis=-1)
    of_shots = values.var(axis=-1) / max(values.shape[-1] - 1, 1)
    return np.array([by_twirl.mean(axis=-1), of_shots, by_twirl.var(axis=-1) / max(twirls - 1, 1)])
