"""A circuit is refused if, and only if, the runtime fails on it."""

import pytest
import qiskit_ibm_runtime as runtime
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_clp import CLPError
from qiskit_clp._base import refusals
from qiskit_clp._base.refusals import check_runnable
from qiskit_clp._base.traits import inspect_base
from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn
from tests.support import fake

pytestmark = pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT)
RAW = {"resilience_level": 0}
GATES = {"twirling": {"enable_gates": True}}
STEPS = {
    "sx": lambda c: c.sx(0),
    "rz": lambda c: c.rz(0.3, 0),
    "rx": lambda c: c.rx(Parameter("a"), 0),
    "cx": lambda c: c.cx(0, 1),
    "rzz": lambda c: c.rzz(0.3, 0, 1),
    "measure": lambda c: c.measure(0, 0),
    "reset": lambda c: c.reset(0),
    "barrier": lambda c: c.barrier(),
    "delay": lambda c: c.delay(160, 0),
    "wait": lambda c: c.delay(Parameter("t"), 0),
    "stretch": lambda c: c.delay(c.add_stretch("s"), 0),
    "if": lambda c: c.if_test((c.clbits[0], 1), QuantumCircuit(1), [0], []),
}


def make(steps, width=2):
    circuit = QuantumCircuit(width, 1) if "measure" in steps else QuantumCircuit(width)
    for step in steps.split():
        STEPS[step](circuit)
    return circuit


def run(base, circuit):
    pub = circuit, "Z" * circuit.num_qubits, [0.3] * circuit.num_parameters
    return base.run([pub], precision=0.2).result()[0].data.evs


@pytest.fixture(scope="module")
def backend():
    return StandIn(fake("FractionalBackend"), fractional=True).backend


@pytest.mark.parametrize(
    ("steps", "options", "cause"),
    [
        ("cx measure if", RAW, "control flow.*if_else"),
        ("cx measure cx", {}, "mid-circuit.*resilience_level 0"),
        ("cx measure rzz", {**RAW, "twirling": {"enable_measure": True}}, "mid-circuit"),
        ("cx measure reset sx", GATES, "mid-circuit"),
        ("cx measure sx measure sx", {}, "mid-circuit"),
        ("rzz", GATES, "local_pauli"),
        ("rzz", {"resilience_level": 2}, "local_pauli"),
        ("cx rz delay", GATES, "enable_gates"),
        ("cx wait cx", {"dynamical_decoupling": {"enable": True}}, "length of every delay"),
        ("cx stretch cx", {}, "stretches"),
        ("cx", {"resilience": {"pec_mitigation": True}}, "layer_noise_model for PEC"),
        ("cx", {"resilience_level": 2, "resilience": {"zne": {"amplifier": "pea"}}}, "for PEA"),
        ("cx", {"resilience_level": 2, "resilience": {"pec_mitigation": True}}, "together"),
    ],
)
def test_what_fails_is_refused_with_its_cause(backend, steps, options, cause):
    base = runtime.EstimatorV2(backend, options)
    with pytest.raises(CLPError, match=cause):
        check_runnable(inspect_base(base), make(steps))
    with pytest.raises(Exception, match=r"."):
        run(base, make(steps, 5))


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        ("cx measure cx", RAW),
        ("cx measure cx", GATES),
        ("cx measure sx", {}),
        ("cx measure reset cx", {**RAW, "dynamical_decoupling": {"enable": True}}),
        ("rx rzz rz barrier reset cx rz delay", {}),
        ("rzz", {"twirling": {"enable_gates": True, "group": "local_pauli"}}),
        ("rx cx delay cx", {"resilience_level": 2}),
    ],
)
def test_what_runs_is_not_refused(backend, steps, options):
    base = runtime.EstimatorV2(backend, options)
    check_runnable(inspect_base(base), make(steps))
    run(base, make(steps, 5))


def test_a_change_of_options_is_noticed(backend):
    base, circuit = runtime.EstimatorV2(backend, RAW), make("cx measure cx")
    check_runnable(inspect_base(base), circuit)
    base.options.resilience_level = 1
    with pytest.raises(CLPError, match="mid-circuit"):
        check_runnable(inspect_base(base), circuit)


