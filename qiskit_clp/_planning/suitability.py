"""Checking that a finished plan suits the device and the base estimator that it is handed to."""

from __future__ import annotations

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.jobs import limits_of
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.walk import walk
from qiskit_clp._device.calibration import DEAD, target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._planning import checks
from qiskit_clp._planning.experiment import Experiment
from qiskit_clp._planning.pub_plan import PubPlan
from qiskit_clp._planning.schedule import Schedule

_REMEDY = "Plan again with this estimator."


def check_suits(schedule: Schedule, base: BaseTraits, backend: BackendV2 | Target) -> None:
    """Refuse a plan that would fail there, or give a wrong value."""
    checks.check_width(target_of(backend).num_qubits, base)
    for pub in schedule.pubs:
        _check_device(pub, backend)
        for experiment in pub.experiments:
            checks.check_precision(experiment.precision, base)
        _check_readout(pub, base)
    for job in schedule.jobs:
        _check_limits([schedule.experiment(entry) for entry in job], base)
    for job in schedule.jobs if base.one_precision else ():
        precisions = {schedule.experiment(entry).precision for entry in job}
        if len(precisions) > 1:
            raise CLPError(
                f"{base.name} takes one precision a job, but a job of the plan has "
                f"{len(precisions)}. {_REMEDY}"
            )


def _check_limits(job: list[Experiment], base: BaseTraits) -> None:
    if (load := sum(base.load(each.shots or 0, each.shot_seconds) for each in job)) > 1:
        raise CLPError(
            f"{limits_of(base)}, but a job of the plan needs {load:.3g} times that. {_REMEDY}"
        )
    shots = max(base.shots(each.precision or 0.0) for each in job)
    if base.max_shots and shots > base.max_shots:
        raise CLPError(
            f"{base.name} takes {base.max_shots:,} shots of a circuit, but the plan asks for "
            f"{shots:,}. {_REMEDY}"
        )


def _check_readout(pub: PubPlan, base: BaseTraits) -> None:
    planned, rescales = pub.summary.base_readout, pub.summary.readout == "rescale"
    if not pub.experiments or base.readout in (planned, "unknown"):
        return
    if planned == "unknown":
        suits = base.readout in (("raw", "twirled") if rescales else ("absent", "mitigated"))
    else:
        suits = base.readout == "absent" and not rescales
    if not suits:
        raise CLPError(
            f"The plan {'corrects' if rescales else 'does not correct'} readout error, for a base "
            f"estimator in which that is {planned}, but in this {base.name} it is {base.readout}. "
            f"{_REMEDY}"
        )


def _check_device(pub: PubPlan, backend: BackendV2 | Target) -> None:
    planned, name = pub.summary.backend, getattr(backend, "name", None)
    if planned and name and planned != name:
        raise CLPError(f"The plan's weights are for {planned}, but this is {name}. {_REMEDY}")
    target = target_of(backend)
    gates = {
        (step.name, qubits)
        for experiment in pub.experiments
        for step, qubits in walk(experiment.circuit)
        if step.name != "barrier" and not step.is_control_flow()
    }
    for gate, qubits in sorted(gates):
        if not target.instruction_supported(gate, qubits):
            raise CLPError(f"The plan needs {gate} on qubits {qubits}, which is absent. {_REMEDY}")
        error = getattr(target[gate].get(qubits), "error", None) or 0
        if error >= DEAD and gate not in ("measure", "reset"):
            raise CLPError(f"The plan needs {gate} on qubits {qubits}, which is dead. {_REMEDY}")
