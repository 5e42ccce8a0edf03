"""References and injection as circuits: their ideal values, and what they measure or add."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import SXGate
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer.noise import PauliLindbladError

from qiskit_clp import CLPEstimator
from qiskit_clp._analysis.references import ReferenceResults
from qiskit_clp._design.slot_noise import BIT_FLIPS, PHASE_FLIPS
from qiskit_clp.simulation import ExactEstimator
from tests.support import ansatz, chain, clusters, device, few_layouts, ghz, without_noise

pytestmark = [few_layouts, without_noise]

BOTH = {"references": True, "injection": True}


def is_reference(pub):
    return pub.circuit.metadata.get("clp_probe") == "reference"


def awkward(gate):
    """Gates that no twirl merges: before a barrier, round a delay, with a label, and at the end."""
    angle, circuit = Parameter("angle"), QuantumCircuit(4)
    circuit.ry(angle, [0, 1])
    circuit.h(3)
    circuit.barrier()
    circuit.compose(ansatz([(0, 1), (2, 1), (0, 2)], gate=gate, layers=1), inplace=True)
    circuit.delay(50, 1)
    circuit.rx(2 * angle, 1)
    circuit.barrier()
    circuit.append(SXGate(label="own"), [1])
    circuit.append(circuit.data[next(n for n, s in enumerate(circuit.data) if s.name == gate)])
    circuit.rx(0.4, 0)
    circuit.barrier()
    circuit.ry(angle, 0)
    return circuit


@pytest.mark.parametrize("max_fold", [1, 3])
@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
def test_without_noise_every_value_of_a_reference_is_one(gate, max_fold):
    target = device(clusters(1, 4), gate=gate, directed=gate != "cz", single=1e-4)
    options = {"references": True, "max_fold": max_fold, "max_layouts": 4}
    pub = awkward(gate), "ZZZZ", [[0.7], [1.9]]
    plan = CLPEstimator(ExactEstimator(target), options=options).plan([pub], shots=20_000)
    references = [each for each in plan.pubs if is_reference(each)]
    assert references
    for reference in references:
        paired = {q for step in reference.circuit.data if step.name == gate for q in step.qubits}
        assert reference.shape[1] == 3, "a triangle takes three colours"
        for bound in reference.parameter_values.bind_all(reference.circuit)[:2].ravel():
            state = Statevector(bound)
            for qubit in paired:
                value = state.expectation_value(Pauli("Z"), [bound.find_bit(qubit).index])
                assert value == pytest.approx(1, abs=1e-9)


def one_qubit_errors(rates):
    """Give each CZ errors on one qubit, with X and Y half before the gate. ``rates`` has Z, X."""

    def noise(name, qubits):
        if name != "cz":
            return None
        (z0, x0), (z1, x1) = rates[list(qubits)]
        generators = {"IZ": z0, "ZI": z1}
        generators |= dict.fromkeys(("IX", "IY", "ZX", "ZY"), x0 / 4)
        generators |= dict.fromkeys(("XI", "YI", "XZ", "YZ"), x1 / 4)
        return PauliLindbladError(list(generators), list(generators.values())).to_quantumchannel()

    return noise


@pytest.mark.parametrize("max_fold", [1, 3])
def test_references_find_each_qubits_rates_whatever_the_calibration_says(max_fold):
    target = device(chain(4), spread=0.2)
    rates = np.random.default_rng(0).uniform(0.001, 0.006, (4, 2))
    base = ExactEstimator(target, noise=one_qubit_errors(rates))
    options = {"references": True, "max_fold": max_fold}
    plan = CLPEstimator(base, options=options).plan([(ansatz(chain(4), layers=6), "IZZI")])
    (own,) = plan._schedule.pubs
    found = ReferenceResults(own, list(base.run(plan.pubs).result()), lambda _: None).measured
    gates = np.outer(plan.metadata[0]["folds"], [6, 12, 12, 6])
    # The features are average infidelities, which are two thirds of a rate.
    expected = 2 / 3 * gates[..., None] * rates[own.layouts]
    assert max(plan.metadata[0]["folds"]) == max_fold
    np.testing.assert_allclose(
        found.amounts.reshape(expected.shape), expected, rtol=0.05, atol=1e-3
    )
    assert found.amounts.sum() == pytest.approx(expected.sum(), rel=0.02)


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
def test_injected_noise_decays_a_term_as_the_same_pauli_errors_would(gate):
    """The state is that of one CZ on |+0>, whose stabilizers show each channel of each qubit."""
    target, circuit = device(chain(2), gate=gate, directed=True), QuantumCircuit(2)
    circuit.h(0)
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.cz(0, 1)
    base = ExactEstimator(target, noise={})
    plan = CLPEstimator(base, options={"injection": True, "max_layouts": 3}).plan(
        [(circuit, ["IX", "ZI"])]
    )
    result = plan.combine(base.run(plan.pubs).result())[0]
    injected = plan._schedule.pubs[0].recipe.slot_noise.injected
    assert result.metadata["clp"]["injected"] == [None, "phase flips", "bit flips"]
    phases, bits = 1.5 * injected[1, :, PHASE_FLIPS], 1.5 * injected[2, :, BIT_FLIPS]
    assert min(*phases, *bits) > 0.03
    # X on the first qubit has a Z on the second between the gates, where half of the errors fall.
    expected = [
        [1, np.exp(-2 * phases[0]), np.exp(-bits[0] - bits[1])],
        [1, 1, np.exp(-2 * bits[1])],
    ]
    errors = np.abs(result.data.evs_layouts - expected)
    assert (errors <= 3 * result.data.stds_layouts + 0.003).all()
    assert result.data.stds_layouts.max() < 0.015


def test_references_and_injection_send_no_other_circuit():
    target = device(chain(8))
    plan = CLPEstimator(ExactEstimator(target), options=BOTH).plan([(ghz(3), "XXX")], shots=50_000)
    held = plan.metadata[0]["experiments"]
    plain = [
        p for p, h in zip(plan.pubs, held, strict=False) if not plan.metadata[0]["injected"][h[0]]
    ]
    assert len(plan.pubs) == 4 * len(plain)
    for pub in plan.pubs:
        assert any(pub.circuit == each.circuit for each in plain)
    assert len({pub.circuit.metadata["clp_digest"] for pub in plan.pubs}) == 4
