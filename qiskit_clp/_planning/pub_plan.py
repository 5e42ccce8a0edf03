"""The plan of one of the user's PUBs."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np
from qiskit.primitives import BindingsArray, EstimatorPub, ObservablesArray
from qiskit.quantum_info import SparseObservable

from qiskit_clp._design.design import Variant
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.experiment import Experiment
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.summary import Summary
from qiskit_clp._pubs.observables import Column


@dataclasses.dataclass(frozen=True, kw_only=True)
class PubPlan:
    """What to run for one PUB, and the way back from the results.

    Attributes:
        variants: The variants.
        experiments: The experiments that hold them; none if every observable is a constant.
        columns: ``[group][column]``, what to measure on each variant, on slots.
        parameters: The names of the circuits' parameters.
        values: ``[sweep, group, parameter]``.
        recipe: How to combine the results.
        summary: What was decided.
        circuit_metadata: That of the user's circuit.
    """

    variants: list[Variant]
    experiments: list[Experiment]
    columns: list[list[Column]]
    parameters: tuple[str, ...]
    values: np.ndarray
    recipe: Recipe
    summary: Summary
    circuit_metadata: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each base PUB: ``(sweeps, groups, columns)``, without needless axes."""
        sweeps, groups = self.values.shape[:2]
        width = len(self.columns[0])
        if groups > 1:
            return sweeps, groups, width
        return (sweeps, width) if sweeps > 1 else (width,)

    def shots(self) -> list[int] | None:
        """Return the shots of each experiment over all its settings, if precision says."""
        each = [experiment.shots for experiment in self.experiments]
        return [n * self.summary.settings for n in each if n] if all(each) else None

    def metadata(self) -> dict[str, Any]:
        """Return what the plan says of this PUB, as new and plain values."""
        shots = self.shots()
        precisions = [experiment.precision for experiment in self.experiments]
        return {
            **copy.deepcopy(vars(self.summary)),
            "layouts": [list(variant.layout) for variant in self.variants],
            "weights": self.recipe.weights.tolist(),
            "error_sums": self.recipe.error_sums.tolist(),
            "precisions": None if None in precisions else precisions,
            "total_shots": None if shots is None else sum(shots),
        }

    def base_pubs(self) -> list[EstimatorPub]:
        """Return the PUB of each experiment."""
        if not self.experiments:
            return []
        size = len(self.variants[0].layout)
        compact = [
            SparseObservable.from_sparse_list([(*pauli, value) for pauli, value in column], size)
            for group in self.columns
            for column in group
        ]
        shape = self.shape
        bindings = BindingsArray()
        if self.parameters:
            outer = (*shape[:-1], 1) if len(shape) > 1 else ()
            values = self.values.reshape(*outer, len(self.parameters))
            bindings = BindingsArray({self.parameters: values}, outer)
        pubs = []
        for experiment in self.experiments:
            circuit, (variant,) = experiment.circuit, experiment.variants
            layout, width = list(self.variants[variant].layout), circuit.num_qubits
            placed = np.fromiter(
                (o.apply_layout(layout, width) for o in compact), object, len(compact)
            )
            observables = ObservablesArray(
                placed.reshape(shape[1:] or shape), width, copy=False, validate=False
            )
            pubs.append(
                EstimatorPub(circuit, observables, bindings, experiment.precision, validate=False)
            )
        return pubs


def usable_extrapolator(extrapolator: str, signed_rates: bool) -> str:
    """Return the extrapolator to use: rates of either sign give no total to decay along."""
    if signed_rates and extrapolator == "exponential":
        raise CLPError(
            "extrapolator='exponential' needs rates that are all 0 or more, but channels has "
            "negative ones. Use extrapolator='linear'."
        )
    return "linear" if signed_rates else extrapolator
