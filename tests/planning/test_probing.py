"""Probes measure the noise in the same job, and the weights are solved again from them."""

import copy
import functools
import warnings

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BackendEstimatorV2, DataBin, PubResult
from qiskit.providers import QubitProperties
from qiskit.transpiler import Target

from qiskit_clp import CLPError, CLPEstimator, CLPOptions, CLPPlan, CLPWarning
from qiskit_clp._base import jobs as splitting
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.stand_in import StandIn, drifted
from tests.support import (
    Relay,
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    ideal,
    lattice,
    local,
    near_the_bound,
    on_the_stand_in,
    tilted,
)

TODAY = device(lattice(4, 5), single=3e-4, t1=2e-4, error=0.006)
LATER = tomorrow(TODAY, seed=0)
PUB = ansatz(chain(3), layers=6, angle=0.4), [*local(3, "Z"), *local(3, "ZZ")]
EXACT = ideal(*PUB)


def is_probe(pub):
    return "clp_probe" in pub.circuit.metadata


def error(result):
    return np.sqrt(np.mean((result.data.evs - EXACT) ** 2))


@functools.cache
def probed():
    base = ExactEstimator(LATER, shot_noise=True, seed=0)
    plan = CLPEstimator(base, TODAY).plan([PUB], 0.0005)
    return plan, list(base.run(plan.pubs).result())


@few_layouts
def test_they_undo_drift_in_the_same_job_and_are_on_the_bill():
    plan, results = probed()
    (result,) = plan.combine(results)
    info = result.metadata["clp"]
    stale = CLPEstimator(ExactEstimator(LATER), TODAY, {"probes": False}).run([PUB]).result()[0]
    assert error(result) < 0.003
    assert np.linalg.norm(result.data.stds_total) < np.linalg.norm(stale.data.stds_total) / 3
    assert len(plan.batches) == 1
    shots = [np.ceil(1 / pub.precision**2) for pub in plan.pubs]
    assert info["total_shots"] == sum(shots)
    assert info["calibration_shots"] == np.dot(shots, [*map(is_probe, plan.pubs)]) > 0


def test_the_metadata_has_the_weights_that_were_used_and_the_errors_that_were_measured():
    plan, results = probed()
    (result,) = plan.combine(results, extrapolator="linear")
    info = result.metadata["clp"]
    assert info["planned_weights"] == plan.metadata[0]["weights"] != info["weights"]
    np.testing.assert_allclose(result.data.evs_layouts @ info["weights"], result.data.evs)
    assert np.dot(info["weights"], info["error_sums"]) == pytest.approx(0, abs=1e-9)
    rows = info["measured_errors"]["two_qubit"]
    true, reported = ([t["cz"][tuple(r["qubits"])].error for r in rows] for t in (LATER, TODAY))
    assert [row["reported"] for row in rows] == reported
    assert np.median(np.abs(np.divide([row["measured"] for row in rows], true) - 1)) < 0.03


def test_a_saved_plan_holds_all_that_combine_needs(tmp_path):
    plan, results = probed()
    plan.save(tmp_path / "plan.clp")
    loaded = CLPPlan.load(tmp_path / "plan.clp")
    # Comparing lists of instructions is much quicker than Qiskit's comparison of their graphs.
    assert [pub.circuit.data for pub in loaded.pubs] == [pub.circuit.data for pub in plan.pubs]
    (before,), (after,) = (each.combine(results) for each in (plan, loaded))
    assert after.metadata == before.metadata
    for name, expected in before.data.items():
        np.testing.assert_array_equal(after.data[name], expected)


@pytest.mark.filterwarnings("ignore:.*do not follow the calibration")
@pytest.mark.parametrize("fault", ["nan", "missing"])
def test_if_only_the_probes_fail_the_calibration_serves(fault):
    plan, results = probed()
    nan = np.full(plan.pubs[-1].shape, np.nan)
    spoiled = PubResult(DataBin(evs=nan, stds=nan)) if fault == "nan" else None
    with pytest.warns(CLPWarning, match="probes failed"):
        (result,) = plan.combine([*results[:-1], spoiled])
    assert result.metadata["clp"]["weights"] == plan.metadata[0]["weights"]
    assert (result.data.stds_total > 2 * plan.combine(results)[0].data.stds_total).all()


