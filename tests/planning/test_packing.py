"""Many layouts in each shot: the same values, honest error bars, and fewer shots."""

import itertools

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import ClassicalRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_clp import CLPError, CLPEstimator, CLPOptions, CLPPlan
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import StandIn
from tests.support import (
    PAPER,
    Relay,
    ansatz,
    assert_ideal_everywhere,
    chain,
    fake,
    few_layouts,
    ghz,
    ideal,
    local,
    mitigate,
    near_the_bound,
    on_the_stand_in,
    plan_of,
    random_observables,
    tilted,
    without_noise,
)

FEZ = fake("Fez")


def copies(plan):
    return max(map(len, plan.metadata[0]["experiments"]))


@pytest.mark.parametrize(
    ("base", "options", "why"),
    [
        (ExactEstimator(FEZ), {}, "yes"),
        (ExactEstimator(FEZ), {"packing": False}, "no: packing=False"),
        (ExactEstimator(FEZ), {"strategy": "cyclic"}, "no: the strategy"),
        (ExactEstimator(FEZ), {"strategy": "random"}, "no: the strategy"),
        (ExactEstimator(FEZ), {"strategy": "random", "packing": True}, "yes"),
        (BackendEstimatorV2(backend=FEZ), {}, "no: BackendEstimatorV2 would have to simulate"),
        (Relay(ExactEstimator(FEZ)), {}, "no: it is not known"),
        (Relay(ExactEstimator(FEZ)), {"packing": True}, "yes"),
    ],
)
def test_the_plan_says_whether_it_packs_and_why(base, options, why):
    plan = CLPEstimator(base, FEZ, options).plan([(ansatz(chain(3)), "ZZZ")], 0.02)
    assert plan.metadata[0]["packing"].startswith(why)
    assert (copies(plan) > 1) == (why == "yes")


@pytest.mark.parametrize("precision", [0, 0.02])
@pytest.mark.parametrize("buffer", [0, 1, 3])
def test_copies_keep_their_distance(buffer, precision):
    info = plan_of(FEZ, ansatz(chain(5)), "Z" * 5, None, precision, buffer=buffer).metadata[0]
    distance = FEZ.coupling_map.distance_matrix
    gaps = [
        distance[np.ix_(info["layouts"][a], info["layouts"][b])].min() - 1
        for held in info["experiments"]
        for a, b in itertools.combinations(held, 2)
    ]
    assert min(gaps) == buffer
    assert sorted(np.concatenate(info["experiments"])) == list(range(len(info["weights"])))


@pytest.mark.parametrize("options", [{"buffer": -1}, {"packing": "yes"}])
def test_bad_options(options):
    with pytest.raises(CLPError, match=next(iter(options))):
        CLPOptions(**options)


@pytest.mark.parametrize("options", [{}, PAPER])
def test_packing_alone_changes_no_value(options):
    pub = real_amplitudes(3, reps=1), random_observables(3, 2), np.ones((3, 2, 6))
    together, apart = (mitigate(FEZ, *pub, packing=each, **options) for each in (True, False))
    np.testing.assert_allclose(together.data.evs_layouts, apart.data.evs_layouts, atol=1e-10)
    overheads = [each.metadata["clp"]["sampling_overhead"] for each in (together, apart)]
    assert overheads[0] < overheads[1] / 1.5


@without_noise
def test_a_barrier_holds_up_only_its_own_copy():
    circuit = ansatz(chain(3))
    circuit.barrier()
    circuit.compose(ansatz(chain(3), seed=1), inplace=True)
    assert_ideal_everywhere(FEZ, circuit, random_observables(3))
    for pub in plan_of(FEZ, circuit, "ZZZ").pubs:
        assert {len(step.qubits) for step in pub.circuit if step.name == "barrier"} == {3}


def test_a_circuit_with_classical_bits_runs_unpacked_with_a_note():
    circuit = ansatz(chain(3))
    circuit.add_register(ClassicalRegister(1))
    circuit.measure(0, 0)
    circuit.h(0)
    estimator = CLPEstimator(BackendEstimatorV2(backend=FEZ), options={"packing": True})
    plan = estimator.plan([(circuit, "ZZZ")])
    assert copies(plan) == 1
    assert "not packed: it writes to classical bits" in plan.metadata[0]["notes"][-1]


@pytest.mark.parametrize(("size", "most", "name"), [(10, 1, "Aachen"), (20, 3, "Pittsburgh")])
def test_a_chain_costs_about_as_much_as_no_mitigation(size, most, name):
    edges = chain(size)[::2] + chain(size)[1::2]
    plan = plan_of(fake(name), ansatz(edges, layers=3), local(size, "ZZ"), None, 0.01)
    assert plan.metadata[0]["total_shots"] <= most * 10_000
    stds = plan.combine(ExactEstimator(fake(name), seed=0).run(plan.pubs).result())[0].data.stds
    assert np.sqrt(np.mean(stds**2)) == pytest.approx(0.009, abs=0.002)


