"""A budget of shots or seconds is spent, never passed, and buys the least forecast error."""

import itertools
import re

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.circuit.library import n_local, real_amplitudes
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.stand_in import StandIn
from tests.support import (
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    ideal,
    lattice,
    local,
    on_the_stand_in,
)

TODAY = device(lattice(4, 4), single=3e-4, t1=2e-4, error=0.006)
PUB = ansatz(chain(3), layers=4, angle=0.4), [*local(3, "Z"), *local(3, "ZZ"), "XXI"]
BASE = ExactEstimator(tomorrow(TODAY, seed=0), shot_noise=True, seed=0)


def spent(plan, key="total_shots"):
    return sum(info[key] for info in plan.metadata)


@few_layouts
@pytest.mark.parametrize("options", [{}, {"max_fold": 3}, {"strategy": "cyclic"}, {"twirl": True}])
@pytest.mark.filterwarnings("ignore:.*(do not follow the calibration|has jumped)")
def test_it_is_spent_and_more_of_it_buys_less_noise(options):
    estimator, forecasts, stds = CLPEstimator(BASE, TODAY, options), [], []
    for shots in (10_000, 100_000, 1_000_000):
        job = estimator.run([PUB], shots=shots)
        assert 0.95 * shots <= spent(job.plan) <= shots
        forecasts.append(job.plan.metadata[0]["expected_error"])
        stds.append(np.median(job.result()[0].data.stds))
    assert all(later < earlier for earlier, later in itertools.pairwise(forecasts))
    # A hundred times the shots would give a tenth, but some are spent on lowering the bias.
    assert stds[2] < stds[1] < stds[0]
    assert stds[2] < stds[0] / 3


def test_a_run_on_a_budget_mitigates():
    data = CLPEstimator(BASE, TODAY).run([PUB], shots=400_000).result()[0].data
    errors = data.evs - ideal(*PUB)
    assert np.linalg.norm(errors) < np.linalg.norm(data.evs_unmitigated - ideal(*PUB)) / 3
    assert (np.abs(errors) < 3 * data.stds_total).all()


def test_it_is_the_shots_that_a_sampling_base_really_takes(monkeypatch):
    backend, taken = AerSimulator.from_backend(fake("GuadalupeV2")), []
    run = backend.run

    def counting(circuits, shots, **options):
        taken.append(len(circuits) * shots)
        return run(circuits, shots=shots, **options)

    monkeypatch.setattr(backend, "run", counting)
    estimator = CLPEstimator(BackendEstimatorV2(backend=backend), options={"max_layouts": 4})
    estimator.run([(PUB[0], ["ZZI", "XXI"])], shots=20_000).result()
    assert 19_000 <= sum(taken) <= 20_000


@few_layouts
def test_each_parameter_set_of_each_pub_gets_its_share():
    circuit = real_amplitudes(3, reps=2)
    values = np.full((4, circuit.num_parameters), 0.3)
    estimator = CLPEstimator(BASE, TODAY, {"probes": False})
    plan = estimator.plan([(circuit, "ZZI", values), (circuit, "ZZI", values[0])], shots=100_000)
    assert [info["total_shots"] for info in plan.metadata] == pytest.approx([8e4, 2e4], rel=0.05)


@few_layouts
@on_the_stand_in
@pytest.mark.parametrize("level", [0, 1])
def test_seconds_are_those_that_the_service_charges(level):
    cloud = StandIn(fake("GuadalupeV2"))
    base = runtime.EstimatorV2(cloud.service.backend("ibm_guadalupe"), {"resilience_level": level})
    job = CLPEstimator(base, options={"max_layouts": 6}).run([(PUB[0], "ZZI")], seconds=20)
    job.result()
    assert 19 <= spent(job.plan, "qpu_seconds") <= 20
    assert sum(each.seconds for each in cloud.jobs) == pytest.approx(19.7, rel=0.05)


@few_layouts
def test_too_small_a_budget_is_refused_with_the_least_that_does():
    estimator = CLPEstimator(BASE, TODAY, {"probes": True})
    with pytest.raises(CLPError, match="needs at least") as refused:
        estimator.plan([PUB], shots=10)
    least = int(re.search(r"at least ([\d,]+)", str(refused.value))[1].replace(",", ""))
    assert spent(estimator.plan([PUB], shots=least)) <= least


@few_layouts
@on_the_stand_in
@pytest.mark.parametrize("sets", [4, 16])
def test_with_folds_no_budget_below_the_least_that_is_named_does(sets):
    base = runtime.EstimatorV2(StandIn(fake("GuadalupeV2")).backend)
    estimator, circuit = CLPEstimator(base, options={"max_fold": 3}), real_amplitudes(3, reps=2)
    pubs = [(circuit, "ZZI", np.full((sets, circuit.num_parameters), 0.3))]
    with pytest.raises(CLPError, match="needs at least") as refused:
        estimator.plan(pubs, seconds=1)
    least = float(re.search(r"at least ([\d.]+)", str(refused.value))[1])
    assert spent(estimator.plan(pubs, seconds=least), "qpu_seconds") <= least
    for seconds in np.linspace(2.1, least - 0.1, 5):
        with pytest.raises(CLPError, match=f"at least {least:.1f} seconds"):
            estimator.plan(pubs, seconds=seconds)


