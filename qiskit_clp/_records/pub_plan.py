"""The plan of one of the user's PUBs.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *slot* is an
active qubit of the circuit, which each layout puts on a physical qubit. An *experiment* is one base
PUB. It holds variants side by side, as *copies*, or it is a *reference*, which measures their
noise.

A *column* is a sum of Pauli terms that is measured on each copy. The user's parameter values lie on
two axes: all observables share each *sweep*, while each *group* has columns of its own.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BindingsArray, EstimatorPub, SamplerPub
from qiskit.quantum_info import SparseObservable

from qiskit_clp._base.sampler import Sampled
from qiskit_clp._design.slot_noise import CHANNELS
from qiskit_clp._design.variants import Variant
from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.observables import Column, magnitudes
from qiskit_clp._records.experiment import Experiment
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.summary import Summary


class Contents(NamedTuple):
    """What one experiment measures.

    Attributes:
        layouts: ``[copy, slot]``, the physical qubits.
        columns: ``[group][column]``, the sums of Pauli terms on each copy.
        measurement_bases: ``[group][basis]``, the Pauli strings that fix the bases of measurement.
        values: ``[sweep, group, parameter]``, the user's parameter values. A reference has the
            first set of them once for each of its starting states, as its sweeps.
    """

    layouts: np.ndarray
    columns: list[list[Column]]
    measurement_bases: list[list[Pauli]]
    values: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True)
class PubPlan:
    """What to run for one PUB, and how to turn the results into its values.

    Attributes:
        variants: The layout and the fold factor of each variant, in the order of every axis that is
            called ``variant``. ``recipe.injected_channels`` tells which have injected noise.
        experiments: The experiments that hold the variants, and their references; none if every
            observable is a constant.
        measurement_bases: ``[group][basis]``, Pauli strings that are submitted after the columns of
            all copies, so that the base estimator groups the terms as planned. A sampler measures
            just these.
        parameters: The names of the user's parameters.
        values: ``[sweep, group, parameter]``, their values.
        recipe: How to combine the results, as planned. Its model always has the calibration's
            features. Analysis revises a copy, and leaves this one as it is.
        summary: What the planner decided, in plain values.
        circuit_metadata: A copy of the metadata of the user's circuit.
    """

    variants: list[Variant]
    experiments: list[Experiment]
    measurement_bases: list[list[Pauli]]
    parameters: tuple[str, ...]
    values: np.ndarray
    recipe: Recipe
    summary: Summary
    circuit_metadata: dict[str, Any]

    @functools.cached_property
    def layouts(self) -> np.ndarray:
        """``[variant, slot]``, the physical qubits."""
        return np.array([variant.layout for variant in self.variants], dtype=int)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """``[variant]``, how many experiments hold each variant. They all give it equal shots."""
        variants = [variant for each in self.experiments for variant in each.variants]
        return np.bincount(np.array(variants, dtype=int), minlength=len(self.variants))

    @property
    def precisions(self) -> list[float] | None:
        """Each variant's precision over all its shots; ``None`` if the base estimator sets it."""
        asked = {v: each.pooled_precision for each in self.experiments for v in each.variants}
        if None in asked.values():
            return None
        return [float((asked[v] or 0.0) / self.shares[v] ** 0.5) for v in sorted(asked)]

    @property
    def device_width(self) -> int:
        """The number of the device's qubits. The PUB must have an experiment."""
        return self.experiments[0].circuit.num_qubits

    @property
    def width(self) -> int:
        """The number of columns that a variant has in each group."""
        return len(self.recipe.measurements.columns[0])

    def contents(self, experiment: Experiment) -> Contents:
        """Return what one of its experiments measures. A reference reads Z on every slot."""
        if not experiment.referenced:
            layouts = self.layouts[list(experiment.variants)]
            return Contents(
                layouts, self.recipe.measurements.columns, self.measurement_bases, self.values
            )
        assert self.recipe.references is not None
        slots = tuple(range(self.layouts.shape[1]))
        return Contents(
            self.layouts[list(experiment.referenced)],
            [[((("Z", (slot,)), 1.0),) for slot in slots]],
            [[("Z" * len(slots), slots)] * experiment.for_sampler],
            np.tile(self.values[:1, :1], (self.recipe.references.settings, 1, 1)),
        )

    def shape(self, experiment: Experiment) -> tuple[int, ...]:
        """Return the shape of an experiment's values in one repeat: ``(sweeps, groups, columns)``.

        A single group has no axis, and then neither has a single sweep. The last axis has the
        columns of each copy in turn, followed by the measurement bases unless a sampler runs it.
        """
        layouts, columns, measurement_bases, values = self.contents(experiment)
        sweeps, groups = values.shape[:2]
        width = len(layouts) * len(columns[0]) + (
            0 if experiment.for_sampler else len(measurement_bases[0])
        )
        if groups > 1:
            return sweeps, groups, width
        return (sweeps, width) if sweeps > 1 else (width,)

    def metadata(self) -> dict[str, Any]:
        """Return the PUB's entry of ``CLPPlan.metadata`` without costs, as fresh JSON values."""
        names = dict(enumerate(CHANNELS))
        return {
            **copy.deepcopy(vars(self.summary)),
            "layouts": [list(variant.layout) for variant in self.variants],
            "folds": [variant.fold for variant in self.variants],
            "injected": [names.get(each) for each in self.recipe.injected_channels.tolist()],
            "experiments": [list(each.variants) for each in self.experiments if each.variants],
            "weights": self.recipe.weights.tolist(),
            "error_sums": self.recipe.error_sums.tolist(),
            "precisions": self.precisions,
            "expected_observable_errors": self._observable_errors(),
        }

    def _observable_errors(self) -> Any:
        """Forecast each observable's error in its own units, as lists that broadcast to the PUB.

        The signs of its terms' errors are not known before the run, so they add in quadrature.
        """
        if (of_a_term := self.summary.expected_error) is None:
            return None
        norms = np.sqrt(magnitudes(self.recipe.measurements.coefficients, 2).sum(axis=1))
        return (of_a_term * norms[self.recipe.observable_index]).tolist()

    def sampled(self, experiment: Experiment) -> Sampled:
        """Return one of its experiments as a sampler runs it."""
        layouts, columns, measurement_bases, values = self.contents(experiment)
        return experiment.sampled(layouts, columns, measurement_bases, len(values))

    def base_pubs(self) -> list[EstimatorPub | SamplerPub]:
        """Return the base PUB of each experiment, for an estimator or a sampler as planned."""
        if any(each.for_sampler for each in self.experiments):
            return [
                each.sampler_pub(self.sampled(each), self.parameters, self.contents(each).values)
                for each in self.experiments
            ]
        pubs = []
        # The columns as observables on the slots, built once for references and once for the rest.
        compact: dict[bool, list[list[SparseObservable]]] = {}
        # Experiments without angles of their own share their bindings, by their number of repeats.
        shared: dict[int, BindingsArray] = {}
        for experiment in self.experiments:
            width, shape = experiment.circuit.num_qubits, self.shape(experiment)
            copies, columns, all_bases, values = self.contents(experiment)
            if (is_reference := bool(experiment.referenced)) not in compact:
                compact[is_reference] = [
                    [_sum_of(c, copies.shape[1]) for c in group] for group in columns
                ]
            layouts, placed = copies.tolist(), []
            for sums, measurement_bases in zip(compact[is_reference], all_bases, strict=True):
                placed += [each.apply_layout(layout, width) for layout in layouts for each in sums]
                placed += [_on_all(basis, layouts, width) for basis in measurement_bases]
            observables = np.fromiter(placed, object, len(placed)).reshape(shape[1:] or shape)
            if experiment.repeats not in shared or experiment.angles is not None:
                outer = (*shape[:-1], 1) if len(shape) > 1 else ()
                values = values.reshape(*outer, len(self.parameters))
                shared[experiment.repeats] = experiment.bindings(self.parameters, values)
            pubs.append(experiment.pub(observables, shared[experiment.repeats]))
        return pubs


