"""A twirled run from end to end: what reaches the device, what the plan says, and what it gains."""

import copy
import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator
from qiskit_aer.noise import coherent_unitary_error
from qiskit_ibm_runtime import EstimatorV2

from qiskit_clp import CLPEstimator, CLPPlan, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import StandIn, changed
from tests.support import (
    ansatz,
    assert_ideal_everywhere,
    chain,
    device,
    fake,
    few_layouts,
    ideal,
    local,
    on_the_stand_in,
    without_noise,
)

pytestmark = [few_layouts, without_noise]

ONE_LAYOUT = {"layouts": [[0, 1, 2]], "probes": False}
CIRCUIT = ansatz(chain(3), gate="cx", angle=0.8)
PUB = CIRCUIT, ["IIZ", "ZZI"]
DEEP = ansatz(chain(3), gate="cx", angle=0.3, layers=5), [*local(3, "Z"), *local(3, "X")]
PERFECT = {"perfect_gates": True, "perfect_readout": True}
levels = pytest.mark.parametrize("level", [0, 1])


def runtime(cloud, level=1, *, gates=None, decoupling=False):
    options = {"resilience_level": level, "dynamical_decoupling": {"enable": decoupling}}
    if gates is not None:
        options["twirling"] = {"enable_gates": gates}
    return EstimatorV2(cloud.backend, options)


def received(cloud):
    """Return the first circuit that arrived, and the values of its parameters in each run."""
    from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample

    item, rng = cloud.jobs[0].program.items[0], np.random.default_rng(0)
    item.samplex.finalize()
    drawn = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, rng)
    return item.circuit, drawn["parameter_values"].reshape(item.size(), -1)


def before_each_gate(circuit, qubit):
    """Return the one-qubit instructions that come before each two-qubit gate of a qubit."""
    runs = [[]]
    for step in circuit.data:
        if circuit.qubits[qubit] in step.qubits and step.name != "barrier":
            runs.append([]) if len(step.qubits) == 2 else runs[-1].append(step)
    return runs[:-1]


def frames_received(cloud):
    """Count the different sets of angles that the middle qubit gets between its gates."""
    circuit, values = received(cloud)
    steps = itertools.chain.from_iterable(before_each_gate(circuit, 1))
    columns = [circuit.parameters.data.index(s.params[0]) for s in steps if s.is_parameterized()]
    return len({row.tobytes() for row in values[:, columns].round(4)})


@on_the_stand_in
@levels
@pytest.mark.parametrize("decoupling", [False, True])
@pytest.mark.parametrize("gates", [None, True])
def test_each_gate_arrives_in_one_twirl_whoever_makes_it(gates, decoupling, level):
    cloud = StandIn(fake("ManilaV2"), **PERFECT)
    base = runtime(cloud, level, gates=gates, decoupling=decoupling)
    job = CLPEstimator(base, options=ONE_LAYOUT).run([PUB], 0.01)
    (info,), (circuit, _) = job.plan.metadata, received(cloud)

    assert circuit.count_ops()["cx"] == 4
    assert ("x" in circuit.count_ops()) == decoupling
    pulses = [sum(step.name == "sx" for step in run) for run in before_each_gate(circuit, 1)]
    assert pulses == [2] * 4
    assert frames_received(cloud) >= 8
    assert bool(job.plan.pubs[0].circuit.num_parameters) != bool(gates)
    assert ("not twirled again" in info["twirl"]) == bool(gates)
    assert cloud.executions == info["total_shots"]
    assert job.result()[0].data.evs == pytest.approx(ideal(*PUB), abs=0.03)


@on_the_stand_in
@pytest.mark.parametrize("options", [{}, {"twirl": True}])
def test_a_base_that_twirls_gets_the_plain_circuit(options):
    cloud = StandIn(fake("ManilaV2"))
    plans = (
        CLPEstimator(runtime(cloud, gates=True), options=ONE_LAYOUT | options).plan([PUB]),
        CLPEstimator(runtime(cloud), options=ONE_LAYOUT | {"twirl": False}).plan([PUB]),
    )
    assert plans[0].pubs[0].circuit.data == plans[1].pubs[0].circuit.data


