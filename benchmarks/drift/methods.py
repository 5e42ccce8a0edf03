"""Each method of the drift benchmark, planned on today and run on tomorrow for a bill of shots."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from benchmarks._rivals.methods import Rivals
from benchmarks.drift.cases import FAMILIES
from benchmarks.drift.days import days_of
from benchmarks.drift.learned import learned_noise, only_learned_gates
from benchmarks.drift.workloads import workload
from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp.simulation import ExactEstimator

OURS = {"defaults": {}, "folded": {"max_fold": 3}}
"""Our methods, as the options that select them."""

_CROSSTALK = 0.3
_MISS = 3
"""A run misses if any of its values lies further from the truth than so many ``stds_total``."""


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
        rms: The RMS error over values and draws, infinite if the method gave no value.
        bias: The RMS over values of the mean error.
        kept: The values as a multiple of the ideal ones, by least squares.
        shots: The shots that our plan spends.
        overhead: Its sampling overhead.
        forecast: The RMS over values of the error that it forecasts.
        distances: The distance of each of our values from the truth, in its ``stds_total``.
        warned: The share of our draws that gave a warning.
        warning: The first of those.
        silent: The share that missed without a warning.
        by_chance: The share that would miss if the errors were Gaussian, and as large as the bars.
        healthy: The share that did not miss and beat their unmitigated values, or 0 for a case
            with some trouble to warn of.
        false_alarms: The share that were healthy and gave a warning.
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
    forecast: float | None = None
    distances: list[float] = field(default_factory=list, repr=False)
    warned: float | None = None
    warning: str | None = None
    silent: float | None = None
    by_chance: float | None = None
    healthy: float | None = None
    false_alarms: float | None = None
    failure: str | None = None
    plan_seconds: float | None = None
    seconds: float = 0.0


def shares_of_runs(distances, warned, sound):
    """Return the fields of a row that count warnings and misses.

    Args:
        distances: Each value's error in its ``stds_total``, as ``[draw, value]``.
        warned: Whether each draw gave a warning.
        sound: Whether each draw has nothing to warn of, unless it misses.
    """
    missed = (distances > _MISS).any(axis=1)
    healthy = ~missed & sound
    return {
        "warned": float(warned.mean()),
        "silent": float(np.mean(missed & ~warned)),
        "by_chance": 1 - math.erf(_MISS / math.sqrt(2)) ** distances.shape[1],
        "healthy": float(healthy.mean()),
        "false_alarms": float(np.mean(healthy & warned)),
    }


class Study:
    """A case made ready to run, with its shots drawn ``draws`` times from each simulation."""

    def __init__(self, case, draws):
        self._case, self._family = case, FAMILIES[case.family]
        self._work = workload(case.kind, case.size, case.depth)
        self._today, self._tomorrow = days_of(case)
        self._exact = self._work.exact.ravel()
        if case.noise == "heron":
            self._gates = {"heron_mix": case.seed("mix"), "crosstalk": _CROSSTALK}
        elif case.noise == "even":
            self._gates = {"pauli_mix": case.seed("mix"), "crosstalk": _CROSSTALK}
        else:
            self._gates = {"noise": learned_noise(case.noise)}
            self._today = only_learned_gates(self._today, self._gates["noise"])
        self._draws = draws if self._family.bill else 1

    def device(self, seed=None):
        """Return the device as it really is."""
        if not self._family.bill:
            return ExactEstimator(self._today, idle_decay=True)
        return ExactEstimator(
            self._tomorrow,
            idle_decay=True,
            coherent=self._case.seed("coherent"),
            readout=True,
            shot_noise=True,
            seed=seed,
            **self._gates,
        )

    def rival(self, method, bill):
        """Return a row for each setting of a rival, or the one row of the floor."""
        if method == "floor":
            # Only the shot noise of the ideal values, with the whole bill on the quiet copies.
            variance = self._work.variances.mean() * self._settings / self._rivals[0].copies()
            return [self._row(method, bill, rms=math.sqrt(variance / bill) if bill else 0.0)]
        rows = []
        settings = [
            r.settings(method, self._family.factors, self._family.decay) for r in self._rivals
        ]
        for name in settings[0]:
            start, rng = time.process_time(), np.random.default_rng(self._case.seed(method, bill))
            points = zip(self._rivals, settings, strict=True)
            values = [rivals.run(own[name], bill, self._draws, rng) for rivals, own in points]
            scores = self._scores(np.hstack(values))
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
        values, bars, raw = (
            np.array([r.data[name].ravel() for r in results])
            for name in ("evs", "stds_total", "evs_unmitigated")
        )
        warnings = [result.metadata["clp"]["warnings"] for result in results]
        distances = np.abs(values - self._exact) / bars.clip(1e-15)
        after, before = (np.linalg.norm(each - self._exact, axis=1) for each in (values, raw))
        helped, forecasts = after < before, plan.metadata[0]["expected_observable_errors"]
        warned = np.array([bool(each) for each in warnings])
        return self._row(
            method,
            bill,
            **self._scores(values),
            shots=plan.metadata[0]["total_shots"],
            overhead=plan.metadata[0]["sampling_overhead"],
            forecast=float(np.sqrt(np.mean(np.square(forecasts)))),
            distances=distances.ravel().tolist(),
            **shares_of_runs(distances, warned, helped & (not self._case.trouble)),
            warning=next((each[0] for each in warnings if each), None),
            plan_seconds=plan_seconds,
            seconds=time.process_time() - start,
        )

    def _plan(self, estimator, bill):
        circuit, observables, points = self._work[:3]
        pubs = [(circuit, observables, points[:, None]) if points.size else (circuit, observables)]
        return estimator.plan(pubs, shots=bill) if bill else estimator.plan(pubs, 0)

    @property
    def _settings(self):
        """The bases of all points, which share the shots."""
        return self._work.bases * len(self._work.points)

    @cached_property
    def _rivals(self):
        """The rivals at each point. They pay for one readout calibration, which serves all."""
        circuit, observables, points = self._work[:3]
        shared = (
            self._settings,
            self._today,
            self.device(),
            self._case.seed("frames"),
            self._family.frames,
        )
        return [Rivals(circuit.assign_parameters(each), observables, *shared) for each in points]

    def _row(self, method, bill, **found):
        return Row(self._case.name, self._case.family, self._case.size, bill, method, **found)

    def _scores(self, values):
        exact = self._exact
        return {
            "rms": float(np.sqrt(np.mean((values - exact) ** 2))),
            "bias": float(np.sqrt(np.mean((values.mean(axis=0) - exact) ** 2))),
            "kept": float(values.mean(axis=0) @ exact / (exact @ exact)),
        }
