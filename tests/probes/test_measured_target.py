import copy

import numpy as np
import pytest
from qiskit.circuit import Measure
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._device.calibration import Calibration
from qiskit_clp._probes.measured_target import updated_target
from tests.probe_bench import Bench, next_day, whole_device
from tests.support import GATES, chain, device, fake


def measure(target, truth, *, idle=True):
    return Bench(truth, *whole_device(target, idle=idle, payload=5000)).fit()


def test_the_copy_reports_the_truth_and_the_input_is_kept():
    target = device(chain(6), error=0.01, single=1e-3, t1=1e-4)
    truth = next_day(target)
    for pair in ((2, 3), (3, 2)):
        truth.update_instruction_properties("cz", pair, InstructionProperties(1e-7, 1.0))
    calibration = Calibration.read(target)
    result = updated_target(calibration, measure(target, truth), {0: 0.03, 1: np.nan})
    assert calibration.is_current(target)
    for name in ("cz", "sx", "x"):
        for qubits, true in truth[name].items():
            assert result[name][qubits].error == pytest.approx(true.error, rel=0.02)
            assert result[name][qubits].duration == true.duration
    assert result["cz"][3, 2].error == 1.0
    assert result["rz"][0,] is None
    assert result["measure"][0,].error == 0.03
    assert result["measure"][1,] is None
    for new, true in zip(result.qubit_properties, truth.qubit_properties, strict=True):
        assert (new.t1, new.t2) == pytest.approx((true.t1, min(true.t2, 2 * true.t1)), rel=0.02)
        assert new.t2 <= 2 * new.t1


def test_other_gates_keep_their_ratio_and_unprobed_numbers_stay():
    target = fake("AlmadenV2").target
    calibration = Calibration.read(target)
    result = updated_target(calibration, measure(target, next_day(target), idle=False), {})
    assert Calibration.read(result).coherence == calibration.coherence
    for qubit in range(target.num_qubits):
        u1, u2, u3 = (result[name][qubit,].error for name in ("u1", "u2", "u3"))
        assert u1 == 0
        assert u2 != target["u2"][qubit,].error
        assert u3 / u2 == pytest.approx(target["u3"][qubit,].error / target["u2"][qubit,].error)


def test_instructions_that_are_offered_everywhere_get_their_own_errors():
    target = Target(num_qubits=2)
    for operation in (GATES["cz"], GATES["sx"], GATES["rz"], Measure()):
        target.add_instruction(operation)
    before = copy.deepcopy(target)
    truth = device(chain(2), error=0.01, single=1e-3)
    result = updated_target(Calibration.read(target), measure(target, truth, idle=False), {1: 0.1})
    assert result["cz"][1, 0].error == pytest.approx(truth["cz"][1, 0].error, rel=0.02)
    assert result["measure"][1,].error == 0.1
    assert result.instruction_supported("measure", (0,))
    assert dict(target["cz"]) == dict(before["cz"])
