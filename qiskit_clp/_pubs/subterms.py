"""The sub-terms that undoing asymmetric readout needs.

Readout turns a qubit's sign ``s`` into ``a s + o`` on average, with the contrast ``a`` and the
offset ``o = P(0|1) - P(1|0)``. So the true value of a Pauli term is the measured value of
``prod((s - o) / a)``. Multiplied out, that is the term itself, and each *sub-term* that leaves out
some of its qubits, times their ``-o``. The *order* of a sub-term is the number of qubits that it
leaves out. A sub-term is measured in the term's basis, and costs no shots.

A *slot* is an active qubit of the circuit, and a *column* is one observable that is submitted.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._pubs.bases import Pauli


class Asymmetry(NamedTuple):
    """How far to follow the expansion in the readout offsets.

    Attributes:
        size: The typical absolute value of a qubit's offset.
        tolerance: The most that the sub-terms which are left out should add to a term's value.
        most_terms: The most terms and sub-terms that the base estimator should get at once.
    """

    size: float
    tolerance: float
    most_terms: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Subterms:
    """The sub-terms of a PUB, in the order of their terms.

    Attributes:
        owners: ``[sub-term]``, the number of the term that it belongs to.
        columns: ``[sub-term]``, the column that measures it; -1 for the identity.
        scales: ``[sub-term]``, its coefficient in that column.
        dropped: ``[sub-term, slot]``, whether it leaves out that qubit of its term.
    """

    owners: np.ndarray
    columns: np.ndarray
    scales: np.ndarray
    dropped: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, float, tuple[int, ...]]], size: int) -> Subterms:
        """Tabulate rows of an owner, a column, a scale and the dropped slots, on ``size`` slots."""
        dropped = np.zeros((len(rows), size), dtype=bool)
        for number, (*_, slots) in enumerate(rows):
            dropped[number, slots] = True
        return cls(
            owners=np.array([row[0] for row in rows], dtype=int),
            columns=np.array([row[1] for row in rows], dtype=int),
            scales=np.array([row[2] for row in rows], dtype=float),
            dropped=dropped,
        )

    def orders(self, terms: int) -> np.ndarray:
        """Return ``[term]``, the highest order among each term's sub-terms, or 0 if it has none.

        ``terms`` is the number of terms.
        """
        orders = np.zeros(terms, dtype=int)
        np.maximum.at(orders, self.owners, self.dropped.sum(axis=1))
        return orders


def remainder(weight: int, order: int, size: float) -> float:
    """Return a bound on what the sub-terms that are left out add to a term's value.

    The bound is the tail of the binomial expansion of ``(1 + size)**weight``.

    Args:
        weight: The number of qubits that the term acts on.
        order: The highest order of the sub-terms that are kept.
        size: The absolute value of each qubit's offset.
    """
    kept = sum(math.comb(weight, k) * size**k for k in range(order + 1))
    return max((1 + size) ** weight - kept, 0.0)


def choose_subterms(
    sizes: Mapping[Pauli, float], asymmetry: Asymmetry
) -> dict[Pauli, list[tuple[Pauli, tuple[int, ...]]]]:
    """Choose the sub-terms to measure, one order at a time and for the largest terms first.

    A term gets all its sub-terms of an order or none. It gets no more once the rest are within the
    tolerance, or once the next order would exceed the most terms.

    Args:
        sizes: The size of each term's coefficient, which decides whose sub-terms come first.
        asymmetry: The size of the offsets, the tolerance and the most terms.

    Returns:
        For each term, its sub-terms, each with the slots that it leaves out.
    """
    chosen: dict[Pauli, list[tuple[Pauli, tuple[int, ...]]]] = {term: [] for term in sizes}
    known = {*sizes, ("", ())}
    growing = sorted(sizes, key=lambda term: -sizes[term])
    for order in itertools.count(1):
        candidates, growing = growing, []
        for term in candidates:
            letters, slots = term
            weight = len(slots)
            # The last sub-term is the identity, which is free.
            needed = order == weight or remainder(weight, order - 1, asymmetry.size) > (
                asymmetry.tolerance
            )
            if order > weight or not needed or math.comb(weight, order) > asymmetry.most_terms:
                continue
            found = [
                (
                    ("".join(letters[i] for i in kept), tuple(slots[i] for i in kept)),
                    tuple(slot for i, slot in enumerate(slots) if i not in kept),
                )
                for kept in itertools.combinations(range(weight), weight - order)
            ]
            new = {subterm for subterm, _ in found} - known
            if not new or len(known) + len(new) <= asymmetry.most_terms:
                known |= new
                chosen[term] += found
                growing.append(term)
        if not growing:
            break
    return chosen
