"""Runs with references and injection from end to end: what they gain, say and refuse."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, PauliLindbladError, depolarizing_error
from qiskit_ibm_runtime import EstimatorV2, SamplerV2

from benchmarks.drift.workloads import workload
from qiskit_clp import CLPError, CLPEstimator, CLPOptions, CLPPlan, CLPWarning
from qiskit_clp._design.error_model import TermModel
from qiskit_clp.simulation import ExactEstimator, tomorrow
from qiskit_clp.transpiler import SelectLayouts
from qiskit_clp.visualization import plot_errors
from tests.stand_in import StandIn
from tests.support import ansatz, chain, device, fake, ideal, lattice, local, on_the_stand_in

BOTH = {"references": True, "injection": True}
EFFECTS = {"idle_decay": True, "heron_mix": 0, "coherent": 0, "readout": True, "shot_noise": True}


def quench(size, steps):
    circuit = QuantumCircuit(size)
    for _ in range(steps):
        circuit.rx(0.3, range(size))
        circuit.rzz(0.7, range(size - 1), range(1, size))
    return circuit


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def said(plan):
    return [plan.metadata[0][key].split(":")[0] for key in ("references", "injection", "probes")]


def mostly_phase_flips(name, qubits):
    """Noise that is unlike the calibration's in its level and in its mix, and even in its order."""
    rates = (0.012 - 0.002 * min(qubits)) * np.array([0.8, 0.8, *[0.08] * 8])
    paulis = ["IZ", "ZI", "IX", "IY", "XI", "YI", "XZ", "YZ", "ZX", "ZY"]
    return PauliLindbladError(paulis, rates).to_quantumchannel() if name == "cz" else None


def test_a_circuit_that_fills_a_uniform_device_is_mitigated_without_another_gate():
    pub = quench(4, 5), [*local(4, "ZZ"), *local(4, "Z")]
    base = ExactEstimator(device(chain(4), spread=0), noise=mostly_phase_flips)
    plan = CLPEstimator(base, options=BOTH).plan([pub])
    data = plan.combine(base.run(plan.pubs).result())[0].data
    assert {each.circuit.count_ops()["cz"] for each in plan.pubs} == {30}
    assert rms(data.evs - ideal(*pub)) < rms(data.evs_unmitigated - ideal(*pub)) / 10
    assert (np.abs(data.evs - ideal(*pub)) < 3 * data.stds_total).all()


def test_error_bars_hold_over_days_and_gates_are_measured():
    today, pub = fake("Algiers"), (quench(3, 4), [*local(3, "ZZ"), *local(3, "Z")])
    distances, misses = [], []
    for day in range(4):
        real = tomorrow(today, seed=day)
        base = ExactEstimator(real, seed=day, **EFFECTS | {"heron_mix": day, "coherent": day})
        (result,) = CLPEstimator(base, today).run([pub], shots=100_000).result()
        distances += list((result.data.evs - ideal(*pub)) / result.data.stds_total)
        for row in result.metadata["clp"]["measured_errors"]["two_qubit"]:
            misses.append((row["measured"] - real["cx"][tuple(row["qubits"])].error) / row["std"])
    assert 0.4 < rms(distances) < 1.6
    assert np.median(np.abs(misses)) < 1.5
    assert plot_errors(result).axes[0].containers
    assert json.loads(json.dumps(result.metadata["clp"], allow_nan=False)) == result.metadata["clp"]


@on_the_stand_in
@pytest.mark.parametrize("kind", [SamplerV2, EstimatorV2])
def test_on_ibm_references_replace_probes_and_a_saved_plan_gives_the_same_values(kind, tmp_path):
    cloud = StandIn(fake("ManilaV2"), heron_mix=0)
    pub = quench(3, 4), local(3, "ZZ")
    estimator = CLPEstimator(kind(cloud.backend), options={"max_layouts": 6})
    job = estimator.run([pub], shots=60_000)
    (result,), info = job.result(), job.plan.metadata[0]
    roles = [each.circuit.metadata.get("clp_probe") for each in job.plan.pubs]
    assert said(job.plan) == ["yes", "yes", "no"]
    assert {None, "reference", "zeros"} <= set(roles) <= {None, "reference", "zeros", "ones"}
    assert 57_000 <= info["total_shots"] <= 60_000
    assert (np.abs(result.data.evs - ideal(*pub)) < 3 * result.data.stds_total).all()
    assert result.data.stds.max() < rms(result.data.evs_unmitigated - ideal(*pub)) / 3
    job.plan.save(tmp_path / "plan.clp")
    again = estimator.resume(CLPPlan.load(tmp_path / "plan.clp")).result()[0]
    assert again.data.evs.tolist() == result.data.evs.tolist()


