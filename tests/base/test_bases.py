"""Through the real estimators, on local fake backends."""

import contextlib
import itertools
import warnings

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Clbit
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn
from tests.support import (
    PAPER,
    Relay,
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    ghz,
    ideal,
    lattice,
    near_the_bound,
    random_observables,
    tilted,
    untwirled,
    without_noise,
)

MELBOURNE = fake("MelbourneV2")
SMALL = device(lattice(3, 3))
client_side = pytest.mark.skipif(
    not hasattr(runtime.EstimatorV2, "finalize_options"),
    reason="older runtime estimators do not mitigate on fake backends",
)


def seeded(backend, seed=0):
    return BackendEstimatorV2(backend=backend, options={"seed_simulator": seed})


@pytest.mark.parametrize(("options", "gain"), [(PAPER, 1), ({"max_layouts": 12}, 10)])
def test_aer_gives_what_the_exact_estimator_gives(options, gain):
    noise = NoiseModel.from_backend(MELBOURNE, readout_error=False)
    aer = AerEstimator(
        options={"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    )
    pub = real_amplitudes(3, reps=1), [[h] for h in random_observables(3)], np.eye(6)[:2] + 0.4
    plan = CLPEstimator(aer, MELBOURNE, options).plan([pub])
    found, expected = (
        plan.combine(base.run(plan.pubs).result())[0].data
        for base in (aer, ExactEstimator(MELBOURNE))
    )
    np.testing.assert_allclose(found.evs, expected.evs, atol=1e-5)
    exact = ideal(*pub)
    assert np.linalg.norm(found.evs - exact) < np.linalg.norm(found.evs_unmitigated - exact) / gain


@near_the_bound
def test_readout_and_gate_error_of_a_chain_fall_threefold():
    observables = ["XXXX", "ZZII", "IIZI", "ZIZZ"]
    exact = ideal(tilted(4), observables)
    result = (
        CLPEstimator(seeded(fake("GuadalupeV2")))
        .run([(tilted(4), observables)], precision=0.005)
        .result()[0]
    )
    assert result.metadata["clp"]["readout"] == "rescale"
    assert (
        np.linalg.norm(result.data.evs - exact)
        < np.linalg.norm(result.data.evs_unmitigated - exact) / 3
    )
    assert (result.data.stds < 0.0058).all()


def test_very_bad_readout_is_avoided():
    backend = fake("Torino")
    errors = np.array([backend.target["measure"][q,].error for q in range(133)])
    for base in (BackendEstimatorV2(backend=backend), ExactEstimator(backend)):
        layouts = CLPEstimator(base).plan([(ghz(4), "ZZZZ")]).metadata[0]["layouts"]
        assert errors[layouts].max() <= 0.2 < errors.max()


@client_side
def test_readout_is_rescaled_only_where_it_is_there_and_unmitigated():
    def choice(base, **options):
        return CLPEstimator(base, MELBOURNE, options).plan([(ghz(2), "ZZ")]).metadata[0]["readout"]

    gates_only = NoiseModel.from_backend(MELBOURNE, readout_error=False)
    assert choice(seeded(AerSimulator.from_backend(MELBOURNE))) == "rescale"
    assert choice(seeded(AerSimulator.from_backend(MELBOURNE, noise_model=gates_only))) == "none"
    assert choice(seeded(AerSimulator())) == "none"
    assert choice(seeded(MELBOURNE), readout="none") == "none"
    assert choice(Relay(seeded(MELBOURNE))) == "none"
    assert choice(Relay(seeded(MELBOURNE)), readout="rescale") == "rescale"
    assert choice(runtime.EstimatorV2(MELBOURNE, {"resilience_level": 0})) == "rescale"
    assert choice(runtime.EstimatorV2(MELBOURNE)) == "none"
    with pytest.raises(CLPError, match="twice"):
        choice(runtime.EstimatorV2(MELBOURNE), readout="rescale")
    with pytest.warns(CLPWarning, match="does not have"):
        choice(ExactEstimator(MELBOURNE), readout="rescale")


def test_the_backend_estimator_gets_few_tiers_of_shots_and_one_if_seeded():
    for base, tiers in ((BackendEstimatorV2(backend=MELBOURNE), 4), (seeded(MELBOURNE), 1)):
        plan = CLPEstimator(base).plan([(ghz(3), "ZZZ")], precision=0.002)
        assert len({pub.precision for pub in plan.pubs}) == tiers


@client_side
@near_the_bound
@pytest.mark.parametrize(("mode", "level"), [(None, 0), (runtime.Batch, 0), (runtime.Session, 1)])
def test_the_runtime_estimator(mode, level):
    backend = fake("ManilaV2")
    with mode(backend) if mode else contextlib.nullcontext(backend) as context:
        base = runtime.EstimatorV2(context, {"resilience_level": level})
        pub = ansatz(chain(2), layers=3, angle=0.5), ["ZZ", SparsePauliOp(["ZI", "IZ"])]
        job = CLPEstimator(base, options={"max_layouts": 4}).run([pub], precision=0.012)
        data = job.result()[0].data
    assert (job.done(), len(job.base_jobs)) == (True, 1)
    assert (np.abs(data.evs - ideal(*pub)) < 3.5 * data.stds + 0.005).all()
    assert ((data.stds > 0) & (data.stds < 0.018)).all()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["current", "server_side"])
class TestRuntimePlans:
    @pytest.fixture
    def base(self, kind):
        if not AVAILABLE:
            pytest.skip(REQUIREMENT)
        module = (
            runtime if kind == "current" else pytest.importorskip("qiskit_ibm_runtime.server_side")
        )
        return module.EstimatorV2(StandIn(MELBOURNE).backend)

    def test_one_job_for_each_precision(self, base):
        pubs = [(ghz(2), "ZZ"), (ghz(3), "ZZZ", None, 0.03), (ghz(4), "ZZZZ")]
        plan = CLPEstimator(base).plan(pubs, precision=0.01)
        assert [len({pub.precision for pub in batch}) for batch in plan.batches] == [1, 1]
        results = plan.combine(
            ExactEstimator(MELBOURNE, seed=0).run(b).result() for b in plan.batches
        )
        for result, value, precision in zip(results, (1, 0, 1), (0.01, 0.03, 0.01), strict=True):
            assert result.data.evs == pytest.approx(value, abs=0.1)
            # The shots are meant for each term's own weights, which cost less than the shared ones.
            info = result.metadata["clp"]
            assert (
                0.5
                < np.linalg.norm(np.multiply(info["weights"], info["precisions"])) / precision
                < 1.5
            )

    def test_jobs_are_split_in_order_at_ten_million_shots(self, base):
        estimator = CLPEstimator(base, options={"injection": False})
        plan = estimator.plan([(ghz(3), ["ZZZ", "XXX"])], precision=0.001)
        assert len(plan.batches) > 1
        assert [pub for batch in plan.batches for pub in batch] == plan.pubs
        for batch in plan.batches:
            assert sum(2 * np.ceil(pub.precision**-2) for pub in batch) <= 1e7
        with pytest.raises(CLPError, match="10,000,000"):
            CLPEstimator(base).plan([(ghz(3), "ZZZ")], precision=1e-4)

    @near_the_bound
    @untwirled
    @pytest.mark.filterwarnings("ignore:.*shots buy nothing")
    def test_an_experiment_too_large_for_a_job_is_shared_among_jobs(self, base):
        base.options.resilience_level = 0
        estimator = CLPEstimator(base, options={"probes": False, "readout": "none", "twirl": False})
        plan = estimator.plan([(ghz(3), "ZZI")], 0.0002)
        info = plan.metadata[0]
        assert len(set(map(tuple, info["experiments"]))) < len(info["experiments"])
        simulators = (ExactEstimator(MELBOURNE, seed=seed) for seed in itertools.count())
        data = plan.combine(next(simulators).run(b).result() for b in plan.batches)[0].data
        assert data.stds_layouts == pytest.approx(info["precisions"])
        assert data.evs == pytest.approx(1, abs=0.01)

    def test_its_default_shots_set_the_target(self, base):
        base.options.default_shots = 10_000
        assert CLPEstimator(base).plan([(ghz(2), "ZZ")]).metadata[0]["target_precision"] == 0.01

    def test_a_second_mitigation_draws_a_warning(self, base):
        base.options.resilience_level = 2
        with pytest.warns(CLPWarning, match="already runs ZNE"):
            CLPEstimator(base).plan([(ghz(2), "ZZ")])
        base.options.resilience_level = 1
        base.options.resilience.pec_mitigation = True
        if hasattr(base, "finalize_options"):
            base.options.resilience.layer_noise_model = []
        with pytest.warns(CLPWarning, match="already runs PEC"):
            CLPEstimator(base).plan([(ghz(2), "ZZ")])

    def test_twirling_options_that_fix_the_shots_draw_a_warning(self, base):
        base.options.twirling.num_randomizations = 4
        base.options.twirling.shots_per_randomization = 25
        with pytest.warns(CLPWarning, match="fix the shots"):
            plan = CLPEstimator(base).plan([(ghz(2), "ZZ")])
        runs = sum(
            p.parameter_values.size for p in plan.pubs if "clp_probe" not in p.circuit.metadata
        )
        assert plan.metadata[0]["total_shots"] - plan.metadata[0]["calibration_shots"] == 100 * runs

    def test_precision_0_is_refused(self, base):
        with pytest.raises(CLPError, match="above 0"):
            CLPEstimator(base).plan([(ghz(2), "ZZ")], precision=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: StatevectorEstimator(seed=1),
        lambda: AerEstimator(options={"run_options": {"seed_simulator": 1}}),
        pytest.param(
            lambda: runtime.EstimatorV2(MELBOURNE, {"simulator": {"seed_simulator": 1}}),
            marks=client_side,
        ),
    ],
)
def test_an_integer_seed_draws_a_warning(make):
    with pytest.warns(CLPWarning, match="same shot noise"):
        CLPEstimator(make(), MELBOURNE).plan([(ghz(2), "ZZ")], precision=0.01)


