"""A noisy circuit as blocks of transfer matrices, free of the device it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_clp._errors import CLPError

Bindings = Mapping[str, np.ndarray]
"""The values of each parameter by its name, one for each parameter set."""


@dataclass(frozen=True)
class Unbound:
    """An instruction whose matrices `build` makes, from one array for each of its arguments."""

    build: Callable[..., np.ndarray]
    arguments: tuple[ParameterExpression | float, ...]

    def bind(self, bindings: Bindings) -> np.ndarray:
        """Return one matrix for each parameter set."""
        return self.build(
            *np.broadcast_arrays(*(angle_values(a, bindings) for a in self.arguments))
        )


class Turns(NamedTuple):
    """A run of one-qubit gates, some of which are rotations by angles that are not yet known.

    Attributes:
        harmonics: Each rotation together with the fixed gates next to it, with axes
            (rotation, harmonic, out, in).
        columns: Which of the program's angles each rotation takes.
    """

    harmonics: np.ndarray
    columns: tuple[int, ...]


Chain = list[np.ndarray | Turns | Unbound]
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
        angles: The distinct angles of all `Turns`.
    """

    qubits: tuple[int, ...]
    blocks: tuple[list[Layer], ...]
    tails: tuple[Chain, ...]
    angles: Sequence[ParameterExpression]


def extend(chain: Chain, factors: Chain) -> None:
    """Add maps to the end of a chain, multiplying out those that are already known."""
    for factor in factors:
        if chain and isinstance(factor, np.ndarray) and isinstance(chain[-1], np.ndarray):
            chain[-1] = factor @ chain[-1]
        else:
            chain.append(factor)


def angle_values(argument: ParameterExpression | float, bindings: Bindings) -> np.ndarray:
    """Return a gate's argument for each parameter set, or just once if it is a number."""
    if isinstance(argument, Parameter):
        return bindings[argument.name]
    if not isinstance(argument, ParameterExpression) or not argument.parameters:
        return np.array([float(argument)])
    parameters = list(argument.parameters)
    rows = zip(*(bindings[p.name].tolist() for p in parameters), strict=True)
    values = np.array([argument.bind_all(dict(zip(parameters, row, strict=True))) for row in rows])
    valid = np.isfinite(values) & np.isreal(values)
    if not valid.all():
        raise CLPError(
            f"A gate's argument must be real and finite, but {argument} comes to "
            f"{values[~valid][0]}. Correct the parameter values."
        )
    return values.real.astype(float)
