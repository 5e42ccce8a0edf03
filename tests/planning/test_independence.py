"""At a precision, a PUB's value depends neither on the other PUBs nor on what ran before."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator
from tests.support import ansatz, chain, device, ideal, lattice, random_observables

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
NOISY = device(lattice(3, 4), error=0.012)


def kicked(angle):
    """At an angle of pi every term stays on its qubit. At others it spreads, and is lost."""
    circuit = QuantumCircuit(6)
    for _ in range(70):
        circuit.sx(range(6))
        circuit.rz(angle, range(6))
        circuit.sx(range(6))
        circuit.cz(range(5), range(1, 6))
    return circuit


def test_a_circuit_is_mitigated_after_a_hopeless_one_with_the_same_gate_counts():
    pubs = [(kicked(angle), "IIIIIZ") for angle in (1.3, np.pi)]
    estimator = CLPEstimator(ExactEstimator(NOISY), options={"max_layouts": 6})
    lost, kept = estimator.run(pubs).result()
    assert lost.metadata["clp"]["strategy"] == "none"
    assert kept.data.evs == pytest.approx(ideal(*pubs[1]), abs=0.01)


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {"probes": False, "max_layouts": 16}),
        (1, {"probes": False, "max_fold": 3, "max_layouts": 16}),
        (2, {"probes": True, "twirl": True, "max_layouts": 8}),
    ],
)
def test_neither_the_order_nor_earlier_runs_change_a_plan_or_a_value(seed, options):
    rng = np.random.default_rng(seed)
    # Equal gate counts and Pauli terms, with other angles and other coefficients.
    (terms,) = random_observables(3, count=1, seed=seed)
    pubs = [
        (
            ansatz(chain(3), seed=seed, layers=3, angle=angle),
            SparsePauliOp(terms.paulis, rng.lognormal(0, 2, len(terms))),
        )
        for angle in (0.05, 1.0, np.pi)
    ]

    def fresh():
        return CLPEstimator(ExactEstimator(NOISY, shot_noise=True, seed=seed), options=options)

    used = fresh()
    used.plan(pubs[::-1], 0.002)
    used.plan(pubs[1:], shots=30_000)
    order = rng.permutation(len(pubs))
    together = used.run([pubs[number] for number in order], 0.01).result()
    for number, result in zip(order, together, strict=True):
        (alone,) = fresh().run([pubs[number]], 0.01).result()
        # The PUBs of a run share their probes, whose shots move the designs a little.
        if not options["probes"]:
            for key in ("layouts", "folds"):
                assert result.metadata["clp"][key] == alone.metadata["clp"][key]
        assert abs(result.data.evs - alone.data.evs) < 3.5 * np.hypot(
            result.data.stds, alone.data.stds
        )
