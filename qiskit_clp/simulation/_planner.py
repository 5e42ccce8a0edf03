"""Dividing the terms of a circuit among small tensor networks, once for all of its layouts.

A *wire* is a simulated qubit, a *block* is a sequence of fused gates on the same wires, and an
*outline* lists the wires of each block in order of time. A term is a row of *letters*, one for each
wire, with 0 for the identity. Its *light cone* is the blocks that can affect its value. Plans are
cached by outline and terms, which do not depend on the physical qubits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import or_

import numpy as np
from scipy.sparse import csgraph

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation._contraction import Contraction, Load
from qiskit_clp.simulation._network import FusedOutline
from qiskit_clp.simulation._paths import candidates, coupling_graph
from qiskit_clp.simulation._terms import distinct_rows

_FAST_ENOUGH = 2e-3
"""The estimated seconds, for `Load.sets` parameter sets, below which no faster plan is sought."""


@dataclass(frozen=True)
class Piece:
    """The part of a circuit that can affect some terms, and how to contract it.

    Attributes:
        terms: The indices of the terms to which this piece contributes a factor.
        values: For each of `terms`, the index of its factor among the contraction's values.
        blocks: The indices of the program's blocks in the terms' light cone.
        wires: The program's wires in the light cone.
        outline: Those blocks, with each wire numbered by its place in `wires`, and cut in two or
            whole as the contraction expects.
        contraction: The matrix products that turn the blocks' tensors into values.
    """

    terms: np.ndarray
    values: np.ndarray
    blocks: list[int]
    wires: list[int]
    outline: tuple[FusedOutline, ...]
    contraction: Contraction


def plan(
    outline: tuple[FusedOutline, ...], terms: np.ndarray, max_memory: int, sets: int
) -> list[Piece]:
    """Return pieces such that each term's value is the product of the factors that they give it.

    Args:
        outline: The circuit's blocks.
        terms: `[term, wire]`, the letters of the distinct terms.
        max_memory: The most bytes that a contraction may hold for one parameter set.
        sets: The number of parameter sets that will be run.

    Raises:
        CLPError: If some term cannot be contracted within `max_memory` bytes.
    """
    if not terms.size:
        return []
    # The number of sets is rounded to one of three sizes, so that most PUBs share a cached plan.
    load = Load(max_memory, 1 if sets < 4 else 8 if sets < 16 else 64)
    # Parts of the circuit that no gate joins stay in a product state, so terms factorize. Each is
    # planned in its own numbering, in which all copies of a circuit are the same.
    count, labels = csgraph.connected_components(coupling_graph(outline, terms.shape[1]))
    blocks_of: list[list[int]] = [[] for _ in range(count)]
    for index, block in enumerate(outline):
        blocks_of[labels[block.wires[0]]].append(index)
    pieces = []
    for label, blocks in enumerate(blocks_of):
        wires = np.flatnonzero(labels == label).tolist()
        acting = np.flatnonzero(terms[:, wires].any(axis=1))
        if not acting.size:
            continue
        letters, places = distinct_rows(terms[acting][:, wires])
        part = _renumbered(outline, blocks, wires)
        for piece in _plan(part, letters.tobytes(), len(wires), load):
            values = np.full(len(letters), -1)
            values[piece.terms] = piece.values
            in_piece = values[places] >= 0
            pieces.append(
                replace(
                    piece,
                    terms=acting[in_piece],
                    values=values[places[in_piece]],
                    blocks=[blocks[index] for index in piece.blocks],
                    wires=[wires[wire] for wire in piece.wires],
                )
            )
    return pieces


@lru_cache(maxsize=64)
def _plan(
    outline: tuple[FusedOutline, ...], data: bytes, num_wires: int, load: Load
) -> list[Piece]:
    """Return the pieces of one connected part of a circuit.

    Args:
        outline: The part's blocks, on its own wires.
        data: The bytes of the letters `[term, wire]`, which unlike an array can be a cache key.
        num_wires: The part's number of wires.
        load: The bound on memory, and the number of parameter sets.
    """
    terms = np.frombuffer(data, np.uint8).reshape(-1, num_wires)
    return _Component(outline, _light_cones(outline, num_wires), terms, load).pieces()


def _renumbered(
    outline: Sequence[FusedOutline], blocks: list[int], wires: list[int]
) -> tuple[FusedOutline, ...]:
    """Return some blocks of an outline, with each wire numbered by its place in `wires`."""
    place = {wire: i for i, wire in enumerate(wires)}.__getitem__
    return tuple(
        FusedOutline(tuple(map(place, block.wires)), block.bond)
        for block in map(outline.__getitem__, blocks)
    )


def _light_cones(outline: Sequence[FusedOutline], num_wires: int) -> list[int]:
    """Return for each wire the blocks that can affect it, as a bit mask."""
    cones = [0] * num_wires
    for index, block in enumerate(outline):
        cone = reduce(or_, (cones[wire] for wire in block.wires), 1 << index)
        for wire in block.wires:
            cones[wire] = cone
    return cones


class _Component:
    """The search for the pieces of one connected part of a circuit.

    Args:
        outline: The part's blocks, on its own wires.
        cones: The light cone of each wire, as a bit mask over the blocks.
        terms: `[term, wire]`, the letters of the terms.
        load: The bound on memory, and the number of parameter sets.
    """

    def __init__(
        self, outline: tuple[FusedOutline, ...], cones: list[int], terms: np.ndarray, load: Load
    ) -> None:
        self._outline = outline
        self._terms = terms
        self._load = load
        self._cones = {
            term: reduce(or_, (cones[wire] for wire in np.flatnonzero(terms[term])))
            for term in np.flatnonzero(terms.any(axis=1)).tolist()
        }

    def pieces(self) -> list[Piece]:
        """Return one piece for all terms or one for each light cone, whichever is faster."""
        terms = sorted(self._cones, key=lambda term: -self._cones[term].bit_count())
        together = self._piece(terms)
        budget = together.contraction.seconds if together else math.inf
        if together and budget * self._load.sets < _FAST_ENOUGH:
            return [together]
        apart = []
        for group in self._by_cone(terms):
            piece = self._piece(group)
            if together and (piece is None or piece.contraction.seconds >= budget):
                return [together]
            apart += [piece] if piece else self._divided(group)
            budget -= apart[-1].contraction.seconds
        return apart

    def _by_cone(self, terms: list[int]) -> list[list[int]]:
        """Group terms so that the light cone of each group's first term holds those of the rest.

        `terms` must be sorted by the size of their light cones, largest first.
        """
        groups: dict[int, list[int]] = {}
        for term in terms:
            cone = self._cones[term]
            cone_of_group = next((other for other in groups if cone | other == other), cone)
            groups.setdefault(cone_of_group, []).append(term)
        return list(groups.values())

    def _divided(self, terms: list[int]) -> list[Piece]:
        """Halve a group of terms that does not fit in memory, until each part fits in one piece.

        `terms` must be sorted by the size of their light cones, largest first.

        Raises:
            CLPError: If a single term does not fit.
        """
        if self._piece(terms[:1]) is None:
            blocks, wires = self._extent(terms[:1])
            raise CLPError(
                f"Exact simulation must fit in max_memory={self._load.max_memory:,} bytes, but "
                f"no way was found for a term that depends on {len(wires)} qubits and "
                f"{len(blocks)} blocks of entangling gates. Use a shallower circuit or more local "
                "observables, raise max_memory (any depth on n qubits fits in about 25 * 4**n "
                "bytes), or sample with Aer instead."
            )
        pieces = []
        for half in (terms[: len(terms) // 2], terms[len(terms) // 2 :]):
            piece = self._piece(half)
            pieces += [piece] if piece else self._divided(half)
        return pieces

    def _extent(self, terms: list[int]) -> tuple[list[int], list[int]]:
        """Return the blocks and the wires in the joint light cone of some terms, both sorted."""
        # Blocks outside the light cone preserve the trace, so leaving them out changes nothing.
        cone = reduce(or_, (self._cones[term] for term in terms))
        blocks = [index for index, bit in enumerate(reversed(f"{cone:b}")) if bit == "1"]
        wires = {wire for index in blocks for wire in self._outline[index].wires}
        return blocks, sorted(wires.union(np.flatnonzero(self._terms[terms].any(axis=0)).tolist()))

    def _piece(self, terms: list[int]) -> Piece | None:
        """Return the fastest single piece for some terms, or `None` if none fits in memory."""
        blocks, wires = self._extent(terms)
        outline = _renumbered(self._outline, blocks, wires)
        letters, values = distinct_rows(self._terms[np.ix_(terms, wires)])
        found = _fastest(outline, letters.tobytes(), len(wires), self._load)
        return Piece(np.array(terms), values, blocks, wires, *found) if found else None


@lru_cache(maxsize=256)
def _fastest(
    outline: tuple[FusedOutline, ...], data: bytes, num_wires: int, load: Load
) -> tuple[tuple[FusedOutline, ...], Contraction] | None:
    """Try the candidate paths in turn, and keep the one with the least estimated time.

    Args:
        outline: The blocks of one piece, on its own wires.
        data: The bytes of the letters `[term, wire]`, which unlike an array can be a cache key.
        num_wires: The piece's number of wires.
        load: The bound on memory, and the number of parameter sets.

    Returns:
        The outline, with its blocks cut or whole as that path needs them, and the contraction.
        `None` if no path fits in memory.
    """
    terms = np.frombuffer(data, np.uint8).reshape(-1, num_wires)
    best, seconds = None, math.inf
    for network, path in candidates(outline, num_wires):
        if contraction := Contraction.along(path, network, terms, load, seconds):
            best, seconds = (network.blocks, contraction), contraction.seconds
        if seconds * load.sets < _FAST_ENOUGH:
            break
    return best
