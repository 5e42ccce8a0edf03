"""A sampler as the base: its bits give the values that an estimator would."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import (
    BackendSamplerV2,
    BaseSamplerV2,
    BitArray,
    DataBin,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_clp import CLPError, CLPEstimator, CLPPlan, CLPWarning
from qiskit_clp._base.parities import column_statistics, mean_signs
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import StandIn, changed, drifted, with_cz
from tests.support import (
    ansatz,
    assert_native,
    chain,
    device,
    fake,
    few_layouts,
    ghz,
    ideal,
    lattice,
    newest_qpy,
    on_the_stand_in,
    random_observables,
    tilted,
    without_noise,
)

pytestmark = [few_layouts, without_noise]
SMALL = device(lattice(2, 4))
SWEPT = real_amplitudes(2, reps=1)
SWEPT.rx(0.7, [0, 1])
SWEPT.rz(0.4, 1)
VALUES = np.random.default_rng(0).uniform(0, 2, (3, SWEPT.num_parameters))
PUBS = {
    "one term": (tilted(2), "XX"),
    "sums": (ansatz(chain(3)), random_observables(3)),
    "sweep": (SWEPT, [["ZZ"], ["YX"], [{"XI": 2.0, "IY": -1.0, "II": 0.5}]], VALUES),
    "zipped": (SWEPT, ["ZZ", {"XX": 1.0, "YY": 1.0}, "II"], VALUES),
    "projector": (tilted(2), SparseObservable("+r")),
    "no two-qubit gate": (real_amplitudes(1, reps=0), [["X"], ["Z"]], VALUES[:, :1]),
}


def statevector_sampler():
    return StatevectorSampler(seed=np.random.default_rng(0))


def on_ibm(cloud, options=None, **ours):
    return CLPEstimator(runtime.SamplerV2(cloud.backend, options), options=ours)


def assert_close(data, expected, most):
    """The values are right within their error bars, which are too small to hide a fault."""
    assert data.evs.shape == np.shape(expected)
    assert (np.abs(data.evs - expected) <= 4 * data.stds_total + 1e-9).all()
    assert data.stds.max() < most


@pytest.mark.parametrize("twirls", [1, 4])
def test_means_and_variances_are_those_of_the_shots(twirls):
    rng, slots, shots = np.random.default_rng(0), [1, 3, 4], 52
    outcomes = rng.random((2, 2, shots, 3, 3)) < 0.3  # row, basis, shot, copy, slot
    outcomes[..., 1] = outcomes[..., 0] ^ (rng.random(outcomes.shape[:-1]) < 0.1)
    flips = rng.integers(2, size=(2, 3, 3), dtype=np.uint8)
    bits = BitArray.from_bool_array(outcomes.reshape(2, 2, shots, 9), order="little").array
    bases = [("ZZX", (1, 3, 4)), ("ZZY", (1, 3, 4))]
    z1, z3, x4, zy = ("Z", (1,)), ("Z", (3,)), ("X", (4,)), ("ZY", (3, 4))
    columns = [((z1, 2.0), (z3, -1.0), (x4, 0.5)), ((zy, 3.0),)]
    offsets = (1 - 2.0 * outcomes).mean(axis=(0, 1, 2))
    np.testing.assert_allclose(mean_signs(bits, 9), offsets.ravel())
    found = column_statistics(bits, flips, offsets, slots, columns, bases, twirls)

    signs = (1 - 2.0 * outcomes - offsets) * (1 - 2.0 * flips[:, None, None])
    a, b, c = np.moveaxis(signs, -1, 0)
    first, second = np.eye(2)[:, :, None, None]
    # Each basis gives half of the Z terms.
    by_shot = np.stack([a - b / 2 + 0.5 * c * first, 3 * b * c * second], axis=-1)
    np.testing.assert_allclose(found[0], by_shot.mean(axis=2).sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(found[1], by_shot.var(axis=2, ddof=1).sum(axis=1) / shots)
    by_twirl = by_shot.reshape(2, 2, twirls, -1, 3, 2).mean(axis=3)
    scatter = by_twirl.var(axis=2, ddof=1).sum(axis=1) / twirls if twirls > 1 else 0
    np.testing.assert_allclose(found[2], scatter, atol=1e-12)


@pytest.mark.parametrize("twirl", [False, True])
@pytest.mark.parametrize("name", PUBS)
def test_every_shape_of_pub_gives_the_statevectors_values(name, twirl):
    options = {"twirl": twirl, "packing": True, "max_layouts": 2, "strategy": "balanced"}
    estimator = CLPEstimator(AerSampler(seed=0), device(chain(8), spread=1.5), options)
    data = estimator.run([PUBS[name]], 0.03).result()[0].data
    pub = (
        PUBS[name]
        if name != "projector"
        else (tilted(2), SparsePauliOp.from_sparse_observable(PUBS[name][1]))
    )
    assert_close(data, ideal(*pub), 0.12)


@pytest.mark.parametrize("name", ["Perth", "AlmadenV2"])
@pytest.mark.parametrize("twirl", [False, True])
@pytest.mark.parametrize("terms", [["XY", "YZ", "ZX"], ["XY", "IY"]])
def test_each_binding_measures_its_basis_exactly_in_native_gates(name, twirl, terms):
    """The probabilities of the sent circuits stand in for shots, so that no noise hides a fault."""
    target, pub = fake(name).target, (SWEPT, terms, VALUES[0])
    options = {"twirl": twirl, "layouts": [[0, 1]], "probes": False}
    plan = CLPEstimator(AerSampler(), target, options).plan([pub], 0.1)
    (sent,), results = plan.pubs, []
    assert_native(sent.circuit, target)
    for bound in sent.parameter_values.bind_all(sent.circuit).flat:
        small = QuantumCircuit(2)
        for step in bound.data:
            if step.name != "measure":
                small.append(step.operation, [bound.find_bit(q).index for q in step.qubits])
        counts = np.round(Statevector(small).probabilities().cumsum() * 4000).astype(int)
        results.append(np.repeat(np.arange(4, dtype=np.uint8), np.diff(counts, prepend=0)))
    bits = BitArray(np.reshape(results, (*sent.shape, 4000, 1)), 2)
    found = plan.combine(SamplerPubResult(DataBin(clp_bits=bits, shape=sent.shape)))[0].data.evs
    np.testing.assert_allclose(found, ideal(*pub), atol=2e-3)


def test_under_our_twirl_only_the_measurements_are_added():
    options = {"twirl": True, "packing": True, "max_layouts": 2, "strategy": "balanced"}
    options["references"] = False
    pub = ansatz(chain(3)), ["IXY", "IZX"]
    sampled, plain = (
        CLPEstimator(base, device(chain(8), spread=1.5), options).plan([pub], 0.05)
        for base in (statevector_sampler(), ExactEstimator(device(chain(8), spread=1.5)))
    )
    for ours, held in zip(sampled.pubs, sampled.metadata[0]["experiments"], strict=True):
        each = plain.pubs[0].circuit.count_ops()
        copies = len(held) / len(plain.metadata[0]["experiments"][0])
        assert ours.circuit.count_ops() == {"measure": 2 * len(held)} | {
            name: count * copies for name, count in each.items()
        }


@pytest.mark.parametrize("twirl", [False, True])
def test_asymmetric_readout_is_undone(twirl):
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.2, 0.8]]))
    base = AerSampler(seed=1, options={"backend_options": {"noise_model": model}})
    pub = tilted(2, 2.0), ["ZI", "ZZ", "XX"]
    options = {"twirl": twirl, "layouts": [[0, 1]], "probes": False}
    data = CLPEstimator(base, fake("Perth"), options).run([pub], 0.008).result()[0].data
    assert_close(data, ideal(*pub), 0.02)
    np.testing.assert_allclose(data.evs, ideal(*pub), atol=0.04)


def test_flips_leave_no_offset_in_any_pair_and_do_not_widen_the_error_bar():
    """The first and the fourth qubit have the same pattern of flips."""
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[1, 0], [0.3, 0.7]]))
    base = AerSampler(seed=0, options={"backend_options": {"noise_model": model}})
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.cz([0, 1, 2], [1, 2, 3])
    pub = circuit, ["ZIIZ", "IZZI", "IIIZ", "ZZZZ"]
    options = {"twirl": True, "layouts": [[0, 1, 2, 3]], "probes": False}
    (result,) = CLPEstimator(base, fake("ManilaV2"), options).run([pub], 0.02).result()
    # Every ideal value is 0, and a qubit's sign less its offset has the variance 1 - 0.3**2.
    qubits, shots = np.array([2, 2, 1, 4]), result.metadata["clp"]["total_shots"]
    noise = (np.sqrt(1 - 0.3**2) / 0.7) ** qubits / np.sqrt(shots)
    assert (np.abs(result.data.evs) < 3.5 * noise).all()
    assert (0.95 * noise < result.data.stds).all()
    # The scatter between a few blocks of frames is itself rough, so single error bars can double.
    assert np.median(result.data.stds / noise) < 1.5
    assert (result.data.stds < 3.5 * noise).all()


def test_the_error_bar_of_a_sum_has_its_terms_correlations():
    """All Z of a GHZ state move together: a sum of four has four times one's error."""
    total = SparsePauliOp(["ZIII", "IZII", "IIZI", "IIIZ"])
    pub = ghz(4), [total, SparsePauliOp(["ZIII", "IZII"], [3, -1]), SparsePauliOp("ZIII")]
    estimator = CLPEstimator(statevector_sampler(), SMALL, {"layouts": [[0, 1, 2, 3]]})
    stds = estimator.run([pub], 0.02).result()[0].data.stds
    np.testing.assert_allclose(stds, [0.08, 0.04, 0.02], atol=0.001)