@on_the_stand_in
@pytest.mark.parametrize("gates", [None, True, False])
def test_the_users_estimator_is_left_as_it_was(gates):
    base = runtime(StandIn(fake("ManilaV2"), **PERFECT), gates=gates, decoupling=True)
    options, attributes = copy.deepcopy(base.options), dict(vars(base))
    estimator = CLPEstimator(base, options=ONE_LAYOUT | {"twirl": True})
    estimator.run([PUB], 0.05).result()
    assert estimator.base_estimator is base
    assert base.options == options
    assert all(vars(base)[name] is value for name, value in attributes.items())


@on_the_stand_in
@levels
def test_twirling_that_was_switched_off_stays_off_with_a_warning(level):
    cloud = StandIn(fake("ManilaV2"))
    estimator = CLPEstimator(runtime(cloud, level, gates=False), options=ONE_LAYOUT)
    with pytest.warns(CLPWarning, match="enable_gates set to False.*twirl=True"):
        job = estimator.run([PUB], 0.02)
    assert frames_received(cloud) == 1
    assert job.plan.metadata[0]["twirl"].startswith("no")


@on_the_stand_in
def test_folding_on_hardware_warns_unless_it_is_twirled():
    base, options = runtime(StandIn(fake("ManilaV2"))), ONE_LAYOUT | {"max_fold": 3}
    twirled = CLPEstimator(base, options=options).plan([DEEP], 0.005)
    with pytest.warns(CLPWarning, match="Folding adds up their coherent errors"):
        plain = CLPEstimator(base, options=options | {"twirl": False}).plan([DEEP], 0.005)
    assert min(max(plan.metadata[0]["folds"]) for plan in (twirled, plain)) > 1


@pytest.mark.filterwarnings("ignore:.*Folding adds up their coherent errors")
def test_folds_without_a_twirl_are_further_off_and_their_error_bars_say_so():
    def run(twirl, seed):
        base = ExactEstimator(fake("ManilaV2"), coherent=seed)
        options = ONE_LAYOUT | {"max_fold": 3, "twirl": twirl}
        data = CLPEstimator(base, options=options).run([DEEP]).result()[0].data
        return np.abs(data.evs - ideal(*DEEP)), data.stds_total

    errors, bars = np.swapaxes([run(False, seed) for seed in range(5)], 0, 1)
    twirled = np.array([run(True, seed)[0] for seed in range(5)])
    assert np.linalg.norm(errors) > 3 * np.linalg.norm(twirled)
    assert np.mean(errors < 2 * bars) >= 0.75


@on_the_stand_in
@pytest.mark.parametrize("with_cx", [False, True])
def test_the_plan_names_a_gate_that_cannot_be_twirled(with_cx):
    cloud = StandIn(fake("FractionalBackend"), fractional=True, **PERFECT)
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, range(3))
    circuit.rzz(0.9, 0, 1)
    if with_cx:
        circuit.cx(1, 2)
    job = CLPEstimator(runtime(cloud), options=ONE_LAYOUT).run([(circuit, "IXX")], 0.01)
    said = "yes, but for rzz, which cannot be" if with_cx else "no: rzz cannot be twirled"
    assert said in " ".join(str(job.plan).split())
    assert received(cloud)[0].count_ops()["rzz"] == 1
    assert job.result()[0].data.evs == pytest.approx(ideal(circuit, "IXX"), abs=0.03)


@pytest.mark.parametrize("max_fold", [1, 3])
def test_the_plan_gives_the_depth_with_the_twirls_pulses(max_fold):
    base, depths = ExactEstimator(fake("GuadalupeV2"), coherent=0), []
    for twirl in (True, False):
        options = {"twirl": twirl, "max_fold": max_fold if twirl else 1, "max_layouts": 4}
        plan = CLPEstimator(base, options=options).plan([PUB])
        (info,) = plan.metadata
        assert (max(info["folds"]) > 1) == (options["max_fold"] > 1)
        assert info["depth"] == max(pub.circuit.depth() for pub in plan.pubs)
        assert f"up to {info['depth']} as submitted" in str(plan)
        depths.append(info["depth"])
    assert depths[0] > depths[1]


