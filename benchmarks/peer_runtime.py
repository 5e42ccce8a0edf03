"""Us against the runtime's resilience level 2, through its real client, at equal QPU time.

The service is the tests' stand-in, which samples every shot. Its device has coherent errors, and
its gate and readout errors have drifted from the calibration. Level 2 runs the circuit as Qiskit
transpiles it, and we get the seconds that it was billed. Level 1 shows what there is to mitigate.
"""

from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit_ibm_runtime import EstimatorV2
from tqdm import tqdm

from benchmarks import _devices, _measures
from benchmarks.drift.workloads import workload
from qiskit_clp import CLPEstimator
from tests.stand_in import StandIn, drifted

CASES = (
    ("Fez", "ising", 4, 4),
    ("Kingston", "ladder", 5, 4),
    ("Pittsburgh", "heisenberg", 4, 2),
    ("Aachen", "kicked", 5, 3),
)
QUICK = (("ManilaV2", "ladder", 2, 1),)
DRIFT = 0.3
"""The standard deviation of the logarithm of each error's drift."""
OURS = {"our defaults": {}, "ours with max_fold=3": {"max_fold": 3}}
LEAST_COVERED = 0.85


class Outcome(NamedTuple):
    """The errors of one method's values on one case, their error bars, and the QPU seconds."""

    errors: np.ndarray
    bars: np.ndarray
    seconds: float


def outcomes(device, kind, size, depth, *, seed, shots):
    """Return the outcome of each method on one day."""
    fake = _devices.fake(device)
    truth = drifted(fake.properties(), DRIFT, seed)
    cloud = StandIn(fake, seed=seed, coherent=seed, heron_mix=seed, truth=truth)
    circuit, terms, _, (exact,), *_ = workload(kind, size, depth)

    def outcome(estimator, pub, bars, **budget):
        before = len(cloud.jobs)
        data = estimator.run([pub], **budget).result()[0].data
        seconds = sum(job.seconds for job in cloud.jobs[before:])
        return Outcome(data.evs - exact, data[bars], seconds)

    placed = transpile(circuit, cloud.backend, optimization_level=3, seed_transpiler=seed)
    pub = placed, [term.apply_layout(placed.layout) for term in terms]
    found = {}
    for level in (1, 2):
        base = EstimatorV2(cloud.backend, {"resilience_level": level})
        found[f"runtime, level {level}"] = outcome(base, pub, "stds", precision=shots**-0.5)
    seconds = found["runtime, level 2"].seconds
    for name, options in OURS.items():
        estimator = CLPEstimator(EstimatorV2(cloud.backend), options=options)
        found[name] = outcome(estimator, (circuit, terms), "stds_total", seconds=seconds)
    return found


def rms(outcome):
    """Return the RMS error over the terms."""
    return np.sqrt(np.mean(outcome.errors**2))


def summary(name, days):
    """Return a method's row, given the outcomes of all cases and days."""
    own = [day[name] for day in days]
    ratios = [rms(day[name]) / rms(day["runtime, level 2"]) for day in days]
    covered = np.concatenate([np.abs(each.errors) <= 2 * each.bars for each in own])
    return (
        name,
        f"{np.median([rms(each) for each in own]):.4f}",
        f"{np.median(ratios):.2f} ({max(ratios):.2f})",
        f"{np.mean([each.seconds for each in own]):.1f}",
        f"{covered.mean():.0%} of {covered.size}",
        *(
            (f">= {LEAST_COVERED:.0%}", covered.mean() >= LEAST_COVERED)
            if name in OURS
            else ("", "")
        ),
    )


def main():
    """Print the RMS error of each case, and a summary."""
    parser = _measures.parser(__doc__)
    parser.add_argument("--days", type=int, default=1, help="drifted devices for each case")
    parser.add_argument("--shots", type=int, default=25_000, help="the runtime's, for each circuit")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first day")
    args = parser.parse_args()
    shots = 512 if args.quick else args.shots
    cases = [case for case in (QUICK if args.quick else CASES) for _ in range(args.days)]
    days = [
        outcomes(*case, seed=seed, shots=shots)
        for seed, case in enumerate(tqdm(cases, unit="case", leave=False), args.seed)
    ]
    rows = [
        (f"{kind}-{size}x{depth} {device}", *(f"{rms(each):.4f}" for each in day.values()))
        for (device, kind, size, depth), day in zip(cases, days, strict=True)
    ]
    _measures.print_table(("RMS error", *days[0]), rows)
    header = "method", "median RMS", "/ level 2 (worst)", "QPU s", "in 2 bars", "target", "met"
    shown = slice(-2 if args.quick else None)  # A quick sample is too small for a verdict.
    _measures.print_table(header[shown], [summary(name, days)[shown] for name in days[0]])


if __name__ == "__main__":
    main()