def test_a_backend_sampler_mitigates():
    backend, pub = fake("JakartaV2"), (tilted(3), "XXX")
    base = BackendSamplerV2(
        backend=AerSimulator.from_backend(backend), options={"seed_simulator": 1}
    )
    data = (
        CLPEstimator(base, options={"max_fold": 3, "max_layouts": 2})
        .run([pub], 0.01)
        .result()[0]
        .data
    )
    assert_close(data, np.sin(1), 0.015)
    assert data.evs_unmitigated < np.sin(1) - 0.08


class OneSize(BaseSamplerV2):
    """A sampler of no known kind, which like the runtime's takes one number of shots a job."""

    def run(self, pubs, *, shots=None):
        if len({pub.shots for pub in pubs}) > 1:
            raise ValueError("All PUBs must have the same shots.")
        return AerSampler(seed=0).run(pubs)


def test_an_unknown_sampler_that_refuses_mixed_shots_gets_equal_ones():
    estimator = CLPEstimator(OneSize(), fake("Perth"), {"max_layouts": 4, "strategy": "balanced"})
    assert_close(estimator.run([(tilted(2), "XX")], 0.03).result()[0].data, np.sin(1), 0.04)


def test_a_circuits_own_bits_and_names_do_not_get_in_the_way():
    circuit = QuantumCircuit(2)
    circuit.add_register(register := ClassicalRegister(1, "clp_bits"))
    circuit.ry(Parameter("clp_basis_000000"), 0)
    circuit.measure(0, register[0])
    with circuit.if_test((register[0], 1)):
        circuit.x(1)
    circuit.h(0)
    pub, target = (circuit, ["ZI", "ZX", "IZ"], [1.0]), fake("Torino")
    options = {"layouts": [[0, 1]], "probes": False}
    data = CLPEstimator(AerSampler(seed=0), target, options).run([pub], 0.02).result()[0].data
    assert_close(data, [np.cos(1), 1, 0], 0.03)
    with pytest.raises(CLPError, match="cannot run if_else or a mid-circuit measure"):
        CLPEstimator(statevector_sampler(), fake("Perth")).plan([pub])


