"""Costs grow no faster than the job: each is measured at one size and at ten times that."""

import gc
import sys
import time
import tracemalloc

import numpy as np
from qiskit.circuit import Parameter
from qiskit.primitives import DataBin, PubResult
from qiskit_ibm_runtime import EstimatorV2

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator

MOST_GROWTH = 13
"""Ten times, and room for the noise of a timing."""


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


def sweep(count):
    """Plan that many circuits, each with other gate counts, for the second time."""
    estimator = CLPEstimator(ExactEstimator(_devices.fake("GuadalupeV2")))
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
    first = seconds(lambda: estimator.plan(pubs))
    again = min(seconds(lambda: estimator.plan(pubs)) for _ in range(3))
    assert again < first / 3, "the sweep was searched again"
    return again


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
    """Print the table, and fail if a cost grows faster than its job."""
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
    sys.exit(not quick and any(row[-1] > MOST_GROWTH for row in rows))


if __name__ == "__main__":
    main()
