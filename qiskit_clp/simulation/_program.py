"""A noisy circuit as fused blocks of transfer matrices, free of the device it came from."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_clp._errors import CLPError

_EYE = np.eye(4)
# So many two-qubit matrices take half a megabyte, and stay in the cache.
_LAYERS_AT_ONCE = 256

Bindings = Mapping[Parameter, np.ndarray]
"""The values of each parameter, one for each parameter set."""


@dataclass(frozen=True)
class Unbound:
    """An instruction whose matrices `build` makes, from one array for each of its arguments."""

    build: Callable[..., np.ndarray]
    arguments: tuple[ParameterExpression | float, ...]

    def bind(self, bindings: Bindings) -> np.ndarray:
        """Return one matrix for each parameter set."""
        return self.build(*np.broadcast_arrays(*(_evaluate(a, bindings) for a in self.arguments)))


Chain = list[np.ndarray | Unbound]
"""Maps on the same qubits, in the order in which they act."""


class Layer(NamedTuple):
    """A gate on several qubits, after the one-qubit gates that lead up to it on each.

    Attributes:
        qubits: The physical qubits, most significant first.
        before: The one-qubit gates on each of them.
        gate: The gate and its noise.
    """

    qubits: tuple[int, ...]
    before: tuple[Chain, ...]
    gate: Chain


@dataclass(frozen=True)
class Program:
    """What is needed to simulate a circuit.

    Attributes:
        qubits: The physical qubits that matter, in an order that relabelling does not change.
            A position in it is a wire.
        blocks: Runs of layers on the same qubits, each of which becomes one tensor.
        tails: The one-qubit gates after the last block, for each wire.
    """

    qubits: tuple[int, ...]
    blocks: tuple[list[Layer], ...]
    tails: tuple[Chain, ...]

    def block_matrices(self, indices: Iterable[int], bindings: Bindings) -> dict[int, np.ndarray]:
        """Return the matrices of some blocks, each with its lowest wire as the most significant."""
        wire = {qubit: i for i, qubit in enumerate(self.qubits)}.__getitem__
        matrices: dict[int, np.ndarray] = {}
        alike = defaultdict(list)
        for index in indices:
            layers = self.blocks[index]
            if all(map(_is_fixed_pair, layers)):
                alike[len(layers)].append(index)
            else:
                matrices[index] = _fused(layers, sorted(layers[0].qubits, key=wire), bindings)
        for depth, group in alike.items():
            step = max(1, _LAYERS_AT_ONCE // depth)
            for start in range(0, len(group), step):
                batch = group[start : start + step]
                layers = [layer for index in batch for layer in self.blocks[index]]
                swapped = [wire(layer.qubits[0]) > wire(layer.qubits[1]) for layer in layers]
                matrices.update(zip(batch, _fused_pairs(layers, swapped, depth), strict=True))
        return matrices


def _fused(layers: list[Layer], qubits: list[int], bindings: Bindings) -> np.ndarray:
    factors: Chain = []
    for layer in layers:
        order = [layer.qubits.index(q) for q in qubits]
        factors.append(reduce(_kron, [multiply(layer.before[i], bindings) for i in order]))
        factors.append(_reorder(multiply(layer.gate, bindings), order))
    return multiply(factors, bindings)


def _is_fixed_pair(layer: Layer) -> bool:
    """Return whether a layer has two qubits and no parameters, so that each chain is one matrix."""
    chains = (layer.gate, *layer.before)
    return len(chains) == 3 and Unbound not in [type(f) for chain in chains for f in chain]


def _fused_pairs(layers: list[Layer], swapped: list[bool], depth: int) -> np.ndarray:
    """Multiply out many blocks of `depth` fixed layers at once, which is what makes it quick."""
    high, low = (np.array([(each.before[i] or [_EYE])[0] for each in layers]) for i in (0, 1))
    stack = np.array([layer.gate[0] for layer in layers]) @ _kron(high, low)
    stack[swapped] = _reorder(stack[swapped], (1, 0))
    in_time = stack.reshape(-1, depth, 1, 16, 16).swapaxes(0, 1)
    return reduce(lambda earlier, later: later @ earlier, in_time)


def extend(chain: Chain, factors: Chain) -> None:
    """Add maps to the end of a chain, multiplying out those that are already known."""
    for factor in factors:
        if chain and isinstance(factor, np.ndarray) and isinstance(chain[-1], np.ndarray):
            chain[-1] = factor.dot(chain[-1])
        else:
            chain.append(factor)


def multiply(chain: Chain, bindings: Bindings) -> np.ndarray:
    """Return a chain's product, with a leading axis over parameter sets or of length 1."""
    matrices = [f.bind(bindings) if isinstance(f, Unbound) else f for f in chain] or [_EYE]
    product = reduce(lambda earlier, later: later @ earlier, matrices)
    return product if product.ndim == 3 else product[None]


def _kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    dim = left.shape[-1] * right.shape[-1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, dim, dim)


def _reorder(matrices: np.ndarray, order: Sequence[int]) -> np.ndarray:
    width = len(order)
    axes = [0, *(1 + i for i in order), *(1 + width + i for i in order)]
    return matrices.reshape(-1, *[4] * (2 * width)).transpose(axes).reshape(matrices.shape)


def _evaluate(argument: ParameterExpression | float, bindings: Bindings) -> np.ndarray:
    if isinstance(argument, Parameter):
        return bindings[argument]
    if not isinstance(argument, ParameterExpression) or not argument.parameters:
        return np.array([float(argument)])
    parameters = list(argument.parameters)
    rows = zip(*(bindings[p].tolist() for p in parameters), strict=True)
    values = np.array([argument.bind_all(dict(zip(parameters, row, strict=True))) for row in rows])
    valid = np.isfinite(values) & np.isreal(values)
    if not valid.all():
        raise CLPError(
            f"A gate's argument must be real and finite, but {argument} comes to "
            f"{values[~valid][0]}. Correct the parameter values."
        )
    return values.real.astype(float)
