"""A noisy circuit as blocks of transfer matrices, free of the device it came from.

A *chain* is a list of *factors*, the maps that act in turn on the same qubits. A *layer* is a
multi-qubit gate with the one-qubit gates before it, and a *block* is a sequence of layers on the
same qubits. A *wire* is the index of a qubit among those that are simulated.
"""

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
    """An instruction whose transfer matrix depends on the circuit's parameters.

    Attributes:
        build: Returns the matrices `[set, out, in]`, given an array `[set]` for each argument.
        arguments: The expressions or numbers whose values `build` takes.
    """

    build: Callable[..., np.ndarray]
    arguments: tuple[ParameterExpression | float, ...]

    def bind(self, bindings: Bindings) -> np.ndarray:
        """Return `[set, out, in]`, the transfer matrix for each parameter set."""
        return self.build(
            *np.broadcast_arrays(*(angle_values(a, bindings) for a in self.arguments))
        )


class Turns(NamedTuple):
    """A run of one-qubit gates, some of which are rotations by angles that are not yet bound.

    Attributes:
        harmonics: `[rotation, harmonic, out, in]`, each rotation multiplied with the fixed gates
            next to it. The three harmonics are the matrices that 1, the cosine and the sine of the
            rotation's angle multiply.
        columns: The index in `Program.angles` of each rotation's angle.
    """

    harmonics: np.ndarray
    columns: tuple[int, ...]


Chain = list[np.ndarray | Turns | Unbound]
"""Maps on the same qubits, in the order in which they act."""


class Layer(NamedTuple):
    """A gate on several qubits, after the one-qubit gates that lead up to it on each.

    Attributes:
        qubits: The physical qubits, most significant first, which reverses the gate's own order.
        before: The one-qubit gates on each of `qubits`, with their noise.
        gate: The gate and its noise.
    """

    qubits: tuple[int, ...]
    before: tuple[Chain, ...]
    gate: Chain


@dataclass(frozen=True)
class Program:
    """What is needed to simulate a circuit.

    Attributes:
        qubits: The physical qubit of each wire. These are the qubits that are observed or have a
            multi-qubit gate, in an order that does not depend on the circuit's layout.
        blocks: Runs of layers on the same qubits, in order of time. Each run becomes one tensor.
        tails: For each wire, the one-qubit gates after its last block, and any readout error.
        angles: The distinct angles of all `Turns`.
    """

    qubits: tuple[int, ...]
    blocks: tuple[list[Layer], ...]
    tails: tuple[Chain, ...]
    angles: Sequence[ParameterExpression]


def extend(chain: Chain, factors: Chain) -> None:
    """Append factors to a chain in place, and multiply neighbours that are both fixed matrices."""
    for factor in factors:
        if chain and isinstance(factor, np.ndarray) and isinstance(chain[-1], np.ndarray):
            chain[-1] = factor @ chain[-1]
        else:
            chain.append(factor)


def angle_values(argument: ParameterExpression | float, bindings: Bindings) -> np.ndarray:
    """Return a gate's argument for each parameter set as `[set]`, of length 1 if it is a number."""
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