def _sum_of(column: Column, size: int) -> SparseObservable:
    """Return a column as an observable on ``size`` slots."""
    return SparseObservable.from_sparse_list([(*pauli, c) for pauli, c in column], size)


def _on_all(pauli: Pauli, layouts: list[list[int]], width: int) -> SparseObservable:
    """Return the product of one Pauli string on every layout, on a device of ``width`` qubits."""
    letters, slots = pauli
    qubits = [layout[slot] for layout in layouts for slot in slots]
    return SparseObservable.from_sparse_list([(letters * len(layouts), qubits, 1)], width)


def usable_extrapolator(extrapolator: str, signed_rates: bool) -> str:
    """Return the extrapolator to use, which is ``"linear"`` if any error rate is negative.

    The user's own ``channels`` may have rates of either sign, as ``signed_rates`` tells. Their sum
    is then no measure of the noise, so there is no decay along it to undo.

    Raises:
        CLPError: If ``"exponential"`` was asked for with such rates.
    """
    if signed_rates and extrapolator == "exponential":
        raise CLPError(
            "extrapolator='exponential' needs rates that are all 0 or more, but channels has "
            "negative ones. Use extrapolator='linear'."
        )
    return "linear" if signed_rates else extrapolator


def copied(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return a deep copy of a circuit's metadata. Values that cannot be copied are shared."""

    def value_of(value: Any) -> Any:
        try:
            return copy.deepcopy(value)
        except (TypeError, copy.Error):
            return value

    return {key: value_of(value) for key, value in metadata.items()}
