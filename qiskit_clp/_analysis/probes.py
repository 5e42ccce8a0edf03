"""What the probes of a run have found."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._analysis.readings import read
from qiskit_clp._analysis.readout import Correction
from qiskit_clp._device.calibration import own_error
from qiskit_clp._probes.fit import fit_probes
from qiskit_clp._probes.readout import LEAST_CONTRAST, Detectors
from qiskit_clp._probes.table import Measured, MeasuredRates
from qiskit_clp._records.experiment import Probe
from qiskit_clp._records.schedule import PROBES, Entry, Schedule

_ProbeValues = tuple[Probe, np.ndarray, np.ndarray]
"""A probe, and the value and the standard error of each of its terms."""


class ProbeResults:
    """The probes' results.

    Attributes:
        measured: The fit of the gate probes; ``None`` if there are none, or they failed.
    """

    def __init__(self, schedule: Schedule, results: Mapping[Entry, PubResult | None]) -> None:
        self._schedule = schedule
        self._job_of = {entry: n for n, job in enumerate(schedule.jobs) for entry in job}
        self._runs: dict[tuple[int, str], list[_ProbeValues]] = collections.defaultdict(list)
        for number, probe in enumerate(schedule.probes):
            entry = Entry(PROBES, number)
            evs = stds = np.full(len(probe.terms), np.nan)
            if (result := results[entry]) is not None:
                evs, stds = read(result, probe.experiment, evs.shape).pooled()
            evs = np.where(np.isfinite(evs + stds), evs, np.nan)
            self._runs[self._job_of[entry], probe.role].append((probe, evs, stds))
        self._read_in = {job for job, role in self._runs if role == "zeros"}
        self._detectors = functools.cache(self._pooled)
        self._gates_job = next((job for job, role in self._runs if role == "gates"), None)
        self.measured = self._fit()

    def readout(self, pub: int) -> tuple[Correction, list[list[int]]]:
        """Return a PUB's readout correction, and each variant's qubits that gave no signal."""
        plan = self._schedule.pubs[pub]
        planned = Correction.planned(plan)
        wanted = plan.summary.readout == "rescale" or plan.summary.base_readout == "mitigated"
        if not (wanted and self._read_in and plan.experiments):
            return planned, [[] for _ in plan.variants]
        jobs: list[set[int]] = [set() for _ in plan.variants]
        for number, experiment in enumerate(plan.experiments):
            for variant in experiment.variants:
                jobs[variant].add(self._job_of[Entry(pub, number)])
        # A variant that is shared among jobs has the mean of their readouts.
        pools = [tuple(sorted(each & self._read_in or self._read_in)) for each in jobs]
        by_variant = [self._detectors(pool) for pool in pools]
        observed = plan.layouts[:, plan.recipe.measurements.supports.any(axis=0)]
        unread = [
            qubits[~(found.contrasts[qubits] >= LEAST_CONTRAST)].tolist()
            for found, qubits in zip(by_variant, observed, strict=True)
        ]
        return planned.measured(by_variant), unread

    def detectors(self, pub: int, experiment: int) -> Detectors | None:
        """Return the readout in an experiment's job, or ``None`` if it was nowhere measured."""
        own = {self._job_of[Entry(pub, experiment)]} & self._read_in
        return self._detectors(tuple(sorted(own or self._read_in))) if self._read_in else None

    def readout_errors(self, base_readout: str) -> dict[int, float]:
        """Return each probed qubit's readout error, unless the base estimator hides it."""
        if self._gates_job is None or base_readout in ("mitigated", "absent"):
            return {}
        errors = np.maximum(1 - self._detectors((self._gates_job,)).contrasts, 0) / 2
        return {qubit: float(error) for qubit, error in enumerate(errors) if np.isfinite(error)}

    def report(self, base_readout: str) -> dict[str, Any] | None:
        """Return measured against reported errors, in plain values."""
        measured, probe_table, job = self.measured, self._schedule.probe_table, self._gates_job
        if measured is None or probe_table is None or job is None:
            return None
        qubits = measured.qubits[:, None]
        gates = measured.two_qubit
        if (pulses := np.nan_to_num(gates.reported - probe_table.reported)).any():
            mean = np.where(gates.dead, gates.mean, own_error(gates.mean, pulses))
            gates = dataclasses.replace(gates, reported=probe_table.reported, mean=mean)
        found = {
            "two_qubit": _rows(measured.edges, gates),
            "one_qubit": _rows(qubits, measured.one_qubit),
            "t1_rate": _rows(qubits, measured.t1_rate),
            "t2_rate": _rows(qubits, measured.t2_rate),
            "readout": [],
        }
        if errors := self.readout_errors(base_readout):
            reported_readout = (1 - probe_table.contrast) / 2
            stds = np.linalg.norm(self._detectors((job,)).errors[:, 0], axis=0) / 2
            found["readout"] = [
                _row([qubit], reported, errors[qubit], stds[qubit], dead=False)
                for qubit, reported in zip(measured.qubits.tolist(), reported_readout, strict=True)
                if qubit in errors
            ]
        return found

    def report_with(self, pub: int, edges: list[dict[str, Any]]) -> dict[str, Any]:
        """Return the same for a PUB whose references have measured these edges."""
        plan = self._schedule.pubs[pub]
        found = {"two_qubit": edges, "one_qubit": [], "t1_rate": [], "t2_rate": [], "readout": []}
        if plan.summary.base_readout in ("raw", "twirled") and (read_in := self.detectors(pub, 0)):
            qubits, first = np.unique(plan.layouts, return_index=True)
            reported = plan.recipe.readout_errors.ravel()[first]
            errors = np.maximum(1 - read_in.contrasts[qubits], 0) / 2
            stds = np.linalg.norm(read_in.errors[:, 0, qubits], axis=0) / 2
            found["readout"] = [
                _row([qubit], given or np.nan, error, std, dead=False)
                for qubit, given, error, std in zip(
                    qubits.tolist(), reported, errors, stds, strict=True
                )
                if np.isfinite(error)
            ]
        return found

    def _pooled(self, jobs: tuple[int, ...]) -> Detectors:
        """Return the readout that these jobs show together."""
        zeros, ones = (
            [run for job in jobs for run in self._runs.get((job, role), ())]
            for role in ("zeros", "ones")
        )
        return Detectors.of(_signs(zeros), _signs(ones) if ones else None)

    def _fit(self) -> Measured | None:
        probe_table, job = self._schedule.probe_table, self._gates_job
        if probe_table is None or job is None:
            return None
        runs = self._runs[job, "gates"]
        values = np.concatenate([evs for _, evs, _ in runs])
        signs = np.array([_signs(self._runs[job, role]) for role in ("zeros", "ones")])
        references, reference_stds = signs[..., probe_table.qubits].swapaxes(0, 1)
        # Half a set of probes would give some layouts measured errors and others stale ones.
        if np.isnan(values).any() or np.isnan(references).any():
            return None
        precisions = [
            each[0][0].experiment.pooled_precision for each in (runs, self._runs[job, "zeros"])
        ]
        shots, reference_shots = (precision**-2 if precision else None for precision in precisions)
        measured = fit_probes(
            probe_table,
            values,
            np.concatenate([stds for *_, stds in runs]),
            references=references,
            reference_stds=reference_stds,
            shots=shots,
            reference_shots=reference_shots,
        )
        return measured


def _signs(runs: list[_ProbeValues]) -> np.ndarray:
    """Pool the runs of one readout probe into ``[2, qubit]``: the mean sign, and its error."""
    count, total, squares = np.zeros((3, runs[0][0].experiment.circuit.num_qubits))
    for probe, evs, stds in runs:
        qubits = [qubit for _, (qubit,) in probe.terms]
        count[qubits] += 1
        total[qubits] += evs
        squares[qubits] += stds**2
    count[count == 0] = np.nan
    return np.array([total, np.sqrt(squares)]) / count


def _rows(sites: np.ndarray, rates: MeasuredRates) -> list[dict[str, Any]]:
    if np.isnan(rates.estimate).all():
        return []
    columns = sites.tolist(), rates.reported, rates.mean, rates.std, rates.dead
    return [_row(*values, dead=dead) for *values, dead in zip(*columns, strict=False)]


def _row(
    qubits: list[int], reported: float, measured: float, std: float, *, dead: bool
) -> dict[str, Any]:
    return {
        "qubits": qubits,
        "reported": float(reported) if np.isfinite(reported) else None,
        "measured": float(measured),
        "std": float(std),
        "dead": bool(dead),
    }