@on_the_stand_in
def test_a_saved_plan_resumes_in_the_same_frames(tmp_path):
    circuit = CIRCUIT.copy()
    circuit.rx(Parameter("a"), 1)
    circuit.cx(0, 1)
    pub, options = (circuit, "IZZ", [[0.2], [1.1]]), {"max_layouts": 3, "probes": True}
    cloud = StandIn(fake("ManilaV2"), coherent=1)
    cloud.fates[0] = "failed"
    job = CLPEstimator(runtime(cloud), options=options).run([pub], 0.03)
    job.plan.save(tmp_path / "plan")
    loaded = CLPPlan.load(tmp_path / "plan")
    for ours, theirs in zip(job.plan.pubs, loaded.pubs, strict=True):
        assert ours.circuit == theirs.circuit
        assert np.array_equal(ours.parameter_values.as_array(), theirs.parameter_values.as_array())

    resumed = CLPEstimator(runtime(cloud), options={"seed": 5}).resume(loaded)
    first, second = (sent.program.items[0].samplex_arguments for sent in cloud.jobs)
    assert np.array_equal(first["parameter_values"], second["parameter_values"])
    data, own = resumed.result()[0].data, job.plan.combine(resumed.base_results())[0].data
    assert np.array_equal([data.evs, data.stds], [own.evs, own.stds])
    assert (np.abs(data.evs - ideal(*pub)) < 3 * data.stds_total).all()


def overshooting(angle, gates):
    """Return a device whose CZ has only a ZZ rotation for its error, and a circuit that adds it."""
    error = coherent_unitary_error(Operator(RZZGate(angle)))
    noise = {("cz", edge): error for edge in [(0, 1), (1, 0)]}
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.rz(1.0, 0)
    for _ in range(gates):
        circuit.cz(0, 1)
        circuit.barrier()
    return device(chain(2)), noise, (circuit, "IX")


def test_a_coherent_error_that_adds_up_becomes_a_small_decay():
    angle, gates = 0.03, 8
    target, noise, pub = overshooting(angle, gates)

    def value(twirl):
        options = {"twirl": twirl, "layouts": [[0, 1]], "references": False}
        estimator = CLPEstimator(ExactEstimator(target, noise=noise), options=options)
        return estimator.run([pub]).result()[0].data.evs

    assert ideal(*pub) == pytest.approx(np.cos(1.0))
    assert value(False) == pytest.approx(np.cos(1.0 + gates * angle))
    assert value(True) == pytest.approx(ideal(*pub) * np.cos(angle) ** gates, abs=0.0015)


def test_stds_hold_the_scatter_of_the_frames():
    target, noise, pub = overshooting(0.2, 6)
    precision, found = 0.004, []
    for seed in range(60):
        base = ExactEstimator(target, noise=noise, shot_noise=True, seed=seed)
        options = {"twirl": True, "layouts": [[0, 1]], "seed": seed, "probes": False}
        data = CLPEstimator(base, options=options).run([pub], precision).result()[0].data
        found.append((data.evs, data.stds))
    evs, stds = np.array(found).T
    assert evs.std() > 3 * precision
    assert np.sqrt(np.mean(stds**2)) == pytest.approx(evs.std(ddof=1), rel=0.25)


@on_the_stand_in
@pytest.mark.filterwarnings("ignore:.*shots buy nothing")
def test_more_shots_bring_more_frames_up_to_a_limit():
    counts = []
    for shots in (2000, 20_000, 200_000, 8_000_000):
        cloud = StandIn(fake("ManilaV2"))
        CLPEstimator(runtime(cloud), options=ONE_LAYOUT).run([PUB], shots=shots)
        counts.append(frames_received(cloud))
    assert counts == sorted(set(counts))
    assert 4 <= counts[0] <= 16
    assert 30 <= counts[-1] <= 64


