import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

from benchmarks._circuits import grid_circuit
from qiskit_clp import CLPError, CLPWarning
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import NClusterBackend
from tests.support import (
    PAPER,
    PAPER_CYCLES,
    ansatz,
    chain,
    clusters,
    device,
    fake,
    ideal,
    lattice,
    mitigate,
    plan_of,
    random_observables,
    ring,
)


def suppression(result, exact):
    data = result.data
    return np.median(np.abs(data.evs_unmitigated - exact) / np.abs(data.evs - exact))


@pytest.mark.parametrize("level", [None, 1, 3])
def test_the_authors_first_instance_is_reproduced(level):
    circuit, observable = ring_circuit(), spin_glass()
    if level is not None:
        circuit = transpile(circuit, fake("Torino"), optimization_level=level, seed_transpiler=0)
        observable = observable.apply_layout(circuit.layout)
    result = mitigate(fake("Torino"), circuit, observable, cycles=PAPER_CYCLES, **PAPER)
    # Published with arXiv:2511.02901.
    assert result.data.evs_layouts[0] == pytest.approx(0.455912, abs=3e-4)
    assert result.data.evs == pytest.approx(0.484452, abs=3e-4)
    info = result.metadata["clp"]
    assert info["error_sums"][::12] == pytest.approx([0.150618, 0.344054], abs=1e-6)
    assert info["layouts"] == [cycle[k:] + cycle[:k] for cycle in PAPER_CYCLES for k in range(12)]


def test_the_search_finds_the_authors_cycles():
    assert (
        plan_of(fake("Torino"), ring_circuit(), "Z" * 12, **PAPER).metadata[0]["cycles"]
        == PAPER_CYCLES
    )


def test_the_defaults_beat_the_paper_on_its_ring():
    pub = ring_circuit(seed=21), [spin_glass(seed=seed) for seed in range(100, 120)]
    exact = ideal(*pub)
    default, paper = (mitigate(fake("Torino"), *pub, **options) for options in ({}, PAPER))
    assert suppression(default, exact) > 1.5 * suppression(paper, exact) > 6
    assert default.metadata["clp"]["sampling_overhead"] <= 15


def test_extra_cycles_of_any_length_use_the_pseudoinverse():
    target = device(lattice(3, 3))
    cycles = [[0, 1, 4, 3], [4, 5, 8, 7], [0, 1, 2, 5, 4, 3], [3, 4, 7, 6]]
    info = plan_of(
        target, ansatz(chain(3)), "ZZZ", cycles=cycles, max_overhead=1e4, **PAPER
    ).metadata[0]
    means = [np.mean([target["cz"][c[i - 1], c[i]].error for i in range(len(c))]) for c in cycles]
    row = np.linalg.pinv(np.column_stack([np.ones(4), means]))[0]
    sizes = np.array([4, 4, 6, 4])
    np.testing.assert_allclose(info["weights"], np.repeat(row / sizes, sizes))


@pytest.mark.parametrize(("channels", "d"), [("infidelity", 1), ("thermal", 3)])
@pytest.mark.parametrize("traps", [(3, 9), (1, 14)])
def test_theorem_2_keeps_to_the_layout_counts_of_table_i(traps, channels, d):
    backend, options = NClusterBackend(*traps), {"strategy": "cyclic", "channels": channels}
    complete = ansatz(list(itertools.combinations(range(6), 2)), layers=1)
    for circuit, types in ((ring_circuit(9), 1), (grid_circuit(), 2), (complete, 3)):
        size = circuit.num_qubits
        info = plan_of(backend, circuit, "Z" * size, max_overhead=1e4, **options).metadata[0]
        assert len(info["layouts"]) == size * (types * d + 1)
        assert not info["notes"]


@pytest.mark.parametrize("strategy", ["auto", "balanced", "cyclic"])
@pytest.mark.parametrize(("layouts", "overhead"), [(8, 30), (16, 10)])
def test_the_bounds_hold(strategy, layouts, overhead):
    bounds = {"max_layouts": layouts, "max_overhead": overhead, "packing": False}
    info = plan_of(
        device(lattice(5, 5)), ansatz(chain(4)), "ZZZZ", strategy=strategy, **bounds
    ).metadata[0]
    assert len(info["layouts"]) <= layouts
    assert np.abs(info["weights"]).sum() ** 2 == pytest.approx(info["sampling_overhead"])
    assert info["sampling_overhead"] <= overhead
    assert np.dot(info["weights"], info["error_sums"]) == pytest.approx(0, abs=1e-10)


