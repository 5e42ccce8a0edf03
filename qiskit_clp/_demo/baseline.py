"""The unmitigated run to compare with: the circuit alone, on the device's quietest layout."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, EstimatorPubLike
from qiskit.providers import BackendV2

from qiskit_clp._base.traits import inspect_base
from qiskit_clp._design.design import Demand, Design
from qiskit_clp._design.rule import Choice
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._options import CLPOptions
from qiskit_clp._plan import CLPPlan
from qiskit_clp._planning.budget import budget_of
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.planner import Planner
from qiskit_clp._pubs.coercion import coerce_pubs


def shots_of(plan: CLPPlan) -> int:
    """Return all the shots of a plan, characterisation included; 0 if its values are exact."""
    return sum(pub["total_shots"] or 0 for pub in plan.metadata)


def seconds_of(plan: CLPPlan) -> float:
    """Return the estimated QPU time of a plan, in seconds."""
    return sum(pub["qpu_seconds"] or 0.0 for pub in plan.metadata)


class Baseline:
    """Plans runs that leave gate noise in, and treat readout as a mitigated run does.

    A result's ``evs_unmitigated`` would flatter mitigation: it has only one layout's share of the
    shots, and that layout need not be the device's best.
    """

    def __init__(self, base: BaseEstimatorV2 | BaseSamplerV2, backend: BackendV2) -> None:
        traits = inspect_base(base)
        options = CLPOptions(packing=False, probes=False, extrapolator="linear")
        cache = DeviceCache(Calibration.read(backend), options, traits)
        self._planner = _QuietestPlanner(cache, traits, backend)

    def plan(
        self,
        pubs: Sequence[EstimatorPubLike],
        precision: float | None = None,
        *,
        shots: float | None = None,
    ) -> CLPPlan:
        """Return the plan that gives all shots to the quietest layout of each PUB.

        Args:
            pubs: The circuits and observables.
            precision: The precision of PUBs that name none.
            shots: A budget of shots for all PUBs together, in place of a precision.
        """
        budget = budget_of(shots, None, precision)
        return CLPPlan(self._planner.plan(coerce_pubs(pubs, precision), budget))


class _QuietestPlanner(Planner):
    """A planner that runs each PUB on its quietest layout alone, and otherwise plans as usual."""

    def _choose(self, demands: Sequence[Demand], shots: float | None) -> Choice:
        """Return designs without mitigation, with equal shots for every parameter set and basis."""
        each = (shots or 1.0) / max(sum(demand.settings for demand in demands), 1)
        reason = "this is the run to compare with"
        return Choice(
            [Design(d, each, 0.0, d.candidates.unmitigated(each), reason) for d in demands], None
        )
