"""What the traits say of a base estimator is what it does."""

import copy
import math

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2, BindingsArray, EstimatorPub, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_clp._base.traits import inspect_base
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn
from tests.support import Relay, fake

pytestmark = [
    pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT),
    pytest.mark.filterwarnings("ignore:The EstimatorV2 class is deprecated"),
    pytest.mark.filterwarnings("ignore:.*no effect in local testing mode"),
]
MANILA = fake("ManilaV2")
RAW = {"resilience_level": 0}


def deprecated(backend, options=None):
    return pytest.importorskip("qiskit_ibm_runtime.server_side").EstimatorV2(backend, options)


def real(**switches):
    return StandIn(MANILA, **switches).backend


def lopsided():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.1, 0.9]]))
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.03, 0.97]]), [1])
    return AerSimulator(noise_model=model)


def on(backend):
    return BackendEstimatorV2(backend=backend, options={"seed_simulator": 1})


@pytest.mark.parametrize(
    "options",
    [
        RAW,
        {},
        {**RAW, "twirling": {"enable_gates": True}},
        {"twirling": {"num_randomizations": 7}},
        {"twirling": {"shots_per_randomization": 100}},
        {"twirling": {"num_randomizations": 3, "shots_per_randomization": 50}},
        {"resilience": {"measure_noise_learning": {"num_randomizations": 100}}},
        {"resilience": {"measure_mitigation": False}},
        {"resilience_level": 2},
        {"resilience": {"zne_mitigation": True, "zne": {"noise_factors": [1, 3]}}},
    ],
)
def test_the_bill_is_what_the_service_is_sent(options):
    cloud = StandIn(MANILA)
    base = runtime.EstimatorV2(cloud.backend, options)
    before = copy.deepcopy(base.options)
    traits = inspect_base(base)
    assert base.options == before
    circuit = QuantumCircuit(5)
    circuit.rz(Parameter("a"), 0)
    circuit.cx(0, 1)
    three_sets_in_two_bases = circuit, ["IIIZZ", "IIIZI", "IIIXX"], np.ones((3, 1, 1))
    for precision in (0.3, 0.1, 0.013, (traits.billed(5918) - 0.5) ** -0.5):
        base.run([three_sets_in_two_bases, (circuit, "IIIIZ", [0])], precision=precision)
        shots = math.ceil(1 / precision**2)
        expected = 7 * traits.billed(shots) * traits.zne_factor + traits.job_shots(shots)
        assert cloud.jobs[-1].executions == expected
    assert cloud.jobs[-1].executions == cloud.jobs[-2].executions


def test_the_deprecated_estimator_bills_as_it_documents():
    traits = inspect_base(deprecated(real()))
    assert (traits.billed(100), traits.job_shots(100)) == (128, 32 * 64)
    resilience = {"measure_mitigation": True, "measure_noise_learning": {"num_randomizations": 5}}
    base = deprecated(real(), {"resilience": resilience})
    assert inspect_base(base).job_shots(100) == 5 * 64
    local = inspect_base(deprecated(MANILA, {"resilience_level": 2}))
    assert (local.billed(100), local.job_shots(100), local.zne_factor) == (100, 0, 1)
    assert not local.warnings


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("bound", [False, True])
def test_repeats_and_a_circuit_without_gates_run(level, bound):
    cloud = StandIn(MANILA, perfect_gates=True, perfect_readout=True)
    base = runtime.EstimatorV2(cloud.backend, {"resilience_level": level})
    coin, angle = QuantumCircuit(5), Parameter("a")
    coin.sx(0)
    coin.rz(angle if bound else 0.3, 0)
    values = BindingsArray({angle: np.ones((20, 1))} if bound else None, shape=(20, 1))
    reference = EstimatorPub.coerce((QuantumCircuit(5), ["IIIIZ", "IIIZI"]), 1 / 16)
    pubs = [EstimatorPub(coin, reference.observables, values, 1 / 16), reference]
    repeated, empty = (result.data.evs for result in base.run(pubs).result())
    assert repeated[:, 0].std(ddof=1) == pytest.approx(1 / 16, rel=0.4)
    assert empty.tolist() == [1, 1]
    assert cloud.executions == 256 * (20 + 1 + level)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: runtime.EstimatorV2(real(), RAW), "raw"),
        (
            lambda: runtime.EstimatorV2(real(), {"twirling": {"num_randomizations": 2000}}),
            "mitigated",
        ),
        (
            lambda: runtime.EstimatorV2(
                real(), {**RAW, "twirling": {"enable_measure": True, "num_randomizations": 2000}}
            ),
            "twirled",
        ),
        (lambda: runtime.EstimatorV2(MANILA, {**RAW, "simulator": {"seed_simulator": 1}}), "raw"),
        (lambda: deprecated(FakeManilaV2(), {"simulator": {"seed_simulator": 1}}), "raw"),
        (lambda: on(FakeManilaV2()), "raw"),
        (lambda: on(AerSimulator.from_backend(MANILA)), "raw"),
        (lambda: on(GenericBackendV2(5, seed=1)), "raw"),
        (lambda: on(lopsided()), "raw"),
        (lambda: on(AerSimulator()), "absent"),
    ],
)
def test_the_offsets_are_those_that_a_fair_coin_shows(make, kind):
    base = make()
    traits = inspect_base(base)
    offsets = traits.readout_offsets(5)
    coins = QuantumCircuit(5)
    coins.sx([0, 1])
    found = base.run([(coins, ["IIIIZ", "IIIZI"])], precision=0.005).result()[0].data.evs
    # On qubit 0 the calibration has 0.039.
    assert found == pytest.approx(offsets[:2], abs=0.014)
    assert traits.readout == kind
    assert inspect_base(base).readout_offsets(5) == pytest.approx(offsets)


