"""Gates inside control flow are folded, and the bits that it tests are kept."""

import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ForLoopOp, IfElseOp, SwitchCaseOp
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

from qiskit_clp import CLPEstimator
from tests.support import chain, device, fake, few_layouts, without_noise

pytestmark = [few_layouts, without_noise]


def estimator(spread, **options):
    target = device(chain(5), error=0.02, spread=spread)
    for name, kind in (
        ("for_loop", ForLoopOp),
        ("if_else", IfElseOp),
        ("switch_case", SwitchCaseOp),
    ):
        target.add_instruction(kind, name=name)
    base = BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 0})
    return CLPEstimator(base, target, {"max_layouts": 4, **options})


def test_a_fold_repeats_the_gates_in_a_loop_and_keeps_their_action():
    circuit = QuantumCircuit(2)
    with circuit.for_loop(range(5)):
        circuit.sx([0, 1])
        circuit.cz(0, 1)
    plan = estimator(0, max_fold=3, packing=True).plan([(circuit, "ZZ")], 0.01)
    expected = Operator(circuit.data[0].operation.blocks[0])
    counts = set()
    for pub in plan.pubs:
        (loop,) = pub.circuit.get_instructions("for_loop")
        indices, _, body = loop.params
        assert len(indices) == 5
        assert Operator(body).equiv(expected)
        counts.add(body.count_ops()["cz"])
    assert counts == {1, 3}
    assert "control flow" in str(plan.metadata[0])


def test_a_switch_keeps_the_qubit_that_it_depends_on():
    circuit = QuantumCircuit(3, 1)
    circuit.x(2)
    circuit.measure(2, 0)
    with circuit.switch(circuit.clbits[0]) as case, case(1):
        circuit.x(0)
    circuit.cx(0, 1)
    (result,) = estimator(1).run([(circuit, ["IIZ", "IZI"])], 0.1).result()
    np.testing.assert_allclose(result.data.evs_layouts, -1)
    assert result.data.evs == pytest.approx([-1, -1])


def test_an_angle_that_a_loop_sets_may_leave_the_bounds_of_its_gate():
    target = copy.deepcopy(fake("FractionalBackend").target)
    if "for_loop" not in target:
        target.add_instruction(ForLoopOp, name="for_loop")
    circuit = QuantumCircuit(2)
    with circuit.for_loop(range(4)) as angle:
        circuit.sx([0, 1])
        circuit.rzz(angle, 0, 1)
    base = BackendEstimatorV2(backend=AerSimulator())
    plan = CLPEstimator(base, target, {"max_layouts": 4}).plan([(circuit, "ZZ")], 0.01)
    _, angle, given = circuit.data[0].params
    for pub in plan.pubs:
        _, variable, body = pub.circuit.get_instructions("for_loop")[0].params
        assert "rzz" not in body.count_ops()
        expected = Operator(given.assign_parameters({angle: 3}))
        assert Operator(body.assign_parameters({variable: 3})).equiv(expected)
