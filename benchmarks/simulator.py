"""Time and memory of `ExactEstimator` against stock Aer, on one layout of the paper's ring.

It also times packed and twirled circuits with all of a real device's effects on.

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
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeMelbourneV2, FakeTorino

from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator

MIN_SPEEDUP = 100
MAX_BYTES = 1e9
TOLERANCE = 1e-6
# The qubits of a copy, the copies, the CZ on each bond, and the frames.
TWIRLED = [(5, 17, 6, 32), (8, 10, 6, 32), (12, 6, 4, 32), (5, 17, 120, 16), (2, 50, 60, 32)]
TWIRLED_PUBS = 4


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


def chains(target: Target, size: int, count: int, rng: np.random.Generator) -> list[list[int]]:
    """Return disjoint chains of qubits, from random walks."""
    graph = target.build_coupling_map()
    while True:
        found, used = [], set()
        for start in rng.permutation(target.num_qubits).tolist():
            chain = [start]
            while len(chain) < size and (free := set(graph.neighbors(chain[-1])) - used - {*chain}):
                chain.append(int(rng.choice(sorted(free))))
            if len(chain) == size and start not in used:
                found.append(chain)
                used.update(chain)
        if len(found) >= count:
            return found[:count]


def twirled_pub(
    target: Target, size: int, copies: int, depth: int, frames: int, seed: int
) -> tuple:
    """Return packed chains with two pulses at free angles before each CZ, and their terms."""
    rng = np.random.default_rng(seed)
    bonds = [(q, q + 1) for first in (0, 1) for q in range(first, size - 1, 2)]
    gates = [bond for bond in bonds for _ in range(2)] * (depth // 2)
    angles = iter(ParameterVector("p", 4 * len(gates) + 3 * size))
    copy = QuantumCircuit(size)
    for qubits in [*gates, range(size)]:
        for qubit in 2 * list(qubits):
            copy.rz(next(angles), qubit)
            copy.sx(qubit)
        if isinstance(qubits, tuple):
            copy.cz(*qubits)
    for qubit in range(size):
        copy.rz(next(angles), qubit)
    circuit, terms = QuantumCircuit(target.num_qubits), []
    for chain in chains(target, size, copies, rng):
        circuit.compose(copy, chain, inplace=True)
        terms += [("ZZ", chain[q : q + 2], 1) for q in range(size - 1)]
        terms += [("X", [qubit], 1) for qubit in chain]
    observables = [SparseObservable.from_sparse_list([t], target.num_qubits) for t in terms]
    return circuit, observables, rng.uniform(-np.pi, np.pi, (frames, 1, circuit.num_parameters))


def print_twirled(quick: bool) -> None:
    """Print the CPU time of a twirled PUB, and check one frame against its bound circuit."""
    backend = FakeTorino()
    effects = {"idle_decay": True, "heron_mix": 0, "crosstalk": 0.3, "coherent": 0}
    estimator = ExactEstimator(backend, readout=True, shot_noise=True, seed=0, **effects)
    print(f"\n{'Twirled, with all effects, for each PUB':46}{'seconds':>9}{'20 redraws':>12}")
    for size, copies, depth, frames in [(4, 3, 2, 4)] if quick else TWIRLED:
        shape = size, copies, depth, frames
        pubs = [twirled_pub(backend.target, *shape, seed) for seed in range(TWIRLED_PUBS)]
        circuit, observables, values = pubs[0]
        both = [
            (circuit, observables, values[0]),
            (circuit.assign_parameters(values[0, 0]), observables),
        ]
        free, bound = (result.data.evs for result in estimator.run(both).result())
        assert abs(free - bound).max() < TOLERANCE, "a frame differs from its bound circuit"
        start = time.process_time()
        job = estimator.run(pubs, precision=0.1)
        job.result()
        middle = time.process_time()
        job._redrawn(20)
        run, redraws = (middle - start) / len(pubs), (time.process_time() - middle) / len(pubs)
        label = f"{copies} copies of {size} qubits, {depth * (size - 1)} CZ, {frames} frames"
        print(f"{label:46}{run:9.3f}{redraws:12.3f}")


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
    print_twirled(quick)

    assert difference < TOLERANCE, f"the answers differ by more than {TOLERANCE}"
    if not quick:
        assert aer.seconds[0] / first >= MIN_SPEEDUP, f"the speed-up is below {MIN_SPEEDUP}"
        assert exact.peak_bytes < MAX_BYTES, f"the peak memory is above {MAX_BYTES:.0e} bytes"


if __name__ == "__main__":
    main()
