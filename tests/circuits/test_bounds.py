"""Fractional gates run at any angle, and what is submitted keeps within the device's bounds."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import Target

from qiskit_clp import CLPError
from qiskit_clp._circuits.template import Template
from tests.circuits.devices import device_of
from tests.support import (
    GATES,
    assert_ideal_everywhere,
    chain,
    device,
    fake,
    plan_of,
    random_observables,
    without_noise,
)

pytestmark = [without_noise, pytest.mark.filterwarnings("ignore:.*differ little in noise")]
BACKEND = fake("FractionalBackend")
EDGE = np.pi / 2 + 1e-12


def submitted_angles(*pub):
    circuits = [
        circuit
        for base in plan_of(BACKEND, *pub).pubs
        for circuit in base.parameter_values.bind_all(base.circuit).flat
    ]
    angles = [float(step.params[0]) for c in circuits for step in c.get_instructions("rzz")]
    assert all(0 <= angle <= np.pi / 2 for angle in angles)
    return angles


def native(*angles):
    circuit = QuantumCircuit(2)
    for angle in angles:
        circuit.sx([0, 1])
        circuit.rzz(angle, 0, 1)
    return circuit


@pytest.mark.parametrize("foreign", [False, True])
@pytest.mark.parametrize("angle", [0.4, np.pi / 2, EDGE, -0.4, 2.0, -2.0, 3.5, 7.0])
def test_a_fixed_angle_takes_one_gate(angle, foreign):
    circuit = native(angle)
    if foreign:
        circuit.h(0)
    template = Template.of(circuit, device_of(BACKEND))
    assert Operator(template.circuit) == Operator(circuit)
    assert sum(count for *_, count in template.footprint.pairs) == 1
    assert all(0 <= s.params[0] <= np.pi / 2 for s in template.circuit.get_instructions("rzz"))


@pytest.mark.parametrize("second", [EDGE / 2, -0.2])
def test_only_the_gates_that_leave_their_bounds_are_decomposed(second):
    circuit = native(Parameter("a"), 2 * Parameter("b"))
    observables = [[each] for each in random_observables(2)]
    values = [[0.3, 0.1], [0.3, second]]
    result = assert_ideal_everywhere(BACKEND, circuit, observables, values)
    assert any("rzz" in note for note in result.metadata["clp"]["notes"])
    assert set(submitted_angles(circuit, "ZZ", values)) == {0.3}
    assert set(submitted_angles(circuit, "ZZ", values[0])) == {0.3, 0.2}


@pytest.mark.parametrize("bound", [False, True])
def test_qaoa_at_a_negative_angle(bound):
    cost = SparsePauliOp(["ZZI", "IZZ", "ZIZ"], [1, -0.5, 0.7])
    circuit, values = qaoa_ansatz(cost), [0.4, -0.3]
    pub = (circuit.assign_parameters(values), cost) if bound else (circuit, cost, values)
    assert_ideal_everywhere(BACKEND, *pub)
    assert submitted_angles(*pub)


def bounded_alone(upper):
    """A chain whose only two-qubit gate is rzz, with angles from 0 to ``upper``."""
    target, source = Target(num_qubits=3), device(chain(3), gate="rzz")
    target.add_instruction(GATES["rzz"], dict(source["rzz"]), angle_bounds=[(0, upper)])
    for name in ("rz", "sx", "x", "measure"):
        target.add_instruction(GATES[name], dict(source[name]))
    return target


@pytest.mark.parametrize("pub", [(native(Parameter("a")), "XX", [0.9]), (native(0.9), "XX")])
def test_an_angle_out_of_bounds_is_refused_where_no_other_gate_can_stand_in(pub):
    with pytest.raises(CLPError, match=r"bounds the angle of rzz.*needs an angle of"):
        plan_of(bounded_alone(0.5), *pub)


def test_a_fixed_angle_beyond_narrow_bounds_is_written_in_another_gate():
    target = bounded_alone(0.5)
    target.add_instruction(GATES["cz"], dict(device(chain(3))["cz"]))
    circuit = Template.of(native(0.9), device_of(target)).circuit
    assert Operator(circuit).equiv(Operator(native(0.9)))
    assert "rzz" not in circuit.count_ops()
