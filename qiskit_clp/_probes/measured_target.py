"""A target with the errors that the probes measured."""

from __future__ import annotations

import copy
import dataclasses
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._device.calibration import DEAD, Calibration, own_error
from qiskit_clp._device.synthesis import VIRTUAL, Pulses
from qiskit_clp._probes.table import Measured, MeasuredRates

_MEASURED = re.compile(r" ?\(errors measured by qiskit-clp(?: with (\d+) shots)?\)$")
"""Matches the note that ``mark_measured`` puts at the end of a target's description."""
_UNSTATED_SHOTS = 20_000
"""The shots assumed for a note that names none, as those of version 0.2 do: the default number."""


def updated_target(
    calibration: Calibration,
    measured: Measured,
    readout_errors: Mapping[int, float],
    *,
    layered: bool = False,
    pulses: Pulses | None = None,
) -> Target:
    """Return a copy of the calibration's target that reports the measured errors.

    The probes measure one gate on each qubit and edge. The others there, such as ``x`` beside
    ``sx`` or the same gate turned round, keep their reported ratio to it. Dead gates get an error
    of 1, and whatever was not probed stays as it is.

    Args:
        calibration: The calibration that the probes were made from.
        measured: The fit of the probes.
        readout_errors: The readout error of each physical qubit for which it is known.
        layered: Whether to report two-qubit errors as IBM does, with a layer of one-qubit gates.
        pulses: The one-qubit pulses of the twirl, if the probes were twirled. Each two-qubit gate
            was then measured together with the pulses before it, whose error is taken off.
    """
    target = copy.deepcopy(calibration.target)
    errors: dict[str, dict[tuple[int, ...], float]] = {}
    for sites, rates in (
        (measured.qubits[:, None], measured.one_qubit),
        (measured.edges, measured.two_qubit),
    ):
        if pulses and rates is measured.two_qubit:
            rates = _without_pulses(measured, pulses)
        for name in calibration.gates(sites.shape[1]):
            errors[name] = dict(_gate_errors(calibration, name, sites.tolist(), rates))
    if layered:
        records = {
            name: {
                q: r._replace(error=errors.get(name, {}).get(q, r.error)) for q, r in each.items()
            }
            for name, each in calibration.records.items()
        }
        reported = dataclasses.replace(calibration, records=records).with_pulse_layer().records
        for name in calibration.gates(2):
            errors[name] = {qubits: reported[name][qubits].error or 0.0 for qubits in errors[name]}
    errors["measure"] = {
        (int(qubit),): float(error)
        for qubit, error in readout_errors.items()
        if math.isfinite(error) and (qubit,) in calibration.records.get("measure", {})
    }
    if any(None in target[name] for name, changes in errors.items() if changes):
        target = _with_explicit_qubits(target, calibration)
    for name, changes in errors.items():
        for qubits, error in changes.items():
            properties = InstructionProperties(calibration.records[name][qubits].duration, error)
            target.update_instruction_properties(name, qubits, properties)
    if measured.t1_rate.mean.size:
        target.qubit_properties = _lifetimes(target, measured)
    return target


def mark_measured(target: Target, shots: int) -> Target:
    """Note in a target's description that its errors come from probes, and return it."""
    before = _MEASURED.sub("", target.description or "")
    target.description = f"{before} (errors measured by qiskit-clp with {shots} shots)".strip()
    return target


def measured_shots(target: Target) -> int:
    """Return the shots of the probes that gave a target's errors, or 0 if none did."""
    found = _MEASURED.search(target.description or "")
    return int(found[1] or _UNSTATED_SHOTS) if found else 0


def _without_pulses(measured: Measured, pulses: Pulses) -> MeasuredRates:
    """Return the errors of the two-qubit gates alone, given those of a twirl's units.

    A unit is a two-qubit gate with the ``pulses`` before it on both qubits. Only ``reported`` and
    ``mean`` are changed.
    """
    sides, units, single = (
        np.searchsorted(measured.qubits, measured.edges),
        measured.two_qubit,
        measured.one_qubit,
    )
    return dataclasses.replace(
        units,
        reported=units.reported
        - pulses.in_unit * np.nan_to_num(single.reported)[sides].sum(axis=1),
        mean=own_error(units.mean, pulses.in_unit * single.mean[sides].sum(axis=1)),
    )


def _gate_errors(
    calibration: Calibration, name: str, sites: list[list[int]], rates: MeasuredRates
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield the qubits and the new error of a gate on each probed site, either way round.

    A gate that is reported dead stays so, and a virtual gate without an error gets none.

    Args:
        calibration: The calibration that the probes were made from.
        name: A gate with as many qubits as the sites have.
        sites: The physical qubits of each probed qubit or edge.
        rates: The fit of the probed gate on those sites.
    """
    records = calibration.records[name]
    for site, reported, mean, dead in zip(
        sites, rates.reported, rates.mean, rates.dead, strict=True
    ):
        for qubits in {tuple(site), tuple(site[::-1])} & records.keys():
            old = records[qubits].error
            if (old or 0) >= DEAD or (not old and name in VIRTUAL):
                continue
            ratio = old / reported if old is not None and reported > 0 else 1.0
            yield qubits, 1.0 if dead else min(float(mean * ratio), 1.0)


def _lifetimes(target: Target, measured: Measured) -> list[QubitProperties]:
    """Return the properties of all qubits, with T1 and T2 in seconds replaced where measured."""
    qubits = [
        QubitProperties(*(getattr(old, name, None) for name in ("t1", "t2", "frequency")))
        for old in target.qubit_properties or [None] * target.num_qubits
    ]
    for name, rates in (("t1", measured.t1_rate), ("t2", measured.t2_rate)):
        for qubit, estimate, rate in zip(measured.qubits, rates.estimate, rates.mean, strict=True):
            if math.isfinite(estimate):
                setattr(qubits[qubit], name, float(1 / rate) if rate > 0 else None)
    for qubit in measured.qubits:
        # Two separate estimates can break a bound that every qubit obeys, and simulators check.
        if qubits[qubit].t1 and qubits[qubit].t2:
            qubits[qubit].t2 = min(qubits[qubit].t2, 2 * qubits[qubit].t1)
    return qubits


def _with_explicit_qubits(target: Target, calibration: Calibration) -> Target:
    """Copy a target, listing the qubits of instructions that it offers everywhere at once.

    Such an instruction has one set of properties for all qubits, so no qubit's error could be
    changed alone.
    """
    settings = (
        "description num_qubits dt granularity min_length pulse_alignment acquire_alignment "
        "qubit_properties concurrent_measurements"
    )
    result = Target(**{name: getattr(target, name) for name in settings.split()})
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        properties = None if isinstance(operation, type) else dict(target[name])
        if properties and None in properties and name in calibration.records:
            properties = dict.fromkeys(calibration.records[name], properties[None])
        result.add_instruction(operation, properties, name=name)
    return result
