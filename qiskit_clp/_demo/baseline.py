"""What mitigation is compared with: the circuit alone on the device's quietest layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from qiskit.primitives import BaseEstimatorV2, EstimatorPubLike
from qiskit.providers import BackendV2

from qiskit_clp._base.traits import inspect_base
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.problem import Problem
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._options import CLPOptions
from qiskit_clp._plan import CLPPlan
from qiskit_clp._planning.planner import Planner
from qiskit_clp._planning.search import Search, Solution
from qiskit_clp._pubs.coercion import coerce_pubs


class Baseline:
    """Plans runs that leave gate noise in, and treat readout as a mitigated run does.

    A result's ``evs_unmitigated`` would flatter mitigation: it has only one layout's share of the
    shots, and that layout need not be the device's best.
    """

    def __init__(self, base: BaseEstimatorV2, backend: BackendV2) -> None:
        traits = inspect_base(base)
        options = CLPOptions(packing=False, probes=False, extrapolator="linear")
        search = _QuietestSearch(Calibration.read(backend), options, traits)
        self._planner = Planner(search, traits, backend)

    def plan(self, pubs: Sequence[EstimatorPubLike], precision: float) -> CLPPlan:
        """Return the plan that gives all shots to one layout of each PUB."""
        return CLPPlan(self._planner.plan(coerce_pubs(pubs, precision)))


class _QuietestSearch(Search):
    def solve(self, template: Template, problem: Problem) -> tuple[Template, Solution]:
        return super().solve(template, dataclasses.replace(problem, alone=True))
