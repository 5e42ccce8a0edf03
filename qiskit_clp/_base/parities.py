"""The means and variances of sums of Pauli terms, from a sampler's bits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._pubs.bases import Pauli, measures
from qiskit_clp._pubs.observables import Column, sum_terms

_BITS_AT_ONCE = 4_000_000
"""About the most bits, or parities of terms, that are unpacked at a time."""


def column_statistics(
    bits: np.ndarray,
    flips: np.ndarray,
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
    found = np.zeros((3, len(columns), count, flips.shape[1]))
    for basis, held in enumerate(map(np.flatnonzero, measured)):
        step = max(_BITS_AT_ONCE // (shots * max(flips[0].size, len(held))), 1)
        weights = coefficients[:, held]
        for start in range(0, count if len(held) else 0, step):
            some = slice(start, start + step)
            planes = _planes(bits[some, basis], flips[some], twirls)
            parities = np.array([np.bitwise_xor.reduce(planes[read[term]]) for term in held])
            found[:, :, some] += _statistics(parities, weights, shots // twirls)
    return np.moveaxis(found, 1, -1)


def _planes(bits: np.ndarray, flips: np.ndarray, twirls: int) -> np.ndarray:
    """Turn ``[row, shot, byte]`` into ``[slot, row, copy, twirl, byte]``, a bit for each shot."""
    rows, copies, slots = flips.shape
    outcomes = np.unpackbits(bits[..., ::-1], axis=-1, count=copies * slots, bitorder="little")
    outcomes = outcomes.reshape(rows, twirls, -1, copies, slots) ^ flips[:, None, None]
    return np.packbits(outcomes.transpose(4, 0, 3, 1, 2), axis=-1)


def _statistics(parities: np.ndarray, weights: csr_array, each: int) -> np.ndarray:
    """Return ``[3, column, row, copy]``, as :func:`column_statistics` does, for one basis.

    Args:
        parities: ``[term, row, copy, twirl, byte]``, a bit for each shot: 1 if the term was -1.
        weights: ``[column, term]``.
        each: The shots of a twirl.
    """
    twirls = parities.shape[3]
    freedom = max(twirls * each - 1, 1)
    signs = 1 - 2 * np.bitwise_count(parities).sum(axis=-1, dtype=float) / each
    means = sum_terms(weights, signs)
    variances = sum_terms(weights * weights, 1 - signs.mean(axis=-1) ** 2)
    if (sums := np.flatnonzero(np.diff(weights.indptr) > 1)).size:
        used = np.unique(weights[sums].indices)
        dense = weights[sums][:, used].toarray()
        for copy in range(parities.shape[2]):
            shots = np.unpackbits(parities[used, :, copy], axis=-1, count=each)
            values = (dense @ shots.reshape(len(used), -1)).reshape(len(sums), -1, twirls * each)
            variances[sums, :, copy] = 4 * values.var(axis=-1)
    scatter = means.var(axis=-1) / max(twirls - 1, 1)
    return np.array([means.mean(axis=-1), variances / freedom, scatter])
