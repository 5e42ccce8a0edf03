"""What the probes of a run have found.

*Probes* are short circuits that measure the device. Those of the roles ``"zeros"`` and ``"ones"``
read qubits out in that state, and may be in every job. Those of the role ``"gates"`` repeat gates,
and are all in one job. Readout turns a qubit's sign into ``contrast * sign + offset`` on average,
and ``Detectors`` holds those two numbers for each physical qubit. A *variant* is the circuit on one
layout, as it is, folded or with injected noise.
"""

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
"""A probe, and the value and the standard error of each of its terms. A missing value is NaN."""


class ProbeResults:
    """The results of a run's probes, which all its PUBs share.

    Args:
        schedule: The plan of the run.
        results: The base result of each entry of its jobs, or ``None`` where there is none.

    Attributes:
        measured: The fit of the gate probes; ``None`` if there are none, or they failed.
    """

    def __init__(self, schedule: Schedule, results: Mapping[Entry, PubResult | None]) -> None:
        self._schedule = schedule
        self._job_of = {entry: n for n, job in enumerate(schedule.jobs) for entry in job}
        # The probes' values, by the number of their job and by their role.
        self._runs: dict[tuple[int, str], list[_ProbeValues]] = collections.defaultdict(list)
        for number, probe in enumerate(schedule.probes):
            entry = Entry(PROBES, number)
            evs = stds = np.full(len(probe.terms), np.nan)
            if (result := results[entry]) is not None:
                evs, stds = read(result, probe.experiment, evs.shape).pooled()
            evs = np.where(np.isfinite(evs + stds), evs, np.nan)
            self._runs[self._job_of[entry], probe.role].append((probe, evs, stds))
        self._readout_jobs = {job for job, role in self._runs if role == "zeros"}
        self._detectors = functools.cache(self._pooled)
        self._gates_job = next((job for job, role in self._runs if role == "gates"), None)
        self.measured = self._fit()

    def readout(self, pub: int) -> tuple[Correction, list[list[int]]]:
        """Return the readout correction of the PUB with this index.

        Each variant takes the readout that was measured in its own jobs, or in all jobs if its own
        have no readout probes. Without any, or if no correction is wanted, the planned one stands.

        Returns:
            The correction; and for each variant, the observed physical qubits whose readout the
            probes missed or found too poor to undo.
        """
        plan = self._schedule.pubs[pub]
        planned = Correction.planned(plan)
        wanted = plan.summary.readout == "rescale" or plan.summary.base_readout == "mitigated"
        if not (wanted and self._readout_jobs and plan.experiments):
            return planned, [[] for _ in plan.variants]
        jobs: list[set[int]] = [set() for _ in plan.variants]
        for number, experiment in enumerate(plan.experiments):
            for variant in experiment.variants:
                jobs[variant].add(self._job_of[Entry(pub, number)])
        # A variant that is shared among jobs has the mean of their readouts.
        pools = [tuple(sorted(each & self._readout_jobs or self._readout_jobs)) for each in jobs]
        by_variant = [self._detectors(pool) for pool in pools]
        observed = plan.layouts[:, plan.recipe.measurements.supports.any(axis=0)]
        unread = [
            qubits[~(found.contrasts[qubits] >= LEAST_CONTRAST)].tolist()
            for found, qubits in zip(by_variant, observed, strict=True)
        ]
        return planned.measured(by_variant), unread

    def detectors(self, pub: int, experiment: int) -> Detectors | None:
        """Return the readout that was measured in the job of one of a PUB's experiments.

        If that job has no readout probes, those of all jobs are pooled. If no job has any, the
        result is ``None``.
        """
        own = {self._job_of[Entry(pub, experiment)]} & self._readout_jobs
        return (
            self._detectors(tuple(sorted(own or self._readout_jobs)))
            if self._readout_jobs
            else None
        )

    def readout_errors(self, base_readout: str) -> dict[int, float]:
        """Return the readout error of each physical qubit, as the job of the gate probes found it.

        The result is empty without such a job, or if ``base_readout`` says that the base estimator
        mitigates readout error or has none.
        """
        if self._gates_job is None or base_readout in ("mitigated", "absent"):
            return {}
        errors = np.maximum(1 - self._detectors((self._gates_job,)).contrasts, 0) / 2
        return {qubit: float(error) for qubit, error in enumerate(errors) if np.isfinite(error)}

    def report(self, base_readout: str) -> dict[str, Any] | None:
        """Return ``metadata["clp"]["measured_errors"]``, or ``None`` without a fit of gate probes.

        ``base_readout`` is as for :meth:`readout_errors`.
        """
        measured, probe_table, job = self.measured, self._schedule.probe_table, self._gates_job
        if measured is None or probe_table is None or job is None:
            return None
        qubits = measured.qubits[:, None]
        gates = measured.two_qubit
        # The probes may count one-qubit pulses with a gate that the device's report leaves out.
        # Their error is taken off, so that the measured and the reported error compare.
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
                error_entry([qubit], reported, errors[qubit], stds[qubit], dead=False)
                for qubit, reported in zip(measured.qubits.tolist(), reported_readout, strict=True)
                if qubit in errors
            ]
        return found

    def report_with(self, pub: int, edges: list[dict[str, Any]]) -> dict[str, Any]:
        """Return ``metadata["clp"]["measured_errors"]`` for a PUB with references.

        Args:
            pub: The PUB's index.
            edges: The entries under ``"two_qubit"``, from ``ReferenceResults.edge_rows``. The
                probes add only those under ``"readout"``.
        """
        plan = self._schedule.pubs[pub]
        found = {"two_qubit": edges, "one_qubit": [], "t1_rate": [], "t2_rate": [], "readout": []}
        if plan.summary.base_readout in ("raw", "twirled") and (
            detectors := self.detectors(pub, 0)
        ):
            qubits, first = np.unique(plan.layouts, return_index=True)
            reported = plan.recipe.readout_errors.ravel()[first]
            errors = np.maximum(1 - detectors.contrasts[qubits], 0) / 2
            stds = np.linalg.norm(detectors.errors[:, 0, qubits], axis=0) / 2
            found["readout"] = [
                error_entry([qubit], given or np.nan, error, std, dead=False)
                for qubit, given, error, std in zip(
                    qubits.tolist(), reported, errors, stds, strict=True
                )
                if np.isfinite(error)
            ]
        return found

    def _pooled(self, jobs: tuple[int, ...]) -> Detectors:
        """Return the readout that the probes of the jobs with these numbers show together."""
        zeros, ones = (
            [run for job in jobs for run in self._runs.get((job, role), ())]
            for role in ("zeros", "ones")
        )
        return Detectors.of(_signs(zeros), _signs(ones) if ones else None)

    def _fit(self) -> Measured | None:
        """Fit the gate probes; or return ``None`` if there are none, or any value is missing."""
        probe_table, job = self._schedule.probe_table, self._gates_job
        if probe_table is None or job is None:
            return None
        runs = self._runs[job, "gates"]
        values = np.concatenate([evs for _, evs, _ in runs])
        signs = np.array([_signs(self._runs[job, role]) for role in ("zeros", "ones")])
        readout_values, readout_stds = signs[..., probe_table.qubits].swapaxes(0, 1)
        # Half a set of probes would give some layouts measured errors and others stale ones.
        if np.isnan(values).any() or np.isnan(readout_values).any():
            return None
        precisions = [
            each[0][0].experiment.pooled_precision for each in (runs, self._runs[job, "zeros"])
        ]
        shots, readout_shots = (precision**-2 if precision else None for precision in precisions)
        measured = fit_probes(
            probe_table,
            values,
            np.concatenate([stds for *_, stds in runs]),
            readout_values=readout_values,
            readout_stds=readout_stds,
            shots=shots,
            readout_shots=readout_shots,
        )
        return measured