def shortened(calibration, factor):
    for entry in itertools.chain.from_iterable(calibration["qubits"]):
        if entry["name"] in ("T1", "T2"):
            entry["value"] *= factor
    return calibration


@on_the_stand_in
@levels
def test_calibrate_finds_the_true_t1_under_decoupling(level):
    manila = fake("ManilaV2")
    truth = shortened(changed(manila.properties(), lambda *_: 1), 0.7)
    base = runtime(StandIn(manila, truth=truth, coherent=1), level, decoupling=True)
    measured = CLPEstimator(base).calibrate(50_000)
    ratios = [
        found.t1 / (0.7 * reported.t1)
        for found, reported in zip(
            measured.qubit_properties, manila.target.qubit_properties, strict=True
        )
    ]
    assert ratios == pytest.approx([1] * 5, abs=0.12)


@on_the_stand_in
@pytest.mark.parametrize("gates", [None, True])
def test_probes_find_the_true_errors_of_edges_under_either_twirl(gates):
    cloud = StandIn(fake("ManilaV2"), coherent=1)
    # In the runtime's layers, a quick gate would wait for a slow one. A Heron's take equally long.
    for gate in cloud.calibration["gates"]:
        for entry in gate["parameters"]:
            if (gate["gate"], entry["name"]) == ("cx", "gate_length"):
                entry["value"] = 320
    cloud.follow(changed(cloud.calibration, lambda name, _: 1.4 if name == "cx" else 1))
    cloud.backend.refresh()
    reported = cloud.backend.target["cx"]
    measured = CLPEstimator(runtime(cloud, gates=gates)).calibrate(100_000)["cx"]
    ratios = [measured[edge].error / (1.4 * reported[edge].error) for edge in chain(5)]
    assert ratios == pytest.approx([1] * 4, abs=0.15)


@on_the_stand_in
@pytest.mark.parametrize("twirl", [False, True])
def test_copies_share_no_more_uses_of_a_parameter_than_the_runtime_can_build(twirl):
    circuit, angle = QuantumCircuit(2), Parameter("a")
    for _ in range(2):
        for _ in range(20):
            circuit.rz(angle, [0, 1])
            circuit.sx([0, 1])
        circuit.cx(0, 1)
    cloud, pub = StandIn(fake("GuadalupeV2"), **PERFECT), (circuit, "ZZ", [0.05])
    options = {"twirl": twirl, "probes": False, "strategy": "random", "packing": True}
    job = CLPEstimator(runtime(cloud), options=options | {"max_layouts": 8}).run([pub], 0.05)
    copies = max(map(len, job.plan.metadata[0]["experiments"]))
    # The limit is 5 uses for each parameter and 12 for each qubit. A twirl binds the user's.
    assert copies > 2 if twirl else copies == (5 + 12 * 16) // 80
    assert job.result()[0].data.evs_layouts.mean() == pytest.approx(ideal(*pub), abs=0.05)


def test_a_gate_with_a_parameter_before_a_wait_is_not_taken_for_an_echo():
    circuit = ansatz(chain(2), layers=1)
    circuit.cz(0, 1)
    circuit.rx(Parameter("a"), 0)
    circuit.delay(100, 0)
    circuit.cz(0, 1)
    pub = circuit, ["ZZ", "XY", "IZ"], [0.7]
    assert_ideal_everywhere(device(chain(3)), *pub, twirl=True, references=False)


def test_folding_gates_that_cannot_be_twirled_draws_a_warning():
    circuit = ansatz(chain(2))
    circuit.rzz(0.4, 0, 1)
    base = ExactEstimator(fake("FractionalBackend"), coherent=0)
    with pytest.warns(CLPWarning, match="rzz cannot be. Folding adds up"):
        CLPEstimator(base, options={"max_fold": 3}).plan([(circuit, "ZZ")], 0.002)