def test_they_work_on_any_base_when_asked_for():
    target, model, pub = device(chain(3), error=0.01), NoiseModel(), (quench(3, 3), ["ZZI", "IZI"])
    model.add_all_qubit_quantum_error(
        depolarizing_error(0.02, 1).tensor(depolarizing_error(0.02, 1)), "cz"
    )
    simulator = AerSimulator(noise_model=model, method="density_matrix")
    sampler = BackendSamplerV2(backend=simulator, options={"seed_simulator": 1})
    estimator = CLPEstimator(sampler, target, BOTH | {"max_layouts": 3})
    (result,) = estimator.run([pub], shots=60_000).result()
    assert rms(result.data.evs - ideal(*pub)) < rms(result.data.evs_unmitigated - ideal(*pub)) / 3


@pytest.mark.parametrize("max_fold", [1, 3])
def test_a_gate_that_has_died_gives_a_wide_bar_and_its_name(max_fold):
    def noise(name, qubits):
        if name == "cz":
            return depolarizing_error(1 if set(qubits) == {1, 2} else 0.005, 2)
        return None

    base = ExactEstimator(device(chain(5)), noise=noise, shot_noise=True, seed=0)
    estimator = CLPEstimator(base, options={"references": True, "max_fold": max_fold})
    with pytest.warns(CLPWarning, match=r"no signal left.*gates on \(1, 2\) have died"):
        (result,) = estimator.run([(quench(4, 3), "IZZI")], shots=100_000).result()
    assert abs(result.data.evs - 0.848) < 2 * result.data.stds_total
    dead = [
        e["qubits"] for e in result.metadata["clp"]["measured_errors"]["two_qubit"] if e["dead"]
    ]
    assert dead == [[1, 2]]


def test_layouts_on_a_dead_gate_give_way_to_others_without_a_warning():
    def noise(name, qubits):
        dead = set(qubits) == {1, 2}
        return depolarizing_error(1 if dead else 0.01, 2) if name == "cz" else None

    base = ExactEstimator(device(chain(8), spread=0), noise=noise, shot_noise=True, seed=0)
    options, pub = BOTH | {"layouts": [[0, 1, 2], [4, 5, 6]]}, (quench(3, 3), "IZZ")
    (result,) = CLPEstimator(base, options=options).run([pub], shots=100_000).result()
    assert result.data.evs == pytest.approx(ideal(*pub), abs=0.03)
    assert any("(1, 2) have died" in note for note in result.metadata["clp"]["notes"])


@pytest.mark.parametrize("max_fold", [1, 3])
def test_a_gate_that_has_jumped_but_still_works_is_named_and_widens_the_bar(max_fold):
    def noise(name, qubits):
        error = depolarizing_error(0.2 if set(qubits) == {1, 2} else 0.005, 2)
        return error if name == "cz" else None

    base = ExactEstimator(device(chain(3)), noise=noise, shot_noise=True, seed=0)
    estimator = CLPEstimator(base, options={"twirl": True, "max_fold": max_fold})
    with pytest.warns(CLPWarning, match=r"far more noise.*qubits \[1, 2\].*refresh"):
        (result,) = estimator.run([(quench(3, 3), "IZI")], shots=100_000).result()
    assert abs(result.data.evs - 0.893) < 3 * result.data.stds_total


def test_error_bars_hold_on_cx_gates_whose_qubits_mostly_dephase():
    today, pub = fake("ManilaV2"), (quench(3, 4), ["IZZ", "IZI", "ZZI"])
    distances = []
    for day in range(3):
        base = ExactEstimator(tomorrow(today, seed=day), seed=day, **EFFECTS | {"coherent": day})
        data = CLPEstimator(base, today).run([pub], shots=300_000).result()[0].data
        distances += list((data.evs - ideal(*pub)) / data.stds_total)
    assert rms(distances) < 1.6