@pytest.mark.filterwarnings("ignore:.*do not follow the calibration")
def test_a_failed_job_of_probes_alone_does_not_fail_the_run(monkeypatch):
    def refuse(_, pubs):
        if all(map(is_probe, pubs)):
            raise ValueError("too long")

    monkeypatch.setattr(splitting, "MAX_PUBS", 8)
    estimator = CLPEstimator(Relay(ExactEstimator(LATER), refuse), TODAY, {"probes": True})
    with pytest.warns(CLPWarning, match="probes failed|does without"):
        (result,) = estimator.run([PUB], 0).result()
    assert result.metadata["clp"]["measured_errors"] is None
    assert error(result) < 0.03


def test_an_edge_that_has_died_gets_no_weight_and_is_named():
    plan, _ = probed()
    info = plan.metadata[0]
    edge = tuple(sorted(info["layouts"][np.argmax(info["weights"])][:2]))
    broken = copy.deepcopy(LATER)
    broken["cz"][edge].error = broken["cz"][edge[::-1]].error = 1.0
    results = ExactEstimator(broken, shot_noise=True, seed=0).run(plan.pubs).result()
    with pytest.warns(CLPWarning, match=rf"died.*\({edge[0]}, {edge[1]}\)"):
        (result,) = plan.combine(results)
    uses = [edge in (tuple(sorted(q[:2])), tuple(sorted(q[1:]))) for q in info["layouts"]]
    assert not np.array(result.metadata["clp"]["weights"])[uses].any()
    assert error(result) < 0.003


@pytest.mark.parametrize("precision", [0, 0.002])
def test_a_device_without_noise_gives_the_plain_average(precision):
    base = ExactEstimator(TODAY, noise={}, seed=0)
    (result,) = CLPEstimator(base, options={"probes": True}).run([PUB], precision).result()
    np.testing.assert_allclose(result.data.evs, result.data.evs_layouts.mean(axis=-1))
    assert error(result) < 3 * precision + 1e-9


@pytest.mark.parametrize(
    ("base", "options", "precision", "why"),
    [
        (ExactEstimator(LATER), {}, 0.001, "yes"),
        (ExactEstimator(TODAY, shot_noise=True), {}, 0.001, "yes"),
        (ExactEstimator(TODAY), {}, 0.001, "no: the calibration was just measured, or"),
        (ExactEstimator(LATER), {}, 0.05, "no: they would gain too little"),
        (ExactEstimator(TODAY), {}, 0, "no: the values are exact"),
        (ExactEstimator(TODAY), {"probes": False}, 0.001, "no: probes=False"),
        (ExactEstimator(TODAY), {"strategy": "cyclic"}, 0.001, "no: the weights are those"),
        (Relay(ExactEstimator(TODAY)), {}, 0.001, "no: Relay is not known"),
        (Relay(ExactEstimator(TODAY)), {"probes": True}, 0.02, "yes"),
    ],
)
def test_the_plan_says_whether_it_probes_and_why(base, options, precision, why):
    plan = CLPEstimator(base, TODAY, options).plan([PUB], precision)
    assert plan.metadata[0]["probes"].startswith(why)
    assert any(map(is_probe, plan.pubs)) == (why == "yes")


def test_all_pubs_of_a_run_share_them():
    estimator = CLPEstimator(ExactEstimator(LATER), TODAY)
    one, three = (estimator.plan([PUB] * count, 0.002) for count in (1, 3))
    assert sum(map(is_probe, three.pubs)) <= sum(map(is_probe, one.pubs)) + 3
    total = sum(np.ceil(1 / pub.precision**2) for pub in three.pubs)
    assert sum(info["total_shots"] for info in three.metadata) == total


def test_they_cannot_update_a_users_own_rates():
    with pytest.raises(CLPError, match="rates of your own"):
        CLPOptions(probes=True, channels={(0, 1): 0.01})


@few_layouts
def test_calibrate_returns_a_target_to_plan_from():
    base = ExactEstimator(LATER, shot_noise=True, seed=0)
    before = TODAY["cz"][0, 1].error
    measured = CLPEstimator(base, TODAY).calibrate(200_000)
    assert isinstance(measured, Target)
    assert TODAY["cz"][0, 1].error == before
    edges = lattice(4, 5)
    fresh, stale = (
        np.std([np.log(target["cz"][edge].error / LATER["cz"][edge].error) for edge in edges])
        for target in (measured, TODAY)
    )
    assert fresh < stale / 3
    result = CLPEstimator(base, measured).run([PUB], 0.0003).result()[0]
    assert result.metadata["clp"]["probes"].startswith("no")
    assert error(result) < 0.003
    with pytest.raises(CLPError, match="at least 1000"):
        CLPEstimator(base).calibrate(10)