@few_layouts
@on_the_stand_in
def test_a_twirl_with_as_many_angles_as_the_circuit_has_parameters_gets_whole_blocks():
    circuit = n_local(2, ["rz", "ry", "rz"], "cz", reps=1)
    pub = circuit, "ZZ", np.linspace(0.1, 0.6, circuit.num_parameters)
    base = runtime.EstimatorV2(StandIn(fake("ManilaV2")).backend)
    job = CLPEstimator(base, options={"packing": False}).run([pub], shots=50_000)
    assert job.plan.pubs[0].circuit.num_parameters == circuit.num_parameters
    assert 47_500 <= spent(job.plan) <= 50_000
    assert job.result()[0].data.evs == pytest.approx(ideal(*pub), abs=0.04)


@few_layouts
@on_the_stand_in
def test_a_sweep_says_how_much_its_whole_runs_leave_over():
    circuit = real_amplitudes(2, reps=1)
    pub = circuit, "ZZ", np.full((100, circuit.num_parameters), 0.3)
    base = runtime.EstimatorV2(StandIn(fake("GuadalupeV2")).backend)
    plan = CLPEstimator(base, options={"references": False}).plan([pub], shots=100_000)
    left = 100_000 - spent(plan)
    (note,) = [each for each in plan.metadata[0]["notes"] if "unspent" in each]
    # One more block of four frames takes 64 shots for each frame and parameter set.
    assert 5_000 < left < 4 * 64 * 100
    assert note.startswith(f"{left:,} shots")
    assert "whole runs" in note


@few_layouts
@on_the_stand_in
@pytest.mark.parametrize("seconds", [9, 15, 30, 2000])
def test_under_a_limit_on_each_job_it_is_spent_in_several_or_the_limit_is_named(seconds):
    base = runtime.EstimatorV2(StandIn(fake("GuadalupeV2")).backend, {"max_execution_time": 10})
    estimator = CLPEstimator(base, options={"max_layouts": 6})
    plan = estimator.plan([(PUB[0], "ZZI")], seconds=seconds)
    used, notes = spent(plan, "qpu_seconds"), " ".join(plan.metadata[0]["notes"])
    assert min(0.8 * seconds, 60) < used <= min(seconds, 8 * len(plan.batches))
    assert ("10 s of QPU time" in notes) == (used < 0.95 * seconds)


@few_layouts
@on_the_stand_in
def test_a_sweep_whose_frames_fill_a_job_is_shared_among_several():
    base = runtime.EstimatorV2(StandIn(fake("GuadalupeV2")).backend, {"max_execution_time": 10})
    circuit = real_amplitudes(2, reps=1)
    pub = circuit, "ZZ", np.full((60, circuit.num_parameters), 0.3)
    plan = CLPEstimator(base, options={"max_layouts": 4}).plan([pub], seconds=40)
    assert 32 < spent(plan, "qpu_seconds") <= 40


@pytest.mark.parametrize(
    ("pub", "arguments", "message"),
    [
        (PUB, {"shots": 1e5, "precision": 0.01}, "shots and precision"),
        (PUB, {"shots": 1e5, "seconds": 10}, "shots and seconds"),
        ((*PUB, None, 0.01), {"seconds": 10}, "PUB 0 has its own"),
        (PUB, {"shots": 0}, "above 0"),
        (PUB, {"seconds": float("nan")}, "finite"),
    ],
)
def test_bad_budgets(pub, arguments, message):
    with pytest.raises(CLPError, match=message):
        CLPEstimator(BASE, TODAY).plan([pub], **arguments)


@few_layouts
@on_the_stand_in
@pytest.mark.filterwarnings("ignore:The EstimatorV2 class is deprecated")
@pytest.mark.parametrize("takes_repeats", [True, False])
def test_a_base_that_fixes_its_shots_does_not_spend_the_budget_on_readout(takes_repeats):
    fixed = {"enable_gates": True, "num_randomizations": 4, "shots_per_randomization": 64}
    module = runtime if takes_repeats else pytest.importorskip("qiskit_ibm_runtime.server_side")
    base = module.EstimatorV2(StandIn(fake("JakartaV2")).backend, {"twirling": fixed})
    with pytest.warns(CLPWarning, match="fix the shots"):
        plan = CLPEstimator(base, options={"probes": False}).plan([(PUB[0], "ZZI")], shots=10**5)
    # With the shots left to the runtime, readout gets 3% of this budget.
    assert 2000 * takes_repeats < spent(plan, "calibration_shots") < 5000
    (pub,) = plan._schedule.pubs
    shots = {v: each.run_shots * each.repeats for each in pub.experiments for v in each.variants}
    assert 1 / pub.recipe.variances == pytest.approx([shots[v] for v in sorted(shots)], rel=0.1)
    assert (spent(plan) > 95_000) == takes_repeats
    assert any("options fix the shots" in n for n in plan.metadata[0]["notes"]) != takes_repeats