@near_the_bound
def test_the_scatter_of_packed_values_is_their_error_bar():
    circuit = tilted(5)
    circuit.rz(Parameter("repeat"), 0)
    observables = [sum(local(5, "Z")), local(5, "Z")[0], SparsePauliOp("XXXXX")]
    estimator = CLPEstimator(
        ExactEstimator(FEZ, shot_noise=True, seed=0), options={"probes": False}
    )
    data = estimator.run([(circuit, observables, np.zeros((300, 1, 1)))], 0.02).result()[0].data
    np.testing.assert_allclose(data.evs.std(axis=0), data.stds.mean(axis=0), rtol=0.15)


@few_layouts
def test_through_a_backend_with_asymmetric_readout():
    base = BackendEstimatorV2(backend=fake("GuadalupeV2"), options={"seed_simulator": 0})
    pub = tilted(2), ["ZI", "IZ", "XX"]
    job = CLPEstimator(base, options={"packing": True, "max_layouts": 8}).run([pub], 0.005)
    data = job.result()[0].data
    assert copies(job.plan) >= 3
    assert (np.abs(data.evs - ideal(*pub)) < 3 * data.stds + 0.003).all()


@on_the_stand_in
def test_on_hardware_copies_share_their_bases_and_a_saved_plan_resumes(tmp_path):
    cloud = StandIn(FEZ, seed=0)
    estimator = CLPEstimator(
        runtime.EstimatorV2(cloud.backend), options={"injection": False, "max_layouts": 20}
    )
    terms = [sum(random_observables(4, 12)), random_observables(4, 1, seed=1)[0]]
    pub = ansatz(chain(4), angle=0.8), terms
    job = estimator.run([pub], precision=0.02)
    info = job.plan.metadata[0]
    assert copies(job.plan) > 15
    # The terms are cut into parts, each of which the runtime groups apart.
    assert job.plan.pubs[0].observables.shape[0] > 1
    assert info["settings"] <= len(sum(terms).simplify().group_commuting(qubit_wise=True))
    assert info["total_shots"] == cloud.executions
    job.plan.save(tmp_path / "plan.clp")
    data = estimator.resume(CLPPlan.load(tmp_path / "plan.clp")).result()[0].data
    assert len(cloud.jobs) == 1
    assert (np.abs(data.evs - ideal(*pub)) < 4 * data.stds).all()
    assert (
        data.stds < 0.022 * np.array([np.linalg.norm(t.simplify().coeffs) for t in terms])
    ).all()


@without_noise
def test_terms_that_are_cut_into_parts_add_up_exactly():
    base = Relay(ExactEstimator(FEZ, noise={}))
    observables = [[sum(random_observables(3, 12))], [SparsePauliOp(["III", "XYZ"], [2, 1])]]
    pub = real_amplitudes(3, reps=1), observables, np.linspace(0, 2, 12).reshape(2, 6)
    job = CLPEstimator(base, FEZ, {"packing": True}).run([pub], 0)
    assert job.plan.pubs[0].shape[1] > 1
    np.testing.assert_allclose(job.result()[0].data.evs, ideal(*pub), atol=1e-9)


def test_the_parts_are_padded_with_single_terms():
    # Each term that is submitted costs the runtime's client time, whether or not it is a repeat.
    observable = sum(random_observables(6, 60))
    estimator = CLPEstimator(Relay(ExactEstimator(FEZ)), FEZ, {"packing": True})
    plan = estimator.plan([(ansatz(chain(6)), observable)], 0.05)
    columns = plan.pubs[0].observables.sparse_observables_array()
    sums = sum(each.num_terms > 1 for each in columns.flat)
    assert sums == len(columns) * len(plan.metadata[0]["experiments"][0]) > len(columns) > 1


@near_the_bound
def test_idle_time_counts_where_qubits_decay_while_they_wait():
    # The first qubits wait in superposition while the last two are busy.
    circuit = transpile(ghz(6), basis_gates=["cz", "rz", "sx"])
    circuit.cz([4] * 20, [5] * 20)
    pub = circuit, "X" * 6
    still, idling = (ExactEstimator(FEZ, idle_decay=each) for each in (False, True))
    blind, aware = (CLPEstimator(base).plan([pub]) for base in (still, idling))
    errors = [abs(p.combine(idling.run(p.pubs).result())[0].data.evs - 1) for p in (blind, aware)]
    assert errors[1] < errors[0] / 5
