"""Checking that a finished plan suits the device and the base estimator that it is handed to."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Collection

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.jobs import limits_of
from qiskit_clp._base.refusals import check_service_accepts
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.walk import walk
from qiskit_clp._device.calibration import DEAD, target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._planning import checks
from qiskit_clp._records.experiment import Experiment
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.schedule import Schedule

_REMEDY = "Plan again with this estimator."
"""The last sentence of each refusal that is raised in this module."""


def check_suits(
    schedule: Schedule,
    base: BaseTraits,
    backend: BackendV2 | Target,
    sent: Collection[int] | None = None,
) -> None:
    """Refuse a plan that would fail on this base estimator and device, or give a wrong value.

    Args:
        schedule: The plan.
        base: The base estimator that is to run it.
        backend: The device, with its current calibration.
        sent: The numbers of the plan's jobs that are to be sent; by default all. A gate that has
            died does no harm to a job that has run already.
    """
    checks.check_width(target_of(backend).num_qubits, base)
    check_service_accepts(base)
    if schedule.jobs and schedule.for_sampler != base.is_sampler:
        planned, given = ("a sampler", "an estimator")[:: 1 if schedule.for_sampler else -1]
        raise CLPError(f"The plan is for {planned}, but {base.name} is {given}. {_REMEDY}")
    jobs = [job for number, job in enumerate(schedule.jobs) if sent is None or number in sent]
    experiments_of: dict[int, list[Experiment]] = collections.defaultdict(list)
    for entry in itertools.chain.from_iterable(jobs):
        experiments_of[entry.pub].append(schedule.experiment(entry))
    for number, pub in enumerate(schedule.pubs):
        _check_device(pub, experiments_of[number], backend)
        for experiment in experiments_of[number]:
            checks.check_precision(experiment.precision, base)
        _check_readout(pub, base)
    for job in jobs:
        _check_limits([schedule.experiment(entry) for entry in job], base)


def _check_limits(job: list[Experiment], base: BaseTraits) -> None:
    """Refuse a job with more shots, time or distinct precisions than the base estimator takes."""
    if (load := sum(base.load(each.shots or 0, each.shot_seconds) for each in job)) > 1:
        raise CLPError(
            f"{limits_of(base)}, but a job of the plan needs {load:.3g} times that. {_REMEDY}"
        )
    shots = max(base.billed(each.run_shots) for each in job)
    if base.max_shots and shots > base.max_shots:
        raise CLPError(
            f"{base.name} takes {base.max_shots:,} shots of a circuit, but the plan asks for "
            f"{shots:,}. {_REMEDY}"
        )
    if base.one_precision and len(precisions := {each.precision for each in job}) > 1:
        raise CLPError(
            f"{base.name} takes one precision a job, but a job of the plan has "
            f"{len(precisions)}. {_REMEDY}"
        )


def _check_readout(pub: PubPlan, base: BaseTraits) -> None:
    """Refuse a base estimator that treats readout otherwise than the one that was planned for.

    Readout error could then be corrected twice, or not at all. A base estimator whose treatment is
    not known passes, and so does one without readout error if the plan corrects none.
    """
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


def _check_device(pub: PubPlan, experiments: list[Experiment], backend: BackendV2 | Target) -> None:
    """Refuse a device of another name than the plan's, or one with a needed gate absent or dead.

    Only the gates of ``experiments``, those of the PUB that are still to be sent, are checked.
    """
    planned, name = pub.summary.backend, getattr(backend, "name", None)
    if planned and name and planned != name:
        raise CLPError(f"The plan's weights are for {planned}, but this is {name}. {_REMEDY}")
    target = target_of(backend)
    gates = {
        (step.name, qubits)
        for experiment in experiments
        for step, qubits in walk(experiment.circuit)
        if step.name != "barrier" and not step.is_control_flow()
    }
    for gate, qubits in sorted(gates):
        if not target.instruction_supported(gate, qubits):
            raise CLPError(f"The plan needs {gate} on qubits {qubits}, which is absent. {_REMEDY}")
        error = getattr(target[gate].get(qubits), "error", None) or 0
        if error >= DEAD and gate not in ("measure", "reset"):
            raise CLPError(f"The plan needs {gate} on qubits {qubits}, which is dead. {_REMEDY}")
