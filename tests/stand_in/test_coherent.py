"""The stand-in's coherent errors and waits, each against a formula."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn, changed
from tests.stand_in.coherent import Coherent
from tests.stand_in.test_stand_in import run
from tests.support import fake

pytestmark = pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT)

PRECISION = 0.004
TOLERANCE = 3.5 * PRECISION


def manila(**keywords):
    return StandIn(fake("ManilaV2"), coherent=3, perfect_readout=True, **keywords)


def measured(cloud, circuit, *labels, **options):
    return run(cloud, (circuit, [label.rjust(5, "I") for label in labels]), 0, PRECISION, **options)


def test_pulses_overshoot():
    cloud, circuit = manila(perfect_gates=True), QuantumCircuit(5)
    for _ in range(40):
        circuit.x(0)
        circuit.sx([0, 0])
    # Without this, the runtime would merge the pulses into those of its measurement.
    circuit.delay(0, 0)
    angle = 160 * cloud.coherent.over_rotation[0]
    assert abs(np.sin(angle)) > 0.3
    found = measured(cloud, circuit, "Z", "Y")
    assert found == pytest.approx([np.cos(angle), -np.sin(angle)], abs=TOLERANCE)


def test_a_repeated_gate_adds_up_its_phases_and_its_angle():
    cloud, circuit, plain = manila(perfect_gates=True), QuantumCircuit(5), QuantumCircuit(2)
    errors = cloud.coherent
    errors.over_rotation[:] = errors.detuning[:] = 0
    for each in (circuit, plain):
        each.sx(0)
    circuit.cx([0] * 20, [1] * 20)
    plain.rz(20 * errors.phase[0, 1], 0)
    plain.rx(20 * errors.phase[1, 0], 1)
    plain.rzx(20 * errors.angle[0, 1], 0, 1)
    labels = ["IX", "YI", "YX", "ZY"]
    expected = [Statevector(plain).expectation_value(SparsePauliOp(s)).real for s in labels]
    assert min(np.abs(expected)) > 3 * TOLERANCE
    assert measured(cloud, circuit, *labels) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("name", ["cz", "ecr"])
def test_the_errors_of_other_gates_commute_with_them_too(name):
    errors, circuit = Coherent(fake("ManilaV2").target, 0), QuantumCircuit(2)
    getattr(circuit, name)(0, 1)
    gate, error = Operator(circuit).data, errors.after(name, (0, 1), ())
    assert gate @ error == pytest.approx(error @ gate)
    angles = np.array([errors.phase[0, 1], errors.phase[1, 0], errors.angle[0, 1]])
    assert 1 - abs(np.trace(error) / 4) ** 2 == pytest.approx(angles @ angles / 4, rel=1e-3)


def test_a_waiting_qubit_turns_and_relaxes_and_decoupling_undoes_the_turn():
    cloud, circuit, backend = manila(), QuantumCircuit(5), fake("ManilaV2")
    # Qubit 0 has no delay of its own, and waits only because its partner is busy.
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.cx(0, 1)
    before = complex(*measured(cloud, circuit, "X", "Y"))
    circuit.delay(90_000, 1)
    seconds, qubit = 90_000 * backend.dt, backend.qubit_properties(0)
    cloud.coherent.static_zz.update({(0, 1): 0, (1, 0): 0})
    circuit.barrier(0, 1)
    expected = before * np.exp((2j * np.pi * cloud.coherent.detuning[0] - 1 / qubit.t2) * seconds)
    assert abs(expected - before) > 0.3
    x, y, z = measured(cloud, circuit, "X", "Y", "Z")
    assert complex(x, y) == pytest.approx(expected, abs=2 * TOLERANCE)
    assert z == pytest.approx(1 - np.exp(-seconds / qubit.t1), abs=2 * TOLERANCE)
    echoed = complex(*measured(cloud, circuit, "X", "Y", dynamical_decoupling={"enable": True}))
    assert echoed == pytest.approx(before * np.exp(-seconds / qubit.t2), abs=2 * TOLERANCE)


def test_static_zz_acts_while_both_neighbours_of_one_part_wait():
    cloud, circuit = manila(perfect_gates=True), QuantumCircuit(5)
    errors = cloud.coherent
    errors.over_rotation[:] = errors.detuning[:] = 0
    for sizes in (errors.phase, errors.angle):
        sizes.update(dict.fromkeys(sizes, 0))
    circuit.cx(0, 1)
    circuit.x([0, 2])
    circuit.sx(1)
    circuit.delay(24_000, [1, 2])
    circuit.delay(16_000, 0)
    circuit.x([0] * 50)
    circuit.delay(0, 0)
    # Qubit 0 spends the rest of the time in pulses, and qubit 2 is a part of its own.
    angle = -2 * np.pi * errors.static_zz[0, 1] * 16_000 * fake("ManilaV2").dt
    found = measured(cloud, circuit, "XI", "YI")
    assert found == pytest.approx([np.sin(angle), -np.cos(angle)], abs=TOLERANCE)


@pytest.mark.parametrize(("pulse", "own"), [(0.05, 0.08), (0.08, 0.05)])
def test_the_reported_error_includes_a_layer_of_pulses(pulse, own):
    truth, circuit = changed(fake("ManilaV2").properties(), lambda *_: 1), QuantumCircuit(5)
    for gate in truth["gates"]:
        for entry in gate["parameters"]:
            if entry["name"] == "gate_error":
                entry["value"] = {"cx": 0.2, "sx": pulse}.get(gate["gate"], 0)
    cloud = manila(truth=truth)
    without = measured(cloud, circuit, "ZZ")
    circuit.cx(0, 1)
    found = measured(cloud, circuit, "ZZ")
    assert found == pytest.approx(without * (1 - 4 / 3 * own), abs=TOLERANCE)


@pytest.mark.parametrize(("name", "shift"), [("Fez", 5e3), ("Miami", 10e3), ("Sherbrooke", 58e3)])
def test_the_sizes_are_the_measured_ones(name, shift):
    draws = [Coherent(fake(name).target, seed) for seed in range(20)]
    detunings = np.abs([draw.detuning for draw in draws])
    assert np.quantile(detunings, [0.5, 0.9]) == pytest.approx([5.6e3, 21e3], rel=0.08)
    assert np.std([draw.over_rotation for draw in draws]) == pytest.approx(0.005, rel=0.05)
    phase, angle, zz = (
        [list(getattr(draw, kind).values()) for draw in draws]
        for kind in ("phase", "angle", "static_zz")
    )
    found = np.mean(phase), np.std(phase), np.std(angle), -np.median(zz)
    assert found == pytest.approx((0.01, 0.025, 0.013, shift), rel=0.08)
