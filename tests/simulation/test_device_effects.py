"""Idle decay, uneven Pauli channels, crosstalk and readout, each against Aer or a formula."""

import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM, Operator, SparseObservable, average_gate_fidelity
from qiskit.transpiler import InstructionProperties, PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.simulation._mixes import uniform_shares
from qiskit_clp.simulation._noise import DeviceNoise


def evs(target, *pub, **keywords):
    return ExactEstimator(target, **keywords).run([pub]).result()[0].data.evs


def line(size):
    return [pair for q in range(size - 1) for pair in ((q, q + 1), (q + 1, q))]


@pytest.mark.parametrize("seed", range(3))
def test_idle_decay_is_that_of_qiskits_own_schedule(device, native_circuit, paulis, aer, seed):
    target = device(5, "ecr", line(5), seed)
    target.update_instruction_properties("ecr", (1, 2), InstructionProperties(7e-7, 0.05))
    circuit = native_circuit(target, 6, seed)
    circuit.barrier(0, 3, 4)
    circuit.delay(900, 3)
    circuit.compose(native_circuit(target, 4, seed + 10), inplace=True)
    circuit.barrier()
    circuit.sx([0, 0, 0])
    passes = [ALAPScheduleAnalysis(target=target), PadDelay(target=target)]
    observables = paulis(5, seed)
    expected = aer(target, PassManager(passes).run(circuit), observables)
    assert evs(target, circuit, observables, idle_decay=True) == pytest.approx(expected, abs=1e-9)
    assert evs(target, circuit, observables) != pytest.approx(expected, abs=1e-3)


def test_a_qubit_waits_only_if_a_barrier_makes_it_start_early(device):
    target = device(2)
    circuit = QuantumCircuit(2)
    circuit.x(0)
    before = evs(target, circuit, "IZ")
    barred = circuit.copy()
    barred.barrier()
    for each in (circuit, barred):
        each.delay(5, 1, unit="us")
    left = np.exp(-5e-6 / target.qubit_properties[0].t1)
    assert evs(target, circuit, "IZ", idle_decay=True) == pytest.approx(before)
    assert evs(target, barred, "IZ", idle_decay=True) == pytest.approx(1 - (1 - before) * left)


@pytest.mark.parametrize("keywords", [{"idle_decay": True}, {"coherent": 0}])
def test_a_schedule_refuses_a_delay_of_unknown_length(device, keywords):
    circuit = QuantumCircuit(2)
    circuit.delay(Parameter("t"), 0)
    with pytest.raises(CLPError, match="one schedule"):
        evs(device(2), circuit, "IZ", [100], **keywords)


@pytest.mark.parametrize("error", [0.03, 0.3, 0.74, 1.0])
def test_a_pauli_mix_keeps_the_infidelity_and_is_one_channel_for_an_edge(device, error):
    target = device(3)
    for site in target["cz"]:
        target.update_instruction_properties("cz", site, InstructionProperties(2e-7, error))
    even, mixed = (PTM(DeviceNoise(target, pauli_mix=s).after("cz", (0, 1))) for s in (None, 4))
    assert mixed.is_cptp()
    assert average_gate_fidelity(mixed) == pytest.approx(average_gate_fidelity(even), abs=1e-12)
    swap = PTM(Operator(np.eye(4)[[0, 2, 1, 3]])).data.real
    backwards = DeviceNoise(target, pauli_mix=4).after("cz", (1, 0))
    assert swap @ backwards @ swap == pytest.approx(mixed.data.real)


def test_a_pauli_mix_is_aers_pauli_error(device, native_circuit, paulis, aer):
    target = device(3, "cx", line(3))
    target.qubit_properties = None
    for name in ("sx", "x"):
        for site in target[name]:
            target.update_instruction_properties(name, site, InstructionProperties(0.0, 0.0))
    model, labels = NoiseModel(), [a + b for a in "IXYZ" for b in "IXYZ"]
    for site, entry in target["cx"].items():
        rates = 5 / 4 * entry.error * np.array(uniform_shares(7, *site))
        channel = pauli_error(list(zip(labels, [1 - rates.sum(), *rates], strict=True)))
        model.add_quantum_error(channel, "cx", site)
    pub = native_circuit(target, 8, 0), paulis(3, 0)
    expected = aer(model, *pub)
    assert evs(target, *pub, pauli_mix=7) == pytest.approx(expected, abs=1e-9)
    for other in (None, 8):
        assert evs(target, *pub, pauli_mix=other) != pytest.approx(expected, abs=1e-3)
    assert uniform_shares(7, 0, 1) != uniform_shares(7, 1, 2)