def _signs(runs: list[_ProbeValues]) -> np.ndarray:
    """Pool readout probes of one role into ``[2, qubit]``: the mean sign, and its standard error.

    The last axis covers the whole device, with NaN for the qubits that were not read.
    """
    count, total, squares = np.zeros((3, runs[0][0].experiment.circuit.num_qubits))
    for probe, evs, stds in runs:
        qubits = [qubit for _, (qubit,) in probe.terms]
        count[qubits] += 1
        total[qubits] += evs
        squares[qubits] += stds**2
    count[count == 0] = np.nan
    return np.array([total, np.sqrt(squares)]) / count


def _rows(sites: np.ndarray, rates: MeasuredRates) -> list[dict[str, Any]]:
    """Return the entries of ``measured_errors`` for one kind of rate; none if it was not probed.

    ``sites`` is ``[site, qubit]``, the one or two physical qubits that each rate belongs to.
    """
    if np.isnan(rates.estimate).all():
        return []
    columns = sites.tolist(), rates.reported, rates.mean, rates.std, rates.dead
    return [error_entry(*values, dead=dead) for *values, dead in zip(*columns, strict=False)]


def error_entry(
    qubits: list[int], reported: float, measured: float, std: float, *, dead: bool
) -> dict[str, Any]:
    """Return one entry of ``measured_errors`` in JSON values, with ``None`` if unreported."""
    return {
        "qubits": qubits,
        "reported": float(reported) if np.isfinite(reported) else None,
        "measured": float(measured),
        "std": float(std),
        "dead": bool(dead),
    }