def test_a_calibration_is_trusted_as_far_as_its_shots_allow():
    base = ExactEstimator(LATER, shot_noise=True, seed=0)
    targets = [CLPEstimator(base, TODAY).calibrate(shots) for shots in (1000, 20_000, 10**6)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CLPWarning)
        rough, usual, fine = (
            CLPEstimator(base, target).run([PUB], 0.0003).result()[0].data.stds_total.mean()
            for target in targets
        )
    assert rough > 1.3 * usual > 1.3 * fine


@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
def test_their_own_shot_noise_is_in_stds():
    base = ExactEstimator(LATER, shot_noise=True, seed=0)
    plan = CLPEstimator(base, TODAY, {"probes": True}).plan([PUB], 0.002)
    exact = [
        pub if is_probe(pub) else (pub.circuit, pub.observables, None, 1e-5) for pub in plan.pubs
    ]
    # The circuits' own shot noise is next to none here, so the probes' is all that there is.
    data = [plan.combine(results)[0].data for results in base.run(exact)._redrawn(40)]
    scatter = np.mean(np.var([each.evs for each in data], axis=0, ddof=1)) ** 0.5
    # The model knows only how strongly a typical term feels each gate.
    assert 0.7 < np.mean([each.stds**2 for each in data]) ** 0.5 / scatter < 1.6


def test_a_short_t2_is_not_called_dead():
    today = device(lattice(4, 5), single=3e-4, t1=3e-4, error=0.002)
    plan = CLPEstimator(ExactEstimator(today, idle_decay=True), today, {"probes": True}).plan(
        [PUB], 0.004
    )
    later, qubit = copy.deepcopy(today), plan.metadata[0]["layouts"][0][0]
    later.qubit_properties = [
        QubitProperties(each.t1, 25e-6 if q == qubit else each.t2)
        for q, each in enumerate(today.qubit_properties)
    ]
    results = ExactEstimator(later, idle_decay=True, shot_noise=True, seed=0).run(plan.pubs)
    info = plan.combine(results.result())[0].metadata["clp"]
    assert info["warnings"] == []
    assert f"[{qubit}] decayed too fast" in info["notes"][-1]


def test_calibrate_recovers_errors_through_aer():
    backend = fake("ManilaV2")
    base = BackendEstimatorV2(backend=backend, options={"seed_simulator": 0})
    measured = CLPEstimator(base, tomorrow(backend, seed=1)).calibrate()
    for name, tolerance in (("cx", 0.1), ("measure", 0.2)):
        ratios = [measured[name][q].error / true.error for q, true in backend.target[name].items()]
        assert np.median(np.abs(np.array(ratios) - 1)) < tolerance


def test_they_are_judged_by_the_design_that_they_make_possible():
    today = fake("Marrakesh")
    base, pub = (
        ExactEstimator(tomorrow(today), idle_decay=True),
        (ansatz(chain(16), layers=6), local(16, "Z")),
    )
    probed, plain = (
        CLPEstimator(base, today, {"probes": probes}).plan([pub], 0.005).metadata[0]
        for probes in ("auto", False)
    )
    assert probed["expected_error"] < plain["expected_error"] / 1.5


def test_they_are_sized_for_the_bill_of_that_design():
    # Without probes, this device gets a design that is far cheaper.
    today, pub = fake("Fez"), (ansatz(chain(6), layers=8), local(6, "Z"))
    base = ExactEstimator(tomorrow(today), idle_decay=True)
    info = CLPEstimator(base, today).plan([pub], 0.002).metadata[0]
    assert 0.15 < info["calibration_shots"] / info["total_shots"] < 0.55


