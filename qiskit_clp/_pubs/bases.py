"""The measurement bases that Pauli terms need.

Terms and bases act on *slots*, the active qubits of the circuit. A basis is a Pauli string, and
measures each term whose letters it has. Two strings *conflict* if they have different letters on a
slot on which both act.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

Pauli = tuple[str, tuple[int, ...]]
"""A Pauli string without its identities: its letters and the slot of each, as ``("XZ", (0, 3))``.
"""

_MOST_RANKED = 3000
"""The most terms that are ranked by their conflicts, which takes time quadratic in their number."""


@functools.lru_cache(maxsize=16)
def bases_for(terms: tuple[Pauli, ...]) -> tuple[Pauli, ...]:
    """Return few bases that measure all of ``terms``, each with a letter on every observed slot.

    The bases are submitted beside the terms. They then hold the base estimator's greedy grouping to
    just this number of bases, on any layout and for any number of packed copies. A basis conflicts
    with every string that its terms conflict with, so it is grouped before its terms, which then
    join its group.
    """
    found = _first_fit(sorted(terms, key=lambda term: -len(term[1])))
    if len(found) > 2 and len(terms) <= _MOST_RANKED:
        found = min(found, _first_fit(_by_conflicts(terms)), key=len)
    slots = tuple(sorted({slot for _, on in terms for slot in on}))
    return tuple(
        ("".join("ZXZY"[(x >> slot & 1) + 2 * (z >> slot & 1)] for slot in slots), slots)
        for x, z in found
    )


def by_basis(terms: tuple[Pauli, ...]) -> dict[Pauli, list[Pauli]]:
    """Return the terms of each basis of ``bases_for(terms)``, leaving out a basis without any.

    A term belongs to the first basis that measures it.
    """
    bases = bases_for(terms)
    masks = [_masks(basis) for basis in bases]
    found: dict[Pauli, list[Pauli]] = {basis: [] for basis in bases}
    for term in terms:
        own = _masks(term)
        found[next(b for b, m in zip(bases, masks, strict=True) if _agree(m, own))].append(term)
    return {basis: members for basis, members in found.items() if members}


def measures(bases: Sequence[Pauli], terms: Sequence[Pauli]) -> np.ndarray:
    """Return ``[basis, term]``, whether the basis has the term's letter on each of its slots."""
    masks = [_masks(term) for term in terms]
    return np.array(
        [
            [(x & (tx | tz), z & (tx | tz)) == (tx, tz) for tx, tz in masks]
            for x, z in map(_masks, bases)
        ],
        dtype=bool,
    ).reshape(len(bases), len(terms))


def _masks(term: Pauli) -> tuple[int, int]:
    """Return a term's X part and Z part, as integers with one bit for each slot. A Y sets both."""
    factors = list(zip(*term, strict=True))
    x = sum(1 << slot for letter, slot in factors if letter != "Z")
    return x, sum(1 << slot for letter, slot in factors if letter != "X")


def _agree(first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Tell whether two strings, given as their masks, have the same letter wherever both act."""
    (x, z), (other_x, other_z) = first, second
    return not ((x ^ other_x) | (z ^ other_z)) & (x | z) & (other_x | other_z)


def _first_fit(terms: Iterable[Pauli]) -> list[tuple[int, int]]:
    """Merge each term into the first basis that it agrees with, and return the bases' masks.

    A term that conflicts with every basis so far starts a new one.
    """
    bases: list[tuple[int, int]] = []
    for x, z in map(_masks, terms):
        for number, (own_x, own_z) in enumerate(bases):
            if _agree((own_x, own_z), (x, z)):
                bases[number] = own_x | x, own_z | z
                break
        else:
            bases.append((x, z))
    return bases


def _by_conflicts(terms: Sequence[Pauli]) -> list[Pauli]:
    """Order the terms by how many others they conflict with, the most first.

    Qiskit's grouping takes them in that order, so we need no more bases than it would.
    """
    # [term, slot, letter]: 1 where the term has that letter.
    has = np.zeros((len(terms), 1 + max(max(slots) for _, slots in terms), 3), dtype=np.float32)
    for row, (letters, slots) in enumerate(terms):
        has[row, slots, ["XYZ".index(letter) for letter in letters]] = 1
    others = has.sum(axis=2, keepdims=True) - has
    conflicts = (has.reshape(len(terms), -1) @ others.reshape(len(terms), -1).T > 0).sum(axis=1)
    return [terms[row] for row in np.argsort(-conflicts, kind="stable")]
