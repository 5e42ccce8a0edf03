"""Turned gates are merged with their neighbours, and the features count what is left."""

import collections

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import n_local
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties

from qiskit_clp._circuits.compaction import compact
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.features import features_of
from tests.circuits.devices import device_of, paths, placed_on
from tests.support import ansatz, assert_native, chain, device, fake, ghz, ring

MIXED = device(ring(9), gate=["cx", "ecr"], directed=True, single=3e-4)
EAGLE = fake("Sherbrooke").target


def unbound():
    return n_local(4, ["ry", "rz"], "cx", "linear", reps=2)


@pytest.mark.parametrize(
    "target", [MIXED, EAGLE, fake("CairoV2").target], ids=["mixed", "ecr", "Cairo"]
)
@pytest.mark.parametrize(
    "circuit", [ansatz(chain(4)), ghz(4), unbound()], ids=["bound", "ghz", "unbound"]
)
def test_each_layout_runs_the_same_unitary_with_the_gates_that_its_features_count(circuit, target):
    options = {"channels": "infidelity", "single_qubit_errors": True}
    template = Template.of(circuit, device_of(target, options))
    layouts = paths(template, 6)
    features = features_of(template.footprint, template.device, layouts)
    values = np.linspace(0.3, 2, circuit.num_parameters)
    for layout, by_site in zip(layouts.tolist(), features.by_site(), strict=True):
        placed = placed_on(template, layout)
        assert_native(placed, target)
        small = compact(placed, layout)
        bound = small.assign_parameters(values)
        assert Operator(bound) == Operator(circuit.assign_parameters(values))
        errors = collections.Counter()
        for step in small.data:
            slots = [small.find_bit(qubit).index for qubit in step.qubits]
            properties = target[step.name][tuple(layout[slot] for slot in slots)]
            errors[frozenset(slots)] += properties.error if properties else 0
        sites = dict.fromkeys(frozenset(label.slots) for label in features.labels)
        assert by_site == pytest.approx([errors[site] for site in sites])
        assert by_site.sum() == pytest.approx(errors.total())


def test_turning_keeps_to_two_pulses_between_two_qubit_gates():
    circuit = ansatz(chain(4), layers=4)
    template = Template.of(circuit, device_of(EAGLE))
    for layout in paths(template, 8).tolist():
        placed = placed_on(template, layout)
        pulses = placed.depth(lambda step: step.name not in ("rz", "barrier"))
        assert pulses <= 3 * placed.depth(lambda step: step.name == "ecr") + 2
        assert placed.count_ops()["sx"] <= 2 * (2 * 12 + 4)


def test_only_runs_that_gain_a_gate_change():
    circuit = QuantumCircuit(2)
    circuit.x([0, 0])
    circuit.barrier(0)
    circuit.sx([1, 1, 1, 1])
    circuit.delay(160, 1)
    circuit.ecr(0, 1)
    circuit.id(0)
    circuit.rz(ParameterVector("t", 1)[0], 0)
    template = Template.of(circuit, device_of(EAGLE))
    a, b = next(iter(template.device.substitutes("ecr")))
    assert template.oriented([a, b]) == circuit
    turned = template.oriented([b, a])
    first, second = ([s.name for s in turned.data if q in s.qubits] for q in turned.qubits)
    assert first[:3] == ["x", "x", "barrier"]
    assert first[-2:] == ["id", "rz"]
    assert second[:5] == ["sx"] * 4 + ["delay"]


def test_gates_in_a_loop_are_turned_and_counted_as_often_as_they_run():
    target = fake("Brisbane").target
    body = QuantumCircuit(2)
    body.sx(0)
    body.ecr(0, 1)
    loop = QuantumCircuit(2)
    loop.for_loop(range(3), None, body, [0, 1], [])
    found = device_of(target)
    layout = next(iter(found.substitutes("ecr")))[::-1]
    once, thrice = Template.of(body, found), Template.of(loop, found)
    assert thrice.oriented(layout).data[0].operation.blocks[0] == once.oriented(layout)
    totals = [features_of(t.footprint, found, np.array([layout])).values for t in (once, thrice)]
    assert totals[1] == pytest.approx(3 * totals[0])


def test_a_cycle_s_footprint_has_the_mean_error_of_its_rotations():
    template = Template.of(ansatz([(0, 2), (2, 1), (1, 3)]), device_of(MIXED))
    positions, turns = np.array([0, 2, 1, 3]), np.arange(9)[:, None]
    each = features_of(template.footprint, template.device, (turns + positions) % 9)
    small, spans = template.footprint.around(positions.tolist(), None)
    mean = features_of(small, template.device, (turns + spans)[None] % 9, np.array([9]))
    assert mean.error_sums == pytest.approx([each.error_sums.mean()])


def test_dead_parts_are_named():
    target = device(chain(5), single=1e-4)
    circuit = transpile(ghz(4), target=target, initial_layout=[4, 3, 2, 1])
    assert Template.of(circuit, device_of(target)).dead_parts() == []
    for pair in [(2, 3), (3, 2), (0, 1), (1, 0)]:
        target.update_instruction_properties("cz", pair, InstructionProperties(error=1.0))
    target.update_instruction_properties("sx", (4,), InstructionProperties(error=1.0))
    assert Template.of(circuit, device_of(target)).dead_parts() == [
        "qubit 4",
        "cz on qubits (2, 3)",
    ]
