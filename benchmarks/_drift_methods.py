"""Each method of the drift benchmark, planned on today and run on tomorrow for a bill of shots.

One case, method and bill at a time::

    measure(Study(REPORTING[0]), "defaults", 10**4)
"""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from benchmarks import _folding, _measures
from benchmarks._drift_days import days_of
from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp._demo.budget import plan_within
from qiskit_clp.simulation import ExactEstimator

OURS = {
    "layouts": {"packing": False, "probes": False},
    "packed": {"probes": False},
    "defaults": {},
    "folded": {"max_fold": 3},
}
"""Our methods, as the options that select them."""

DRAWS = 30
"""How often the shots of one of our plans are drawn."""
# The peers' draws cost next to nothing.
_PEER_DRAWS = 400


@dataclass
class Row:
    """What one method achieves on one case for one bill.

    Attributes:
        case: The case's name.
        group: The case's group.
        method: The method's name.
        bill: The shots allowed, over all circuits and bases.
        shots: The shots spent.
        rms: The RMS error over terms and draws, infinite if the method gave no value.
        bias: The RMS over terms of the mean error.
        covered: The share of values within two ``stds_total`` of the truth, where there is one.
        distance: The median distance from the truth in units of ``stds_total``.
        distances: All those distances.
        failure: Why the method gave no value.
        seconds: The CPU time taken.
    """

    case: str
    group: str
    method: str
    bill: int
    shots: int = 0
    rms: float = math.inf
    bias: float = math.inf
    covered: float | None = None
    distance: float | None = None
    distances: list[float] = field(default_factory=list, repr=False)
    failure: str | None = None
    seconds: float = 0.0


class Study:
    """A case made ready to run. ``effects`` are further keywords for the simulator."""

    def __init__(self, case, **effects):
        self.case = case
        self.today, self.tomorrow = days_of(case)
        self.circuit, self.terms, self.exact, self.bases = case.workload()
        self._effects = {"idle_decay": True, "pauli_mix": case.seed("mix"), "shot_noise": True}
        self._effects |= effects
        self._estimators = {}

    def simulator(self, seed=None):
        """Return tomorrow's device."""
        return ExactEstimator(self.tomorrow, seed=seed, **self._effects)

    def estimator(self, options):
        """Return our estimator, which knows only today's calibration."""
        key = repr(options)
        if key not in self._estimators:
            self._estimators[key] = CLPEstimator(self.simulator(), self.today, options)
        return self._estimators[key]

    @cached_property
    def quietest(self):
        """The circuit and its terms on today's quietest layout."""
        return _measures.quietest(self.circuit, self.terms, self.today)

    def sample(self, circuits, shares, seed):
        """Run variants of the quietest circuit, each for its share of the bill.

        Returns:
            Values and their errors as ``[draw, term, circuit]``, and the shots spent.
        """
        shots = [int(share / self.bases) for share in shares]
        # Half a shot short, so that rounding errors cannot add one.
        pubs = [
            (circuit, self.quietest[1], None, (count - 0.5) ** -0.5)
            for circuit, count in zip(circuits, shots, strict=True)
        ]
        draws = self.simulator(seed).run(pubs)._redrawn(_PEER_DRAWS)
        values, stds = (
            np.array([[result.data[name] for result in draw] for draw in draws]).swapaxes(1, 2)
            for name in ("evs", "stds")
        )
        return values, stds, self.bases * sum(shots)


def _unmitigated(study, bill, seed):
    """All shots on the quietest layout."""
    values, _, shots = study.sample([study.quietest[0]], [bill], seed)
    return values[..., 0], shots


def _runtime_folding(study, bill, seed):
    """Factors 1, 3 and 5 on two-qubit gates at equal shots, as at resilience level 2."""
    factors = 1, 3, 5
    circuits = [_folding.fold_gates(study.quietest[0], f, one_qubit=False) for f in factors]
    values, stds, shots = study.sample(circuits, [bill / 3] * 3, seed)
    return _folding.runtime_fit(factors, values, stds), shots


def _tuned_folding(study, bill, seed):
    """Factors 1 and 3 on all gates, shots shared 3 to 1, and our own exponential for each term."""
    placed = study.quietest[0]
    circuits = [placed, _folding.fold_gates(placed, 3)]
    values, stds, shots = study.sample(circuits, [0.75 * bill, 0.25 * bill], seed)
    error = sum(
        study.today[step.name][tuple(placed.find_bit(q).index for q in step.qubits)].error or 0
        for step in placed
        if step.name != "barrier"
    )
    return _folding.tuned_fit(values, stds, error), shots


PEERS = {"unmitigated": _unmitigated, "runtime": _runtime_folding, "tuned": _tuned_folding}


def _ours(study, options, bill, seed, draws):
    """Return the data of each draw of a plan, and the shots that it spends."""
    pub = study.circuit, study.terms
    plan = plan_within(partial(study.estimator(options).plan, [pub]), bill)
    simulator = study.simulator(seed)
    jobs = [simulator.run(batch)._redrawn(draws) for batch in plan.batches]
    data = [plan.combine(results)[0].data for results in zip(*jobs, strict=True)]
    return data, plan.metadata[0]["total_shots"]


def measure(study, method, bill, *, options=None, draws=DRAWS):
    """Return the row of a method in ``PEERS`` or ``OURS``, or of ours with other ``options``."""
    row = Row(study.case.name, study.case.group, method, bill)
    start, seed = time.process_time(), study.case.seed(method, bill)
    try:
        if method in PEERS:
            data, (values, row.shots) = [], PEERS[method](study, bill, seed)
        else:
            options = OURS[method] if options is None else options
            data, row.shots = _ours(study, options, bill, seed, draws)
            values = np.array([each.evs for each in data])
    except CLPError as error:
        if method in PEERS:
            raise
        row.failure = str(error)
    else:
        errors = values - study.exact
        row.rms = float(np.sqrt(np.mean(errors**2)))
        row.bias = float(np.sqrt(np.mean(errors.mean(axis=0) ** 2)))
        if data and "stds_total" in data[0]:
            distances = np.abs(errors) / np.maximum([each.stds_total for each in data], 1e-15)
            row.covered, row.distance = float(np.mean(distances <= 2)), float(np.median(distances))
            row.distances = distances.ravel().tolist()
    row.seconds = time.process_time() - start
    return row