@pytest.mark.parametrize(("method", "size"), [("statevector", 2), ("automatic", 10)])
def test_aers_trajectories_draw_a_warning(method, size):
    options = {"backend_options": {"noise_model": NoiseModel(), "method": method}}
    estimator = CLPEstimator(AerEstimator(options=options), fake("Torino"))
    with pytest.warns(CLPWarning, match="density_matrix"):
        estimator.plan([(ghz(size), "Z" * size)])
    if method == "automatic":
        assert estimator.plan([(ghz(9), "Z" * 9)]).metadata[0]["warnings"] == []


@client_side
@near_the_bound
@pytest.mark.filterwarnings("ignore:.*bindings with as few as")
@pytest.mark.parametrize("twirling", [{}, {"num_randomizations": 7}])
def test_the_runtimes_twirls_are_counted_and_few_do_not_shrink_the_error_bar(twirling):
    base = runtime.EstimatorV2(fake("NairobiV2"), {"twirling": twirling})
    pub = ghz(2), ["ZI", "IZ", SparsePauliOp(["ZI", "IZ"])]
    job = CLPEstimator(base, options={"max_layouts": 4}).run([pub], precision=0.15)
    info, data = job.result()[0].metadata["clp"], job.result()[0].data
    shots = (info["total_shots"] - info["calibration_shots"]) / len(info["layouts"])
    assert shots % twirling.get("num_randomizations", 64) == 0
    # Z of half a Bell pair is a fair coin.
    assert (data.stds_layouts[:2] > 0.8 / np.sqrt(shots)).all()
    assert "quadrature" in info["notes"][0]