def test_a_small_term_that_noise_makes_larger_is_right():
    work = workload("small_term", 6, 3)
    base = ExactEstimator(fake("Fez"), seed=0, idle_decay=True, heron_mix=0)
    estimator = CLPEstimator(base, options={"twirl": True, "max_fold": 3, "max_layouts": 16})
    data = estimator.run([work[:2]], shots=4e6).result()[0].data
    assert data.evs_unmitigated < 0
    assert abs(data.evs - 0.0146) < min(0.012, 2 * data.stds_total)


def test_layouts_that_differ_only_in_a_qubit_without_errors_of_its_own_are_told_apart():
    base, pub = ExactEstimator(device(lattice(2, 3)), coherent=0), (quench(2, 3), "ZZ")
    (result,) = CLPEstimator(base).run([pub]).result()
    assert result.data.evs == pytest.approx(ideal(*pub), abs=0.005)


def test_probes_and_injection_give_shared_weights_that_cancel_both():
    base, pub = ExactEstimator(device(chain(4), single=1e-4, spread=0.2)), (quench(3, 4), "IZZ")
    options = {"probes": True, "injection": True, "extrapolator": "linear"}
    (result,) = CLPEstimator(base, options=options).run([pub], 0.002).result()
    info, data = result.metadata["clp"], result.data
    assert np.abs(info["weights"]).sum() < 1.5 * np.abs(info["planned_weights"]).sum()
    assert abs(data.evs - ideal(*pub)) < abs(data.evs_unmitigated - ideal(*pub)) / 2


def test_if_probes_find_every_injected_layout_dead_the_calibration_stands():
    today, later = (device(chain(3), single=1e-4) for _ in range(2))
    later["cz"][0, 1].error = later["cz"][1, 0].error = 0.75
    base = ExactEstimator(later, shot_noise=True, seed=0)
    estimator = CLPEstimator(base, today, {"probes": True, "injection": True})
    job = estimator.run([(quench(3, 4), "ZZI")], 0.01)
    with pytest.warns(CLPWarning) as caught:
        (result,) = job.result()
    told = " ".join(str(each.message) for each in caught)
    assert "the edge (0, 1). The values are not to be trusted" in told
    assert "The weights are those of the calibration" in told
    for key in ("error_sums", "weights"):
        assert result.metadata["clp"][key] == pytest.approx(job.plan.metadata[0][key])
    assert 0.5 < abs(result.data.evs - ideal(quench(3, 4), "ZZI")) < result.data.stds_total


def test_with_injection_the_shot_noise_of_probes_is_in_stds(monkeypatch):
    base = ExactEstimator(device(chain(3), single=1e-4, error=0.01), shot_noise=True, seed=0)
    estimator = CLPEstimator(base, options={"probes": True, "injection": True})
    plan = estimator.plan([(quench(3, 4), "IZZ")], 0.01)
    # Only the probes keep their shot noise. All draws share the frames, whose scatter is in stds.
    pubs = [
        (pub.circuit, pub.observables, pub.parameter_values, 1e-5)
        if "clp_probe" not in pub.circuit.metadata
        else pub
        for pub in plan.pubs
    ]
    draws = base.run(pubs)._redrawn(20)
    data = [plan.combine(draw)[0].data for draw in draws]
    monkeypatch.setattr(TermModel, "feature_variance", lambda *_: 0.0)
    of_probes = (data[0].stds ** 2 - plan.combine(draws[0])[0].data.stds ** 2) ** 0.5
    assert 0.6 < of_probes / np.std([each.evs for each in data], ddof=1) < 1.6


@on_the_stand_in
@pytest.mark.filterwarnings("ignore:.*shots buy nothing")
def test_a_reference_runs_in_the_job_of_the_circuit_that_it_measures():
    base = SamplerV2(StandIn(fake("ManilaV2")).backend)
    plan = CLPEstimator(base, options={"max_layouts": 3}).plan([(quench(3, 4), "IZZ")], shots=1.2e7)
    first = [each.circuit.metadata.get("clp_probe") for each in plan.batches[0]]
    assert len(plan.batches) == 2
    assert {None, "reference"} <= set(first)


