"""The device's noise and the user's, against Aer and closed formulas."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import SXGate, XGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Kraus, SuperOp, random_quantum_channel
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
)
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke, FakeTorino

from qiskit_clp import CLPError
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator


def evs(target, *pub, **options):
    return ExactEstimator(target, **options).run([pub]).result()[0].data.evs


@pytest.fixture(scope="module")
def torino():
    return FakeTorino().target


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
@pytest.mark.parametrize("seed", range(3))
def test_random_circuits_match_aer(device, native_circuit, paulis, aer, gate, seed):
    target = device(4, gate, seed=seed)
    circuit = native_circuit(target, 4, seed)
    circuit.delay(700, 0)
    circuit.delay(2.5, 1, unit="us")
    circuit.barrier()
    circuit.reset(2)
    circuit.x(3)
    circuit.compose(native_circuit(target, 4, seed + 10), inplace=True)
    pub = circuit, paulis(4, seed)
    np.testing.assert_allclose(evs(target, *pub), aer(target, *pub), atol=1e-7)


def test_real_devices_match_aer(torino, native_circuit, paulis, aer):
    for target in (torino, FakeSherbrooke().target):
        qubits = [3, 4, 5, 6]
        pub = native_circuit(target, 8, 0, qubits), paulis(target.num_qubits, 0, qubits)
        np.testing.assert_allclose(evs(target, *pub), aer(target, *pub), atol=1e-7)


def test_the_ring_matches_the_paper(torino):
    cycle = [29, 30, 31, 32, 33, 37, 52, 51, 50, 49, 48, 36]
    circuit = transpile(ring_circuit(), target=torino, initial_layout=cycle, optimization_level=1)
    pub = circuit, spin_glass().apply_layout(circuit.layout)
    assert (circuit.count_ops()["cz"], circuit.count_ops()["sx"]) == (36, 96)
    # Figures from the data published with arXiv:2511.02901.
    assert evs(torino, *pub, noise={}) == pytest.approx(0.489069, abs=1e-6)
    assert evs(torino, *pub) == pytest.approx(0.455912, abs=3e-4)


def test_a_scheduled_circuit_relaxes_without_growing(torino, aer):
    circuit = transpile(
        ring_circuit(3),
        target=torino,
        initial_layout=[0, 1, 2],
        scheduling_method="asap",
        seed_transpiler=0,
    )
    observable = spin_glass(3).apply_layout(circuit.layout)
    active = {q for item in circuit.data if item.name == "cz" for q in item.qubits}
    trimmed = QuantumCircuit(circuit.qubits)
    for item in circuit.data:
        if item.qubits[0] in active:
            trimmed.append(item)
    assert circuit.count_ops()["delay"] > 130
    assert evs(torino, circuit, observable, max_memory=10**6) == pytest.approx(
        aer(torino, trimmed, observable), abs=1e-7
    )


@pytest.mark.parametrize(
    ("lifetimes", "properties"),
    [
        ((None, None), (2e-7, 0.02)),
        ((None, 1e-5), (2e-7, 0.02)),
        ((1e-5, None), (2e-7, 0.02)),
        ((1e-5, 9e-5), (2e-7, 0.02)),
        ((1e-5, 1e-5), (None, 0.02)),
        ((1e-5, 1e-5), (2e-7, None)),
        ((1e-5, 1e-5), (2e-7, 1e-9)),
        ((1e-5, 1e-5), (2e-7, 0.77)),
        ((1e-5, 1e-5), (2e-7, 1.0)),
        ((1e-5, 1e-5), None),
    ],
)
def test_odd_calibrations_match_aer(device, native_circuit, paulis, aer, lifetimes, properties):
    target = device(2, edges=[(0, 1)])
    target.qubit_properties = [QubitProperties(*lifetimes), QubitProperties(2e-5, 1e-5)]
    entry = properties and InstructionProperties(*properties)
    target.update_instruction_properties("cz", (0, 1), entry)
    circuit = native_circuit(target, 1, 0)
    circuit.delay(900, 0)
    pub = circuit, paulis(2, 0)
    np.testing.assert_allclose(evs(target, *pub), aer(target, *pub), atol=1e-7)


def test_global_gates_without_qubit_properties():
    target = Target(num_qubits=2)
    target.add_instruction(XGate(), {None: InstructionProperties(duration=1e-7, error=0.05)})
    target.add_instruction(SXGate())
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.sx(1)
    circuit.delay(100)
    np.testing.assert_allclose(evs(target, circuit, ["IZ", "YI"]), [-0.9, -1])


def test_each_run_reads_the_current_calibration(device):
    target = device(2)
    estimator = ExactEstimator(target)
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(Parameter("t"), 0, unit="us")
    times = np.array([0.0, 3.0, 8.0])
    for error, t1 in [(0.01, 10), (0.2, 10), (0.2, 4)]:
        target.update_instruction_properties("x", (0,), InstructionProperties(error=error))
        target.qubit_properties = [QubitProperties(t1 * 1e-6, 1e-6)] * 2
        values = estimator.run([(circuit, "1", times[:, None])]).result()[0].data.evs
        np.testing.assert_allclose(values, (1 - error) * np.exp(-times / t1))


def test_unphysical_calibrations_are_refused(device):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    target = device(2)
    target.qubit_properties = [QubitProperties(0.0, 1e-6)] * 2
    with pytest.raises(CLPError, match="T1 and T2 must be positive, but qubit 0"):
        evs(target, circuit, "Z")
    target.update_instruction_properties("x", (0,), InstructionProperties(error=np.nan))
    with pytest.raises(CLPError, match="has error nan"):
        evs(target, circuit, "Z")


@pytest.mark.parametrize("as_function", [False, True])
def test_custom_channels_match_aer(device, native_circuit, paulis, aer, as_function):
    target = device(3, "ecr", edges=[(0, 1), (1, 0), (2, 1)])
    weak = 0.9 * SuperOp(np.eye(16)) + 0.1 * SuperOp(random_quantum_channel(4, seed=1))
    noise = {
        ("ecr", (1, 0)): Kraus(weak),
        ("ecr", (2, 1)): amplitude_damping_error(0.1).tensor(depolarizing_error(0.05, 1)),
        ("sx", (2,)): amplitude_damping_error(0.03),
    }
    model = NoiseModel()
    for (name, qubits), channel in noise.items():
        model.add_quantum_error(QuantumError(channel), name, qubits)
    pub = native_circuit(target, 8, 2), paulis(3, 0)
    given = (lambda name, qubits: noise.get((name, qubits))) if as_function else noise
    np.testing.assert_allclose(evs(target, *pub, noise=given), aer(model, *pub), atol=1e-7)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({("cz", (0, 1)): depolarizing_error(0.1, 1)}, "must act on 2 qubit"),
        ({("x", (0,)): Kraus([0.9 * np.eye(2)])}, "CPTP"),
        ({("x", (0,)): SuperOp(np.eye(4)[[0, 2, 1, 3]])}, "CPTP"),
        ({("x", (0,)): "strong"}, "must be a quantum channel"),
        ({("h", (0,)): np.eye(4)}, "no 'h' on qubits"),
        ({("x", (7,)): np.eye(4)}, r"no 'x' on qubits \(7,\)"),
        ({("x", 0): np.eye(4)}, "a tuple of qubits"),
        ({("measure", (0,)): np.eye(4)}, "no readout"),
        (lambda name, qubits: np.eye(16), "must act on 1 qubit"),
        (NoiseModel(), "must be a mapping"),
    ],
)
def test_bad_channels_are_refused(device, noise, message):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    with pytest.raises(CLPError, match=message):
        ExactEstimator(device(2), noise=noise).run([(circuit, "Z")])


def test_an_error_that_aer_rounds_to_the_identity_is_accepted(torino):
    circuit = QuantumCircuit(133)
    circuit.cz(0, 1)
    noise = {("cz", (0, 1)): coherent_unitary_error(np.eye(4))}
    result = ExactEstimator(torino, noise=noise).run([(circuit, "I" * 131 + "ZZ")]).result()
    assert result[0].data.evs == pytest.approx(1)
