"""What the probes of a run have found."""

from __future__ import annotations

import collections
from collections.abc import Mapping

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._analysis.readings import read
from qiskit_clp._analysis.readout import LEAST_CONTRAST, Correction, Detectors, Signs
from qiskit_clp._planning.experiment import Probe
from qiskit_clp._planning.schedule import PROBES, Entry, Schedule


class Findings:
    """The probes' results, job by job.

    Attributes:
        failed: Whether a probe has no result, or one that holds NaN.
    """

    def __init__(self, schedule: Schedule, results: Mapping[Entry, PubResult | None]) -> None:
        self._schedule = schedule
        self._job_of = {entry: n for n, job in enumerate(schedule.jobs) for entry in job}
        self.failed = False
        found: dict[tuple[int, str], list[tuple[Probe, np.ndarray, np.ndarray]]]
        found = collections.defaultdict(list)
        for number, probe in enumerate(schedule.probes):
            entry = Entry(PROBES, number)
            evs = stds = np.full(len(probe.terms), np.nan)
            if (result := results[entry]) is not None:
                evs, stds = read(result, probe.experiment, evs.shape).pooled()
            self.failed |= not np.isfinite(evs + stds).all()
            found[self._job_of[entry], probe.role].append((probe, evs, stds))
        self._detectors = {
            job: Detectors.of(
                _signs(zeros), _signs(ones) if (ones := found.get((job, "ones"))) else None
            )
            for (job, role), zeros in found.items()
            if role == "zeros"
        }

    def correction(self, pub: int) -> tuple[Correction, list[str]]:
        """Return the readout correction of a PUB, and warnings about it."""
        plan = self._schedule.pubs[pub]
        planned = Correction.planned(plan)
        wanted = plan.summary.readout == "rescale" or plan.summary.base_readout == "mitigated"
        if not (wanted and self._detectors and plan.experiments):
            return planned, []
        anywhere = next(iter(self._detectors.values()))
        by_variant = [anywhere] * len(plan.variants)
        for number, experiment in enumerate(plan.experiments):
            for variant in experiment.variants:
                by_variant[variant] = self._detectors.get(
                    self._job_of[Entry(pub, number)], anywhere
                )
        observed = plan.layouts[:, plan.recipe.supports.any(axis=0)]
        unread = {
            int(qubit)
            for found, qubits in zip(by_variant, observed, strict=True)
            for qubit in qubits[~(found.contrasts[qubits] >= LEAST_CONTRAST)]
        }
        warnings = []
        if unread:
            source = "calibration" if plan.summary.readout == "rescale" else "base estimator's own"
            warnings.append(
                f"The probes could not measure the readout of qubits {sorted(unread)}, so the "
                f"{source} correction is used there, and its error is not in stds."
            )
        return planned.measured(by_variant), warnings


def _signs(runs: list[tuple[Probe, np.ndarray, np.ndarray]]) -> Signs:
    """Pool the runs of one readout probe."""
    probe = runs[0][0]
    qubits = [qubit for _, (qubit,) in probe.terms]
    means, stds = np.full((2, probe.experiment.circuit.num_qubits), np.nan)
    stds[qubits] = np.sqrt(sum(errors**2 for *_, errors in runs)) / len(runs)
    means[qubits] = sum(evs for _, evs, _ in runs) / len(runs)
    return Signs(np.where(np.isfinite(means + stds), means, np.nan), stds)
