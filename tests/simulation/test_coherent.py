"""Coherent errors, against statevectors, formulas and the sizes that were measured."""

import copy
from collections import defaultdict

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from scipy.linalg import expm

from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.simulation._coherent import CoherentErrors
from tests.simulation.test_device_effects import evs, line

SEED = 5


@pytest.fixture
def lossless(device):
    """Make a target whose only errors are the coherent ones, and whose edges differ in duration."""

    def make(size, gate="cz", edges=None):
        target = device(size, gate, edges or line(size))
        target.qubit_properties = None
        for name in (gate, "sx", "x"):
            for site, entry in target[name].items():
                nanoseconds = round(entry.duration * 1e9) + 40 * (name == gate) * (sum(site) % 3)
                new = InstructionProperties(nanoseconds * 1e-9, 0.0)
                target.update_instruction_properties(name, site, new)
        return target

    return make


def values(circuit, observables):
    state = Statevector(circuit)
    return [state.expectation_value(each).real for each in observables]


def written_out(circuit, target, neighbours):
    """Return a circuit of CZ with its errors as gates, one slice of Qiskit's schedule at a time."""
    errors = CoherentErrors(target, SEED)
    passes = [ALAPScheduleAnalysis(target=target), PadDelay(target=target)]
    padded = PassManager(passes).run(circuit)
    starting, delays = defaultdict(list), []
    for item, start in zip(padded.data, padded.op_start_times, strict=True):
        site = [padded.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "delay":
            delays.append((site[0], start, start + item.params[0]))
        elif item.name != "barrier":
            starting[start].append((item.operation, site))
    moments = sorted({*starting, *(moment for delay in delays for moment in delay[1:])})
    plain = QuantumCircuit(circuit.num_qubits)
    for now, then in zip(moments, [*moments[1:], moments[-1]], strict=True):
        for gate, site in starting[now]:
            plain.append(gate, site)
            if gate.name == "cz":
                first, second, both = errors.angles(*site)
                plain.rz(first, site[0])
                plain.rz(second, site[1])
                plain.rzz(both, *site)
            elif gate.name != "rz":
                plain.rx({"sx": 1, "x": 2}[gate.name] * errors.over_rotation(*site), site)
        idle = {qubit for qubit, start, end in delays if start <= now < end}
        radians = 2 * np.pi * (then - now) * target.dt
        for qubit in idle:
            plain.rz(radians * errors.detuning(qubit), qubit)
        for edge in filter(idle.issuperset, neighbours):
            plain.cp(-radians * errors.static_zz(*edge), *edge)
    return plain


@pytest.mark.parametrize("seed", range(4))
def test_all_errors_are_those_of_gates_in_qiskits_own_schedule(
    lossless, native_circuit, paulis, seed
):
    # The first part never uses its edge (0, 4), and the second lies right beside it.
    target, rng = lossless(7, edges=[*line(7), (0, 4)]), np.random.default_rng(seed)
    circuit = QuantumCircuit(7)
    circuit.sx(range(7))
    circuit.cz([0, 2, 1, 3, 5], [1, 3, 2, 4, 6])
    for step in range(4):
        for part in ([0, 1, 2, 3], [3, 4], [5, 6]):
            circuit.compose(native_circuit(target, 2, 10 * seed + step, part), inplace=True)
        for qubit in rng.integers(7, size=8).tolist():
            circuit.delay(int(rng.integers(2000)), qubit)
            if rng.random() < 0.5:
                circuit.x(qubit)
        circuit.barrier(rng.permutation(7)[:4].tolist())
    neighbours = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (5, 6)]
    observables = paulis(7, seed, count=21)
    expected = values(written_out(circuit, target, neighbours), observables)
    assert evs(target, circuit, observables, coherent=SEED) == pytest.approx(expected, abs=1e-11)
    without = values(written_out(circuit, target, []), observables)
    assert without != pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("folds", [1, 3])
def test_folding_adds_up_a_gates_errors(lossless, paulis, gate, folds):
    target, circuit = lossless(2, gate), QuantumCircuit(2)
    errors = CoherentErrors(target, SEED)
    plain = QuantumCircuit(2)
    for qubit in range(2):
        circuit.sx(qubit)
        plain.rx(np.pi / 2 + errors.over_rotation(qubit), qubit)
    for each, repeats in ((circuit, folds), (plain, 1)):
        each.rz(0.7, [0, 1])
        for _ in range(repeats):
            getattr(each, gate)(0, 1)
    second = Operator.from_label("ZI" if gate == "cz" else "XI").data
    first = Operator.from_label("IZ").data
    if gate == "ecr":
        first = second @ target.operation_from_name("ecr").to_matrix()
    generator = np.tensordot(errors.angles(0, 1), [first, second, first @ second], 1)
    plain.unitary(expm(-0.5j * folds * generator), [0, 1])
    observables = paulis(2, 0)
    found = evs(target, circuit, observables, coherent=SEED)
    assert found == pytest.approx(values(plain, observables), abs=1e-12)


def test_a_rotation_overshoots_in_proportion_to_its_angle(lossless):
    target, circuit, angle = lossless(2), QuantumCircuit(2), Parameter("a")
    target.add_instruction(RXGate(angle), {(0,): None})
    circuit.rx(angle, 0)
    circuit.rx(0.5, 0)
    angles = np.array([-1.0, 2.0])
    factor = 1 + CoherentErrors(target, SEED).over_rotation(0) / (np.pi / 2)
    found = evs(target, circuit, "IZ", angles[:, None], coherent=SEED)
    assert found == pytest.approx(np.cos(factor * (angles + 0.5)), abs=1e-12)


