"""Multiplying out a program's chains and blocks, for many of them and many parameter sets at once.

A *chain* is a list of *factors*, the maps that act in turn on the same qubits. A *layer* is a
multi-qubit gate with the one-qubit chains before it, and a *block* is a sequence of layers on the
same qubits. A *wire* is the index of a qubit in the program.

Each result is a transfer matrix `[set, out, in]`. Its axis of parameter sets may have length 1 if
no parameter affects it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qiskit_clp.simulation._channels import harmonic_weights, kron
from qiskit_clp.simulation._program import Bindings, Chain, Layer, Program, Turns, angle_values

_MATRICES_AT_ONCE = 256
"""How many two-qubit matrices are multiplied together. They take 0.5 MB, and stay in the cache."""
_CHAINS_AT_ONCE = 4096
"""The most layers times parameter sets whose chains are multiplied out together.

It is 16 times `_MATRICES_AT_ONCE`, because one-qubit matrices are 16 times smaller.
"""

_FIXED = 0
"""The kind of a factor that is a plain matrix. A positive kind counts the rotations of `Turns`."""
_UNBOUND = -1
"""The kind of a factor that is an `Unbound` instruction."""


class Fusion:
    """A program at some parameter sets.

    Args:
        program: The noisy circuit.
        bindings: The values of its parameters.
        sets: The number of parameter sets.
    """

    def __init__(self, program: Program, bindings: Bindings, sets: int) -> None:
        self._program = program
        self._bindings = bindings
        self._sets = sets
        self._wires = {qubit: i for i, qubit in enumerate(program.qubits)}
        angles = np.empty((len(program.angles), sets))
        for row, angle in enumerate(program.angles):
            angles[row] = angle_values(angle, bindings)
        self._harmonic_weights = harmonic_weights(angles)

    def tails(self, wires: Iterable[int]) -> dict[int, np.ndarray]:
        """Return, by wire, the matrices `[set, 4, 4]` of the gates after each wire's last block."""
        groups = defaultdict(list)
        for wire in wires:
            groups[_form(self._program.tails[wire])].append(wire)
        matrices: dict[int, np.ndarray] = {}
        for group in groups.values():
            chains = [self._program.tails[wire] for wire in group]
            matrices.update(zip(group, self._products(chains, 4), strict=True))
        return matrices

    def blocks(self, indices: Iterable[int]) -> dict[int, np.ndarray]:
        """Return, by index, the matrices `[set, out, in]` of some blocks.

        A block's lowest wire is the most significant.
        """
        matrices: dict[int, np.ndarray] = {}
        alike = defaultdict(list)
        for index in indices:
            layers = self._program.blocks[index]
            if len(layers[0].qubits) == 2:
                alike[len(layers), 1 if all(map(_is_fixed, layers)) else self._sets].append(index)
            else:
                matrices[index] = reduce(_then, map(self._wide_layer, layers))
        for (depth, sets), group in alike.items():
            size = max(1, _CHAINS_AT_ONCE // (depth * sets))
            for start in range(0, len(group), size):
                batch = group[start : start + size]
                blocks = [self._program.blocks[index] for index in batch]
                matrices.update(zip(batch, self._pair_blocks(blocks, sets), strict=True))
        return matrices

    def _pair_blocks(self, blocks: list[list[Layer]], sets: int) -> np.ndarray:
        """Return the products `[block, set, 16, 16]` of two-qubit blocks with equally many layers.

        `sets` is 1 if no parameter affects any of the blocks.
        """
        span = max(1, _CHAINS_AT_ONCE // (len(blocks) * sets))
        size = max(1, _MATRICES_AT_ONCE // sets)
        # The products are built transposed, so that one-qubit gates act on their leading axes.
        result = np.empty((len(blocks), sets, 16, 16))
        for begin in range(0, len(blocks[0]), span):
            layers = [layer for block in blocks for layer in block[begin : begin + span]]
            factors = [
                each.reshape(len(blocks), -1, *each.shape[1:]) for each in self._transposes(layers)
            ]
            for start in range(0, len(blocks), size):
                here = slice(start, start + size)
                high, low, gates = (each[here] for each in factors)
                product = result[here] if begin else None
                for t in range(gates.shape[1]):
                    half = high[:, t] @ gates[:, t].reshape(*gates.shape[::2][:2], 4, 64)
                    whole = low[:, t, :, None] @ half.reshape(*half.shape[:2], 4, 4, 16)
                    whole = whole.reshape(len(whole), -1, 16, 16)
                    product = whole if product is None else product @ whole
                result[here] = product
        return result.swapaxes(2, 3)

    def _transposes(self, layers: list[Layer]) -> list[np.ndarray]:
        """Return the transposed matrices of two-qubit layers, each as `[layer, set, in, out]`.

        Returns:
            The one-qubit gates on each layer's lower wire, which is the more significant; those on
            its higher wire; and the two-qubit gates, with their qubits in that order.
        """
        wire = self._wires
        swapped = [wire[layer.qubits[0]] > wire[layer.qubits[1]] for layer in layers]
        high = self._products([each.before[s] for each, s in zip(layers, swapped, strict=True)], 4)
        low = self._products([each.before[~s] for each, s in zip(layers, swapped, strict=True)], 4)
        gates = self._products([layer.gate for layer in layers], 16)
        gates[swapped] = _reorder(gates[swapped], (1, 0))
        return [np.ascontiguousarray(each.swapaxes(2, 3)) for each in (high, low, gates)]

    def _wide_layer(self, layer: Layer) -> np.ndarray:
        """Return the matrices `[set, out, in]` of a layer on three or more qubits."""
        order = np.argsort([self._wires[qubit] for qubit in layer.qubits]).tolist()
        before = reduce(kron, [self._products([layer.before[i]], 4)[0] for i in order])
        return _reorder(self._products([layer.gate], 4 ** len(order))[0], order) @ before

    def _products(self, chains: list[Chain], dim: int) -> np.ndarray:
        """Return `[chain, set, out, in]`, the product of each chain of `dim` x `dim` matrices."""
        groups = defaultdict(list)
        for number, chain in enumerate(chains):
            groups[_form(chain)].append(number)
        sets = self._sets if any(map(any, groups)) else 1
        result = np.empty((len(chains), sets, dim, dim))
        for form, group in groups.items():
            stacks = (
                self._stack([chains[number][place] for number in group], kind)
                for place, kind in enumerate(form)
            )
            result[group] = reduce(_then, stacks) if form else np.eye(dim)
        return result

    def _stack(self, factors: list[Any], kind: int) -> np.ndarray:
        """Return `[factor, set, out, in]` for factors that are all of one `kind` of `_form`."""
        if kind == _FIXED:
            return np.array(factors)[:, None]
        if kind == _UNBOUND:
            return np.array(np.broadcast_arrays(*[each.bind(self._bindings) for each in factors]))
        harmonics = np.array([each.harmonics for each in factors]).reshape(-1, kind, 3, 16)
        columns = np.array([each.columns for each in factors])
        turns = (self._harmonic_weights[columns[:, n]] @ harmonics[:, n] for n in range(kind))
        return reduce(_then, (turn.reshape(len(factors), -1, 4, 4) for turn in turns))


def _form(chain: Chain) -> tuple[int, ...]:
    """Return the kind of each factor: `_FIXED`, `_UNBOUND`, or how many rotations `Turns` has.

    Chains of one form can be multiplied out together.
    """
    return tuple(
        [
            len(f.columns) if type(f) is Turns else _FIXED if type(f) is np.ndarray else _UNBOUND
            for f in chain
        ]
    )


def _is_fixed(layer: Layer) -> bool:
    """Return whether no parameter affects a layer."""
    return all(type(f) is np.ndarray for chain in (*layer.before, layer.gate) for f in chain)


def _then(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Return the matrix of one map followed by another."""
    return later @ earlier


def _reorder(matrices: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Permute the qubits of matrices `[..., out, in]`, so that `order[i]` becomes qubit `i`.

    Qubits are counted from the most significant.
    """
    width = len(order)
    axes = [0, *(1 + i for i in order), *(1 + width + i for i in order)]
    return matrices.reshape(-1, *[4] * (2 * width)).transpose(axes).reshape(matrices.shape)