def test_a_plan_and_its_results_are_for_one_kind_of_base():
    pubs, options = [(tilted(2), "XX"), (tilted(3), "ZZZ")], {"max_layouts": 6}
    target = device(chain(6), spread=1.5)
    sampled, plain = (
        CLPEstimator(base, target, options)
        for base in (statevector_sampler(), ExactEstimator(target))
    )
    plan = sampled.plan(pubs, 0.1)
    with pytest.raises(CLPError, match="is for a sampler, but ExactEstimator is an estimator"):
        plain.submit(plan)
    with pytest.raises(CLPError, match="is for an estimator"):
        sampled.submit(plain.plan(pubs, 0.1))
    results = list(sampled.base_estimator.run(plan.pubs).result())
    with pytest.raises(CLPError, match="in their order"):
        plan.combine(results[::-1])
    with pytest.raises(CLPError, match="above 0"):
        sampled.plan(pubs, 0)
    with pytest.warns(CLPWarning, match="integer seed"):
        CLPEstimator(StatevectorSampler(seed=1), target, {"strategy": "balanced"}).plan(pubs, 0.1)


@newest_qpy
def test_the_bits_of_a_saved_plan_keep_their_meaning():
    """Its order of bits and bases and its flips are derived, and so must never change."""
    fixtures = Path(__file__).parents[1] / "fixtures"
    plan = CLPPlan.load(fixtures / "sampler-format-3.clp")
    recorded = json.loads((fixtures / "sampler-format-3.json").read_text())
    results = []
    for pub, text in zip(plan.pubs, recorded["bits"], strict=True):
        array = np.frombuffer(bytes.fromhex(text), np.uint8).reshape(*pub.shape, pub.shots, -1)
        bits = BitArray(array, pub.circuit.num_clbits)
        results.append(SamplerPubResult(DataBin(clp_bits=bits, shape=pub.shape)))
    (result,) = plan.combine(results, extrapolator="linear")
    np.testing.assert_allclose(result.data.evs, recorded["evs"], atol=1e-12)
    assert_close(result.data, ideal(tilted(2), ["XX", "YY", "IZ"]), 0.15)


