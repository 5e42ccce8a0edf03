"""Folded circuits keep their unitary, and have the noise that their features say."""

import collections

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._circuits.compaction import compact
from qiskit_clp._circuits.folding import unfolded
from qiskit_clp._circuits.packing import pack
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.features import features_of
from qiskit_clp.simulation import ExactEstimator
from tests.circuits.devices import device_of, paths, placed_on, waiting_times
from tests.support import ansatz, assert_native, chain, device, fake, ghz, on_the_stand_in

DEVICES = ["Torino", "Sherbrooke", "CairoV2", "AlmadenV2", "FractionalBackend"]


def workload():
    circuit = ansatz(chain(3), layers=1)
    circuit.rx(Parameter("a"), 0)
    circuit.rzz(Parameter("b"), 1, 2)
    circuit.delay(160, 1)
    circuit.id(2)
    circuit.rzz(-0.4, 1, 0)
    return circuit


@pytest.mark.parametrize("name", DEVICES)
def test_the_unitary_stays_and_no_optimiser_cancels_the_folds(name):
    circuit, target = workload(), fake(name).target
    template = Template.of(circuit, device_of(target))
    assert unfolded(template.circuit, template.device) == []
    basis = sorted({*template.device.basis, *template.device.calibration.gates(2), "delay"})
    expected = Operator(circuit.assign_parameters([-0.8, 0.6]))
    for layout, factor in zip(paths(template, 2).tolist(), (3, 5), strict=True):
        folded = pack(template, [(layout, factor)]).circuit.assign_parameters([-0.8, 0.6])
        assert_native(folded, target)
        assert all(0 <= s.params[0] <= np.pi / 2 for s in folded.get_instructions("rzz"))
        # A template leaves out a global phase that has parameters.
        assert Operator(compact(folded, layout)).equiv(expected)
        once = placed_on(template, layout)
        assert folded.num_nonlocal_gates() == factor * once.num_nonlocal_gates()
        again = transpile(compact(folded, layout), basis_gates=basis)
        assert again.num_nonlocal_gates() == folded.num_nonlocal_gates()


@pytest.mark.parametrize("name", DEVICES)
def test_features_count_the_folded_gates_and_their_schedule(name):
    circuit, target = workload(), fake(name).target
    resets = name != "AlmadenV2"  # which reports no duration for Qiskit's scheduler
    if resets:
        circuit.reset(0)
        circuit.x(0)
    template = Template.of(circuit, device_of(target, idle=True))
    found = template.device
    assert unfolded(template.circuit, found) == ["reset"] * resets
    layouts, folds = paths(template, 3), np.array([3, 1, 5])
    features = features_of(template.footprint, found, layouts, folds=folds)
    for layout, fold, values in zip(layouts.tolist(), folds.tolist(), features.values, strict=True):
        placed = pack(template, [(layout, fold)]).circuit
        expected, booked = collections.Counter(), collections.Counter()
        for step in placed.data:
            on = tuple(placed.find_bit(qubit).index for qubit in step.qubits)
            if step.name not in ("barrier", "delay"):
                table = found.pair_table if len(on) == 2 else found.qubit_table
                expected[frozenset(on), False] += table(step.name)[on].sum()
        for qubit, seconds in zip(layout, waiting_times(placed, layout, target), strict=True):
            expected[frozenset({qubit}), True] += seconds * found.qubit_table("delay")[qubit].sum()
        for label, value in zip(features.labels, values, strict=True):
            booked[frozenset(layout[slot] for slot in label.slots), label.gate == "delay"] += value
        assert dict(+booked) == pytest.approx(dict(+expected), rel=1e-6)


def test_depolarizing_noise_scales_with_the_factor():
    target = device(chain(4), gate="ecr", directed=True, error=2e-3, single=1e-3)
    template = Template.of(ghz(4), device_of(target))
    pubs = [
        (pack(template, [([3, 2, 1, 0], fold)]).circuit, SparsePauliOp("XXXX"))
        for fold in (1, 3, 5)
    ]
    once, *folded = (result.data.evs for result in ExactEstimator(target).run(pubs).result())
    assert once < 0.99
    assert folded == pytest.approx([once**3, once**5], abs=1e-12)


def test_a_device_without_errors_can_be_taken_as_uniform():
    edges = [*chain(4), *((b, a) for a, b in chain(4))]
    source, target = device(chain(4)), Target(num_qubits=4)
    for name in ("rz", "sx", "x", "cz"):
        where = edges if name == "cz" else [(qubit,) for qubit in range(4)]
        target.add_instruction(source.operation_from_name(name), dict.fromkeys(where))
    target.update_instruction_properties("sx", (3,), InstructionProperties(error=1.0))
    assert not device_of(target).assumed_uniform
    found = device_of(target, assume_uniform=True)
    assert found.assumed_uniform
    assert found.calibration.is_current(target)
    template = Template.of(ghz(2), found)
    layouts = np.array([[0, 1], [2, 1], [0, 1], [2, 3]])
    sums = features_of(template.footprint, found, layouts, folds=np.array([1, 1, 3, 1])).error_sums
    assert sums[:3] / sums[0] == pytest.approx([1, 1, 3])
    assert np.isnan(sums[3])
    assert not device_of(source, assume_uniform=True).assumed_uniform


@pytest.mark.parametrize("twirled", [False, True])
@on_the_stand_in
def test_the_folds_survive_the_runtime_s_boxing(twirled):
    module = "qiskit_ibm_runtime.executor_estimator"
    runtime = pytest.importorskip(module, reason="this runtime prepares jobs on the server")
    prepare = pytest.importorskip(f"{module}.prepare", reason="as above").prepare
    backend = fake("ManilaV2")
    circuit = ansatz(chain(3))
    circuit.cx(1, 2)
    template = Template.of(circuit, device_of(backend))
    estimator = runtime.Estimator(backend)
    estimator.options.twirling.enable_gates = twirled
    pubs = [(pack(template, [([0, 1, 2], fold)]).circuit, "IIZZZ") for fold in (1, 3)]
    program, _ = prepare(pubs, estimator.finalize_options(), 0.1)
    once, thrice = (item.circuit.count_ops() for item in program.items[:2])
    assert thrice["cx"] == 3 * once["cx"]
    if not twirled:
        # The last gates on a qubit become two sx in the measurement's twirl, on all five qubits.
        assert thrice["sx"] - 10 == 3 * (once["sx"] - 10) > 0
