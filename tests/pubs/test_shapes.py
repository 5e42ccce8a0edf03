"""Parameters, broadcasting and constants: without noise, each gives the statevector's value."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import (
    efficient_su2,
    real_amplitudes,
)
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    SparsePauliOp,
)

from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    ansatz,
    assert_ideal_everywhere,
    both_strategies,
    chain,
    device,
    fake,
    ghz,
    ideal,
    lattice,
    mitigate,
    plan_of,
    random_observables,
    ring,
    without_noise,
)

pytestmark = without_noise
TORINO = fake("Torino")
SMALL = device(lattice(3, 4), single=2e-4)


@both_strategies
class TestParameters:
    def test_a_vector_of_twelve(self, strategy):
        circuit, values = real_amplitudes(3, reps=3), np.linspace(0.1, 2, 12)
        assert_ideal_everywhere(SMALL, circuit, random_observables(3), values, strategy=strategy)
        pubs = plan_of(SMALL, circuit, "ZZZ", values, strategy=strategy).pubs
        assert all(pub.circuit.parameters == circuit.parameters for pub in pubs)

    def test_values_by_name_in_another_order(self, strategy):
        b, a, phase = Parameter("b"), ParameterVector("a", 2), Parameter("c")
        circuit = QuantumCircuit(2, global_phase=phase)
        circuit.ry(2 * b + a[1], 0)
        circuit.crx(a[0], 0, 1)
        values = {"c": [0, 1], ("b", "a[1]"): [[0.1, 0.7], [0.4, 1.1]], a[0]: [1.3, 0.2]}
        assert_ideal_everywhere(SMALL, circuit, random_observables(2, 2), values, strategy=strategy)

    @pytest.mark.parametrize(
        ("observables", "sweep"),
        [
            ((), ()),
            ((1,), ()),
            ((), (3,)),
            ((3,), (3,)),
            ((2, 1), (3,)),
            ((2,), (3, 1)),
            ((2, 1, 2), (3, 2)),
        ],
    )
    def test_broadcasting(self, observables, sweep, strategy):
        circuit = efficient_su2(2, reps=1)
        flat = [*random_observables(2, 2), SparsePauliOp("II"), SparsePauliOp("ZX", -2)]
        array = np.empty(observables, dtype=object)
        for number, index in enumerate(np.ndindex(observables)):
            array[index] = flat[number]
        values = np.random.default_rng(0).uniform(-2, 2, (*sweep, 8))
        data = assert_ideal_everywhere(
            SMALL, circuit, array.tolist(), values, strategy=strategy
        ).data
        assert data.shape == data.stds.shape == data.evs_unmitigated.shape
        assert data.evs_layouts.shape[:-1] == data.stds_layouts.shape[:-1] == data.shape


def test_zipped_observables_are_measured_only_with_their_own_values():
    plan = plan_of(SMALL, efficient_su2(2, reps=1), ["XX", "YY", "ZZ"], np.ones((3, 8)), 0.01)
    copies = len(plan.metadata[0]["experiments"][0])
    assert plan.pubs[0].size / copies == plan.metadata[0]["settings"] == 3


def test_an_empty_list_and_an_empty_sweep():
    estimator = CLPEstimator(ExactEstimator(SMALL))
    job = estimator.run([])
    assert (len(job.result()), job.done(), job.base_jobs) == (0, True, [])
    pub = real_amplitudes(2, reps=1), "ZZ", np.empty((0, 4))
    assert estimator.run([pub]).result()[0].data.evs.shape == (0,)


@both_strategies
def test_one_run_with_different_circuits_and_precisions(strategy):
    base = StatevectorEstimator(seed=np.random.default_rng(0))
    estimator = CLPEstimator(base, device(lattice(3, 3)), {"strategy": strategy, "max_layouts": 12})
    pubs = [(ghz(2), "XX", None, 0.02), (ansatz(ring(4)), "ZXIZ"), (ghz(3), "IZZ", None, 0)]
    results = estimator.run(pubs, precision=0.001).result()
    for pub, result, precision in zip(pubs, results, (0.02, 0.001, 0), strict=True):
        assert result.data.stds == pytest.approx(precision, rel=0.1)
        assert result.data.evs == pytest.approx(ideal(*pub[:2]), abs=4 * precision + 1e-9)


@both_strategies
@pytest.mark.parametrize("extrapolator", ["linear", "exponential", "auto"])
def test_the_identity_passes_through_exactly(extrapolator, strategy):
    (h,) = random_observables(5, 1)
    observables = ["IIIII", h, h + 100 * SparsePauliOp("IIIII")]
    options = {"strategy": strategy, "extrapolator": extrapolator}
    data = mitigate(TORINO, ansatz(chain(5)), observables, None, 0.01, **options).data
    assert (data.evs[0], data.stds[0]) == (1, 0)
    assert (data.evs[2], data.stds[2]) == (data.evs[1] + 100, data.stds[1])