def test_an_echo_undoes_the_detuning(lossless):
    target = lossless(2)
    ramsey = QuantumCircuit(2)
    ramsey.sx(0)
    ramsey.delay(20, 0, unit="us")
    echo = ramsey.copy()
    echo.x(0)
    for circuit in (ramsey, echo):
        circuit.delay(20, 0, unit="us")
    angle = 2 * np.pi * CoherentErrors(target, SEED).detuning(0) * 40e-6
    assert abs(np.sin(angle)) > 0.1
    assert evs(target, ramsey, "IX", coherent=SEED) == pytest.approx(np.sin(angle), abs=1e-4)
    assert evs(target, echo, "IX", coherent=SEED) == pytest.approx(0, abs=1e-4)


def test_waits_decay_only_with_idle_decay(device):
    target, circuit = device(2), QuantumCircuit(2)
    circuit.x(0)
    before = evs(target, circuit, "IZ", coherent=SEED)
    circuit.barrier()
    circuit.delay(5, 1, unit="us")
    left = np.exp(-5e-6 / target.qubit_properties[0].t1)
    assert evs(target, circuit, "IZ", coherent=SEED) == pytest.approx(before)
    found = evs(target, circuit, "IZ", coherent=SEED, idle_decay=True)
    assert found == pytest.approx(1 - (1 - before) * left)


@pytest.mark.parametrize(("reported", "own"), [(0.05, 0.014), (0.04, 0.01), (1.0, 0.8)])
def test_the_reported_error_includes_a_layer_of_pulses(lossless, reported, own):
    target, circuit = lossless(2), QuantumCircuit(2)
    target.update_instruction_properties("cz", (0, 1), InstructionProperties(2e-7, reported))
    for qubit, error in enumerate([0.01, 0.02]):
        target.update_instruction_properties("sx", (qubit,), InstructionProperties(4e-8, error))
    circuit.cz(0, 1)
    assert evs(target, circuit, "ZZ", coherent=SEED) == pytest.approx(1 - 4 / 3 * own)
    assert evs(target, circuit, "ZZ") == pytest.approx(1 - 4 / 3 * min(reported, 0.8))


def test_the_sizes_are_the_measured_ones(lossless):
    errors, qubits = CoherentErrors(lossless(2), 0), range(3000)
    detunings = np.array([errors.detuning(q) for q in qubits])
    assert np.quantile(abs(detunings), [0.5, 0.9]) == pytest.approx([5.6e3, 21e3], rel=0.07)
    assert np.median(abs(detunings[:2961]).reshape(-1, 47).max(1)) == pytest.approx(56e3, rel=0.15)
    assert np.mean(detunings > 0) == pytest.approx(0.5, abs=0.03)
    assert np.std([errors.over_rotation(q) for q in qubits]) == pytest.approx(0.005, rel=0.04)
    angles = np.array([errors.angles(q, q + 1) for q in qubits])
    assert angles.mean(axis=0) == pytest.approx([0.01, 0.01, 0], abs=0.0015)
    assert angles.std(axis=0) == pytest.approx([0.025, 0.025, 0.013], rel=0.04)


@pytest.mark.parametrize(
    ("gate", "lattice", "hertz"),
    [
        ("cz", CouplingMap.from_heavy_hex(7), 5e3),
        ("cz", CouplingMap.from_grid(8, 8), 10e3),
        ("ecr", CouplingMap.from_heavy_hex(7), 58e3),
    ],
)
def test_static_zz_follows_the_kind_of_device(gate, lattice, hertz):
    errors = CoherentErrors(Target.from_configuration([gate], coupling_map=lattice), 0)
    shifts = [errors.static_zz(*edge) for edge in lattice]
    assert np.median(shifts) == pytest.approx(-hertz, rel=0.07)


def test_a_value_depends_on_the_seed_and_its_qubits_alone(lossless, native_circuit, paulis):
    target = lossless(5)
    alone, observables = native_circuit(target, 5, 0, [0, 1, 2]), paulis(5, 0, [0, 1, 2])
    packed = native_circuit(target, 9, 1, [3, 4]).compose(alone)
    expected = evs(target, alone, observables, coherent=SEED)
    found = evs(copy.deepcopy(target), packed, observables, coherent=SEED)
    assert found == pytest.approx(expected, abs=1e-12)
    assert evs(target, alone, observables, coherent=0) != pytest.approx(expected, abs=1e-3)
    errors = CoherentErrors(target, SEED)
    assert errors.angles(1, 0) == tuple(np.array(errors.angles(0, 1))[[1, 0, 2]])


def test_static_zz_leaves_the_light_cones_of_a_long_chain_narrow(lossless):
    def chain(size):
        circuit = QuantumCircuit(100)
        for first in (0, 1):
            circuit.sx(range(size))
            circuit.cz(range(first, size - 1, 2), range(first + 1, size, 2))
        circuit.barrier()
        for qubit in range(size):
            circuit.delay(3000, qubit)
            circuit.x(qubit)
            circuit.delay(5000, qubit)
        return circuit

    # The chain winds through a square lattice, whose other edges carry no gate.
    rungs = [(q, 20 * (q // 10) + 19 - q) for q in range(90)]
    target = lossless(100, edges=line(100) + rungs)
    observables = [SparsePauliOp.from_sparse_list([("Y", [q], 1)], 100) for q in (1, 50, 98)]
    estimator = ExactEstimator(target, coherent=SEED, max_memory=2**20)
    long, short = estimator.run([(chain(size), observables) for size in (100, 10)]).result()
    assert long.data.evs[0] == pytest.approx(short.data.evs[0], abs=1e-12)
