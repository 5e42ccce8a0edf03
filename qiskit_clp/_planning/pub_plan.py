"""The plan of one PUB: its PUBs for the base estimator, and the way back from their results."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray, DataBin, EstimatorPub, ObservablesArray, PubResult
from qiskit.quantum_info import SparseObservable

from qiskit_clp._analysis.combination import Recipe, combine
from qiskit_clp._analysis.diagnostics import observed_cautions
from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.observables import Column

LAYOUT_KEY = "clp_layout"
"""The key under which a placed circuit's metadata names its layout."""
DIGEST_KEY = "clp_digest"
"""The key of a hash of its gates, observables and values, for PUBs may share their layouts."""


@dataclasses.dataclass(frozen=True)
class PubPlan:
    """One of the user's PUBs, expanded.

    Attributes:
        circuits: The circuit on each layout; none if every observable is a constant.
        columns: ``[group][column]``, what to measure, on slots.
        parameters: The names of the circuits' parameters.
        values: ``[sweep, group, parameter]``.
        precisions: The precision of each layout, or ``None`` to leave it to the base estimator.
        recipe: How to combine the results.
        info: The plain values behind ``metadata["clp"]``.
        circuit_metadata: That of the user's circuit.
    """

    circuits: list[QuantumCircuit]
    columns: list[list[Column]]
    parameters: tuple[str, ...]
    values: np.ndarray
    precisions: list[float] | None
    recipe: Recipe
    info: dict[str, Any]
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
        """Return the shots of each base PUB over all its settings, if precision says."""
        if self.precisions is None or not all(self.precisions):
            return None
        return [math.ceil(p**-2) * self.info["settings"] for p in self.precisions]

    def metadata(self) -> dict[str, Any]:
        """Return a fresh copy of what the plan says of this PUB."""
        shots = self.shots()
        total = None if shots is None else sum(shots)
        return copy.deepcopy({**self.info, "precisions": self.precisions, "total_shots": total})

    def base_pubs(self) -> list[EstimatorPub]:
        """Return the PUB for each layout."""
        if not self.circuits:
            return []
        size = len(self.info["layouts"][0])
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
        for number, circuit in enumerate(self.circuits):
            layout, width = self.info["layouts"][number], circuit.num_qubits
            placed = np.fromiter(
                (o.apply_layout(layout, width) for o in compact), object, len(compact)
            )
            observables = ObservablesArray(
                placed.reshape(shape[1:] or shape), width, copy=False, validate=False
            )
            precision = None if self.precisions is None else self.precisions[number]
            pubs.append(EstimatorPub(circuit, observables, bindings, precision, validate=False))
        return pubs

    def combine(self, results: Sequence[PubResult], extrapolator: str | None) -> PubResult:
        """Return the mitigated result, with any warnings listed in its metadata."""
        info, recipe = self.metadata(), self.recipe
        info["extrapolator"] = usable_extrapolator(
            extrapolator or info["extrapolator"], info["signed_rates"]
        )
        combined = combine(recipe, *self._read(results), info["extrapolator"])
        exponents = combined.decay.exponents
        info["exponential_share"] = float((exponents > 0).mean()) if exponents.size else 0.0
        info["warnings"] += observed_cautions(
            recipe,
            combined,
            info["extrapolator"],
            decaying=info["channels"] != "user",
            headroom=info["headroom"],
            uncancelled=info["uncancelled"],
        )
        names = ("evs", "stds", "evs_layouts", "stds_layouts", "evs_unmitigated")
        fields = {name: recipe.unfold(getattr(combined, name)) for name in names}
        return PubResult(
            DataBin(**fields, shape=recipe.index.shape),
            {
                "clp": info,
                "target_precision": info["target_precision"],
                "circuit_metadata": self.circuit_metadata,
            },
        )

    def _read(self, results: Sequence[PubResult]) -> tuple[np.ndarray, np.ndarray]:
        """Check the base results; return their values and errors as ``[column, sweep, layout]``."""
        sweeps = len(self.values)
        if not self.circuits:
            return (np.zeros((0, sweeps, len(self.recipe.weights))),) * 2
        evs, stds, asked = [], [], []
        for number, result in enumerate(results):
            layout = self.info["layouts"][number]
            self._check_origin(result, number)
            evs.append(self._field(result, "evs", layout))
            stds.append(self._field(result, "stds", layout))
            # The runtime's stds are the spread over its twirls, of which there may be only two.
            if "ensemble_standard_error" in result.data:
                stds[-1] = np.fmax(stds[-1], result.data.ensemble_standard_error)
            planned = None if self.precisions is None else self.precisions[number]
            asked.append(planned or result.metadata.get("target_precision") or 0.0)
        values, errors = (np.reshape(x, (len(results), sweeps, -1)).T for x in (evs, stds))
        # Some estimators add noise of the size asked for and report none. A zero on just some of
        # the layouts is different: there, every shot happened to agree.
        return values, np.where(errors.any(axis=-1, keepdims=True), errors, asked)

    def _check_origin(self, result: PubResult, number: int) -> None:
        """Compare what a result echoes of its circuit's metadata, if it echoes any."""
        echoed = result.metadata.get("circuit_metadata") or {}
        layout, digest = (
            self.info["layouts"][number],
            self.circuits[number].metadata.get(DIGEST_KEY),
        )
        if list(echoed.get(LAYOUT_KEY, layout)) != layout:
            found = f"is from {list(echoed[LAYOUT_KEY])}"
        elif echoed.get(DIGEST_KEY, digest) != digest:
            found = "is of another circuit, observable or set of parameter values"
        else:
            return
        raise CLPError(
            f"A base result should be from layout {layout} of this plan, but {found}. Pass the "
            "results of this plan's own PUBs, in their order."
        )

    def _field(self, result: PubResult, name: str, layout: list[int]) -> np.ndarray:
        value = getattr(result.data, name, np.zeros(self.shape) if name == "stds" else None)
        if value is None or np.shape(value) != self.shape:
            found = "none" if value is None else f"shape {np.shape(value)}"
            raise CLPError(
                f"The base result of layout {layout} needs {name} of shape {self.shape}, but has "
                f"{found}. Pass the results of this plan's own PUBs, in their order."
            )
        if not np.isfinite(value).all():
            raise CLPError(
                f"The base result of layout {layout} has NaN or infinite {name}, and every layout "
                "is needed. Run that entry of plan.pubs again, and combine with its new result."
            )
        return np.real(value)


def usable_extrapolator(extrapolator: str, signed_rates: bool) -> str:
    """Return the extrapolator to use: rates of either sign give no total to decay along."""
    if signed_rates and extrapolator == "exponential":
        raise CLPError(
            "extrapolator='exponential' needs rates that are all 0 or more, but channels has "
            "negative ones. Use extrapolator='linear'."
        )
    return "linear" if signed_rates else extrapolator
