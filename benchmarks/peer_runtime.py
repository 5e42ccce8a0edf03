"""The runtime Estimator at resilience level 2 against ours round level 1, on a local fake device.

Every shot is really sampled, readout error included, so the device is small and repeats are few.
"""

import numpy as np
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import EstimatorV2
from tqdm import tqdm

from benchmarks import _circuits, _devices, _folding, _measures
from qiskit_clp import CLPEstimator

NOISE_FACTORS = (1, 3, 5)
"""The default of resilience level 2."""


def main():
    """Print the RMS error at each budget, and the bias: the mean error over all shots taken."""
    quick = _measures.parser(__doc__).parse_args().quick
    repeats = {10**4: 1} if quick else {10**5: 16, 10**6: 4}
    backend, size = _devices.fake("Perth"), 3
    circuit = _circuits.trotter_chain(size, steps=4, time=0.8, gate="cx")
    observables = _circuits.local_terms(size)
    exact = np.array([Statevector(circuit).expectation_value(each).real for each in observables])
    placed = _measures.quietest(circuit, observables, backend.target)

    def runtime(level, total):
        # Its readout calibration takes as many shots as one circuit.
        shots = total / (1 + (len(NOISE_FACTORS) if level == 2 else 1))
        estimator = EstimatorV2(backend, {"resilience_level": level})
        return estimator.run([placed], precision=shots**-0.5), placed[0]

    def folded(total):
        job, circuit = runtime(2, total)
        return job, _folding.fold_gates(circuit, NOISE_FACTORS[-1], one_qubit=False)

    def ours(total, **options):
        estimator = CLPEstimator(EstimatorV2(backend), options=options)
        plan = estimator.plan([(circuit, observables)], shots=total)
        circuits = [pub.circuit for pub in plan.pubs[: len(plan.metadata[0]["experiments"])]]
        return estimator.submit(plan), max(circuits, key=_measures.depth)

    methods = {
        "runtime, level 1": lambda total: runtime(1, total),
        "runtime, level 2": folded,
        "our defaults round level 1": ours,
        "the same with max_fold=3": lambda total: ours(total, max_fold=3),
    }
    rows = []
    for name, method in methods.items():
        errors = {total: [] for total in repeats}
        budgets = [total for total, count in repeats.items() for _ in range(count)]
        for total in tqdm(budgets, desc=name, leave=False):
            job, deepest = method(total)
            errors[total].append(job.result()[0].data.evs - exact)
        bias = np.average(np.concatenate(list(errors.values())), axis=0, weights=budgets)
        cells = [f"{np.sqrt(np.mean(np.square(each))):.4f}" for each in (bias, *errors.values())]
        rows.append((name, *cells, _measures.depth(deepest)))
    title = f"Trotter, {circuit.count_ops()['cx']} CX on {backend.name}"
    _measures.print_table((title, "bias", *(f"{n:.0e} shots" for n in repeats), "depth"), rows)


if __name__ == "__main__":
    main()
