"""Rates of the user's for two-qubit gates, beside the calibration's for one-qubit gates."""

import pytest
from qiskit import QuantumCircuit

from tests.support import chain, device, few_layouts, plan_of


@few_layouts
def test_the_error_sums_have_both():
    target = device(chain(5), single=1e-3)
    rates = {edge: 0.01 * (1 + edge[0]) ** 2 for edge in chain(5)}
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cz(0, 1)
    info = plan_of(target, circuit, "ZY", channels=rates, single_qubit_errors=True).metadata[0]
    expected = [rates[min(a, b), max(a, b)] + target["sx"][a,].error for a, b in info["layouts"]]
    assert info["error_sums"] == pytest.approx(expected)
