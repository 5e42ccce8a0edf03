"""Median error suppression and sampling overhead with default options, under exact device noise."""

import functools
import time
import tracemalloc

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import Statevector, pauli_basis
from qiskit_aer.primitives import EstimatorV2
from tqdm import tqdm

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator


def study(pubs, target, truth=None, options=None):
    """Return the suppression of every value, and the largest overhead.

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


def row(name, studies, least, most_overhead, each_at_least=0):
    """Pool some studies into a row of the table, which ends on whether the target is met."""
    ratios, overheads = zip(*studies, strict=True)
    pooled, worst = np.concatenate(ratios), min(map(np.median, ratios))
    assert np.median(pooled) > 1, f"{name}: mitigation made the values worse"
    met = np.median(pooled) >= least and max(overheads) <= most_overhead and worst >= each_at_least
    goal = f">= {least}, <= {most_overhead}"
    lowest = f"{worst:.1f}" if len(ratios) > 1 else ""
    return name, _measures.quartiles(pooled), lowest, f"{max(overheads):.1f}", goal, met


def ring_rows(quick, first):
    """The paper's ring on FakeTorino, with the seeds from ``first`` on."""
    torino = _devices.fake("Torino").target
    observables = [spin_glass(12, first + seed) for seed in range(5 if quick else 100)]
    pubs = [(ring_circuit(12, first + seed), observables) for seed in range(1 if quick else 20)]
    yield row("ring", [study(pubs, torino)], 17, 15)
    drifts = (
        study([pub], torino, _devices.drifted(torino, 0.2, seed))
        for seed, pub in enumerate(pubs, first)
    )
    yield row("ring, errors 20% off", drifts, 5, 15)
    short = _devices.short_lived(torino)
    yield row("ring, T1 and T2 / 10", [study(pubs, short)], 12.8, 60)
    thermal = {"strategy": "cyclic", "channels": "thermal"}
    yield row("the same, cyclic with d = 3", [study(pubs, short, options=thermal)], 9, 60)


def mqt_rows(quick):
    """Five-qubit MQT Bench circuits, transpiled the ordinary way.

    Each gets two kinds of observables: 20 Pauli strings drawn from those with an ideal value of
    0.1 or more, and 20 spin glasses, which are blind to what the circuit computes.
    """
    devices = ("Torino", "Fez", "Sherbrooke", "Brisbane", "Miami", "Nighthawk")
    paulis = pauli_basis(5)[1:]
    for device in devices[:1] if quick else devices:
        backend = _devices.fake(device)
        studies = {"Pauli strings": [], "spin glasses": []}
        for name in _circuits.MQT_CIRCUITS[: 2 if quick else None]:
            circuit = _circuits.mqt_circuit(name)
            state = Statevector(circuit)
            strings = [pauli for pauli in paulis if abs(state.expectation_value(pauli)) >= 0.1]
            drawn = np.random.default_rng(0).permutation(len(strings))[:20]
            kinds = {
                "Pauli strings": [strings[index] for index in drawn],
                "spin glasses": [spin_glass(5, seed) for seed in range(20)],
            }
            isa = transpile(circuit, backend, seed_transpiler=0)
            for kind, observables in kinds.items():
                pub = isa, [observable.apply_layout(isa.layout) for observable in observables]
                studies[kind].append(study([pub], backend.target))
        for kind, found in studies.items():
            yield row(f"MQT Bench, {device}, {kind}", found, 15, 15, each_at_least=2)


def trotter_rows(quick):
    """An 8-qubit Ising chain of 196 CZ and a Heisenberg chain of 210."""
    circuits = {
        "Ising": _circuits.trotter_chain(),
        "Heisenberg": _circuits.trotter_chain(steps=10, time=1.0, model="heisenberg"),
    }
    devices = ("Torino", "Fez", "Kingston", "Miami", "Sherbrooke", "Brisbane")
    for device in devices[: 1 if quick else None]:
        for name, circuit in list(circuits.items())[: 1 if quick else None]:
            found = study([(circuit, _circuits.local_terms(8))], _devices.fake(device).target)
            yield row(f"Trotter, {name}, {device}", [found], 10, 15)


def chain_rows(quick):
    """A 50-qubit chain with two layers of CZ."""
    size = 20 if quick else 50
    for device in ("Torino", "Fez", "Marrakesh", "Kingston", "Pittsburgh")[: 1 if quick else None]:
        seeds = range(1 if quick else 3)
        pubs = [(_circuits.shallow_chain(size, s), _circuits.local_terms(size)) for s in seeds]
        yield row(
            f"{size}-qubit chain, {device}", [study(pubs, _devices.fake(device).target)], 5, 25
        )


