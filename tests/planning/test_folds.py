"""Folding as one more lever."""

import copy
import json
import re

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit_aer.noise import depolarizing_error

from benchmarks._circuits import shallow_chain
from qiskit_clp import CLPError, CLPEstimator, CLPOptions, CLPWarning
from qiskit_clp._demo.workloads import ising_quench, spin_glass
from qiskit_clp.simulation import ExactEstimator, tomorrow
from qiskit_clp.transpiler import SelectLayouts
from tests.stand_in import StandIn
from tests.support import (
    ansatz,
    assert_ideal_everywhere,
    assert_native,
    chain,
    clusters,
    device,
    fake,
    ghz,
    ideal,
    lattice,
    local,
    mitigate,
    on_the_stand_in,
    plan_of,
    random_observables,
    without_noise,
)

PUB = ansatz(chain(3), layers=5, angle=0.4), [*local(3, "Z"), *local(3, "ZZ")]


def gain(data, exact):
    return np.linalg.norm(data.evs_unmitigated - exact) / np.linalg.norm(data.evs - exact)


def test_the_default_never_folds():
    assert set(plan_of(fake("Torino"), *PUB, None, 0.01).metadata[0]["folds"]) == {1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_fold": float("nan")}, "at least 1"),
        ({"max_fold": 0}, "at least 1"),
        ({"max_fold": 3, "strategy": "cyclic"}, "fixed protocols"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CLPError, match=message):
        CLPOptions(**options)


def test_the_pass_does_not_pretend_to_fold():
    with pytest.raises(CLPError, match="max_fold must be 1"):
        SelectLayouts(fake("Torino"), {"max_fold": 3})


@without_noise
@pytest.mark.parametrize(
    "name", ["Torino", "Sherbrooke", "CairoV2", "AlmadenV2", "FractionalBackend"]
)
def test_folded_circuits_are_native_and_right_with_unbound_parameters(name):
    pub = real_amplitudes(3, reps=1), random_observables(3, 2), np.linspace(-1, 2, 12).reshape(2, 6)
    options = {"max_fold": 3, "max_layouts": 2}
    result = assert_ideal_everywhere(fake(name), *pub, **options)
    assert set(result.metadata["clp"]["folds"]) == {1, 3}
    for placed in plan_of(fake(name), *pub, **options).pubs:
        assert_native(placed.circuit, fake(name).target)


@pytest.mark.parametrize(
    "target",
    [device(lattice(3, 3), spread=0), device(chain(3)), device(clusters(1, 3), spread=0)],
    ids=["uniform", "filled", "both"],
)
def test_without_a_lever_in_layouts_folding_alone_serves(target):
    assert gain(mitigate(target, *PUB, max_fold=3).data, ideal(*PUB)) > 30


@pytest.mark.parametrize("precision", [0, 0.002])
def test_folds_avoid_the_damping_that_they_do_not_cancel(precision):
    # The quietest layout loses most to T1, of which folds leave a fifth at first order.
    circuit, terms = ising_quench(3, 4), local(3, "Z")
    backend = fake("Perth")
    plan = plan_of(backend, circuit, terms, None, precision, max_fold=3, max_layouts=2)
    exact = [(pub.circuit, pub.observables) for pub in plan.pubs]
    data = plan.combine(ExactEstimator(backend).run(exact).result())[0].data
    errors = np.abs(data.evs - ideal(circuit, terms))
    assert errors.max() < 0.006
    assert (errors < 2 * data.stds_total).all()


def test_the_error_bar_covers_what_folds_leave_where_damping_hides_the_decay():
    pub = shallow_chain(5, layers=3), [spin_glass(5, seed) for seed in range(20)]
    result = mitigate(fake("RomeV2"), *pub, max_fold=3)
    errors = np.abs(result.data.evs - ideal(*pub))
    assert np.mean(errors < 2 * result.data.stds_total) >= 0.8
    assert np.median(result.data.stds_total) < 0.05


def test_a_device_without_a_calibration():
    target = device(lattice(3, 3))
    for name in ("cz", "sx", "x"):
        for properties in target[name].values():
            properties.error = None

    def noise(name, qubits):
        return depolarizing_error(0.002 * (1 + qubits[0]), 2) if name == "cz" else None

    with pytest.raises(CLPError, match="max_fold"):
        plan_of(target, *PUB)
    assert gain(mitigate(target, *PUB, noise=noise, max_fold=3).data, ideal(*PUB)) > 20


def test_a_users_own_rates_scale_with_the_fold():
    target = device(chain(3))
    rates = {edge: (0.004, 0.001 * edge[0]) for edge in chain(3)}
    info = plan_of(target, *PUB, channels=rates, max_fold=3, max_layouts=2).metadata[0]
    assert (info["folds"], info["weights"]) == ([1, 3], pytest.approx([1.5, -0.5]))
    assert info["error_sums"] == pytest.approx([5 * 0.009, 15 * 0.009])


def test_what_lacks_a_lever_names_the_option():
    with pytest.raises(CLPError, match="max_fold"):
        plan_of(device(lattice(3, 3), spread=0), *PUB)
    with pytest.warns(CLPWarning, match="max_fold"):
        plan_of(device(lattice(3, 3), spread=0.01), *PUB)
    with pytest.warns(CLPWarning, match="max_fold"):
        plan_of(fake("ManilaV2"), ansatz(chain(5)), "Z" * 5)


@pytest.mark.filterwarnings("ignore:.*has jumped")
def test_it_needs_no_probes_on_a_stale_calibration_and_the_plan_shows_the_depth():
    today = fake("Fez")
    base = ExactEstimator(tomorrow(today, seed=0), seed=0)
    job = CLPEstimator(base, today, {"max_fold": 3}).run([PUB], 0.001)
    info = job.plan.metadata[0]
    assert info["probes"].startswith("no")
    assert 2 * info["depth_before"] < info["depth"] == max(p.circuit.depth() for p in job.plan.pubs)
    assert np.abs(job.result()[0].data.evs - ideal(*PUB)).max() < 0.004


def test_a_longer_fold_is_taken_where_it_saves_shots():
    pub = device(chain(2), error=0.001), ghz(2), "XX", None, 0.02
    costs = [plan_of(*pub, max_fold=most).metadata[0]["sampling_overhead"] for most in (3, 7)]
    assert costs == pytest.approx([4, (8 / 6) ** 2], rel=0.15)


def test_what_has_no_inverse_runs_once_and_the_plan_says_so():
    circuit = PUB[0].copy()
    circuit.reset(0)
    circuit.compose(PUB[0], inplace=True)
    plan = plan_of(device(chain(3)), circuit, "ZZZ", max_fold=3)
    assert any("not folded: reset" in note for note in plan.metadata[0]["notes"])
    assert {pub.circuit.count_ops()["reset"] for pub in plan.pubs} == {1}


@pytest.mark.parametrize("place", range(2))
def test_a_chain_that_cannot_avoid_a_bad_gate_is_mitigated_by_folds(place):
    ring = device([(q, (q + 1) % 12) for q in range(12)], seed=place)
    for edge in ((0, 1), (1, 0), (6, 7), (7, 6)):
        ring["cz"][edge].error = 0.15
    pub = ansatz(chain(10), layers=2, angle=0.4), local(10, "Z")
    assert gain(mitigate(ring, *pub, max_fold=3).data, ideal(*pub)) > 15
    plan = plan_of(ring, *pub, max_fold=3, max_layouts=2)
    assert plan.metadata[0]["folds"] == [1, 3]
    # The reference is the exponential through the two runs, on whichever layout that is.
    results = ExactEstimator(ring).run(plan.pubs).result()
    once, thrice = (each.data.evs for each in results)
    data = plan.combine(results)[0].data
    np.testing.assert_allclose(data.evs, once * np.sqrt(once / thrice), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*precision was missed")
def test_a_gate_that_has_jumped_is_found_from_the_values_and_named():
    today = device(lattice(4, 5))
    plan = plan_of(today, *PUB, None, 0.001, max_fold=3)
    info, later = plan.metadata[0], copy.deepcopy(today)
    layout = info["layouts"][np.argmax(info["weights"])]
    edge = tuple(layout[:2])
    later["cz"][edge].error = later["cz"][edge[::-1]].error = 0.15
    with pytest.warns(CLPWarning, match=f"{re.escape(str(layout))}.* has jumped"):
        (result,) = plan.combine(ExactEstimator(later, seed=0).run(plan.pubs).result())
    assert result.metadata["clp"]["weights"] != info["weights"]
    assert np.abs(result.data.evs - ideal(*PUB)).max() < 0.005


@pytest.mark.filterwarnings("ignore:.*precision was missed")
@pytest.mark.parametrize("name", ["Fez", "Sherbrooke"])
def test_with_a_true_calibration_nothing_has_jumped(name):
    plan = plan_of(fake(name), ising_quench(4, 6), local(4, "ZZ"), None, 0.001, max_fold=3)
    for results in ExactEstimator(fake(name), seed=0).run(plan.pubs)._redrawn(5):
        assert plan.combine(results)[0].metadata["clp"]["weights"] == plan.metadata[0]["weights"]


def test_the_gates_that_only_a_fold_has_leave_the_metadata_finite():
    circuit = QuantumCircuit(3)
    circuit.rx(0.3, range(3))
    circuit.rzz(0.6, [0, 1], [1, 2])
    info = plan_of(fake("FractionalBackend"), circuit, "ZZZ", max_fold=3, max_layouts=2).metadata[0]
    json.dumps(info, allow_nan=False)
    assert info["bias_bound_uniform"] >= info["bias_bound"] > 0


def test_folding_is_not_advised_where_it_is_allowed_or_cannot_help():
    uniform = device(lattice(3, 3), spread=0)
    with pytest.raises(CLPError) as refused:
        plan_of(uniform, PUB[0], "ZZZ", packing=False, max_fold=3, max_overhead=1.1)
    with pytest.warns(CLPWarning, match="too strong") as warned:
        plan_of(uniform, ansatz(chain(3), layers=400), "ZZZ", packing=False)
    assert not any(
        "max_fold" in str(each) for each in (refused.value, *(w.message for w in warned))
    )


@on_the_stand_in
def test_on_hardware_repeats_give_the_factors_their_shares():
    cloud = StandIn(fake("ManilaV2"), seed=0)
    estimator = CLPEstimator(runtime.EstimatorV2(cloud.backend), options={"max_fold": 3})
    pub = ansatz(chain(5), layers=3, angle=0.4), local(5, "Z")
    job = estimator.run([pub], precision=0.004)
    info, data = job.plan.metadata[0], job.result()[0].data
    assert info["total_shots"] == cloud.executions
    assert max(info["precisions"]) > 1.4 * min(info["precisions"])
    assert (np.abs(data.evs - ideal(*pub)) < 3.5 * data.stds).all()
    assert gain(data, ideal(*pub)) > 3


def test_a_max_fold_too_small_for_one_layer_names_the_least_that_folds():
    target = device(chain(3), error=0.02, spread=0.01)
    with pytest.warns(CLPWarning, match="takes max_fold=3 or more in place of 2.9") as caught:
        plan_of(target, ghz(2), "ZZ", max_fold=2.9)
    assert "larger device" not in str(caught[0].message)
    assert max(plan_of(target, ghz(2), "ZZ", max_fold=3).metadata[0]["folds"]) == 3