@few_layouts
def test_a_qubit_whose_t2_has_collapsed_is_not_trusted():
    today = device(lattice(4, 5), single=3e-4, t1=1e-4, error=0.006)
    base = ExactEstimator(today, idle_decay=True)
    plan = CLPEstimator(base, today, {"probes": True}).plan([PUB], 0.0005)
    info, later = plan.metadata[0], copy.deepcopy(today)
    qubit = info["layouts"][np.argmin(info["weights"])][0]
    later.qubit_properties = [
        QubitProperties(each.t1, 1.5e-6 if q == qubit else each.t2)
        for q, each in enumerate(today.qubit_properties)
    ]
    results = ExactEstimator(later, idle_decay=True, shot_noise=True, seed=0).run(plan.pubs)
    with pytest.warns(CLPWarning, match=f"coherence of qubit {qubit}. Layouts on them get no"):
        (result,) = plan.combine(results.result())
    weights = np.array(result.metadata["clp"]["weights"])
    assert not weights[[qubit in layout for layout in info["layouts"]]].any()
    assert error(result) < 0.003


@on_the_stand_in
@near_the_bound
@few_layouts
@pytest.mark.parametrize("level", [0, 1])
def test_on_hardware_they_share_the_job_and_measure_readout_too(level):
    backend = fake("GuadalupeV2")
    cloud = StandIn(backend, seed=0)
    cloud.follow(drifted(cloud.calibration, 0.5, seed=0))
    base = runtime.EstimatorV2(cloud.backend, {"resilience_level": level})
    estimator = CLPEstimator(base, options={"references": False})
    job = estimator.run([(tilted(3), ["XXX", "ZII"])], precision=0.004)
    (result,) = job.result()
    info = result.metadata["clp"]
    assert (len(cloud.jobs), info["total_shots"]) == (1, cloud.executions)
    assert bool(info["measured_errors"]["readout"]) == (level == 0)
    assert (np.abs(result.data.evs - [np.sin(1), np.cos(1)]) < 3 * result.data.stds_total).all()
    assert (result.data.stds_total < 0.012).all()


@pytest.mark.parametrize(
    "options",
    [
        {"channels": "infidelity"},
        {"channels": "thermal"},
        {"channels": "infidelity", "strategy": "cyclic"},
    ],
)
def test_named_channels_cancel_at_each_site_with_the_measured_errors(options):
    today = device(lattice(3, 4), single=2e-4, t1=2e-4)
    base = ExactEstimator(tomorrow(today, seed=1))
    estimator = CLPEstimator(base, today, {"probes": True, **options})
    info = estimator.run([(ansatz(chain(3), angle=0.5), "ZZI")]).result()[0].metadata["clp"]
    errors = {frozenset(e["qubits"]): e["measured"] for e in info["measured_errors"]["two_qubit"]}
    sites = np.array(
        [[errors[frozenset(each[i : i + 2])] for i in (0, 1)] for each in info["layouts"]]
    )
    assert np.abs(info["planned_weights"] @ sites).max() > 0.01 * sites.mean()
    assert np.abs(info["weights"] @ sites).max() < 1e-5 * sites.mean()


def test_named_channels_that_a_dead_gate_keeps_from_cancelling_draw_a_warning():
    today = device(chain(6))
    layouts = [[0, 1, 2], [1, 2, 3], [3, 4, 5]]
    truth = copy.deepcopy(today)
    truth["cz"][4, 5].error = truth["cz"][5, 4].error = 0.75
    options = {"probes": True, "channels": "infidelity", "layouts": layouts}
    estimator = CLPEstimator(ExactEstimator(truth), today, options)
    with pytest.warns(CLPWarning) as caught:
        estimator.run([(ansatz(chain(3), angle=0.5), "ZZI")]).result()
    assert any("only the total error" in str(each.message) for each in caught)


def test_with_one_layout_left_alive_the_calibration_stands():
    today = device(chain(4), spread=1.5)
    truth = copy.deepcopy(today)
    truth["cz"][2, 3].error = truth["cz"][3, 2].error = 0.75
    options = {"probes": True, "layouts": [[0, 1], [2, 3]], "strategy": "balanced"}
    job = CLPEstimator(ExactEstimator(truth), today, options).run([(tilted(2), "XX")])
    with pytest.warns(CLPWarning) as caught:
        (result,) = job.result()
    told = " ".join(str(each.message) for each in caught)
    assert "leave no working layouts" in told
    assert "not to be trusted" in told
    assert 0.1 < abs(result.data.evs - np.sin(1)) < 2 * result.data.stds_total
    assert result.metadata["clp"]["weights"] == job.plan.metadata[0]["weights"]
