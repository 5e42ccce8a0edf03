"""Sensitivities against the decay that an exact simulation shows."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, StabilizerState, random_clifford
from qiskit_aer.noise import depolarizing_error

from qiskit_clp._circuits.sensitivity import sensitivities
from qiskit_clp._circuits.template import Template
from qiskit_clp.simulation import ExactEstimator
from tests.circuits.devices import device_of
from tests.support import chain, clusters, device, ghz

TARGET = device(clusters(1, 6))
DEVICE = device_of(TARGET)


def felt(circuit, *terms):
    found = sensitivities(Template.of(circuit, DEVICE), terms)
    values, sites = found.values, found.sites
    return [{tuple(sorted(s)): v for s, v in zip(sites, row, strict=True)} for row in values]


def test_a_ghz_chain():
    near, everywhere = felt(ghz(6), ("ZZ", (2, 3)), ("X" * 6, range(6)))
    edges = [(i, i + 1) for i in range(5)]
    assert [near[edge] for edge in edges] == pytest.approx([0, 0, 4 / 3, 4 / 3, 0])
    assert [everywhere[edge] for edge in edges] == pytest.approx([4 / 3] * 5)


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
def test_clifford_circuits_are_exact(gate):
    target, clifford = device(clusters(1, 4), gate=gate), random_clifford(4, seed=3)
    template = Template.of(clifford.to_circuit(), device_of(target))
    labels = [label[1:] for label in StabilizerState(clifford).clifford.to_labels(mode="S")]
    ends = [template.final[qubit] for qubit in range(4)]
    terms = [(label[::-1], ends) for label in labels]
    observables = [SparsePauliOp.from_sparse_list([(*term, 1)], 4) for term in terms]
    found = sensitivities(template, terms)
    values, sites = found.values, found.sites
    for site, predicted in zip(sites, values.T, strict=True):
        gates = [(n, on) for n, on, _ in template.steps if set(on) == site and n != "rz"]
        if not gates:
            continue
        infidelity, size = 1e-4 / len(gates), 2 ** len(site)
        channel = depolarizing_error(infidelity * size / (size - 1), len(site))
        estimator = ExactEstimator(target, noise=dict.fromkeys(gates, channel))
        evs = estimator.run([(template.circuit, observables)]).result()[0].data.evs
        assert predicted == pytest.approx((1 - np.abs(evs)) / 1e-4, abs=1e-3)


@pytest.mark.parametrize(("angle", "share"), [(0.3, np.sin(0.3) ** 2), (Parameter("t"), 0.5)])
def test_a_rotation_passes_on_its_squared_sine_or_the_mean_of_that(angle, share):
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.cz(1, 2)
    circuit.rx(angle, 2)
    assert felt(circuit, ("Z", [2]))[0][0, 1] == pytest.approx(4 / 3 * share)


def test_nothing_is_felt_through_a_reset():
    circuit = ghz(3)
    circuit.reset(2)
    circuit.x(2)
    (found,) = felt(circuit, ("Z", [2]))
    assert (found[0, 1], found[1, 2]) == pytest.approx((0, 0))
    assert found[2,] > 0


def test_rounding_errors_do_not_grow_through_a_deep_clifford_circuit():
    size, rng = 6, np.random.default_rng(0)
    half = QuantumCircuit(size)
    for layer in range(150):
        for first in range(layer % 2, size - 1, 2):
            # Written out at arbitrary angles, a Clifford gate is one only up to rounding.
            half.unitary(random_clifford(2, rng).to_matrix(), [first, first + 1])
    # Z on the last slot commutes with its one gate, so it never reaches the others.
    circuit = QuantumCircuit(size + 1).compose(half, range(size))
    circuit.cz(size - 1, size)
    found = sensitivities(
        Template.of(circuit, device_of(device(chain(size + 1)))), [("Z", (size,))]
    )
    pairs = [n for n, site in enumerate(found.sites) if len(site) == 2 and size not in site]
    np.testing.assert_allclose(found.values[0, pairs], 0, atol=1e-9)
