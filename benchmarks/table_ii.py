"""Table II of arXiv:2511.02901: median error suppression [Q1-Q3], ours beside the paper's."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed

import numpy as np
from tqdm import tqdm

from benchmarks import _devices, _folding, _measures
from benchmarks._circuits import grid_circuit
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator, NClusterBackend

FACTORS = (1, 3, 5, 7)
METHODS = (
    "CLP-ZNE",
    "LP-ZNE",
    "circuit folding, linear",
    "circuit folding, exponential",
    "gate folding, linear",
    "gate folding, exponential",
    "our defaults",
)
# Median, Q1 and Q3 as the paper prints them, in the order of METHODS.
PAPER = {
    ("ring", "original"): (
        "8.4 [5.1-12.4]",
        "2.0 [0.7-4.9]",
        "2.9 [1.5-5.3]",
        "2.3 [1.0-5.0]",
        "2.6 [2.0-3.4]",
        "13.4 [8.0-18.3]",
    ),
    ("ring", "tenfold"): (
        "12.8 [6.2-26.7]",
        "1.6 [0.9-3.1]",
        "1.7 [1.0-3.0]",
        "1.4 [0.6-2.8]",
        "1.9 [1.4-2.4]",
        "5.0 [3.1-9.2]",
    ),
    ("ring", "Pauli"): (
        "40.5 [25.5-60.2]",
        "3.6 [1.5-8.7]",
        "2.3 [0.9-4.9]",
        "1.3 [0.6-2.9]",
        "5.3 [3.4-8.1]",
        "12.5 [5.4-25.8]",
    ),
    ("grid", "original"): (
        "9.6 [4.6-16.6]",
        "4.2 [2.1-11.3]",
        "2.2 [1.1-4.5]",
        "1.2 [0.5-2.5]",
        "2.1 [1.7-2.7]",
        "18.0 [11.5-28.8]",
    ),
    ("grid", "tenfold"): (
        "7.4 [5.3-10.6]",
        "1.6 [1.0-2.7]",
        "1.4 [1.0-2.1]",
        "0.9 [0.4-1.9]",
        "1.6 [1.3-2.0]",
        "5.8 [3.3-9.6]",
    ),
    ("grid", "Pauli"): (
        "17.6 [12.0-25.0]",
        "3.9 [1.8-7.5]",
        "1.3 [0.6-3.1]",
        "0.8 [0.4-1.9]",
        "3.9 [2.9-5.9]",
        "17.6 [8.2-37.6]",
    ),
}


def setting(shape, noise, side):
    """Return the target, its simulator, the channels that the paper cancels, and its cycles.

    The grid gets a cluster for each cycle. The ring's cycles are our own choice, which under the
    original noise is the paper's.
    """
    backend, cycles = _devices.fake("Torino"), None
    if shape == "grid":
        backend = NClusterBackend(3 if noise == "original" else 7, side**2)
        cycles = backend.clusters
    target = _devices.short_lived(backend.target) if noise == "tenfold" else backend.target
    if noise == "Pauli":
        rates, channels = _devices.pauli_noise(target)
        return target, ExactEstimator(target, noise=channels), rates, cycles
    return target, ExactEstimator(target), "thermal" if noise == "tenfold" else "infidelity", cycles


def instance(shape, noise, seed, quick):
    """Return each method's suppression of every observable on one circuit, and two overheads."""
    _measures.quiet()
    side = 2 if quick else 3
    target, simulator, channels, cycles = setting(shape, noise, side)
    circuit = ring_circuit(seed=seed) if shape == "ring" else grid_circuit(side, side, seed)
    observables = [spin_glass(circuit.num_qubits, s) for s in range(5 if quick else 100)]

    def mitigate(**options):
        result = CLPEstimator(simulator, options=options).run([(circuit, observables)]).result()[0]
        return result.data.evs, result.metadata["clp"]

    linear = {"extrapolator": "linear", "max_overhead": 1e9}
    cyclic, info = mitigate(strategy="cyclic", channels=channels, cycles=cycles, **linear)
    count = len(info["layouts"])
    found = [
        cyclic,
        mitigate(strategy="random", channels="infidelity", max_layouts=count, seed=seed, **linear)[
            0
        ],
    ]

    # As in the paper, the baseline and the folded circuits are on the quietest layout of CLP-ZNE.
    plan = CLPEstimator(
        simulator, options={"cycles": info["cycles"], "channels": channels, **linear}
    )
    best = plan.plan([(circuit, observables)]).pubs[np.argmin(info["error_sums"])]
    placed, laid_out = best.circuit, best.observables[: len(observables)]
    noisy = _measures.values(simulator, [(placed, laid_out)])[0]
    for fold in (_folding.fold_circuit, _folding.fold_gates):
        folded = _measures.values(simulator, [(fold(placed, f), laid_out) for f in FACTORS[1:]])
        values = np.column_stack([noisy, *folded])
        found += [_folding.linear_fit(FACTORS, values), _folding.exponential_fit(FACTORS, values)]
    default, default_info = mitigate(channels=channels if noise == "Pauli" else "auto")
    exact = _measures.ideal(target, [(placed, laid_out)])[0]
    ratios = [_measures.suppression(noisy, values, exact) for values in (*found, default)]
    return ratios, info["sampling_overhead"], default_info["sampling_overhead"]


def main():
    """Print the table."""
    parser = _measures.parser(__doc__)
    parser.add_argument("--circuits", type=int, default=20, help="random circuits a row")
    args = parser.parse_args()
    # Folding the whole ring makes it too deep for anything but its dense state, which is slow.
    settings = [key for key in PAPER if key == ("grid", "original") or not args.quick]
    seeds = range(1 if args.quick else args.circuits)
    start = time.perf_counter()
    if args.quick:
        pool = ThreadPoolExecutor(1)
    else:
        os.environ["OMP_NUM_THREADS"] = "1"
        pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    with pool:
        tasks = {
            key: [pool.submit(instance, *key, s, args.quick) for s in seeds] for key in settings
        }
        every = [task for row in tasks.values() for task in row]
        for task in tqdm(as_completed(every), total=len(every), unit="circuit", leave=False):
            task.result()
    for key, row in tasks.items():
        ratios, cyclic, default = zip(*(task.result() for task in row), strict=True)
        ours = [np.concatenate(method) for method in zip(*ratios, strict=True)]
        assert np.median(ours[0]) > 1, f"CLP-ZNE made the values of {key} worse"
        overheads = [f"{max(cyclic):.1f}", *[""] * 5, f"{max(default):.1f}"]
        cells = zip(
            METHODS, map(_measures.quartiles, ours), [*PAPER[key], ""], overheads, strict=True
        )
        _measures.print_table((", ".join(key), "here", "paper", "overhead"), cells)
    print(f"{len(seeds)} circuit(s) a row in {(time.perf_counter() - start) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
