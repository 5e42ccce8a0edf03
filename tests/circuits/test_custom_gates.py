"""Devices whose native gates are not Qiskit's standard ones."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties

from qiskit_clp import CLPError
from qiskit_clp._circuits.sensitivity import sensitivities
from qiskit_clp._circuits.template import Template
from qiskit_clp.simulation import ExactEstimator
from tests.circuits.devices import device_of
from tests.support import (
    assert_ideal_everywhere,
    chain,
    device,
    few_layouts,
    plan_of,
    without_noise,
)

pytestmark = [few_layouts, without_noise]
ANGLE = 0.3
OPAQUE = Gate("pulse", 1, [])
TILT = Gate("pulse", 1, [])
TILT.definition = QuantumCircuit(1)
TILT.definition.rz(0.7, 0)
TILT.definition.rx(ANGLE, 0)


def device_with(gate, **keywords):
    target = device(chain(4), **keywords)
    target.add_instruction(gate, {(q,): InstructionProperties(0, 1e-4) for q in range(4)})
    return target


def ending_in(gate):
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.cz(1, 2)
    circuit.append(gate, [2])
    return circuit


@pytest.mark.parametrize(("gate", "share"), [(TILT, np.sin(ANGLE) ** 2), (OPAQUE, 2 / 3)])
def test_a_term_spreads_as_the_gate_turns_it_or_evenly_if_that_is_unknown(gate, share):
    template = Template.of(ending_in(gate), device_of(device_with(gate)))
    found = sensitivities(template, [("Z", [2])])
    assert found.values[0, found.sites.index({0, 1})] == pytest.approx(4 / 3 * share)


def test_a_gate_with_a_definition_is_simulated_by_it():
    expected = [np.cos(ANGLE), -np.sin(ANGLE)]
    pub = ending_in(TILT), ["ZII", "YII"]
    assert_ideal_everywhere(device_with(TILT, spread=2), *pub, expected=expected)


def test_a_gate_without_one_cannot_be_simulated():
    with pytest.raises(CLPError, match=r"'pulse' on qubits \(2,\) has neither"):
        ExactEstimator(device_with(OPAQUE)).run([(ending_in(OPAQUE), "ZII")]).result()


@pytest.mark.parametrize("gate", [TILT, OPAQUE])
def test_a_gate_without_a_native_inverse_runs_once_in_a_fold(gate):
    target = device_with(gate, spread=0)
    plan = plan_of(target, ending_in(gate), "ZZZ", max_fold=3, packing=False)
    counts = [pub.circuit.count_ops() for pub in plan.pubs]
    assert {(each["cz"], each["pulse"]) for each in counts} == {(2, 1), (6, 1)}


def test_a_given_layout_must_have_the_gate():
    target = device(chain(4))
    target.add_instruction(TILT, {(2,): InstructionProperties(0, 1e-4)})
    with pytest.raises(CLPError, match="qubit 3 has no pulse"):
        plan_of(target, ending_in(TILT), "ZZZ", layouts=[[0, 1, 2], [1, 2, 3]])
