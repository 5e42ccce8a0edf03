"""The pass that offers the layouts and weights of the default design."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import AnalysisPass, Layout, PropertySet, Target

from qiskit_clp._circuits.compaction import completed
from qiskit_clp._circuits.given_layouts import given_layouts
from qiskit_clp._circuits.template import Template
from qiskit_clp._design import rule
from qiskit_clp._design.design import Demand
from qiskit_clp._design.features import features_of
from qiskit_clp._design.layouts import search_hint
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._device.calibration import Calibration, target_of
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, coerce_options, needs_own_twirl
from qiskit_clp._planning.strategy import candidates_for


class SelectLayouts(AnalysisPass):
    """Choose layouts and weights as :class:`~qiskit_clp.CLPEstimator` does for exact values.

    It knows no observable, and so assumes that every gate's noise affects the value.
    The circuit may be abstract or laid out, but must fit the device without routing.
    :class:`MoveToLayout` puts it on each layout, and the weighted sum of the results is the linear
    mitigated value. The pass writes:

    ``clp_layouts``
        A ``Layout`` of the circuit's qubits for each run. Idle qubits are put on spare ones.
    ``clp_weights``
        The weight of each layout.
    ``clp_error_sums``
        The sum of each layout's gate errors.
    ``clp_cycles``
        The device cycles if the layouts are their rotations, and otherwise an empty list.

    Args:
        backend: The device, as a backend or a target.
        options: ``strategy``, ``cycles``, ``layouts``, ``channels``, ``single_qubit_errors``,
            ``max_layouts``, ``max_overhead`` and ``seed`` apply.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.cx([0, 1], [1, 2])
        >>> found = {}
        >>> _ = SelectLayouts(FakeGuadalupeV2())(circuit, found)
        >>> round(sum(found["clp_weights"]), 9)
        1.0
    """

    def __init__(
        self, backend: BackendV2 | Target, options: CLPOptions | Mapping[str, Any] | None = None
    ) -> None:
        super().__init__()
        self._target = target_of(backend)
        self._options = coerce_options(options)
        if self._options.max_fold > 1:
            raise CLPError(
                f"The pass offers layouts alone, so max_fold must be 1, but is "
                f"{self._options.max_fold}. Use CLPEstimator.plan to fold."
            )
        if name := needs_own_twirl(self._options):
            raise CLPError(
                f"The pass offers layouts alone, and cannot serve {name}=True, which needs "
                "circuits of its own. Use CLPEstimator.plan."
            )

    def run(self, dag: DAGCircuit) -> None:
        """Select layouts for ``dag``."""
        if not select(dag, self._target, self._options, self.property_set):
            raise CLPError(
                "The circuit must fit working qubits of the device as it is, but fits nowhere. "
                "Run this pass after routing, or use CLPEstimator, which routes by itself."
            )


def select(dag: DAGCircuit, target: Target, options: CLPOptions, found: PropertySet) -> bool:
    """Choose layouts, and the weights of the linear value, for a circuit without routing it.

    The weights serve to cancel the first-order error, equation (1) of
    ``docs/explanation/method.rst``.

    Args:
        dag: The circuit, abstract or laid out.
        target: The device.
        options: The strategy and its settings. The extrapolator is taken to be linear.
        found: Receives ``clp_cycles``, ``clp_layouts``, ``clp_weights`` and ``clp_error_sums``.

    Returns:
        Whether the circuit fits without routing. If it does not, nothing is written.
    """
    device = Device(Calibration.read(target), options)
    template = Template.of(dag_to_circuit(dag), device, keep_measurements=True)
    given = given_layouts(
        options.layouts, template, width=dag.num_qubits(), active=template.initial
    )
    footprint = template.footprint
    problem = Problem(
        footprint, device, dataclasses.replace(options, extrapolator="linear"), layouts=given
    )
    terms = Sensitivities.everywhere(np.zeros((1, footprint.size), dtype=bool), footprint.sites())
    if (candidates := candidates_for(problem, terms, search_hint(problem, template.home))) is None:
        return False
    if (
        (protocol := candidates.protocol)
        and not candidates.needless
        and candidates.least_overhead <= problem.overhead_limit
    ):
        # One of the paper's protocols fixes the weights, so no designs need be compared.
        rows, weights, cycles = protocol.layouts, protocol.weights, protocol.cycles
    else:
        (design,) = rule.for_precisions([Demand(candidates, 1, 0.0)]).designs
        rows, weights, cycles = design.variants.layouts, design.linear_weights, design.cycles
    layouts = []
    for row in rows.tolist():
        places = completed(dict(zip(template.initial, row, strict=True)), dag.num_qubits(), device)
        layouts.append(Layout(dict(zip(dag.qubits, places, strict=True))))
    found["clp_cycles"] = [list(cycle) for cycle in cycles or ()]
    found["clp_layouts"] = layouts
    found["clp_weights"] = weights.tolist()
    found["clp_error_sums"] = features_of(footprint, device, rows).error_sums.tolist()
    return True
