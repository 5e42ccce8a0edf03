import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, average_gate_fidelity
from qiskit_aer.noise import thermal_relaxation_error

from qiskit_clp import CLPError, CLPEstimator, CLPOptions
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.channels import channels_for, rates_fingerprint
from qiskit_clp._device.substitution import INTERCHANGEABLE, replacement, substitutes
from qiskit_clp.simulation import ExactEstimator
from tests.support import GATES, ansatz, chain, device, lattice, plan_of, untwirled


def test_thermal_rates_add_up_to_the_reported_error_and_to_aers_relaxation():
    target = device(chain(2), error=0.01, t1=5e-5)
    rates = channels_for(Calibration.read(target), CLPOptions()).pair_rates("cz", (0, 1))
    first, second = (thermal_relaxation_error(q.t1, q.t2, 1e-7) for q in target.qubit_properties)
    assert sum(rates) == pytest.approx(target["cz"][0, 1].error)
    assert sum(rates[1:]) == pytest.approx(
        1 - average_gate_fidelity(first.expand(second)), rel=0.01
    )


@pytest.mark.parametrize("basis", [("rz", "sx", "x"), ("u1", "u2", "u3")])
@pytest.mark.parametrize("name", INTERCHANGEABLE)
def test_every_substitute_is_the_gate_with_its_phase(name, basis):
    for substitute in substitutes(name):
        circuit = replacement(name, substitute, basis)
        assert Operator(circuit) == Operator(GATES[name])
        (step,) = (step for step in circuit.data if len(step.qubits) == 2)
        assert (step.name, circuit.find_bit(step.qubits[0]).index) == substitute


def test_rates_may_be_keyed_by_gate_or_by_qubits_or_come_from_a_function():
    edges = lattice(3, 3)
    rates = dict(zip(edges, np.random.default_rng(0).uniform(0.001, 0.01, 12), strict=True))
    forms = [
        rates,
        {("cz", edge): [rate] for edge, rate in rates.items()},
        lambda name, qubits: rates.get(qubits),
    ]
    for form in forms:
        info = plan_of(device(edges), ansatz(chain(2), layers=3), "ZZ", channels=form).metadata[0]
        expected = [3 * rates[min(layout), max(layout)] for layout in info["layouts"]]
        np.testing.assert_allclose(info["error_sums"], expected)


@pytest.mark.filterwarnings("ignore:.*cannot be cancelled on every site")
def test_own_one_qubit_rates_count_unless_they_are_switched_off():
    edges = lattice(3, 3)
    rates = {edge: 0.001 * (1 + sum(edge)) for edge in edges} | {(q,): 1e-4 * q for q in range(9)}
    for wanted, factor in (("auto", 4e-4), (False, 0)):
        pub = ansatz(chain(2), layers=1), "ZZ"
        info = plan_of(device(edges), *pub, channels=rates, single_qubit_errors=wanted).metadata[0]
        expected = [0.001 * (1 + a + b) + factor * (a + b) for a, b in info["layouts"]]
        np.testing.assert_allclose(info["error_sums"], expected)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({(0, 8): 0.1}, "no gate of the device"),
        ({("cx", (0, 1)): 0.1}, "no gate of the device"),
        ({(0, 1): [0.1, 0.2], (1, 2): 0.1}, "same number of rates"),
        ({(0, 1): float("nan")}, "finite numbers"),
        ({}, "no rates"),
        (lambda name, qubits: None, "no rates"),
    ],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(CLPError, match=message):
        plan_of(device(lattice(3, 3)), ansatz(chain(2)), "ZZ", channels=rates)


def test_the_fingerprint_follows_the_rates_of_a_callable():
    calibration, rates = Calibration.read(device(chain(3))), {}
    options = CLPOptions(channels=lambda name, qubits: rates.get(qubits, np.array([0.01, 0.02])))
    read = channels_for(calibration, options).fingerprint
    assert {rates_fingerprint(calibration, options)} == {read}
    rates[1, 2] = [0.01, 0.03]
    assert rates_fingerprint(calibration, options) != read


@untwirled
def test_the_layer_of_pulses_in_a_reported_error_counts_once():
    target = device(chain(2), error=0.004, spread=0, single=5e-4)
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    options = {"max_fold": 3, "probes": False, "twirl": False}
    sums = [
        CLPEstimator(ExactEstimator(target, coherent=seed), options=options)
        .plan([(circuit, "XZ")])
        .metadata[0]["error_sums"][0]
        for seed in (None, 0)
    ]
    assert sums == pytest.approx([0.004 + 2 * 5e-4, 0.004 - 0.2 * 2 * 5e-4])