def test_the_layouts_keep_to_their_bound():
    torino = fake("Torino")
    shallow, deep = ((torino, ansatz(chain(8), layers=n), "Z" * 8) for n in (2, 20))
    assert len(plan_of(*shallow).metadata[0]["layouts"]) <= 48
    free, held = (plan_of(*deep, max_layouts=most).metadata[0] for most in (None, 12))
    assert 12 < len(free["layouts"]) <= 96
    assert len(held["layouts"]) <= 12


def test_a_loose_precision_buys_a_cheaper_design():
    pub = fake("Torino"), ansatz(chain(5), layers=4), "ZZZZZ", None
    loose, tight = (plan_of(*pub, precision).metadata[0] for precision in (0.02, 1e-5))
    assert loose["sampling_overhead"] < 0.7 * tight["sampling_overhead"]
    assert loose["uncancelled"] > tight["uncancelled"]


@pytest.mark.parametrize(
    ("name", "edges"),
    [
        ("Torino", [(0, 1), (1, 2), (1, 3), (3, 4)]),
        ("Miami", lattice(2, 3)),
        ("Sherbrooke", [(0, 1), (2, 3), (3, 4)]),
        ("Perth", chain(2)),
    ],
    ids=["tree", "patch", "pieces", "no cycle"],
)
def test_balanced_mitigates_any_shape_without_adding_a_two_qubit_gate(name, edges):
    circuit = ansatz(edges, layers=3)
    observables = random_observables(circuit.num_qubits, 20)
    result = mitigate(fake(name), circuit, observables, strategy="balanced")
    assert suppression(result, ideal(circuit, observables)) > 4
    for pub in plan_of(
        fake(name), circuit, observables[0], strategy="balanced", packing=False
    ).pubs:
        assert pub.circuit.num_nonlocal_gates() == 3 * len(edges)


@pytest.mark.parametrize("strategy", ["auto", "cyclic", "balanced", "random"])
@pytest.mark.parametrize(
    ("target", "edges"),
    [(device(lattice(3, 3), spread=0), chain(3)), (device(clusters(1, 4)), clusters(1, 4))],
    ids=["uniform", "filled"],
)
def test_without_a_lever_planning_says_what_would_help(target, edges, strategy):
    circuit = ansatz(edges)
    with pytest.raises(CLPError, match="What would help"):
        plan_of(target, circuit, "Z" * circuit.num_qubits, strategy=strategy)


def test_too_few_cycles_for_the_channels_are_refused():
    with pytest.raises(CLPError, match="No weights cancel"):
        plan_of(fake("Torino"), ring_circuit(), "Z" * 12, cycles=PAPER_CYCLES, channels="thermal")
    with pytest.raises(CLPError, match="No weights cancel"):
        plan_of(fake("Torino"), ring_circuit(), "Z" * 12, cycles=[PAPER_CYCLES[0]])
    with pytest.raises(CLPError, match="No lever"):
        plan_of(fake("Torino"), ring_circuit(), "Z" * 12, cycles=[PAPER_CYCLES[0]] * 2)


def test_bounds_that_cannot_be_kept_are_named():
    pub = fake("Torino"), ring_circuit(), "Z" * 12
    with pytest.raises(CLPError, match="max_overhead is 2"):
        plan_of(*pub, max_overhead=2)
    with pytest.raises(CLPError, match="needs 24 layouts"):
        plan_of(*pub, max_layouts=20, **PAPER)
    with pytest.warns(CLPWarning, match="cannot be cancelled on every site"):
        plan_of(*pub, max_layouts=6, strategy="balanced", channels="infidelity")


def test_a_costly_design_draws_a_warning_unless_it_was_accepted():
    pub = device(lattice(3, 3), spread=0.04), ansatz(chain(2)), "ZZ"
    with pytest.warns(CLPWarning, match="sampling overhead is"):
        plan_of(*pub)
    assert plan_of(*pub, max_overhead=1000).metadata[0]["sampling_overhead"] > 100


@pytest.mark.parametrize("strategy", ["auto", "cyclic", "balanced", "random"])
def test_a_circuit_without_a_noisy_gate_simply_runs(strategy):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    for target, subject in (
        (fake("ManilaV2"), circuit),
        (device(chain(3), error=0), ansatz(chain(2))),
    ):
        result = mitigate(target, subject, "ZX", strategy=strategy)
        assert result.metadata["clp"]["weights"] == [1]
        assert result.data.evs == pytest.approx(ideal(subject, "ZX"), abs=1e-3)


@pytest.mark.parametrize("strategy", ["auto", "cyclic", "random"])
def test_the_same_input_gives_the_same_plan(strategy):
    pub = fake("Miami"), ansatz(ring(10)), "Z" * 10
    first, again, other = (plan_of(*pub, strategy=strategy, seed=s).metadata[0] for s in (1, 1, 2))
    assert first == again
    assert first["layouts"] != other["layouts"]