def folded_rows(quick):
    """A 100-qubit chain with two layers of CZ and ``max_fold=3``, on each device of 156 qubits.

    Some have no chain that long without a dead gate, so the noisy value is that of the quietest
    layout that ran, after routing.
    """
    size = 20 if quick else 100
    pub = _circuits.shallow_chain(size), _circuits.local_terms(size)
    aer = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    exact = aer.run([pub]).result()[0].data.evs
    devices = ("Fez", "Marrakesh", "Kingston", "Pittsburgh", "Aachen", "Boston")
    for device in devices[: 1 if quick else None]:
        base = ExactEstimator(_devices.fake(device).target)
        (result,) = CLPEstimator(base, options={"max_fold": 3}).run([pub]).result()
        ratios = _measures.suppression(result.data.evs_unmitigated, result.data.evs, exact)
        found = ratios, result.metadata["clp"]["sampling_overhead"]
        yield row(f"{size}-qubit chain, max_fold=3, {device}", [found], 10, 8)


def packing_rows(quick):
    """The bill at precision 0.01 over that of an unmitigated run, and the time of the plan."""
    for size, most in [(4, 1), (7, 1), (10, 1), (20, 3)][: 1 if quick else None]:
        pub = _circuits.trotter_chain(size, 3, 0.6), _circuits.local_terms(size)
        shares, times = [], []
        devices = ("Fez", "Kingston", "Pittsburgh", "Aachen", "Boston")
        for device in devices[: 1 if quick else None]:
            estimator = CLPEstimator(ExactEstimator(_devices.fake(device).target))
            start = time.process_time()
            shares.append(estimator.plan([pub], 0.01).metadata[0]["total_shots"] / 1e4)
            times.append(time.process_time() - start)
        cells = " / ".join(f"{share:.2f}" for share in shares), f"{max(times):.1f}"
        met = max(shares) <= most and max(times) < 2
        yield f"{size}-qubit Ising chain", *cells, f"<= {most}, < 2 s", met


def planning_rows(quick):
    """The time and the peak of allocated memory of a first plan."""
    sizes = {20: 5} if quick else {50: 5, 100: 20}
    for size, seconds in sizes.items():
        pub = _circuits.shallow_chain(size), _circuits.local_terms(size)
        for device in ("Fez", "Kingston")[: 1 if quick else None]:
            base = ExactEstimator(_devices.fake(device).target)
            start = time.perf_counter()
            overhead = CLPEstimator(base).plan([pub]).metadata[0]["sampling_overhead"]
            elapsed = time.perf_counter() - start
            tracemalloc.start()
            CLPEstimator(base).plan([pub])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            figures = f"{elapsed:.1f}", f"{peak / 1e6:.0f}", f"{overhead:.1f}"
            met = elapsed < seconds and peak < 1e9
            yield f"{size}-qubit chain, {device}", *figures, f"< {seconds} s, < 1 GB", met


def main():
    """Print the tables."""
    groups = {"ring": ring_rows, "mqt": mqt_rows, "trotter": trotter_rows, "chain": chain_rows}
    groups["folded"] = folded_rows
    parser = _measures.parser(__doc__)
    parser.add_argument(
        "--only", choices=[*groups, "packing", "planning"], help="measure one group"
    )
    parser.add_argument("--seed", type=int, default=0, help="the first seed of the ring's rows")
    args = parser.parse_args()
    groups["ring"] = functools.partial(ring_rows, first=args.seed)
    chosen = [make for name, make in groups.items() if args.only in (None, name)]
    rows = list(tqdm((r for make in chosen for r in make(args.quick)), unit="row", leave=False))
    if rows:
        header = "workload", "suppression", "lowest median", "overhead", "target", "met"
        shown = slice(-2 if args.quick else None)  # a quick sample is too small for a verdict
        _measures.print_table(header[shown], [cells[shown] for cells in rows])
    if args.only in (None, "packing"):
        header = "packed", "shots over unmitigated", "seconds", "target", "met"
        _measures.print_table(header, packing_rows(args.quick))
    if args.only in (None, "planning"):
        plans = list(planning_rows(args.quick))
        _measures.print_table(("first plan", "seconds", "MB", "overhead", "target", "met"), plans)


if __name__ == "__main__":
    main()