@near_the_bound
class TestUnknownEstimators:
    def test_without_a_default_the_precision_is_left_to_it(self):
        base = Relay(ExactEstimator(SMALL, default_precision=0.01, seed=0))
        result = CLPEstimator(base, SMALL, PAPER).run([(ghz(2), "ZZ")]).result()[0]
        assert [{pub.precision for pub in call} for call in base.calls] == [{None}]
        assert result.data.stds == pytest.approx(
            0.01 * np.linalg.norm(result.metadata["clp"]["weights"])
        )

    def test_one_that_refuses_mixed_precisions_gets_equal_ones(self):
        def refuse(_, pubs):
            if len({pub.precision for pub in pubs}) > 1:
                raise ValueError("All pubs must have the same precision.")

        base = Relay(ExactEstimator(SMALL, seed=0), refuse)
        data = CLPEstimator(base, SMALL).run([(ghz(2), "ZZ")], precision=0.01).result()[0].data
        assert len(base.calls) == 2
        assert data.stds == pytest.approx(0.01, rel=0.1)


def measured_midway():
    circuit = QuantumCircuit(2)
    circuit.add_bits([Clbit()])
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    circuit.h(0)
    return circuit, {"ZI": np.cos(1.0), "XZ": 0, "IX": np.cos(1.0)}


