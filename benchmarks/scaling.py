"""Costs grow no faster than the job: each is measured at one size and at ten times that.

A second table compares the time of planning with that of other work on the same machine.
"""

import gc
import sys
import time
import tracemalloc
import warnings

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import DataBin, PubResult
from qiskit_ibm_runtime import EstimatorV2

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import StandIn

MOST_GROWTH = 13
"""Ten times, and room for the noise of a timing."""
MOST_AGAIN = 0.3
"""The time of planning circuits for the second time, as a share of the first."""
RELEASED = {1: 22.0, 3: 35.0}
"""For each ``max_fold``, release 0.3's time for ``time_series``, in units of ``reference``."""
MOST_SERIES = 1 / 3
"""The share of that time which planning may take."""


def seconds(action):
    """Return the processor time of ``action``."""
    gc.collect()
    start = time.process_time()
    action()
    return time.process_time() - start


def many_pubs(count):
    """Plan that many PUBs for the runtime, which makes them share a precision."""
    estimator = CLPEstimator(EstimatorV2(_devices.fake("Perth")))
    pub = _circuits.shallow_chain(2), "ZZ"
    estimator.plan([pub], 0.05)
    return seconds(lambda: estimator.plan([pub] * count, 0.05))


def distinct_pubs(count):
    """Return that many PUBs of small circuits, no two of which can share a design."""
    step = _circuits.trotter_chain(3, 1, 0.1, gate="cx")
    pubs = []
    for depth in range(count):
        # Each has other gate counts, but all are of about one size, as is needed to compare them.
        circuit = step.copy()
        first, second = depth % 18, depth // 18
        for edge, gates in ((0, 1 + first), (1, 1 + second)):
            for _ in range(gates):
                circuit.cx(edge, edge + 1)
        for _ in range(36 - first - second):
            circuit.sx(0)
        pubs.append((circuit, "ZZZ"))
    return pubs


def sweep(count):
    """Plan that many circuits, each with other gate counts, for the second time."""
    estimator = CLPEstimator(ExactEstimator(_devices.fake("GuadalupeV2")))
    pubs = distinct_pubs(count)
    first = seconds(lambda: estimator.plan(pubs))
    again = min(seconds(lambda: estimator.plan(pubs)) for _ in range(3))
    assert again < first / 3, "the sweep was searched again"
    return again


def second_time(base, count, **amount):
    """Return the time of planning that many circuits again, as a share of the first time."""
    estimator, pubs = CLPEstimator(base), distinct_pubs(count)
    first = seconds(lambda: estimator.plan(pubs, **amount))
    return seconds(lambda: estimator.plan(pubs, **amount)) / first


def reference(gates):
    """Return the seconds that Qiskit takes to write 40,000 parametrised gates, from so many."""

    def write():
        circuit = QuantumCircuit(1)
        for number in range(gates):
            circuit.rz(Parameter(f"a{number}"), 0)
            circuit.sx(0)

    return seconds(write) * 40_000 / gates


def time_series(backend, steps, max_fold):
    """Plan a 4-qubit XXZ chain after each of so many steps, for a minute on the runtime."""
    estimator = CLPEstimator(EstimatorV2(backend), options={"max_fold": max_fold})
    terms = _circuits.local_terms(4)[:4]
    pubs = [(_circuits.xxz_chain(4, count), terms) for count in range(1, steps + 1)]
    return seconds(lambda: estimator.plan(pubs, seconds=60))


def planning_times(quick):
    """Yield each case's name, its share of the time that it is compared with, and its target."""
    small = _devices.fake("Perth" if quick else "GuadalupeV2")
    cloud, count = StandIn(small), 2 if quick else 60
    cases = [
        ("exact estimator, precision", ExactEstimator(small), {"precision": 0.02}),
        ("exact estimator, budget", ExactEstimator(small), {"shots": 1_000_000}),
        ("runtime, precision", EstimatorV2(cloud.backend), {"precision": 0.02}),
        ("runtime, budget", EstimatorV2(cloud.backend), {"seconds": 200}),
    ]
    for name, base, amount in cases[:1] if quick else cases:
        share = second_time(base, count, **amount)
        yield f"{count} circuits again / first time: {name}", share, MOST_AGAIN
    if not quick:
        cloud = StandIn(_devices.fake("Fez"))
    steps, gates = (1, 400) if quick else (20, 40_000)
    for max_fold in (3,) if quick else RELEASED:
        before, taken = reference(gates), time_series(cloud.backend, steps, max_fold)
        share = taken / (RELEASED[max_fold] * (before + reference(gates)) / 2)
        name = f"XXZ series to step {steps} / release 0.3 to step 20: max_fold={max_fold}"
        yield name, share, MOST_SERIES


def combining(values):
    """Return the peak megabytes of combining that many values, the result's own included."""
    circuit = _circuits.shallow_chain(6)
    circuit.rz(Parameter("t"), 0)
    observables = [[each] for each in _circuits.local_terms(6)]
    estimator = CLPEstimator(ExactEstimator(_devices.fake("Torino")))
    info = estimator.plan([(circuit, observables, [[0.0]])]).metadata[0]
    sweeps = values // (len(info["layouts"]) * len(observables))
    plan = estimator.plan([(circuit, observables, np.zeros((sweeps, 1)))])
    rng = np.random.default_rng(0)
    results = [
        PubResult(DataBin(evs=rng.normal(0.5, 0.01, pub.shape), stds=np.full(pub.shape, 0.01)))
        for pub in plan.pubs
    ]
    tracemalloc.start()
    plan.combine(results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9, "combining took more than 1 GB"
    return peak / 1e6


def main():
    """Print the tables, and fail if a cost grows faster than its job or planning is slow."""
    quick = _measures.parser(__doc__).parse_args().quick
    rows = []
    for name, measure, size, quick_size in (
        ("PUBs on the runtime, seconds", many_pubs, 300, 3),
        ("circuits planned again, seconds", sweep, 33, 2),
        ("values combined, MB", combining, 5_000_000, 2_000),
    ):
        size = quick_size if quick else size
        small, large = measure(size), measure(10 * size)
        rows.append((name, f"{size:,}", f"{small:.3g}", f"{large:.3g}", round(large / small, 1)))
    _measures.print_table(("cost", "size", "at that size", "at ten times", "growth"), rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CLPWarning)
        times = list(planning_times(quick))
    _measures.print_table(
        ("planning time", "share", "target"),
        [(name, *(f"{share:.2f}" for share in shares)) for name, *shares in times],
    )
    slow = any(share > most for _, share, most in times)
    sys.exit(not quick and (slow or any(row[-1] > MOST_GROWTH for row in rows)))


if __name__ == "__main__":
    main()
