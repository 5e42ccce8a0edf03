"""The tensor network of a circuit: its legs for planning, and its numbers for contracting.

A *wire* is a simulated qubit, and a *block* is a sequence of gates on the same wires, fused with
their noise into one transfer matrix. A *leg* is an index that two tensors share: either the Paulis
I, X, Y and Z of a wire, or the *bond* between the halves of a block that is cut in two. Each wire
starts in |0>, which its first tensor absorbs, and ends in a *readout tensor*, which holds the
operators that the terms have on that wire.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_clp.simulation._channels import GROUND_STATE


class FusedOutline(NamedTuple):
    """What planning needs to know of one block. A circuit's *outline* is a tuple of these.

    Attributes:
        wires: The wires acted on, in ascending order.
        bond: The size of the leg that joins the halves of the block when it is cut between its
            two wires, or 0 if it is to stay whole.
    """

    wires: tuple[int, ...]
    bond: int


@dataclass(frozen=True)
class Network:
    """Tensors for the blocks or their halves, in order of time, then one to read out each wire.

    Attributes:
        blocks: The outline from which the network was made.
        legs: The legs of each tensor. Every leg joins two tensors.
        wires: The wires on which each tensor lies.
        sizes: The size of each leg.
        num_wires: The number of wires, and so of readout tensors.
    """

    blocks: tuple[FusedOutline, ...]
    legs: list[tuple[int, ...]]
    wires: list[tuple[int, ...]]
    sizes: list[int]
    num_wires: int

    @classmethod
    def of(cls, blocks: tuple[FusedOutline, ...], num_wires: int) -> "Network":
        """Return the network of some blocks, given in order of time, on `num_wires` wires."""
        legs: list[tuple[int, ...]] = []
        wires: list[tuple[int, ...]] = []
        sizes: list[int] = []
        ends: dict[int, tuple[int, ...]] = dict.fromkeys(range(num_wires), ())
        for block in blocks:
            sides = []
            for wire in block.wires:
                sides.append((len(sizes), *ends[wire]))
                ends[wire] = (len(sizes),)
                sizes.append(4)
            if block.bond:
                legs += [(*sides[0], len(sizes)), (len(sizes), *sides[1])]
                wires += [(wire,) for wire in block.wires]
                sizes.append(min(block.bond, *(4 ** len(side) for side in sides)))
            else:
                legs.append(sum(sides, ()))
                wires.append(block.wires)
        legs += ends.values()
        wires += [(wire,) for wire in ends]
        return cls(blocks, legs, wires, sizes, num_wires)


def tensors(
    blocks: Sequence[FusedOutline], matrices: Sequence[np.ndarray], readouts: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return the tensors of `Network.of(blocks, ...)`, each as `[set, pattern, *legs]`.

    A set is a parameter set. A block's tensors have one pattern, and a readout tensor has one for
    each letter, which is an operator that some term has on its wire.

    Args:
        blocks: The outline.
        matrices: The transfer matrices `[set, out, in]` of each block.
        readouts: For each wire, `[set, letter, Pauli]`: the coefficients of its letters on I, X, Y
            and Z, carried back through the one-qubit gates after its last block.
    """
    result = []
    started: set[int] = set()
    for block, matrix in zip(blocks, matrices, strict=True):
        width, sets = len(block.wires), len(matrix)
        by_wire = [0, *(1 + i + side for i in range(width) for side in (0, width))]
        tensor = matrix.reshape(sets, *[4] * (2 * width)).transpose(by_wire)
        for i in reversed(range(width)):
            if block.wires[i] not in started:
                tensor = np.moveaxis(tensor, 2 + 2 * i, -1) @ GROUND_STATE
        if block.bond:
            left_legs = 1 + (block.wires[0] in started)
            left, values, right = np.linalg.svd(
                tensor.reshape(sets, 4**left_legs, -1), full_matrices=False
            )
            bond = min(block.bond, values.shape[1])
            left = left[:, :, :bond] * values[:, None, :bond]
            result.append(left.reshape(sets, 1, *tensor.shape[1 : 1 + left_legs], bond))
            result.append(right[:, :bond].reshape(sets, 1, bond, *tensor.shape[1 + left_legs :]))
        else:
            result.append(tensor[:, None])
        started.update(block.wires)
    return result + [
        readout if wire in started else readout @ GROUND_STATE
        for wire, readout in enumerate(readouts)
    ]
