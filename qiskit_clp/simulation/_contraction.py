"""Contracting one tensor network for many Pauli terms at once.

A term has one *letter*, such as X or the identity, on each *wire* (simulated qubit). Terms differ
only in their readout tensors, which hold those letters. A partial result therefore needs one copy
for each *pattern*, a distinct restriction of the terms to the wires that it has read out so far,
and all work that terms have in common is done once. Every tensor has the axes
`[set, pattern, *legs]`, where a set is a parameter set.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_clp.simulation._network import Network

Path = Iterable[tuple[int, int]]
"""Pairs of tensors to merge. Each result takes the next free number."""

_GATHER_LIMIT = 2**16
"""The most numbers per set that a step copies to multiply all its pairs of patterns in one call.

Beyond this, the pairs are multiplied one by one.
"""
_SPARE_PRODUCTS = 16
"""The last step multiplies all pairs of patterns if at least one pair in this many is needed."""

# Rough costs in seconds. They rank paths and size tasks, and never affect a value.
_PER_STEP = 1e-5
"""The overhead of one step, which the parameter sets that run together share."""
_PER_CUT = 2.5e-5
"""The singular value decomposition that cuts one two-qubit block in two."""
_PER_NUMBER_MOVED = 1.5e-9
"""Reading, writing or copying one number."""
_PER_PRODUCT = 7e-11
"""One multiplication within a matrix product."""


class Load(NamedTuple):
    """What a contraction is planned for.

    Attributes:
        max_memory: The most bytes to hold at once.
        sets: About how many parameter sets share each step.
    """

    max_memory: int
    sets: int


class _Partial(NamedTuple):
    """The outline of a tensor of the network, or of a partial result, while a path is costed.

    Attributes:
        legs: The indices of its open legs.
        size: How many numbers it has for one pattern and one parameter set.
        patterns: How many patterns it has.
        pattern_of_term: `[term]`, the pattern of each term.
    """

    legs: tuple[int, ...]
    size: int
    patterns: int
    pattern_of_term: np.ndarray


class _ContractionStep(NamedTuple):
    """One matrix product, which merges two tensors over the legs that they share.

    Attributes:
        left: The number of the left tensor.
        right: The number of the right tensor.
        left_axes: The transposition that puts the left tensor's shared legs last.
        right_axes: The transposition that makes the shared legs the right tensor's first legs.
        shared_size: The product of the sizes of the shared legs.
        shape: The shape `[pattern, *legs]` of the result for one parameter set.
        pairs: The left and the right pattern of each of the result's patterns, or `None` if one
            side has a single pattern.
    """

    left: int
    right: int
    left_axes: tuple[int, ...]
    right_axes: tuple[int, ...]
    shared_size: int
    shape: tuple[int, ...]
    pairs: tuple[np.ndarray, np.ndarray] | None


@dataclass(frozen=True)
class Contraction:
    """A recipe that turns the tensors of a network into the values of some terms.

    Attributes:
        letters: The distinct letters on each wire, in the order of its readout tensor.
        steps: The matrix products to carry out.
        pattern_of_term: `[term]`, the pattern of the last tensor that is each term's value.
        seconds: The estimated time for one parameter set.
        memory: The most bytes held at once for one parameter set.
        scratch: The most bytes that one step reads and writes for one parameter set.
    """

    letters: list[np.ndarray]
    steps: list[_ContractionStep]
    pattern_of_term: np.ndarray
    seconds: float
    memory: int
    scratch: int

    @classmethod
    def along(
        cls, path: Path, network: Network, terms: np.ndarray, load: Load, max_seconds: float
    ) -> "Contraction | None":
        """Return the recipe that follows a path, or `None` as soon as it exceeds a bound.

        Args:
            path: The order in which to merge the tensors.
            network: The tensors' legs.
            terms: `[term, wire]`, the letters of the terms.
            load: The bound on memory, and how many parameter sets share each step's overhead.
            max_seconds: The bound on the estimated time for one parameter set.
        """

        def size(legs: Iterable[int]) -> int:
            return math.prod(network.sizes[leg] for leg in legs)

        columns = [np.unique(column, return_inverse=True) for column in terms.T]
        patterns = [(1, np.zeros(len(terms), int))] * (len(network.legs) - network.num_wires)
        patterns += [(len(letters), places) for letters, places in columns]
        partials = [
            _Partial(legs, size(legs), *pattern)
            for legs, pattern in zip(network.legs, patterns, strict=True)
        ]
        overhead = _PER_STEP / load.sets
        live_numbers = peak = sum(p.size * p.patterns for p in partials)
        seconds = 4 * overhead * len(partials)
        seconds += _PER_CUT * sum(block.bond > 0 for block in network.blocks)
        steps, scratch = [], 1
        for pair in path:
            # The larger tensor goes on the right, where it is copied in the longest runs.
            i, j = sorted(pair, key=lambda index: partials[index].size)
            left, right = partials[i], partials[j]
            shared = [leg for leg in right.legs if leg in left.legs]
            rows = [leg for leg in left.legs if leg not in shared]
            cols = [leg for leg in right.legs if leg not in shared]
            pairs, count, pattern_of_term = _pair_patterns(left, right)
            merged = _Partial((*rows, *cols), size(rows + cols), count, pattern_of_term)
            read, written = (
                left.size * left.patterns + right.size * right.patterns,
                merged.size * count,
            )
            gathered = min(count * (left.size + right.size), _GATHER_LIMIT) if pairs else 0
            peak = max(peak, live_numbers + read + gathered + written)
            if 8 * peak > load.max_memory:
                return None
            scratch = max(scratch, read + written)
            live_numbers += written - read
            seconds += (
                overhead
                + _PER_NUMBER_MOVED * (read + written + count * (left.size + right.size) / 3)
                + _PER_PRODUCT * written * size(shared)
            )
            if seconds > max_seconds:
                return None
            partials.append(merged)
            steps.append(
                _ContractionStep(
                    i,
                    j,
                    (0, 1, *(2 + left.legs.index(leg) for leg in rows + shared)),
                    (0, 1, *(2 + right.legs.index(leg) for leg in shared + cols)),
                    size(shared),
                    (count, *(network.sizes[leg] for leg in merged.legs)),
                    pairs,
                )
            )
        letters = [letters for letters, _ in columns]
        return cls(letters, steps, partials[-1].pattern_of_term, seconds, 8 * peak, 8 * scratch)

    def run(self, tensors: list[np.ndarray]) -> np.ndarray:
        """Return the values `[set, term]`, given the network's tensors `[set, pattern, *legs]`."""
        live = dict(enumerate(tensors))
        for index, step in enumerate(self.steps, len(tensors)):
            live[index] = _merge(step, live.pop(step.left), live.pop(step.right))
        (values,) = live.values()
        return values[:, self.pattern_of_term]


