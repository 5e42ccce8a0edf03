"""Every frame of a twirl is the circuit itself, and together they cancel coherent errors."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, RZZGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, SuperOp

from qiskit_clp import CLPEstimator
from qiskit_clp._circuits.folding import Folds
from qiskit_clp._circuits.frames import draw_frames
from qiskit_clp._circuits.packing import pack
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.twirling import angle_parameters, parameter_names
from qiskit_clp._device.execution import OWN_TWIRL, Execution
from qiskit_clp.simulation import ExactEstimator
from tests.circuits.devices import device_of, paths
from tests.support import ansatz, chain, device, fake


def template_of(circuit, backend, rebuilt=False):
    return Template.of(
        circuit, device_of(backend, execution=Execution(OWN_TWIRL, rebuilt, verbatim=rebuilt))
    )


def frames_of(template, layout, folds, values, count, seed=0):
    twirled = template.variant(layout, folds)
    angles = twirled.angles(np.array([values], dtype=float), count, np.random.default_rng(seed))
    return [twirled.circuit.assign_parameters(row[0]) for row in angles]


@pytest.mark.parametrize("factor", [1, 1.7, 3])
@pytest.mark.parametrize("rebuilt", [False, True])
@pytest.mark.parametrize("name", ["Torino", "Sherbrooke", "CairoV2", "AlmadenV2"])
def test_each_frame_has_the_circuits_unitary(name, rebuilt, factor):
    circuit = ansatz(chain(3), gate="cx")
    circuit.barrier()
    circuit.rx(Parameter("a") ** 2, 1)
    circuit.u(Parameter("b"), 0.2, 0.3, 0)
    circuit.cz(1, 0)
    circuit.delay(160, 0)
    circuit.cx(0, 1)
    template = template_of(circuit, fake(name), rebuilt)
    expected = Operator(template.circuit.assign_parameters([0.7, -2.0]))
    for layout in paths(template, 2):
        for frame in frames_of(template, layout, Folds(factor, 0.3), [0.7, -2.0], 4):
            assert Operator(frame).equiv(expected)


def test_a_fold_repeats_each_gate_with_its_pulses():
    template = template_of(ansatz(chain(3), layers=4), device(chain(3)))
    once, thrice = (template.variant([0, 1, 2], Folds(f)).circuit.count_ops() for f in (1, 3))
    assert (once["cz"], once["sx"]) == (8, 4 * 8 + 2 * 3)
    assert (thrice["cz"], thrice["sx"]) == (3 * once["cz"], 3 * once["sx"])


def test_for_the_runtime_each_qubit_has_one_turn_fewer_before_a_cz():
    circuit, target = ansatz(chain(3), layers=4), device(chain(3))
    ours, theirs = (
        template_of(circuit, target, each).variant([0, 1, 2], Folds()) for each in (False, True)
    )
    assert ours.size - theirs.size == 2 * 8
    assert theirs.depth() == theirs.circuit.depth() < ours.depth()


def test_frames_are_uniform():
    counts = np.bincount(draw_frames(4000, 4, np.random.default_rng(0))[0], minlength=16)
    assert np.abs(counts - 250).max() < 4 * 250**0.5


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
def test_one_block_leaves_a_coherent_error_at_second_order(gate):
    circuit = QuantumCircuit(2)
    for _ in range(3):
        circuit.sx([0, 1])
        getattr(circuit, gate)(0, 1)
    template = template_of(circuit, device(chain(2), gate=gate))

    def error(angle):
        channels = []
        for frame in frames_of(template, [0, 1], Folds(), [], 4):
            noisy = frame.copy_empty_like()
            for step in frame.data:
                noisy.append(step)
                if step.name == gate:
                    noisy.append(RZZGate(angle), [0, 1])
                    noisy.append(RZGate(2 * angle), [0])
                    noisy.rx(angle, 1)
                    noisy.rzx(angle, 0, 1)
            channels.append(SuperOp(noisy).data)
        return np.abs(np.mean(channels, axis=0) - SuperOp(circuit).data).max()

    assert error(0.01) / error(0.001) == pytest.approx(100, rel=0.05)


def like_named_circuit(parameters, staying):
    """Return a circuit with the first two parameters in one-qubit gates, and the last in rzz."""
    first, second, third = parameters
    circuit = QuantumCircuit(2)
    circuit.rx(first, 0)
    circuit.cz(0, 1)
    circuit.rx(second, 1)
    if staying:
        circuit.rzz(third, 0, 1)
    else:
        circuit.rz(third, 1)
    circuit.sx(1)
    circuit.cz(0, 1)
    return circuit


LIKE_OURS = [
    [Parameter(name) for name in ("a", "clp_angle_x", "clp_angle_y")],
    [Parameter(name) for name in ("clp_angle_00000001", "z", "clp_angle_00000000")],
    [Parameter(name) for name in ("clp_angle_", "clp_angle___", "clp_angle__00000000")],
    angle_parameters(0, 3),
]


def with_rzz(size):
    target = device(chain(size))
    target.add_instruction(RZZGate(Parameter("angle")), dict(target["cz"]))
    return target


@pytest.mark.parametrize("staying", [False, True])
@pytest.mark.parametrize("parameters", LIKE_OURS)
def test_packed_copies_keep_parameters_named_like_ours_apart(parameters, staying):
    circuit = like_named_circuit(parameters, staying)
    names, values = [each.name for each in circuit.parameters], np.array([0.4, 0.9, 1.3])
    packed = pack(template_of(circuit, with_rzz(4)), [((0, 1), 1), ((2, 3), 1)])
    assert (parameters[2] in packed.circuit.parameters) == staying
    order = parameter_names(packed.circuit, names)
    assert list(order) == [each.name for each in packed.circuit.parameters]
    expected = Statevector(circuit.assign_parameters(values))
    for row in packed.angles(names, values, 4, np.random.default_rng(0)):
        assert Statevector(packed.circuit.assign_parameters(row)).equiv(expected ^ expected)


@pytest.mark.parametrize("parameters", LIKE_OURS)
def test_a_plan_runs_parameters_named_like_ours(parameters):
    circuit, values = like_named_circuit(parameters, staying=False), [0.4, 0.9, 1.3]
    circuit.delay(wait := Parameter("clp_angle_00000003"), 0)
    bound = {**dict(zip(parameters, values, strict=True)), wait: 160}
    estimator = CLPEstimator(ExactEstimator(device(chain(5))), options={"twirl": True})
    plan = estimator.plan([(circuit, "YZ", bound)])
    ideal = Statevector(circuit.assign_parameters(bound)).expectation_value(SparsePauliOp("YZ"))
    assert abs(ideal) > 0.1
    for pub in plan.pubs:
        assert pub.circuit.num_parameters > 4
        for frame in pub.parameter_values.bind_all(pub.circuit).ravel():
            assert {step.params[0] for step in frame.get_instructions("delay")} == {160}
            for terms in pub.observables.ravel().tolist():
                observable = SparsePauliOp.from_list(terms.items())
                assert Statevector(frame).expectation_value(observable) == pytest.approx(ideal)


@pytest.mark.parametrize("name", ["Torino", "Sherbrooke", "AlmadenV2"])
def test_a_twirl_knows_its_depth_and_its_gates_show_their_parameters(name):
    circuit = ansatz(chain(3), gate="cx")
    circuit.barrier(0, 1)
    circuit.delay(160, 0)
    circuit.cx(0, 1)
    template = template_of(circuit, fake(name))
    twirled = template.variant(paths(template, 1)[0], Folds(1.7, 0.3))
    assert twirled.depth() == twirled.circuit.depth()
    steps = [step for step in twirled.circuit.data if step.is_parameterized()]
    shown = [angle for step in steps for angle in step.operation.params]
    assert shown == angle_parameters(0, twirled.size)