def test_a_sweep_of_ten_million_shots_takes_little_memory():
    options = {"packing": True, "twirl": True, "max_layouts": 8, "probes": False}
    values = np.zeros((200, SWEPT.num_parameters))
    pub = SWEPT, {"ZZ": 1.0, "ZI": 0.5, "XX": 1.0}, values
    plan = CLPEstimator(AerSampler(), device(lattice(5, 6)), options).plan([pub], shots=1e7)
    results = []
    for each in plan.pubs:
        width = each.circuit.num_clbits
        array = np.broadcast_to(np.uint8(0), (*each.shape, each.shots, (width + 7) // 8))
        results.append(SamplerPubResult(DataBin(clp_bits=BitArray(array, width), shape=each.shape)))
    tracemalloc.start()
    plan.combine(results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@on_the_stand_in
@pytest.mark.parametrize("options", [{}, {"max_fold": 3}])
def test_on_ibm_it_is_packed_twirled_and_billed_and_its_saved_plan_gives_the_same(
    options, tmp_path
):
    device = with_cz(fake("GuadalupeV2"))
    cloud = StandIn(device, coherent=1, truth=drifted(device.properties(), 0.3))
    cloud.fates[0] = "failed"
    pub = ansatz(chain(2), layers=6, angle=0.4), ["ZZ", "IZ", {"XI": 1.0, "IX": 1.0}]
    estimator = on_ibm(cloud, probes=not options, max_layouts=8, **options)
    estimator.run([pub], seconds=40).plan.save(tmp_path / "plan.clp")
    job = estimator.resume(CLPPlan.load(tmp_path / "plan.clp"))
    (result,) = job.result()
    info = result.metadata["clp"]
    assert (info["packing"][:3], info["twirl"][:3]) == ("yes", "yes")
    assert_close(result.data, ideal(*pub), 0.02)
    assert np.abs(result.data.evs - ideal(*pub)).max() < 0.03
    assert info["total_shots"] == cloud.jobs[1].executions
    assert 38 <= cloud.jobs[1].seconds <= info["metered_seconds"] <= 40

    job.plan.save(tmp_path / "plan.clp")
    saved = CLPPlan.load(tmp_path / "plan.clp")
    later = saved.combine([cloud.service.job(each).result() for each in saved.job_ids])
    for again in (
        later,
        saved.combine(job.base_results()),
        pickle.loads(pickle.dumps(job)).result(),
    ):
        np.testing.assert_allclose(again[0].data.evs, result.data.evs, atol=1e-12)
    assert all("evs" in each.data for each in job.base_results()[0])


@on_the_stand_in
@pytest.mark.parametrize("mode", [runtime.Batch, runtime.Session])
def test_in_a_batch_or_a_session_with_a_qubit_that_is_not_operational(mode):
    cloud = StandIn(fake("JakartaV2"))
    flag = {**cloud.calibration["qubits"][6][0], "name": "operational", "unit": "", "value": 0}
    cloud.calibration["qubits"][6].append(flag)
    cloud.backend.refresh()
    with mode(cloud.backend) as opened:
        estimator = CLPEstimator(runtime.SamplerV2(opened), options={"max_layouts": 4})
        job = estimator.run([(tilted(2), "XX")], seconds=6)
    assert_close(job.result()[0].data, np.sin(1), 0.03)
    assert job.base_jobs[0].session_id == opened.session_id


@on_the_stand_in
@pytest.mark.parametrize(
    "options",
    [
        {"twirling": {"enable_gates": True, "enable_measure": True}},
        {"twirling": {"enable_measure": True}, "dynamical_decoupling": {"enable": True}},
    ],
)
def test_a_sampler_that_twirls_or_decouples_is_planned_as_such_an_estimator(options):
    cloud, pub = StandIn(fake("JakartaV2"), coherent=1), (tilted(3), ["XXX", "ZZI"])
    ours = {"max_layouts": 2, "max_fold": 3, "probes": False}
    job = on_ibm(cloud, options, **ours).run([pub], 0.02)
    base = runtime.EstimatorV2(cloud.backend, {"resilience_level": 0, **options})
    theirs, info = (
        CLPEstimator(base, options=ours).plan([pub], 0.02).metadata[0],
        job.plan.metadata[0],
    )
    assert (info["base_readout"], info["layouts"]) == ("twirled", theirs["layouts"])
    assert info["error_sums"] == pytest.approx(theirs["error_sums"])
    assert ("itself" in info["twirl"]) == ("enable_gates" in options["twirling"])
    assert info["total_shots"] == cloud.executions
    assert_close(job.result()[0].data, ideal(*pub), 0.04)


@on_the_stand_in
def test_a_measurement_in_mid_circuit_under_the_samplers_own_twirl():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    circuit.x(0)
    cloud = StandIn(fake("JakartaV2"), perfect_gates=True)
    estimator = on_ibm(cloud, {"twirling": {"enable_measure": True}}, layouts=[[0, 1]])
    data = estimator.run([(circuit, ["IZ", "ZZ", "XX"])], 0.02).result()[0].data
    assert_close(data, [-np.cos(1), -1, 0], 0.03)


@on_the_stand_in
def test_what_the_runtimes_sampler_would_fail_on_is_refused():
    cloud, pub = StandIn(fake("FractionalBackend"), fractional=True), (tilted(2), "XX")
    with pytest.raises(CLPError, match="meas_type='kerneled'"):
        on_ibm(cloud, {"execution": {"meas_type": "kerneled"}}).plan([pub])
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.rzz(0.3, 0, 1)
    with pytest.raises(CLPError, match=r"cannot build a job.*local_pauli"):
        on_ibm(cloud, {"twirling": {"enable_gates": True}}, max_fold=3).plan([(circuit, "ZZ")])


@on_the_stand_in
def test_calibrate_spends_its_seconds_and_finds_the_drift():
    device = fake("JakartaV2")
    truth = changed(
        device.properties(), lambda name, qubits: 2 + sum(qubits) % 3 if name == "cx" else 1
    )
    cloud = StandIn(device, truth=truth, coherent=0)
    estimator = on_ibm(cloud)
    measured = estimator.calibrate(seconds=20)
    assert 18 < cloud.jobs[0].seconds <= 20 < cloud.jobs[0].max_execution_time / 2
    for pair, reported in device.target["cx"].items():
        factor = 2 + sum(pair) % 3
        assert measured["cx"][pair].error == pytest.approx(factor * reported.error, rel=0.2)
    with pytest.raises(CLPError, match="needs at least"):
        estimator.calibrate(seconds=2)
    with pytest.raises(CLPError, match="shots and seconds"):
        estimator.calibrate(5000, seconds=20)


def test_a_result_without_bits_is_refused():
    plan = CLPEstimator(statevector_sampler(), SMALL, {"max_layouts": 4}).plan(
        [PUBS["one term"]], 0.1
    )
    wrong = SamplerPubResult(DataBin(counts=np.ones(1)))
    with pytest.raises(CLPError, match=r"the fields \['counts'\]"):
        plan.combine([wrong] * len(plan.pubs))
