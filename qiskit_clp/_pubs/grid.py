"""A PUB of any shape, rearranged on three axes: sweeps, groups and observables."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from qiskit.primitives import EstimatorPub

from qiskit_clp._errors import CLPError


@dataclasses.dataclass(frozen=True)
class PubGrid:
    """A PUB of any shape as sweeps x groups x observables.

    The PUB's axes along which the observables do not vary are merged into the *sweeps*. Those along
    which both parameter values and observables vary, zipped together, are merged into the *groups*.
    Along the rest only the observables vary. So an observable is measured only with the parameter
    values that it was broadcast against.

    Attributes:
        values: ``[sweep, group, parameter]``, the parameter values.
        observables: ``[group, observable]``, each a ``SparseObservable``.
        index: In the shape of the PUB, each entry's position in the flattened
            ``[sweep, group, observable]``.
    """

    values: np.ndarray
    observables: np.ndarray
    index: np.ndarray


def grid_of(pub: EstimatorPub, parameters: list[str]) -> PubGrid:
    """Put ``pub`` on three axes, keeping the values of the named ``parameters``."""
    names = [parameter.name for parameter in pub.circuit.parameters]
    try:
        values = pub.parameter_values.as_array(names)
    except ValueError as error:
        raise CLPError(f"The parameter values do not match the circuit's: {error}") from error
    if not np.isfinite(values).all():
        raise CLPError("A parameter value is NaN or infinite.")
    if parameters != names:
        position = {name: index for index, name in enumerate(names)}
        values = values[..., [position[name] for name in parameters]]
    if not parameters:
        values = np.empty(0)
    values = values[(None,) * (pub.ndim + 1 - values.ndim)]
    observables = pub.observables.sparse_observables_array()
    observables = observables.reshape((1,) * (pub.ndim - observables.ndim) + observables.shape)

    sweeps = [axis for axis in range(pub.ndim) if observables.shape[axis] == 1]
    groups = [a for a in range(pub.ndim) if observables.shape[a] != 1 and values.shape[a] != 1]
    observable_axes = [axis for axis in range(pub.ndim) if axis not in sweeps + groups]
    order = sweeps + groups + observable_axes
    shape = np.broadcast_shapes(values.shape[:-1], observables.shape)
    sizes = [math.prod(shape[axis] for axis in axes) for axes in (sweeps, groups, observable_axes)]
    index = np.arange(math.prod(sizes)).reshape([shape[axis] for axis in order])
    return PubGrid(
        values.transpose([*order, pub.ndim]).reshape(*sizes[:2], len(parameters)),
        observables.transpose(order).reshape(sizes[1:]),
        np.broadcast_to(index.transpose(np.argsort(order).tolist()), pub.shape),
    )
