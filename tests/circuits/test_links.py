"""Qubits that nothing links to an observed one are not placed."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.library import XGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from qiskit_clp import CLPEstimator
from qiskit_clp._circuits.compaction import linked_groups
from qiskit_clp.simulation import ExactEstimator
from tests.support import device, fake, ghz, ideal, lattice, mitigate, near_the_bound, without_noise


@near_the_bound
def test_decoupling_on_every_qubit_of_the_device():
    target = fake("Torino").target
    isa = transpile(ghz(5), target=target, seed_transpiler=0)
    observable = SparsePauliOp("XXXXX").apply_layout(isa.layout)
    padding = PadDynamicalDecoupling(
        target=target, dd_sequence=[XGate()] * 2, skip_reset_qubits=False
    )
    decoupled = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(isa)
    result = mitigate(target, decoupled, observable)
    assert len(result.metadata["clp"]["layouts"][0]) == 5
    assert any("128 qubits" in note for note in result.metadata["clp"]["notes"])
    assert abs(result.data.evs - 1) < abs(result.data.evs_unmitigated - 1) / 5


@without_noise
def test_a_qubit_that_one_observable_leaves_out_runs_for_the_next():
    circuit = QuantumCircuit(5)
    for a, b in [(0, 3), (1, 4)]:
        circuit.ry(1.0 + a, a)
        circuit.cx(a, b)
    circuit.x(2)
    circuit.barrier()
    circuit.swap(0, 1)
    estimator = CLPEstimator(ExactEstimator(device(lattice(3, 4)), noise={}))
    for label, width in [("IIIIZ", 2), ("IIZII", 1), ("IXIXI", 2), ("ZIZZI", 5)]:
        result = estimator.run([(circuit, label)]).result()[0]
        assert result.data.evs == pytest.approx(ideal(circuit, label))
        assert len(result.metadata["clp"]["layouts"][0]) == width


@pytest.mark.parametrize("form", ["bit", "register", "expression"])
def test_a_classical_bit_links_qubits(form):
    circuit, body = QuantumCircuit(3, 1), QuantumCircuit(1)
    body.x(0)
    circuit.h([0, 1])
    circuit.measure(0, 0)
    bit, register = circuit.clbits[0], circuit.cregs[0]
    conditions = {"bit": (bit, 1), "register": (register, 1), "expression": expr.logic_not(bit)}
    circuit.if_test(conditions[form], body, [2], [])
    assert set(linked_groups(circuit)) == {frozenset({0, 2}), frozenset({1})}
