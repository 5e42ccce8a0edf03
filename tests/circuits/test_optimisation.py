"""A circuit with foreign gates comes out as well as at optimisation level 2, and stays right."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import FullAdderGate, MCXGate, QFTGate
from qiskit.quantum_info import Operator

from qiskit_clp._circuits.template import Template
from tests.circuits.devices import device_of
from tests.support import (
    ansatz,
    assert_ideal_everywhere,
    chain,
    device,
    fake,
    ideal,
    mitigate,
    plan_of,
    random_observables,
    without_noise,
)

TORINO = fake("Torino")


def after_rotations(gate):
    circuit = ansatz(chain(gate.num_qubits), layers=0)
    circuit.append(gate, circuit.qubits)
    return circuit


def test_eighty_trotter_steps_on_one_pair_take_three_gates():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    for _ in range(80):
        for rotation in (circuit.rxx, circuit.ryy, circuit.rzz):
            rotation(0.02, 0, 1)
        circuit.rx(0.01, 0)
    assert {
        pub.circuit.count_ops()["cz"] for pub in plan_of(TORINO, circuit, "IZ", packing=False).pubs
    } == {3}
    assert mitigate(TORINO, circuit, "IZ").data.evs == pytest.approx(ideal(circuit, "IZ"), abs=2e-3)


@without_noise
@pytest.mark.parametrize("gate", [QFTGate(5), FullAdderGate(1), MCXGate(2)], ids=lambda g: g.name)
def test_routed_circuits_are_right_and_as_short_as_at_level_2(gate):
    circuit, target = after_rotations(gate), device(chain(9), error=1e-3)
    theirs = [
        transpile(circuit, target=target, optimization_level=2, seed_transpiler=seed).count_ops()
        for seed in range(3)
    ]
    ours = (
        plan_of(target, circuit, "Z" * gate.num_qubits, packing=False).pubs[0].circuit.count_ops()
    )
    assert ours["cz"] <= np.median([counts["cz"] for counts in theirs])
    assert_ideal_everywhere(target, circuit, random_observables(gate.num_qubits))


@without_noise
def test_swaps_are_dropped_and_the_observable_follows():
    circuit = ansatz(chain(3), layers=1)
    circuit.swap(0, 1)
    circuit.swap(1, 2)
    target = device(chain(8))
    assert plan_of(target, circuit, "ZZZ", packing=False).pubs[0].circuit.count_ops()["cz"] == 2
    assert_ideal_everywhere(target, circuit, random_observables(3))


def test_swaps_that_make_the_circuit_fit_stay():
    circuit = ansatz(chain(4), layers=1)
    circuit.swap(1, 2)
    circuit.compose(ansatz(chain(4), layers=1, seed=1), inplace=True)
    template = Template.of(circuit, device_of(device(chain(8))))
    assert template.footprint.edges() == chain(4)
    assert Operator(template.circuit) == Operator(circuit)


def test_the_whole_unitary_is_kept_with_its_parameters_unbound():
    # The spare qubit is no clean ancilla, and the last gates are diagonal.
    circuit = QuantumCircuit(5)
    circuit.mcx([0, 1, 2], 3)
    circuit.cp(Parameter("t"), 3, 4)
    circuit.t(range(5))
    native = Template.of(circuit, device_of(TORINO)).circuit
    assert native.parameters == circuit.parameters
    # A template leaves out a global phase that has parameters.
    assert Operator(native.assign_parameters([0.4])).equiv(circuit.assign_parameters([0.4]))


@pytest.mark.parametrize("fence", ["barrier", "id", "delay", None])
def test_barriers_identities_and_delays_survive_and_keep_gates_apart(fence):
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    if fence:
        getattr(circuit, fence)(*([160, 1] if fence == "delay" else [1]))
    circuit.cx(0, 1)
    counts = Template.of(circuit, device_of(TORINO)).circuit.count_ops()
    assert (counts.get("cz", 0), counts.get(fence, 0)) == ((2, 1) if fence else (0, 0))


@without_noise
def test_a_circuit_of_swaps_alone_needs_no_two_qubit_gate():
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, 0)
    circuit.swap(0, 2)
    result = assert_ideal_everywhere(device(chain(3)), circuit, ["ZII", "IIZ"])
    assert result.metadata["clp"]["strategy"] == "none"