def _pair_patterns(
    left: _Partial, right: _Partial
) -> tuple[tuple[np.ndarray, np.ndarray] | None, int, np.ndarray]:
    """Find the patterns of the tensor that merges two others.

    Returns:
        The left and the right pattern of each merged pattern, or `None` if one side has a single
        pattern; the number of merged patterns; and `[term]`, the merged pattern of each term.
    """
    if left.patterns == 1:
        return None, right.patterns, right.pattern_of_term
    if right.patterns == 1:
        return None, left.patterns, left.pattern_of_term
    codes = left.pattern_of_term * right.patterns + right.pattern_of_term
    distinct, pattern_of_term = np.unique(codes, return_inverse=True)
    return np.divmod(distinct, right.patterns), len(distinct), pattern_of_term


def _merge(step: _ContractionStep, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Carry out one step on two tensors, and return the result as `[set, pattern, *legs]`."""
    left = left.transpose(step.left_axes).reshape(*left.shape[:2], -1, step.shared_size)
    right = right.transpose(step.right_axes).reshape(*right.shape[:2], step.shared_size, -1)
    if step.pairs is None:
        product = left @ right
    elif len(step.shape) == 1 and left.shape[1] * right.shape[1] <= _SPARE_PRODUCTS * step.shape[0]:
        product = (left[:, :, 0] @ right[..., 0].swapaxes(1, 2))[:, step.pairs[0], step.pairs[1]]
    elif step.shape[0] * (left[0, 0].size + right[0, 0].size) <= _GATHER_LIMIT:
        product = left[:, step.pairs[0]] @ right[:, step.pairs[1]]
    else:
        sets = max(len(left), len(right))
        product = np.empty((sets, step.shape[0], left.shape[2], right.shape[3]))
        for pattern, (i, j) in enumerate(zip(*step.pairs, strict=True)):
            np.matmul(left[:, i], right[:, j], out=product[:, pattern])
    return product.reshape(-1, *step.shape)
