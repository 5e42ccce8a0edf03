"""The pass that selects cycles and offers their rotations."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import AnalysisPass, Target

from qiskit_clp._device.calibration import target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, coerce_options
from qiskit_clp.transpiler._select_layouts import select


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
        The sum of each layout's gate errors.

    A circuit without any noisy gate gets one layout, and no cycles.

    Args:
        backend: The device, as a backend or a target.
        options: ``cycles``, ``channels``, ``single_qubit_errors``, ``max_layouts``,
            ``max_overhead`` and ``seed`` apply.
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
                "the other strategies, use SelectLayouts."
            )
        self._options = dataclasses.replace(options, strategy="cyclic")

    def run(self, dag: DAGCircuit) -> None:
        """Select cycles for ``dag``."""
        if not select(dag, self._target, self._options, self.property_set):
            raise NeedsRouting(
                "The circuit must be able to rotate round a cycle of the device, but fits none as "
                "it is. Route it along one first, with layout_method='clp', or use CLPEstimator "
                "with strategy='balanced', which needs no cycles."
            )