def test_references_outlast_a_readout_probe_that_has_no_result():
    base, pub = ExactEstimator(fake("ManilaV2"), seed=0, **EFFECTS), (quench(3, 3), "IZZ")
    plan = CLPEstimator(base).plan([pub], shots=100_000)
    results = [
        None if each.circuit.metadata.get("clp_probe") == "ones" else result
        for each, result in zip(plan.pubs, base.run(plan.pubs).result(), strict=True)
    ]
    with pytest.warns(CLPWarning, match="could not measure the readout"):
        (result,) = plan.combine(results)
    assert result.metadata["clp"]["measured_errors"]["two_qubit"]
    assert abs(result.data.evs - ideal(*pub)) < 3 * result.data.stds_total


@pytest.mark.filterwarnings("ignore:.*long wait")
@pytest.mark.parametrize("pulse", ["x", "y"])
def test_the_twirl_leaves_a_spin_echo_intact(pulse):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cz(0, 1)
    for _ in range(2):
        circuit.delay(10, 0, "us")
        getattr(circuit, pulse)(0)
        circuit.delay(10, 0, "us")
    circuit.cz(0, 1)
    base = ExactEstimator(device(chain(2), t1=3e-4, single=1e-4), idle_decay=True, coherent=1)
    data = CLPEstimator(base).run([(circuit, "IX")]).result()[0].data
    assert data.evs_unmitigated > 0.7
    assert data.evs == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", BOTH)
def test_the_pass_that_only_selects_layouts_refuses_them(name):
    with pytest.raises(CLPError, match=f"cannot serve {name}=True"):
        SelectLayouts(device(chain(4)), {name: True})


def test_a_precision_that_injected_signs_do_not_allow_is_warned_of():
    base = ExactEstimator(device(chain(4)), coherent=0, shot_noise=True)
    with pytest.warns(CLPWarning) as caught:
        CLPEstimator(base).plan([(quench(3, 6), "IZZ")], 1e-4)
    assert any("however many shots" in str(each.message) for each in caught)


def waiting(microseconds):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.ry(0.7, 1)
    circuit.cz(0, 1)
    circuit.delay(microseconds, 0, "us")
    circuit.cz(0, 1)
    return circuit, "IX"


@pytest.mark.parametrize("max_fold", [1, 3])
def test_a_long_wait_is_named_before_the_run_and_its_detuning_is_undone(max_fold):
    base = ExactEstimator(fake("Torino"), seed=0, **EFFECTS)
    estimator = CLPEstimator(base, options={"max_fold": max_fold, "max_layouts": 48})
    estimator.plan([waiting(2)], shots=200_000)
    with pytest.warns(CLPWarning, match=r"long wait on qubit\(s\) \[0\].*dynamical decoupling"):
        (result,) = estimator.run([waiting(16)], shots=200_000).result()
    assert abs(result.data.evs - 1) < 3 * result.data.stds_total < 0.2


def test_a_wait_that_leaves_no_signal_calls_for_decoupling_and_not_a_refresh():
    target = device(chain(2), t1=3e-5)
    base = ExactEstimator(target, idle_decay=True, shot_noise=True, seed=0)
    believed = device(chain(2), t1=1e-3)
    with pytest.warns(CLPWarning, match="lose their phase in a long wait.*dynamical decoupling"):
        (result,) = CLPEstimator(base, believed, BOTH).run([waiting(300)], shots=50_000).result()
    assert abs(result.data.evs - 1) < 2 * result.data.stds_total
    assert not any("efresh" in warning for warning in result.metadata["clp"]["warnings"])


def test_a_run_whose_references_are_lost_falls_back_on_the_calibration():
    base, pub = ExactEstimator(device(chain(6))), (quench(3, 3), "IZZ")
    plan = CLPEstimator(base, options=BOTH).plan([pub])
    results = [
        None if "clp_probe" in each.circuit.metadata else base.run([each]).result()[0]
        for each in plan.pubs
    ]
    with pytest.warns(CLPWarning, match="references failed"):
        (result,) = plan.combine(results)
    assert result.metadata["clp"]["measured_errors"] is None
    assert abs(result.data.evs - ideal(*pub)) < 3 * result.data.stds_total


