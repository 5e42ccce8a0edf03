"""The sub-terms that undoing asymmetric readout needs.

Readout turns a qubit's sign ``z`` into ``a z + b`` on average. So the true value of a term is the
measured value of ``prod((z - b) / a)``: the term itself, and each *sub-term* that leaves out some
of its qubits, times their ``-b``. A sub-term is measured in the term's basis, and costs no shots.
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
    """How far to follow the expansion in ``b``.

    Attributes:
        size: The typical size of ``b``.
        tolerance: What a term's remaining sub-terms may add up to.
        most_terms: The most terms and sub-terms that the base estimator should get at once.
    """

    size: float
    tolerance: float
    most_terms: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Subterms:
    """The sub-terms of a PUB, in the order of their terms.

    Attributes:
        owners: The term of each.
        columns: Its column; -1 for the identity.
        scales: Its coefficient there.
        dropped: ``[sub-term, slot]``, the qubits that it leaves out.
    """

    owners: np.ndarray
    columns: np.ndarray
    scales: np.ndarray
    dropped: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, float, tuple[int, ...]]], size: int) -> Subterms:
        """Tabulate the owner, column, scale and dropped slots of each, for ``size`` slots."""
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
        """Return the most qubits that a sub-term of each term leaves out."""
        orders = np.zeros(terms, dtype=int)
        np.maximum.at(orders, self.owners, self.dropped.sum(axis=1))
        return orders


def remainder(weight: int, order: int, size: float) -> float:
    """Return a bound on what the sub-terms beyond ``order`` add to a term on ``weight`` qubits."""
    kept = sum(math.comb(weight, k) * size**k for k in range(order + 1))
    return max((1 + size) ** weight - kept, 0.0)


def choose_subterms(
    sizes: Mapping[Pauli, float], asymmetry: Asymmetry
) -> dict[Pauli, list[tuple[Pauli, tuple[int, ...]]]]:
    """List each term's sub-terms with the slots that they drop, the largest effects first.

    Args:
        sizes: The size of each term's coefficient.
        asymmetry: How far to go.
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