def fed_forward():
    circuit = QuantumCircuit(3)
    circuit.add_register(bits := ClassicalRegister(1, "c"))
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.measure(1, bits[0])
    with circuit.if_test((bits, 1)):
        circuit.cx(1, 2)
        circuit.h(0)
    return circuit, {"ZZI": 1, "ZII": np.cos(1.0), "IIZ": np.cos(0.5) ** 2}


@pytest.mark.parametrize("make", [measured_midway, fed_forward])
class TestDynamicCircuits:
    @without_noise
    @pytest.mark.parametrize(
        ("name", "strategy"), [("Torino", "cyclic"), ("Sherbrooke", "balanced")]
    )
    @few_layouts
    def test_a_sampling_base_runs_them(self, make, name, strategy):
        circuit, expected = make()
        noiseless = AerSimulator(target=fake(name).target)
        estimator = CLPEstimator(seeded(noiseless), options={"strategy": strategy})
        data = estimator.run([(circuit, list(expected))], precision=0.02).result()[0].data
        np.testing.assert_allclose(data.evs, list(expected.values()), atol=0.07)

    @pytest.mark.parametrize("base", [StatevectorEstimator(), ExactEstimator(fake("GuadalupeV2"))])
    def test_the_others_refuse_them_by_name(self, make, base):
        circuit, expected = make()
        with pytest.raises(CLPError, match=r"mid-circuit measure|if_else"):
            CLPEstimator(base, fake("GuadalupeV2")).plan([(circuit, list(expected))])

    def test_aer_draws_a_warning(self, make):
        circuit, expected = make()
        with pytest.warns(CLPWarning, match="simulates measure"):
            CLPEstimator(AerEstimator(), fake("Torino")).plan([(circuit, list(expected))])


def test_a_loop_counts_as_often_as_it_runs():
    looped = transpile(ghz(3), basis_gates=["cz", "rz", "sx"])
    unrolled = looped.copy()
    with looped.for_loop(range(4)), looped.for_loop([1, 5, 7]):
        looped.cz(1, 2)
    unrolled.cz([1] * 12, [2] * 12)
    estimator = CLPEstimator(seeded(AerSimulator(target=fake("Torino").target)), options=PAPER)
    ours, plain = estimator.plan([(looped, "ZZZ"), (unrolled, "ZZZ")]).metadata
    assert sorted(ours["error_sums"]) == pytest.approx(sorted(plain["error_sums"]))


def test_a_statevector_draws_a_warning_only_for_the_reset_of_an_entangled_qubit():
    estimator = CLPEstimator(StatevectorEstimator(), SMALL)
    early, late = QuantumCircuit(2), ghz(2)
    early.reset(0)
    late.reset(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimator.plan([(early.compose(ghz(2)), "ZZ")])
    with pytest.warns(CLPWarning, match="simulates reset"):
        estimator.plan([(late, "ZZ")])
