"""Delays whose decay cannot be simulated."""

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator
from tests.support import chain, device


def test_a_delay_in_steps_needs_their_length():
    target, circuit = device(chain(2), t1=1e-4), QuantumCircuit(2)
    target.dt = None
    circuit.delay(100, 1)
    with pytest.raises(CLPError, match="qubit 1 is in units of dt, but the target has no dt"):
        ExactEstimator(target).run([(circuit, "ZZ")]).result()


def test_a_delay_cannot_be_bound_to_a_negative_time():
    circuit = QuantumCircuit(2)
    circuit.delay(Parameter("t"), 0, unit="us")
    with pytest.raises(CLPError, match="must last 0 or more, but one lasts -2"):
        ExactEstimator(device(chain(2), t1=1e-4)).run([(circuit, "ZZ", [[1], [-2]])]).result()
