"""Orders in which to contract a network. None is best for all circuits, so each is costed.

A *path* lists the pairs of tensors to merge, and each result takes the next free number. A *wire*
is a simulated qubit, and a *block* is a sequence of fused gates on the same wires. A block stays
*whole*, as one tensor, or is *cut* into one tensor for each of its two wires.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
import opt_einsum
from scipy.sparse import csgraph, csr_array

from qiskit_clp.simulation._network import FusedOutline, Network

_MAX_GREEDY_TENSORS = 3000
"""The most tensors for which the greedy search is tried.

Beyond this it takes seconds, and only thin or narrow circuits fit in memory anyway.
"""


class _Tree:
    """A path under construction."""

    def __init__(self, network: Network) -> None:
        self.path: list[tuple[int, int]] = []
        self._leaves = len(network.legs)

    def merge(self, left: int, right: int) -> int:
        """Add the merging of two tensors to the path, and return the number of the result."""
        self.path.append((left, right))
        return self._leaves + len(self.path) - 1

    def in_turn(self, tensors: Iterable[int]) -> int:
        """Merge tensors from the first to the last, and return the number of the result."""
        return reduce(self.merge, tensors)

    def by_halves(self, groups: Sequence[Sequence[int]]) -> int:
        """Merge each group in turn, then the groups by halves. Return the result's number."""
        if len(groups) == 1:
            return self.in_turn(groups[0])
        middle = len(groups) // 2
        return self.merge(self.by_halves(groups[:middle]), self.by_halves(groups[middle:]))


def candidates(
    blocks: tuple[FusedOutline, ...], num_wires: int
) -> Iterator[tuple[Network, list[tuple[int, int]]]]:
    """Yield networks for an outline, each with a path, those quickest to find first."""
    whole = Network.of(tuple(FusedOutline(block.wires, 0) for block in blocks), num_wires)
    for width in (2, 3):
        yield whole, _through_time(whole, width)
    if num_wires < 3:
        return
    cut = Network.of(blocks, num_wires)
    along, across = _wire_orders(blocks, num_wires)
    yield cut, _wire_by_wire(cut, along)
    yield cut, _from_both_ends(cut, along)
    yield cut, _from_both_ends(cut, across)
    for network in (whole, cut) if cut.blocks != whole.blocks else (whole,):
        if len(network.legs) <= _MAX_GREEDY_TENSORS:
            yield network, _greedy(network)


def _through_time(network: Network, width: int) -> list[tuple[int, int]]:
    """Return a path that evolves the dense Pauli vector, fusing gates on up to `width` wires.

    A wire joins at its first gate and is read out after its last, so no partial result for Pauli
    terms on `n` wires exceeds `4^n` numbers, whatever the depth. All blocks must be whole.
    """
    groups: list[list[int]] = []
    spans: list[set[int]] = []
    latest: dict[int, int] = {}
    for index, block in enumerate(network.blocks):
        group_index = max(latest.get(wire, -1) for wire in block.wires)
        if group_index < 0 or len(spans[group_index].union(block.wires)) > width:
            group_index = len(groups)
            groups.append([])
            spans.append(set())
        groups[group_index].append(index)
        spans[group_index].update(block.wires)
        latest.update(dict.fromkeys(block.wires, group_index))
    tree = _Tree(network)
    readout = len(network.blocks)
    sequence = [readout + wire for wire in range(network.num_wires) if wire not in latest]
    for group_index, (group, span) in enumerate(zip(groups, spans, strict=True)):
        sequence.append(tree.in_turn(group))
        sequence += [readout + wire for wire in sorted(span) if latest[wire] == group_index]
    tree.in_turn(sequence)
    return tree.path


def _wire_by_wire(network: Network, order: Sequence[int]) -> list[tuple[int, int]]:
    """Return a path that makes each wire one tensor, as in a matrix product state.

    Wires that are neighbours in `order` are then joined in pairs.
    """
    tree = _Tree(network)
    tree.by_halves(_by_wire(network, order, range(len(network.legs))))
    return tree.path


def _from_both_ends(network: Network, order: Sequence[int]) -> list[tuple[int, int]]:
    """Return a path that takes in one tensor at a time, from each end of `order` to its middle."""
    middle = len(order) // 2
    first = set(order[:middle])
    left = [i for i, wires in enumerate(network.wires) if not first.isdisjoint(wires)]
    right = [i for i, wires in enumerate(network.wires) if first.isdisjoint(wires)]
    sweeps = _by_wire(network, order, left), _by_wire(network, order[::-1], right)
    tree = _Tree(network)
    tree.by_halves([[i for group in sweep for i in group] for sweep in sweeps])
    return tree.path


def _greedy(network: Network) -> list[tuple[int, int]]:
    """Return the path that the greedy search of opt_einsum finds."""
    inputs = [frozenset(map(opt_einsum.get_symbol, legs)) for legs in network.legs]
    sizes = {opt_einsum.get_symbol(leg): size for leg, size in enumerate(network.sizes)}
    tree = _Tree(network)
    # opt_einsum numbers tensors by their place among those that remain.
    remaining = list(range(len(inputs)))
    for places in opt_einsum.paths.greedy(inputs, frozenset(), sizes):
        remaining.append(tree.in_turn([remaining.pop(i) for i in sorted(places, reverse=True)]))
    return tree.path


def _by_wire(network: Network, order: Sequence[int], tensors: Iterable[int]) -> list[list[int]]:
    """Group tensors by the first of their wires in `order`."""
    place = {wire: i for i, wire in enumerate(order)}
    groups: list[list[int]] = [[] for _ in order]
    for tensor in tensors:
        groups[min(place[wire] for wire in network.wires[tensor])].append(tensor)
    return groups


def coupling_graph(blocks: Sequence[FusedOutline], num_wires: int) -> csr_array:
    """Return the adjacency matrix of the wires that share a block."""
    adjacent = np.zeros((num_wires, num_wires))
    for block in set(blocks):
        for a, b in combinations(block.wires, 2):
            adjacent[a, b] = adjacent[b, a] = 1
    return csr_array(adjacent)


def _wire_orders(blocks: Sequence[FusedOutline], num_wires: int) -> tuple[list[int], list[int]]:
    """Return two orders of the wires in which coupled wires lie close together.

    Returns:
        A depth-first order, which walks along chains and rings, and the reverse Cuthill-McKee
        order, which crosses a lattice as a narrow front.
    """
    graph = coupling_graph(blocks, num_wires)
    across = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).tolist()
    along: list[int] = []
    for start in across:
        if start not in along:
            along += csgraph.depth_first_order(graph, start, return_predecessors=False).tolist()
    return along, across
