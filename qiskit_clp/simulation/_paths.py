"""Orders in which to contract a network. None is best for all circuits, so each is costed."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
import opt_einsum
from scipy.sparse import csgraph, csr_array

from qiskit_clp.simulation._network import FusedOutline, Network

# The greedy search takes seconds beyond this many tensors, where only thin or narrow circuits fit.
_MAX_GREEDY_TENSORS = 3000


class _Tree:
    """A path under construction."""

    def __init__(self, network: Network) -> None:
        self.path: list[tuple[int, int]] = []
        self._leaves = len(network.legs)

    def merge(self, left: int, right: int) -> int:
        self.path.append((left, right))
        return self._leaves + len(self.path) - 1

    def in_turn(self, tensors: Iterable[int]) -> int:
        return reduce(self.merge, tensors)

    def by_halves(self, groups: Sequence[Sequence[int]]) -> int:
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
    """Evolve the dense Pauli vector, with gates fused on up to `width` wires.

    A wire joins at its first gate and is read out after its last, so no partial result for Pauli
    terms exceeds `4^n` numbers, whatever the depth.
    """
    groups: list[list[int]] = []
    spans: list[set[int]] = []
    latest: dict[int, int] = {}
    for index, block in enumerate(network.blocks):
        host = max(latest.get(wire, -1) for wire in block.wires)
        if host < 0 or len(spans[host].union(block.wires)) > width:
            host = len(groups)
            groups.append([])
            spans.append(set())
        groups[host].append(index)
        spans[host].update(block.wires)
        latest.update(dict.fromkeys(block.wires, host))
    tree = _Tree(network)
    readout = len(network.blocks)
    sequence = [readout + wire for wire in range(network.num_wires) if wire not in latest]
    for host, (group, span) in enumerate(zip(groups, spans, strict=True)):
        sequence.append(tree.in_turn(group))
        sequence += [readout + wire for wire in sorted(span) if latest[wire] == host]
    tree.in_turn(sequence)
    return tree.path


def _wire_by_wire(network: Network, order: Sequence[int]) -> list[tuple[int, int]]:
    """Make each wire one tensor, as in a matrix product state, and join neighbours in pairs."""
    tree = _Tree(network)
    tree.by_halves(_by_wire(network, order, range(len(network.legs))))
    return tree.path


def _from_both_ends(network: Network, order: Sequence[int]) -> list[tuple[int, int]]:
    """Sweep across the wires, one tensor at a time, from each end to the middle."""
    middle = len(order) // 2
    first = set(order[:middle])
    left = [i for i, wires in enumerate(network.wires) if not first.isdisjoint(wires)]
    right = [i for i, wires in enumerate(network.wires) if first.isdisjoint(wires)]
    sweeps = _by_wire(network, order, left), _by_wire(network, order[::-1], right)
    tree = _Tree(network)
    tree.by_halves([[i for group in sweep for i in group] for sweep in sweeps])
    return tree.path


def _greedy(network: Network) -> list[tuple[int, int]]:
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
    """Return an order that walks along chains and rings, and one that fronts across lattices."""
    graph = coupling_graph(blocks, num_wires)
    across = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).tolist()
    along: list[int] = []
    for start in across:
        if start not in along:
            along += csgraph.depth_first_order(graph, start, return_predecessors=False).tolist()
    return along, across
