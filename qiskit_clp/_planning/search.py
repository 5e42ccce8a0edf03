"""A circuit together with its design, and what follows from the two for any observable."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._analysis.diagnostics import trends_of
from qiskit_clp._circuits.relabel import place
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import features_of
from qiskit_clp._design.problem import Problem


@dataclasses.dataclass(frozen=True, eq=False)
class Placement:
    """A template, its design, and the problem that the design solves.

    Its properties are shared between plans, so hand out copies.
    """

    template: Template
    problem: Problem
    design: Design

    @functools.cached_property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuit on each layout."""
        template = self.template
        return [
            place(template.circuit, template.footprint, template.device, layout)
            for layout in self.design.layouts.tolist()
        ]

    @functools.cached_property
    def trends(self) -> np.ndarray:
        """A basis of the ways in which calibration lets a value vary over the layouts."""
        design, conditions = self.design, self.problem.conditions
        device = self.problem.device
        features = [features_of(self.problem.footprint, device.in_full, design.layouts).values]
        if conditions.noisy_readout:
            features.append(device.readout[design.layouts])
        if conditions.readout_offsets is not None:
            features.append(np.array(conditions.readout_offsets)[design.layouts])
        return trends_of(np.concatenate(features, axis=1), design.features.error_sums)

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """The part of the metadata that comes from here."""
        design, channels = self.design, self.problem.device.channels
        bound, uniform_bound = design.bias_bounds(self.problem)
        return {
            "strategy": design.strategy,
            "reason": design.reason,
            "channels": channels.name,
            "single_qubit_errors": bool(channels.qubit_channels),
            "signed_rates": design.features.signed,
            "qubits": list(self.template.initial[: design.layouts.shape[1]]),
            "layouts": design.layouts.tolist(),
            "cycles": design.cycles and [list(cycle) for cycle in design.cycles],
            "weights": design.weights.tolist(),
            "error_sums": design.features.error_sums.tolist(),
            "sampling_overhead": design.overhead,
            "uncancelled": design.uncancelled,
            "bias_bound": bound,
            "bias_bound_uniform": uniform_bound,
            "notes": list(self.template.notes),
        }
