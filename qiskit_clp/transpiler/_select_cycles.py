"""The pass that selects cycles and offers their rotations."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import AnalysisPass, Layout, Target

from qiskit_clp._circuits.relabel import completed
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.problem import Conditions, Problem
from qiskit_clp._design.strategy import find_design
from qiskit_clp._device.calibration import Calibration, target_of
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, coerce_options
from qiskit_clp._planning.context import BAD_READOUT


class NeedsRouting(CLPError):
    """The circuit fits no cycle as it is."""


class SelectCycles(AnalysisPass):
    """Choose device cycles for the circuit, as ``strategy="cyclic"`` does, and list its rotations.

    The circuit may be abstract or laid out, but must fit the cycles without routing. The pass
    writes:

    ``clp_cycles``
        The cycles, as lists of physical qubits.
    ``clp_layouts``
        A ``Layout`` of the circuit's qubits for every rotation, cycle by cycle. Idle qubits are
        put on spare physical ones.
    ``clp_weights``
        The weight of each layout in the mitigated value.
    ``clp_error_sums``
        The total error of each layout.

    A circuit without any noisy gate gets one layout, and no cycles.

    Args:
        backend: The device, as a backend or a target.
        options: ``cycles``, ``channels``, ``single_qubit_errors``, the bounds and ``seed`` apply.
    """

    def __init__(
        self, backend: BackendV2 | Target, options: CLPOptions | Mapping[str, Any] | None = None
    ) -> None:
        super().__init__()
        self._target = target_of(backend)
        options = coerce_options(options)
        if options.strategy not in ("auto", "cyclic"):
            raise CLPError(
                f"Selecting cycles needs strategy='cyclic', but it is {options.strategy!r}. For "
                "the other strategies, use CLPEstimator.plan."
            )
        self._options = dataclasses.replace(options, strategy="cyclic")

    def run(self, dag: DAGCircuit) -> None:
        """Select cycles for ``dag``."""
        device = Device(Calibration.read(self._target), self._options)
        circuit = dag_to_circuit(dag)
        template = Template.of(circuit, device, keep_measurements=True)
        conditions = Conditions(worst_readout=BAD_READOUT)
        design = find_design(Problem(template.footprint, device, self._options, conditions))
        if design is None:
            raise NeedsRouting(
                "The circuit must be able to rotate round a cycle of the device, but fits none as "
                "it is. Route it along one first, with layout_method='clp', or use CLPEstimator "
                "with strategy='balanced', which needs no cycles."
            )
        layouts = []
        for row in design.layouts.tolist():
            places = completed(
                dict(zip(template.initial, row, strict=True)), circuit.num_qubits, device
            )
            layouts.append(Layout(dict(zip(dag.qubits, places, strict=True))))
        self.property_set["clp_cycles"] = [list(cycle) for cycle in design.cycles or ()]
        self.property_set["clp_layouts"] = layouts
        self.property_set["clp_weights"] = design.weights.tolist()
        self.property_set["clp_error_sums"] = design.features.error_sums.tolist()
