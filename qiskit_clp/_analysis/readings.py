"""The base results of one PUB: checking that they are the plan's, and reading blocks of them.

An *experiment* is one base PUB. Its circuit holds one or more variants side by side, as *copies*. A
*variant* is the circuit on one layout, as it is, folded or with injected noise. An experiment runs
in several *repeats*. If we twirl it, each repeat is a *frame*, one choice of the twirl's Pauli
operators, and frames come in balanced blocks of ``BLOCK``.

A *column* is a sum of Pauli terms that is measured on each copy. A *sweep* is a set of parameter
values that all observables share, and a *group* holds the columns that go with one further choice
of parameter values or of measurement bases.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.observables import Column
from qiskit_clp._records.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment
from qiskit_clp._records.pub_plan import PubPlan


class Reading(NamedTuple):
    """The result of one experiment, as views of the base estimator's arrays.

    Attributes:
        evs: ``[repeat, ...]``, the values.
        stds: Each estimate that the base estimator gives of their standard errors, in the shape of
            ``evs``. There may be none. Of several, the largest counts.
        precision: The precision that was asked of the mean over the repeats; 0 if there is none.
    """

    evs: np.ndarray
    stds: list[np.ndarray]
    precision: float

    def pooled(self, *index: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean over the repeats, and its standard error.

        ``index`` selects entries along the axes after that of the repeats.
        """
        every = (slice(None), *index)
        evs = self.evs[every].mean(axis=0)
        variances = [(each[every] ** 2).sum(axis=0) for each in self.stds] or [np.zeros_like(evs)]
        return evs, np.sqrt(functools.reduce(np.fmax, variances)) / len(self.evs)

    def scatter(self, *index: Any) -> np.ndarray:
        """Return the variance of the mean over one block of frames, as their scatter shows it.

        It includes shot noise. A single block shows only the scatter of its frames, which partly
        cancels in their mean. ``index`` is as for :meth:`pooled`.
        """
        evs = self.evs[(slice(None), *index)]
        if len(evs) == BLOCK:
            return evs.var(axis=0, ddof=1) / BLOCK
        return evs.reshape(-1, BLOCK, *evs.shape[1:]).mean(axis=1).var(axis=0, ddof=1)

    def reshaped(self, *shape: int) -> Reading:
        """Return the reading with another shape for each repeat."""
        full = len(self.evs), *shape
        return Reading(self.evs.reshape(full), [s.reshape(full) for s in self.stds], self.precision)


def read(result: PubResult, experiment: Experiment, shape: tuple[int, ...]) -> Reading:
    """Return the reading of an experiment.

    Args:
        result: The base result that should be the experiment's.
        experiment: The experiment as it was planned.
        shape: The shape that the values of one repeat must have.

    Raises:
        CLPError: If the result's metadata or shape shows that it is of another experiment.
    """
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

    expected = shape if experiment.repeats == 1 else (experiment.repeats, *shape)

    def field(name: str) -> np.ndarray:
        """Return an array of the result as ``[repeat, ...]``, or raise if it does not fit."""
        value = getattr(result.data, name, None)
        if value is None or np.shape(value) != expected:
            found = "none" if value is None else f"shape {np.shape(value)}"
            raise CLPError(
                f"The base result of layout {layout} needs {name} of shape {expected}, but "
                f"has {found}. Pass the results of this plan's own PUBs, in their order."
            )
        return np.real(value).reshape(experiment.repeats, *shape)

    # The runtime's `stds` are the spread over its twirls, of which there may be only two. So its
    # `ensemble_standard_error` is read as well.
    names = [name for name in ("stds", "ensemble_standard_error") if name in result.data]
    asked = experiment.pooled_precision or result.metadata.get("target_precision") or 0.0
    return Reading(field("evs"), [field(name) for name in names], asked)


