"""The stand-in can be trusted: it agrees with Aer and with formulas, and stays in the process."""

import socket

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import Batch, EstimatorV2, IBMBackend, RuntimeJobV2

from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn, changed, drifted, states
from tests.support import fake

pytestmark = pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT)


def run(cloud, pub, level=0, precision=0.01, **options):
    base = EstimatorV2(cloud.backend, options={"resilience_level": level, **options})
    return base.run([pub], precision=precision).result()[0].data.evs


def flipped():
    circuit = QuantumCircuit(5)
    circuit.x(0)
    return circuit, ["IIIIZ", "IIIZI"]


def test_the_real_classes_run_without_a_socket(monkeypatch):
    opened = []

    def refuse(*args, **kwargs):
        opened.append(args)
        raise AssertionError("The stand-in must not use the network.")

    monkeypatch.setattr(socket.socket, "__init__", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    cloud = StandIn(fake("ManilaV2"), perfect_gates=True, perfect_readout=True)
    cloud.backend.refresh()
    with Batch(cloud.backend) as batch:
        job = EstimatorV2(batch).run([flipped()], precision=1 / 16)
    assert (type(cloud.backend), type(job)) == (IBMBackend, RuntimeJobV2)
    assert cloud.service.job(job.job_id()).result()[0].data.evs.tolist() == [-1, 1]
    assert cloud.executions == 256 + 256  # the PUB, and the readout calibration
    assert not opened


def test_readout_is_asymmetric_unless_twirled():
    cloud = StandIn(fake("ManilaV2"), perfect_gates=True)
    read = fake("ManilaV2").properties().qubit_property
    down, up = (
        np.array([read(qubit, name)[0] for qubit in (0, 1)])
        for name in ("prob_meas0_prep1", "prob_meas1_prep0")
    )
    raw = run(cloud, flipped(), precision=0.002)
    assert raw == pytest.approx([2 * down[0] - 1, 1 - 2 * up[1]], abs=0.003)
    twirling = {"enable_measure": True, "num_randomizations": 4000}
    twirled = run(cloud, flipped(), precision=0.002, twirling=twirling)
    assert twirled == pytest.approx((1 - down - up) * [-1, 1], abs=0.004)


@pytest.mark.parametrize("form", [states.Dense, states.Chain])
def test_noisy_gates_agree_with_aer(form, monkeypatch):
    monkeypatch.setattr("tests.stand_in.device.evolve", form)
    backend, rng, angle = fake("LimaV2"), np.random.default_rng(1), Parameter("a")
    circuit = QuantumCircuit(5)
    for pair in [(0, 1), (3, 1), (1, 2), (3, 4), (1, 0), (0, 1), (1, 3), (1, 3), (2, 1)]:
        for qubit in pair:
            circuit.sx(qubit)
            circuit.rz(rng.uniform(-1, 1) + angle, qubit)
            circuit.sx(qubit)
        circuit.cx(*pair)
    circuit.delay(64_000, 2)
    circuit.reset(4)
    labels = ["IIIIZ", "IIIZI", "IIZII", "IZIII", "ZIIII", "IZZZZ", "IIXYI", "IYIXZ"]
    values = np.array([[[0.0]], [[0.4]]])
    found = run(StandIn(backend, perfect_readout=True), (circuit, labels, values), precision=0.003)
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
    for row, value in zip(found, values.ravel(), strict=True):
        bound = circuit.assign_parameters([value])
        bound.save_density_matrix()
        state = simulator.run(bound).result().data()["density_matrix"]
        exact = [state.expectation_value(SparsePauliOp(label)).real for label in labels]
        assert row == pytest.approx(exact, abs=0.011)


def test_wide_parts_run_side_by_side_on_a_large_device():
    cloud = StandIn(fake("Fez"), perfect_gates=True, perfect_readout=True)
    lines = [[*range(16), 19, 35, 34, 33], list(range(140, 148))]
    circuit = QuantumCircuit(156)
    for line in lines:
        circuit.h(line[0])
        circuit.cx(line[:-1], line[1:])
    circuit.z(140)
    circuit = transpile(circuit, basis_gates=["cz", "sx", "rz"], optimization_level=0)
    terms = [("X" * 20, lines[0]), ("X" * 8, lines[1]), ("ZZ", [0, 33]), ("ZZ", [0, 140])]
    observables = [SparsePauliOp.from_sparse_list([(*term, 1)], 156) for term in terms]
    found = run(cloud, (circuit, observables), level=1, precision=1 / 32)
    assert found[:3].tolist() == [1, -1, 1]
    assert abs(found[3]) < 0.1


def test_a_gate_that_the_device_lacks_fails_the_job():
    circuit = QuantumCircuit(5)
    circuit.cx(0, 4)
    with pytest.raises(Exception, match=r"no cx on qubits \(0, 4\)"):
        run(StandIn(fake("ManilaV2")), (circuit, "ZZZZZ"))


def test_a_seed_fixes_the_outcomes_and_jobs_differ():
    first, second = (StandIn(fake("ManilaV2"), seed=3) for _ in range(2))
    values = [run(cloud, flipped(), level=1).tolist() for cloud in (first, second, second)]
    assert values[0] == values[1] != values[2]


def test_the_truth_may_differ_from_the_report_until_it_is_published():
    backend = fake("ManilaV2")
    truth = changed(backend.properties(), lambda name, qubits: 0)
    cloud = StandIn(backend, truth=truth, perfect_gates=True)
    assert run(cloud, flipped()).tolist() == [-1, 1]
    reported = backend.target["cx"][0, 1].error
    assert cloud.backend.target["cx"][0, 1].error == reported
    cloud.publish(drifted(cloud.calibration, 0.5))
    assert cloud.backend.target["cx"][0, 1].error == reported
    cloud.backend.refresh()
    assert cloud.backend.target["cx"][0, 1].error != reported
    assert run(cloud, flipped())[0] > -0.99
