"""Median error suppression with exact values, on the paper's ring and on a long chain."""

import sys

import numpy as np
from qiskit_aer.primitives import EstimatorV2
from tqdm import tqdm

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator


def study(pubs, target, truth=None, options=None):
    """Return the suppression of every value against the quietest layout, and the largest overhead.

    The plan reads ``target``, and the noise is that of ``truth``.
    """
    simulator = ExactEstimator(truth or target)
    results = CLPEstimator(simulator, target, options).run(pubs).result()
    baseline = [_measures.quietest(*pub, target) for pub in pubs]
    ratios = _measures.suppression(
        _measures.values(simulator, baseline),
        np.array([result.data.evs for result in results]),
        _measures.ideal(target, baseline),
    )
    return ratios, max(result.metadata["clp"]["sampling_overhead"] for result in results)


def row(name, studies, least=None):
    """Pool some studies into a row of the table, which ends on whether the target is met."""
    ratios, overheads = zip(*studies, strict=True)
    pooled = np.concatenate(ratios)
    assert np.median(pooled) > 1, f"{name}: mitigation made the values worse"
    verdict = (f">= {least}", bool(np.median(pooled) >= least)) if least else ("", "")
    return name, _measures.quartiles(pooled), f"{max(overheads):.1f}", *verdict


def ring_rows(args):
    """The paper's ring on FakeTorino."""
    torino, first = _devices.fake("Torino").target, args.seed
    observables = [spin_glass(12, first + seed) for seed in range(3 if args.quick else 100)]
    seeds = range(first, first + (1 if args.quick else args.circuits))
    pubs = [(ring_circuit(12, seed), observables) for seed in seeds]
    yield row("ring", [study(pubs, torino)], 17)
    drifts = (
        study([pub], torino, _devices.drifted(torino, 0.2, seed))
        for seed, pub in zip(seeds, pubs, strict=True)
    )
    yield row("ring, errors 20% off", drifts, 5)
    if not args.quick:
        short = _devices.short_lived(torino)
        yield row("ring, T1 and T2 / 10", [study(pubs, short)], 12.8)
        thermal = {"strategy": "cyclic", "channels": "thermal"}
        yield row("the same, cyclic with d = 3", [study(pubs, short, options=thermal)])


def chain_rows(args):
    """A 100-qubit chain with two layers of CZ and ``max_fold=3``, on each device of 156 qubits.

    Some have no chain that long without a dead gate, so the noisy value is that of the quietest
    layout that ran, after routing.
    """
    size = 10 if args.quick else 100
    pub = _circuits.shallow_chain(size), _circuits.local_terms(size)
    aer = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    exact = aer.run([pub]).result()[0].data.evs
    devices = ("Fez", "Marrakesh", "Kingston", "Pittsburgh", "Aachen", "Boston")
    for device in ("HanoiV2",) if args.quick else devices:
        base = ExactEstimator(_devices.fake(device).target)
        (result,) = CLPEstimator(base, options={"max_fold": 3}).run([pub]).result()
        ratios = _measures.suppression(result.data.evs_unmitigated, result.data.evs, exact)
        found = ratios, result.metadata["clp"]["sampling_overhead"]
        yield row(f"{size}-qubit chain, max_fold=3, {device}", [found], 10)


def main():
    """Print the table, and exit with 1 if a target is missed."""
    groups = {"ring": ring_rows, "chain": chain_rows}
    parser = _measures.parser(__doc__)
    parser.add_argument("--only", choices=groups, help="measure one group")
    parser.add_argument("--circuits", type=int, default=20, help="random rings a row")
    parser.add_argument("--seed", type=int, default=0, help="the first seed of the ring's rows")
    args = parser.parse_args()
    chosen = [make for name, make in groups.items() if args.only in (None, name)]
    rows = list(tqdm((r for make in chosen for r in make(args)), unit="row", leave=False))
    header = "workload", "suppression", "overhead", "target", "met"
    shown = slice(-2 if args.quick else None)  # A quick sample is too small for a verdict.
    _measures.print_table(header[shown], [cells[shown] for cells in rows])
    sys.exit(not args.quick and any(cells[-1] is False for cells in rows))


if __name__ == "__main__":
    main()