class Readings:
    """The raw values and standard errors of every variant of one PUB.

    Args:
        plan: The PUB's plan.
        results: The result of each of its experiments. Those of references are passed over.

    Raises:
        CLPError: If a variant's result is missing, is not finite, or is of another experiment.
    """

    def __init__(self, plan: PubPlan, results: Sequence[PubResult | None]) -> None:
        self._plan = plan
        self._readings = []
        self._experiments = [each for each in plan.experiments if each.variants]
        for result, experiment in zip(results, plan.experiments, strict=True):
            if experiment.referenced:
                continue
            problem = "is missing"
            if result is not None:
                reading = read(result, experiment, plan.shape(experiment))
                reading = reading.reshaped(*plan.values.shape[:2], -1)
                self._readings.append(reading)
                problem = _not_finite(reading, len(experiment.variants) * plan.width)
            if problem:
                raise CLPError(
                    f"The base result of layout {experiment.circuit.metadata[LAYOUT_KEY]} "
                    f"{problem}, and every layout is needed. Run that entry of plan.pubs again, "
                    "and combine with its new result."
                )

    def block(self, columns: np.ndarray, sweeps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return raw values and their standard errors, each as ``[column, sweep, variant]``.

        A variant that several experiments hold gets their mean. If we twirl, the errors include the
        scatter between frames.

        Args:
            columns: The indices of the columns, counted through all groups. The index -1 gives
                zeros.
            sweeps: The sweeps to read.
        """
        plan = self._plan
        shape = len(columns), len(range(len(plan.values))[sweeps]), len(plan.variants)
        evs, stds, asked = np.zeros(shape), np.zeros(shape), np.zeros(shape[-1])
        if not (self._readings and len(columns)):
            return evs, stds
        groups, places = np.divmod(np.maximum(columns, 0), plan.width)
        scatter, blocks = np.zeros(shape), np.zeros(shape[-1])
        for reading, experiment in zip(self._readings, self._experiments, strict=True):
            variants = list(experiment.variants)
            copies = places[:, None] + plan.width * np.arange(len(variants))
            means, errors = reading.pooled(sweeps, groups[:, None], copies)
            shares = plan.shares[variants]
            evs[..., variants] += means.swapaxes(0, 1) / shares
            stds[..., variants] = np.hypot(stds[..., variants], errors.swapaxes(0, 1) / shares)
            asked[variants] = reading.precision / np.sqrt(shares)
            if experiment.angles is not None:
                seen = reading.scatter(sweeps, groups[:, None], copies)
                scatter[..., variants] += seen.swapaxes(0, 1) / shares
                blocks[variants] += experiment.repeats // BLOCK
        # A standard error of 0 on just some of the variants is right on average: there, the shots
        # happened to agree. If all variants report 0, the requested precision must stand in.
        unreported: np.ndarray = stds.max(axis=-1) == 0
        for row in np.flatnonzero(unreported.any(axis=1)) if asked.any() else ():
            column = plan.recipe.measurements.columns[groups[row]][places[row]]
            stds[row, unreported[row]] = (
                self._error_per_precision(column, evs[row, unreported[row]]) * asked
            )
        if blocks.all():
            # Add the variance that frames show beyond shot noise. A few blocks say little about it,
            # so it is averaged over the variants of one lever: those with the same fold factor and
            # the same injected channel.
            folds = [variant.fold for variant in plan.variants]
            levers = np.column_stack([folds, plan.recipe.injected_channels])
            alike = (levers[:, None] == np.unique(levers, axis=0)).all(axis=2)
            excess = (scatter - stds**2 * blocks) @ alike / alike.sum(axis=0)
            stds = np.sqrt(stds**2 + np.maximum(excess, 0) @ alike.T / blocks)
        evs[columns < 0] = stds[columns < 0] = 0
        return evs, stds

    def _error_per_precision(self, column: Column, values: np.ndarray) -> np.ndarray:
        """Return ``[sweep, 1]``, the standard error at precision 1 of a column that reports none.

        If all shots agreed, the precision is that of a Pauli term, and the sum of the coefficients'
        magnitudes scales it. The other estimators that report no error add noise of just the size
        that was asked for.

        Args:
            column: The column's Pauli terms, with their coefficients.
            values: ``[sweep, variant]``, its values.
        """
        size = sum(abs(coefficient) for _, coefficient in column)
        agreed = np.isclose(np.abs(values), size, rtol=1e-12).all(axis=1)
        if values.shape[1] > 1:
            agreed |= np.ptp(values, axis=1) <= 1e-12 * size
        sampled = self._plan.summary.base_readout in ("raw", "twirled", "mitigated")
        return np.where(agreed | sampled, size, 1.0)[:, None]


def _not_finite(reading: Reading, columns: int) -> str:
    """Say which array of a reading is not finite, for an error message; or return ``""``.

    Only the first ``columns`` entries of the last axis count. The rest are the measurement bases
    that were submitted with them, whose values are never used.
    """
    for name, arrays in (("evs", [reading.evs]), ("stds", reading.stds[:1])):
        if not all(np.isfinite(array[..., :columns]).all() for array in arrays):
            return f"has NaN or infinite {name}"
    return ""
