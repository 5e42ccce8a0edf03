"""What several entries of a result, or a result and its circuit, have in common."""

import threading

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from tests.support import assert_ideal_everywhere, chain, device, mitigate, tilted, without_noise

pytestmark = without_noise
TARGET = device(chain(6))


def test_a_parameter_without_effect_gives_each_of_its_entries_the_same_value():
    circuit = QuantumCircuit(3).compose(tilted(2), [0, 1])
    circuit.ry(Parameter("unseen"), 2)
    expected = np.repeat([[np.cos(1)], [np.sin(1)]], 3, axis=1)
    pub = circuit, [["IIZ"], ["IXX"]], [[0.1], [0.2], [0.3]]
    data = assert_ideal_everywhere(TARGET, *pub, expected=expected).data
    assert data.stds.shape == data.stds_total.shape == data.evs_unmitigated.shape == (2, 3)


def test_circuit_metadata_is_copied_as_far_as_it_can_be():
    circuit = tilted(2)
    circuit.metadata = {"lock": threading.Lock(), "steps": [1]}
    found = mitigate(TARGET, circuit, "XX").metadata["circuit_metadata"]
    circuit.metadata["steps"].append(2)
    assert found == {"lock": circuit.metadata["lock"], "steps": [1]}