def test_a_sweep_shares_its_references():
    estimator = CLPEstimator(ExactEstimator(device(chain(4))), options=BOTH)
    circuit, values = real_amplitudes(3, reps=1), np.linspace(0, 1, 96).reshape(16, 6)
    one, many = (
        estimator.plan([(circuit, "ZZZ", v)], 0.002).metadata[0] for v in (values[0], values)
    )
    assert many["total_shots"] > 9 * one["total_shots"]
    assert many["calibration_shots"] < 4 * one["calibration_shots"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["yes", "yes", "no"]),
        ({"injection": False}, ["yes", "no", "no"]),
        ({"max_fold": 3}, ["yes", "no", "no"]),
        ({"max_fold": 3, "injection": True}, ["yes", "yes", "no"]),
        ({"references": False}, ["no", "no", "yes"]),
        ({"probes": True}, ["no", "no", "yes"]),
        ({"probes": True, "injection": True}, ["no", "yes", "yes"]),
        ({"twirl": False, "probes": True}, ["no", "no", "yes"]),
        ({"probes": False}, ["no", "no", "no"]),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
def test_the_options_choose_what_is_measured(options, expected):
    today, pub = device(chain(12), single=1e-4), (quench(3, 6), "IZZ")
    base = ExactEstimator(tomorrow(today, seed=0), coherent=0, shot_noise=True, seed=0)
    job = CLPEstimator(base, today, options | {"max_layouts": 12}).run([pub], shots=400_000)
    data = job.result()[0].data
    assert said(job.plan) == expected
    assert abs(data.evs - ideal(*pub)) < 3 * data.stds_total


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"references": True, "twirl": False}, "twirl is False"),
        ({"injection": True, "strategy": "cyclic"}, "strategy='auto' or 'balanced'"),
        ({"injection": True, "channels": "thermal"}, "channels of its own"),
        ({"references": True, "probes": True}, "in place of probes"),
        ({"injection": True, "max_layouts": 2}, "max_layouts is less"),
        ({"references": "yes"}, "'auto', True or False"),
    ],
)
def test_options_that_rule_each_other_out_are_refused(options, message):
    with pytest.raises(CLPError, match=message):
        CLPOptions(**options)


def test_a_circuit_that_angles_cannot_undo_is_refused_if_asked_for_and_else_runs_without():
    target, reset, delayed = device(chain(8)), ansatz(chain(2)), ansatz(chain(2))
    reset.reset(0)
    reset.cz(0, 1)
    delayed.delay(Parameter("length"), 0)
    for pub, cause in (((reset, "ZZ"), "has reset"), ((delayed, "ZZ", [16]), "delay has a param")):
        with pytest.raises(CLPError, match=f"injection=True cannot be served: .*{cause}"):
            CLPEstimator(StatevectorEstimator(), target, {"injection": True}).plan([pub])
        plan = CLPEstimator(ExactEstimator(target), options={"twirl": True}).plan([pub])
        assert cause in plan.metadata[0]["references"]


@on_the_stand_in
def test_a_base_that_twirls_the_gates_itself_is_refused_if_they_are_asked_for():
    base = SamplerV2(StandIn(fake("ManilaV2")).backend, {"twirling": {"enable_gates": True}})
    with pytest.raises(CLPError, match=r"needs our own twirl.*enable_gates to False"):
        CLPEstimator(base, options={"references": True}).plan([(quench(2, 1), "ZZ")])


def test_a_plan_with_injection_and_no_references_is_saved_whole(tmp_path):
    base = ExactEstimator(device(chain(3)))
    options = {"injection": True, "references": False}
    plan = CLPEstimator(base, options=options).plan([(quench(2, 3), "ZZ")])
    assert said(plan)[:2] == ["no", "yes"]
    plan.save(tmp_path / "plan.clp")
    results = base.run(plan.pubs).result()
    before, after = (
        each.combine(results)[0] for each in (plan, CLPPlan.load(tmp_path / "plan.clp"))
    )
    assert (after.data.evs, after.data.stds_total) == (before.data.evs, before.data.stds_total)


def test_named_channels_get_no_references_by_default():
    base = ExactEstimator(device(lattice(2, 3)), coherent=0)
    plan = CLPEstimator(base, options={"channels": "infidelity"}).plan([(quench(2, 3), "ZZ")])
    assert plan.metadata[0]["references"].startswith("no: the weights are those of the strategy")
