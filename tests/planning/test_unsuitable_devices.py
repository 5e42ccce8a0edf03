"""Devices that lack what a circuit, a twirl, a probe or a sampler needs."""

import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp import CLPError, CLPEstimator, CLPOptions
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    GATES,
    PAPER,
    ansatz,
    chain,
    clusters,
    device,
    few_layouts,
    ghz,
    lattice,
    plan_of,
    tilted,
)


def with_gates(*names):
    """A chain whose only one-qubit gates are these."""
    target = Target(num_qubits=4)
    target.add_instruction(GATES["cz"], dict(device(chain(4))["cz"]))
    for name in (*names, "measure"):
        target.add_instruction(GATES[name], {(q,): InstructionProperties(0, 0) for q in range(4)})
    return target


def test_a_target_without_qubits():
    with pytest.raises(CLPError, match="The target has no qubits"):
        CLPEstimator(StatevectorSampler(), Target())


def test_a_circuit_wider_than_any_connected_part():
    with pytest.raises(CLPError, match=r"needs 4 connected.*at most 3"):
        plan_of(device(clusters(2, 3)), ghz(4), "ZZZZ")


@few_layouts
def test_too_few_layouts_are_not_blamed_on_the_device():
    target, circuit = device(chain(4), spread=1), QuantumCircuit(2)
    circuit.cz(0, 1)
    pub = circuit, ["IZ", "ZI"], None, 0.025
    with pytest.raises(
        CLPError, match="the first 2 found do not, though others do, so raise max_l"
    ):
        plan_of(target, *pub, max_layouts=2, packing=False)
    assert len(plan_of(target, *pub, max_layouts=3, packing=False).pubs) == 3
    with pytest.raises(CLPError, match="all 6 layouts found have the same total error"):
        plan_of(device(chain(4), spread=0), *pub, max_layouts=2, packing=False)


def test_a_delay_in_steps_of_unknown_length():
    target, circuit = device(chain(4), t1=1e-4), tilted(2)
    target.dt = None
    circuit.delay(100, 0)
    with pytest.raises(CLPError, match=r"unit 'dt'.*Give it in seconds"):
        plan_of(target, circuit, "XX")


def test_gates_that_make_no_twirl():
    with pytest.raises(CLPError, match=r"twirl=True cannot be served.*no sx, rx, r or u"):
        plan_of(with_gates("h", "rz"), ghz(2), "ZZ", twirl=True)


def test_gates_that_make_no_change_of_basis_for_a_sampler():
    with pytest.raises(CLPError, match=r"To change the basis.*BackendEstimatorV2"):
        CLPEstimator(StatevectorSampler(), with_gates("h", "rz")).plan([(ghz(2), "XX")], 0.1)


def test_a_two_qubit_gate_that_cannot_be_probed():
    target, reason = device(chain(4), gate="rxx"), "probes need one of the gates.*has rxx"
    with pytest.raises(CLPError, match=f"probes=True cannot be served: {reason}"):
        plan_of(target, ansatz(chain(2)), "ZZ", probes=True)
    with pytest.raises(CLPError, match=f"cannot be probed: {reason}"):
        CLPEstimator(ExactEstimator(target)).calibrate()


def test_one_qubit_gates_that_cannot_be_probed():
    with pytest.raises(CLPError, match="The device cannot be probed"):
        CLPEstimator(ExactEstimator(with_gates("h", "rz"))).calibrate()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": {(0, 1): "high"}}, r"finite numbers for \(0, 1\), but has 'high'"),
        ({"cycles": 4}, "cycles must be lists of physical qubits, but is 4"),
    ],
)
def test_a_description_of_the_device_of_the_wrong_type(options, message):
    with pytest.raises(CLPError, match=message):
        CLPOptions(**options)


def test_a_device_without_errors_cannot_be_probed():
    target = device(chain(4))
    for properties in target["cz"].values():
        properties.error = None
    with pytest.raises(CLPError, match="the device reports no errors to start from"):
        plan_of(target, ghz(2), "ZZ", probes=True, max_fold=3)


def test_injection_beyond_the_overhead_is_not_blamed_on_the_device():
    with pytest.raises(CLPError, match="Cancelling the noise costs too many shots"):
        plan_of(device(chain(2)), tilted(2), "XX", injection=True, max_overhead=1.01)


def test_a_device_without_steps_of_time_is_probed_in_seconds():
    target = device(chain(2), t1=1e-4)
    target.dt = None
    measured = CLPEstimator(ExactEstimator(target, seed=0)).calibrate(10**6)
    found, true = ([each.t1 for each in t.qubit_properties] for t in (measured, target))
    assert found != true
    assert found == pytest.approx(true, rel=0.1)


@few_layouts
def test_without_gates_for_a_twirl_a_simulator_of_coherent_errors_runs_untwirled():
    estimator = CLPEstimator(ExactEstimator(with_gates("h", "rz"), coherent=0))
    info = estimator.plan([(ghz(2), "ZZ")]).metadata[0]
    assert info["twirl"].startswith("no: the one-qubit gates")


def test_a_circuit_without_two_qubit_gates_that_needs_a_dead_qubit():
    target, circuit = device(chain(3)), QuantumCircuit(3)
    target["sx"][2,].error = 1
    circuit.h(range(3))
    with pytest.raises(CLPError, match=r"needs 3 connected, working.*at most 2"):
        plan_of(target, circuit, "XXX")


@few_layouts
def test_a_max_fold_that_fits_no_fold_is_named_as_the_cause_of_a_small_gain():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan_of(device(chain(4), spread=0.02), ghz(3), "XXX", None, 0.01, max_fold=1.2)
    assert any("max_fold=2" in str(each.message) for each in caught)


def with_unreadable(target, qubit):
    for each in range(target.num_qubits):
        error = 0.5 if each == qubit else 0.01
        target.update_instruction_properties("measure", (each,), InstructionProperties(0, error))
    return target


def test_cycles_keep_off_a_qubit_that_cannot_be_read():
    base = ExactEstimator(with_unreadable(device(lattice(3, 4)), 0), readout=True)
    plan = CLPEstimator(base, options=PAPER).plan([(ghz(3), "ZZI")])
    assert not any(0 in layout for layout in plan.metadata[0]["layouts"])


@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
def test_an_unreadable_qubit_is_not_taken_just_to_lower_the_overhead():
    base = ExactEstimator(with_unreadable(device(chain(4), spread=0.01), 3), readout=True)
    plan = CLPEstimator(base).plan([(ghz(2), "ZZ")])
    assert not any(3 in layout for layout in plan.metadata[0]["layouts"])