def test_crosstalk_strikes_only_beside_another_part(device, native_circuit, paulis, aer):
    target = device(8, edges=line(8))
    target.qubit_properties = [QubitProperties(t1=np.inf, t2=np.inf)] * 8
    circuit = QuantumCircuit(8)
    for part in ([0, 1, 2], [3, 4], [6, 7]):
        circuit.compose(native_circuit(target, 5, 1, part), inplace=True)
    circuit.delay(100, 5)
    circuit.barrier()
    worse = copy.deepcopy(target)
    for name in ("cz", "sx"):
        for site, entry in target[name].items():
            if {2, 3} & set(site):
                new = InstructionProperties(entry.duration, 1.5 * entry.error)
                worse.update_instruction_properties(name, site, new)
    observables = [each for part in ([0, 1, 2], [3, 4], [6, 7]) for each in paulis(8, 0, part)]
    expected = aer(worse, circuit, observables)
    assert evs(target, circuit, observables, crosstalk=0.5) == pytest.approx(expected, abs=1e-9)
    assert evs(target, circuit, observables) != pytest.approx(expected, abs=1e-3)


def test_readout_is_what_a_sampler_sees_in_the_terms_basis():
    backend, model, shots = FakeManilaV2(), NoiseModel(), 200_000
    qubits = [backend.properties().qubit_property(q) for q in range(5)]
    errors = np.array([(q["prob_meas0_prep1"][0], q["prob_meas1_prep0"][0]) for q in qubits])
    for qubit, (down, up) in enumerate(errors):
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    circuit = QuantumCircuit(3)
    circuit.sx([0, 2])
    circuit.rz(2.2, 0)
    circuit.cx(0, 1)
    measured = circuit.copy()
    measured.sdg(2)
    measured.h([0, 1, 2])
    measured.measure_all()
    job = AerSimulator(noise_model=model).run(measured, shots=shots, seed_simulator=0)
    counts = job.result().get_counts()
    outcomes = {"I": (1, 1), "X": (1, -1), "Y": (1, -1), "+": (1, 0), "l": (0, 1)}
    labels = ["IIX", "IXX", "YII", "YXX", "lI+", "III"]
    expected = [
        sum(
            count * np.prod([outcomes[c][int(b)] for c, b in zip(label, bits, strict=True)])
            for bits, count in counts.items()
        )
        / shots
        for label in labels
    ]
    observables = [SparseObservable(label) for label in labels]
    found = evs(backend, circuit, observables, noise={}, readout=True)
    assert found == pytest.approx(expected, abs=3.5 / shots**0.5)
    offsets = ExactEstimator(backend, readout=True)._readout_offsets
    assert offsets == pytest.approx(errors[:, 0] - errors[:, 1])
    assert not ExactEstimator(backend)._readout_offsets.any()


def test_a_targets_readout_is_symmetric_and_may_be_unknown(device):
    target, circuit = device(2), QuantumCircuit(2)
    target.update_instruction_properties("measure", (0,), InstructionProperties(1e-6, 0.1))
    assert evs(target, circuit, ["IZ", "IX", "ZI"], readout=True) == pytest.approx([0.8, 0, 1])
    target.update_instruction_properties("measure", (0,), InstructionProperties(1e-6, 1.5))
    with pytest.raises(CLPError, match="between 0 and 1"):
        evs(target, circuit, "IZ", readout=True)


def test_the_keywords_can_be_read_but_not_set(device):
    chosen = {"idle_decay": True, "pauli_mix": 0, "crosstalk": 0.5}
    chosen |= {"coherent": 0, "readout": True, "shot_noise": True}
    estimator = ExactEstimator(device(2), **chosen)
    for name, value in chosen.items():
        assert getattr(estimator, name) == value
        with pytest.raises(AttributeError):
            setattr(estimator, name, value)


@pytest.mark.parametrize(
    "keywords",
    [
        {"pauli_mix": -1},
        {"pauli_mix": False},
        {"crosstalk": -0.1},
        {"crosstalk": True},
        {"readout": 0.02},
        {"shot_noise": 4096},
        {"pauli_mix": 0, "noise": {}},
        {"coherent": True},
        {"crosstalk": 0.3, "noise": {}},
        {"heron_mix": True},
        {"heron_mix": 0, "noise": {}},
        {"heron_mix": 0, "pauli_mix": 0},
    ],
)
def test_bad_keywords_are_refused_by_name(device, keywords):
    with pytest.raises(CLPError, match=next(iter(keywords))):
        ExactEstimator(device(2), **keywords)
