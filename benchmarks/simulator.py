"""Time and memory of `ExactEstimator` against stock Aer, on one layout of the paper's ring.

Run `python -m benchmarks.simulator`, or add `--quick` for a ring of 4 on a 15-qubit device. Both
sizes assert that the answers agree, and the full size also checks the speed and memory targets.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeMelbourneV2, FakeTorino

from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator

MIN_SPEEDUP = 100
MAX_BYTES = 1e9
TOLERANCE = 1e-6


class Measurement(NamedTuple):
    """What one simulator did in a process of its own."""

    values: np.ndarray
    seconds: list[float]
    peak_bytes: int


def measure(simulator: str, quick: bool) -> Measurement:
    """Run Aer on one layout and one observable, or `ExactEstimator` on all of both."""
    if quick:
        backend, cycle = FakeMelbourneV2(), [0, 1, 13, 14]
    else:
        backend, cycle = FakeTorino(), [29, 30, 31, 32, 33, 37, 52, 51, 50, 49, 48, 36]
    size = len(cycle)
    if simulator == "aer":
        # Building the noise model is left out of the time, which favours Aer.
        noise = NoiseModel.from_backend(backend, readout_error=False)
        options = {"backend_options": {"method": "density_matrix", "noise_model": noise}}
        estimator, num_layouts, num_observables = EstimatorV2(options=options), 1, 1
    else:
        estimator, num_layouts, num_observables = ExactEstimator(backend), size, 100
    observables = [spin_glass(size, seed) for seed in range(num_observables)]
    values, seconds = [], []
    for k in range(num_layouts):
        layout = cycle[k:] + cycle[:k]
        circuit = transpile(
            ring_circuit(size),
            backend,
            initial_layout=layout,
            optimization_level=1,
            seed_transpiler=0,
        )
        pub = circuit, [observable.apply_layout(circuit.layout) for observable in observables]
        start = time.perf_counter()
        values.append(estimator.run([pub]).result()[0].data.evs)
        seconds.append(time.perf_counter() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measurement(np.array(values), seconds, peak)


def isolated(simulator: str, quick: bool) -> Measurement:
    """Measure in a new process, so that caches start empty and the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, simulator, quick).result()


def main() -> None:
    """Print the figures, and fail if the answers differ or a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small ring, in a few seconds")
    quick = parser.parse_args().quick
    exact, aer = isolated("exact", quick), isolated("aer", quick)

    first, later = exact.seconds[0], float(np.median(exact.seconds[1:]))
    difference = abs(exact.values[0, 0] - aer.values[0, 0])
    print(f"{'':46}{'seconds':>9}{'speed-up':>10}{'peak MB':>9}")
    for label, seconds, run in [
        ("Aer density matrix, 1 observable", aer.seconds[0], aer),
        ("ExactEstimator, 100 observables, first layout", first, exact),
        ("ExactEstimator, 100 observables, later ones", later, exact),
    ]:
        print(
            f"{label:46}{seconds:9.3f}{aer.seconds[0] / seconds:10.0f}{run.peak_bytes / 1e6:9.0f}"
        )
    print(f"Value {exact.values[0, 0]:.6f}, which differs from Aer's by {difference:.1e}")

    assert difference < TOLERANCE, f"the answers differ by more than {TOLERANCE}"
    if not quick:
        assert aer.seconds[0] / first >= MIN_SPEEDUP, f"the speed-up is below {MIN_SPEEDUP}"
        assert exact.peak_bytes < MAX_BYTES, f"the peak memory is above {MAX_BYTES:.0e} bytes"


if __name__ == "__main__":
    main()
