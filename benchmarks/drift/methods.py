"""Each method of the drift benchmark, planned on today and run on tomorrow for a bill of shots."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from benchmarks._rivals.methods import Rivals
from benchmarks.drift.cases import FAMILIES
from benchmarks.drift.days import days_of
from benchmarks.drift.workloads import workload
from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp.simulation import ExactEstimator

OURS = {"defaults": {}, "folded": {"max_fold": 3}}
"""Our methods, as the options that select them."""

_CROSSTALK = 0.3


@dataclass
class Row:
    """What one method achieves on one case for one bill.

    Attributes:
        case: The case's name.
        family: Its family.
        qubits: Its circuit's width.
        bill: The shots allowed, over all circuits and bases; 0 for exact values.
        method: The method's name.
        setting: Which of a rival's settings this is.
        rms: The RMS error over terms and draws, infinite if the method gave no value.
        bias: The RMS over terms of the mean error.
        kept: The values as a multiple of the ideal ones, by least squares.
        shots: The shots that our plan spends.
        overhead: Its sampling overhead.
        distances: The distance of each of our values from the truth, in its ``stds_total``.
        warned: The share of our draws that gave a warning.
        warning: The first of those.
        failure: Why we gave no value.
        plan_seconds: The CPU time taken to plan.
        seconds: All the CPU time. A circuit that rivals share counts for the first of them.
    """

    case: str
    family: str
    qubits: int
    bill: int
    method: str
    setting: str = ""
    rms: float = math.inf
    bias: float | None = None
    kept: float | None = None
    shots: int | None = None
    overhead: float | None = None
    distances: list[float] = field(default_factory=list, repr=False)
    warned: float | None = None
    warning: str | None = None
    failure: str | None = None
    plan_seconds: float | None = None
    seconds: float = 0.0


class Study:
    """A case made ready to run, with its shots drawn ``draws`` times from each simulation."""

    def __init__(self, case, draws):
        self._case, self._family = case, FAMILIES[case.family]
        self._work = workload(case.kind, case.size, case.depth)
        self._today, self._tomorrow = days_of(case)
        self._draws = draws if self._family.bill else 1

    def device(self, seed=None):
        """Return the device as it really is."""
        if not self._family.bill:
            return ExactEstimator(self._today, idle_decay=True)
        return ExactEstimator(
            self._tomorrow,
            idle_decay=True,
            pauli_mix=self._case.seed("mix"),
            coherent=self._case.seed("coherent"),
            crosstalk=_CROSSTALK,
            readout=True,
            shot_noise=True,
            seed=seed,
        )

    def rival(self, method, bill):
        """Return a row for each setting of a rival, or the one row of the floor."""
        if method == "floor":
            # Only the shot noise of the ideal values, with the whole bill on the quiet copies.
            variance = np.mean(1 - self._work.exact**2) * self._work.bases / self._rivals.copies()
            return [self._row(method, bill, rms=math.sqrt(variance / bill) if bill else 0.0)]
        rows = []
        settings = self._rivals.settings(method, self._family.factors, self._family.decay)
        for name, setting in settings.items():
            start, rng = time.process_time(), np.random.default_rng(self._case.seed(method, bill))
            scores = self._scores(self._rivals.run(setting, bill, self._draws, rng))
            seconds = time.process_time() - start
            rows.append(self._row(method, bill, setting=name, seconds=seconds, **scores))
        return rows

    def ours(self, method, bill, options):
        """Return the row of our estimator, which knows only today's calibration."""
        start, device = time.process_time(), self.device(self._case.seed(method, bill))
        try:
            plan = self._plan(CLPEstimator(device, self._today, options), bill)
            plan_seconds = time.process_time() - start
            jobs = [device.run(batch)._redrawn(self._draws) for batch in plan.batches]
            results = [plan.combine(draw)[0] for draw in zip(*jobs, strict=True)]
        except CLPError as error:
            return self._row(method, bill, failure=str(error))
        values, bars = (np.array([r.data[name] for r in results]) for name in ("evs", "stds_total"))
        warnings = [result.metadata["clp"]["warnings"] for result in results]
        return self._row(
            method,
            bill,
            **self._scores(values),
            shots=plan.metadata[0]["total_shots"],
            overhead=plan.metadata[0]["sampling_overhead"],
            distances=(np.abs(values - self._work.exact) / bars.clip(1e-15)).ravel().tolist(),
            warned=float(np.mean([bool(each) for each in warnings])),
            warning=next((each[0] for each in warnings if each), None),
            plan_seconds=plan_seconds,
            seconds=time.process_time() - start,
        )

    def _plan(self, estimator, bill):
        pubs = [(self._work.circuit, self._work.terms)]
        return estimator.plan(pubs, shots=bill) if bill else estimator.plan(pubs, 0)

    @cached_property
    def _rivals(self):
        circuit, terms, _, bases = self._work
        return Rivals(circuit, terms, bases, self._today, self.device(), self._case.seed("frames"))

    def _row(self, method, bill, **found):
        return Row(self._case.name, self._case.family, self._case.size, bill, method, **found)

    def _scores(self, values):
        exact = self._work.exact
        return {
            "rms": float(np.sqrt(np.mean((values - exact) ** 2))),
            "bias": float(np.sqrt(np.mean((values.mean(axis=0) - exact) ** 2))),
            "kept": float(values.mean(axis=0) @ exact / (exact @ exact)),
        }