@pytest.mark.filterwarnings("ignore:The EstimatorV2 class is deprecated")
def test_the_deprecated_estimator_takes_control_flow_without_decoupling(backend):
    base = pytest.importorskip("qiskit_ibm_runtime.server_side").EstimatorV2(backend)
    check_runnable(inspect_base(base), make("cx measure if"))
    base.options.dynamical_decoupling.enable = True
    with pytest.raises(CLPError, match="dynamical decoupling"):
        check_runnable(inspect_base(base), make("cx measure if"))
    with pytest.raises(Exception, match=r"[Dd]ynamical decoupling"):
        run(base, make("cx measure if", 5))


def test_local_mode_on_a_large_device_is_refused():
    with pytest.raises(CLPError, match="all 133 qubits"):
        check_runnable(inspect_base(runtime.EstimatorV2(fake("Torino"))), make("sx"))
    with pytest.raises(CLPError, match="all 60 qubits"):
        check_runnable(inspect_base(runtime.EstimatorV2(AerSimulator())), make("rz"), 60)
    check_runnable(inspect_base(runtime.EstimatorV2(fake("MelbourneV2"))), make("sx"))


@pytest.mark.parametrize(
    ("method", "error", "steps", "runs"),
    [
        ("matrix_product_state", amplitude_damping_error(0.1), "sx rz sx", True),
        ("automatic", depolarizing_error(0.1, 1), "sx", True),
        ("automatic", depolarizing_error(0.1, 1), "sx rz sx", False),
        ("automatic", amplitude_damping_error(0.1), "sx", False),
        ("statevector", depolarizing_error(0.1, 1), "sx", False),
    ],
)
def test_unless_its_simulator_can_do_it(method, error, steps, runs):
    model = NoiseModel()
    model.add_quantum_error(error, "sx", [0])
    simulator = AerSimulator(target=fake("Torino").target, method=method, noise_model=model)
    base = runtime.EstimatorV2(simulator, RAW)
    if runs:
        check_runnable(inspect_base(base), make(steps))
        assert run(base, make(steps, 60)).shape == ()
    else:
        with pytest.raises(CLPError, match="local mode"):
            check_runnable(inspect_base(base), make(steps))
        with pytest.raises(Exception, match="memory"):
            run(base, make(steps, 60))


def test_a_sampler_that_cannot_twirl_the_circuit_is_told_to_leave_that_to_us(backend):
    base = runtime.SamplerV2(backend, {"twirling": {"enable_measure": True}})
    with pytest.raises(CLPError, match="The cause is its own twirl"):
        check_runnable(inspect_base(base), make("cx measure cx"))


def test_a_register_with_the_runtimes_own_name_is_refused(backend):
    base, circuit = runtime.EstimatorV2(backend, RAW), make("cx", 5)
    circuit.add_register(ClassicalRegister(1, "_meas"))
    circuit.measure(0, 0)
    circuit.sx(0)
    with pytest.raises(CLPError, match="name no register '_meas'"):
        check_runnable(inspect_base(base), circuit)
    with pytest.raises(Exception, match="_meas"):
        run(base, circuit)


def test_a_failure_that_goes_with_the_runtimes_zne_is_blamed_on_that(backend, monkeypatch):
    def fails_with_zne(_, options):
        return ValueError("no inverse") if options.resilience.zne_mitigation else None

    monkeypatch.setattr(refusals, "_build_error", fails_with_zne)
    base = runtime.EstimatorV2(backend, {**RAW, "resilience": {"zne_mitigation": True}})
    with pytest.raises(CLPError, match=r"no inverse.*The cause is its own ZNE"):
        check_runnable(inspect_base(base), make("cx sx"))


def test_a_loop_tries_to_build_its_circuit_only_once(backend, monkeypatch):
    trials, build = [], refusals._build_error
    monkeypatch.setattr(refusals, "_build_error", lambda *a: trials.append(a) or build(*a))
    base, circuit = runtime.EstimatorV2(backend), make("cx measure sx")
    for _ in range(2):
        check_runnable(inspect_base(base), circuit)
    assert len(trials) == 1
