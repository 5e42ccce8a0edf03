"""The base results of one PUB: checking that they are the plan's, and reading blocks of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._errors import CLPError
from qiskit_clp._planning.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment
from qiskit_clp._planning.pub_plan import PubPlan


class Reading(NamedTuple):
    """The result of one experiment, as views of the base estimator's arrays.

    Attributes:
        evs: The values.
        stds: Each estimate that it gives of their errors. The largest counts.
        precision: The precision that was asked of it.
    """

    evs: np.ndarray
    stds: list[np.ndarray]
    precision: float


def read(result: PubResult, experiment: Experiment, shape: tuple[int, ...]) -> Reading:
    """Return the reading of ``experiment``, or raise if ``result`` is not its result."""
    planned = experiment.circuit.metadata
    layout = planned[LAYOUT_KEY]
    echoed = result.metadata.get("circuit_metadata") or {}
    found = None
    if list(echoed.get(LAYOUT_KEY, layout)) != layout:
        found = f"is from {list(echoed[LAYOUT_KEY])}"
    elif echoed.get(DIGEST_KEY, planned.get(DIGEST_KEY)) != planned.get(DIGEST_KEY):
        found = "is of another circuit, observable or set of parameter values"
    if found:
        raise CLPError(
            f"A base result should be from layout {layout} of this plan, but {found}. Pass the "
            "results of this plan's own PUBs, in their order."
        )

    def field(name: str) -> np.ndarray:
        value = getattr(result.data, name, None)
        if value is None or np.shape(value) != shape:
            found = "none" if value is None else f"shape {np.shape(value)}"
            raise CLPError(
                f"The base result of layout {layout} needs {name} of shape {shape}, but has "
                f"{found}. Pass the results of this plan's own PUBs, in their order."
            )
        return np.real(value)

    # The runtime's stds are the spread over its twirls, of which there may be only two.
    names = [name for name in ("stds", "ensemble_standard_error") if name in result.data]
    asked = experiment.precision or result.metadata.get("target_precision") or 0.0
    return Reading(field("evs"), [field(name) for name in names], asked)


class Readings:
    """The values and errors of every variant of one PUB."""

    def __init__(self, plan: PubPlan, results: Sequence[PubResult]) -> None:
        self._plan = plan
        self._readings = [
            read(result, experiment, plan.shape)
            for result, experiment in zip(results, plan.experiments, strict=True)
        ]
        for reading, experiment in zip(self._readings, plan.experiments, strict=True):
            for name, arrays in (("evs", [reading.evs]), ("stds", reading.stds[:1])):
                if not all(np.isfinite(array).all() for array in arrays):
                    raise CLPError(
                        f"The base result of layout {experiment.circuit.metadata[LAYOUT_KEY]} has "
                        f"NaN or infinite {name}, and every layout is needed. Run that entry of "
                        "plan.pubs again, and combine with its new result."
                    )

    def block(self, columns: np.ndarray, sweeps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return values and errors as ``[column, sweep, variant]``. Column -1 is zero."""
        plan = self._plan
        count = len(plan.values)
        shape = len(columns), len(range(count)[sweeps]), len(plan.variants)
        evs, stds, asked = np.zeros(shape), np.zeros(shape), np.zeros(shape[-1])
        for reading, experiment in zip(self._readings, plan.experiments, strict=True):
            (variant,) = experiment.variants
            evs[..., variant] = reading.evs.reshape(count, -1)[sweeps, columns].T
            for estimate in reading.stds:
                given = estimate.reshape(count, -1)[sweeps, columns].T
                stds[..., variant] = np.fmax(stds[..., variant], given)
            asked[variant] = reading.precision
        # Some estimators add noise of the size asked for and report none. A zero on just some of
        # the variants is different: there, every shot happened to agree.
        stds[~stds.any(axis=-1)] = asked
        evs[columns < 0] = stds[columns < 0] = 0
        return evs, stds
