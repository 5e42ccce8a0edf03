"""Copies side by side give the values of the same copies alone."""

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_clp._circuits.compaction import widen
from qiskit_clp._circuits.packing import pack, why_not_packable
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.turning import orient
from qiskit_clp.simulation import ExactEstimator
from tests.circuits.devices import device_of
from tests.support import ansatz, assert_native, chain, device, ghz

TARGET = device(chain(10), gate="ecr", directed=True, single=1e-3, t1=1e-4)
VARIANTS = [([0, 1, 2], 1), ([5, 4, 3], 3), ([7, 8, 9], 1)]


def template_of(circuit):
    return Template.of(circuit, device_of(TARGET))


def test_each_copy_has_its_own_value_and_barriers():
    circuit = ansatz(chain(3))
    circuit.barrier()
    circuit.ry(Parameter("t"), 1)
    template = template_of(circuit)
    packed = pack(template, VARIANTS).circuit
    assert_native(packed, TARGET)
    assert packed.parameters == circuit.parameters
    for barrier in packed.get_instructions("barrier"):
        qubits = {packed.find_bit(qubit).index for qubit in barrier.qubits}
        assert any(qubits <= set(layout) for layout, _ in VARIANTS)
    observables = [SparsePauliOp("XZY").apply_layout(layout, 10) for layout, _ in VARIANTS]
    alone = [
        (pack(template, [v]).circuit, o, [0.7]) for v, o in zip(VARIANTS, observables, strict=True)
    ]
    together, *apart = ExactEstimator(TARGET).run([(packed, observables, [0.7]), *alone]).result()
    np.testing.assert_allclose(together.data.evs, [each.data.evs for each in apart], atol=1e-12)


def test_one_copy_is_the_placed_circuit_and_is_the_caller_s_own():
    template, layout = template_of(ansatz(chain(3))), [5, 4, 3]
    pack(template, [(layout, 1)]).circuit.x(5)
    expected = widen(orient(template.circuit, template.device, layout), template.device, layout)
    assert pack(template, [(layout, 1)]).circuit == expected


def test_what_cannot_be_packed():
    assert why_not_packable(template_of(ghz(3).measure_all(inplace=False))) is None
    with pytest.raises(ValueError, match="disjoint"):
        pack(template_of(ghz(3)), [([0, 1, 2], 1), ([2, 3, 4], 1)])
    template = template_of(ghz(3).measure_all(inplace=False).compose(ghz(3)))
    assert pack(template, VARIANTS[:1]).circuit.count_ops()["measure"] == 3
    with pytest.raises(ValueError, match="classical bits"):
        pack(template, VARIANTS)