def test_offsets_that_cannot_be_known():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), "measure")
    for base in (Relay(on(MANILA)), on(AerSimulator(noise_model=model))):
        assert inspect_base(base).readout_offsets(5) is None


def test_a_rehearsal_with_readout_and_shots():
    plain = inspect_base(ExactEstimator(MANILA))
    full = inspect_base(ExactEstimator(MANILA, readout=True, shot_noise=True))
    assert (plain.readout, plain.samples) == ("absent", False)
    assert (full.readout, full.samples, full.billed(0)) == ("raw", True, 0)
    assert full.readout_offsets(5)[0] == pytest.approx(0.0548 - 0.0158)
    assert inspect_base(ExactEstimator(MANILA.target, readout=True)).readout_offsets(5) == (0,) * 5


@pytest.mark.parametrize(
    ("make", "flags"),
    [
        (lambda: runtime.EstimatorV2(real()), {"hardware"}),
        (lambda: runtime.EstimatorV2(runtime.Session(real())), {"hardware"}),
        (lambda: deprecated(real()), {"hardware"}),
        (lambda: runtime.EstimatorV2(MANILA), {"simulates_width"}),
        (lambda: on(MANILA), {"simulates_width"}),
        (AerEstimator, {"simulates_width"}),
        (StatevectorEstimator, {"simulates_width"}),
        (lambda: ExactEstimator(MANILA), {"is_own_simulator"}),
        (lambda: Relay(on(MANILA)), set()),
    ],
)
def test_where_it_runs(make, flags):
    traits = inspect_base(make())
    assert {
        f for f in ("hardware", "is_own_simulator", "simulates_width") if getattr(traits, f)
    } == flags


def test_grouping_can_be_switched_off():
    base = on(MANILA)
    assert inspect_base(base).groups_terms
    base.options.abelian_grouping = False
    assert not inspect_base(base).groups_terms


def test_the_delay_between_shots():
    base = runtime.EstimatorV2(real())
    assert inspect_base(base).rep_delay() == pytest.approx(250e-6)
    base.options.execution.rep_delay = 1e-4
    assert inspect_base(base).rep_delay(base.backend()) == 1e-4
    other = inspect_base(StatevectorEstimator())
    assert other.rep_delay(fake("Miami")) == pytest.approx(4e-3)
    assert other.rep_delay(MANILA.target) == 250e-6


def test_aers_from_backend_samples_its_noise():
    assert inspect_base(AerEstimator.from_backend(MANILA)).samples_noise_from == 10
    exact = AerSimulator.from_backend(MANILA, method="density_matrix")
    assert inspect_base(AerEstimator.from_backend(exact)).samples_noise_from == np.inf
