"""Other libraries' algorithms work on top of the estimator."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import TimeEvolutionProblem, VarQITE
from qiskit_algorithms.gradients import LinCombEstimatorGradient, LinCombQGT
from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple

from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator
from tests.support import Relay, device, lattice

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
SMALL = device(lattice(2, 3), error=0.002)
ANSATZ, START = real_amplitudes(2, reps=0), [0.4, 0.9]
HAMILTONIAN = SparsePauliOp(["ZZ", "XI"])


@pytest.fixture(params=["known", "unknown"])
def ours(request):
    base = ExactEstimator(SMALL)
    return CLPEstimator(
        base if request.param == "known" else Relay(base), SMALL, {"max_layouts": 4}
    )


def test_the_default_precision_is_the_base_estimators():
    assert CLPEstimator(ExactEstimator(SMALL, default_precision=0.02)).default_precision == 0.02


def test_gradients_and_the_geometric_tensor(ours):
    def found(estimator):
        gradient = LinCombEstimatorGradient(estimator).run([ANSATZ], [HAMILTONIAN], [START])
        tensor = LinCombQGT(estimator).run([ANSATZ], [START])
        return np.append(gradient.result().gradients[0], tensor.result().qgts[0])

    np.testing.assert_allclose(found(ours), found(StatevectorEstimator()), atol=2e-3)


def test_imaginary_time_evolution_moves_as_without_noise(ours):
    def end(estimator):
        principle = ImaginaryMcLachlanPrinciple(
            LinCombQGT(estimator), LinCombEstimatorGradient(estimator)
        )
        evolver = VarQITE(ANSATZ, START, principle, estimator, num_timesteps=2)
        return evolver.evolve(TimeEvolutionProblem(HAMILTONIAN, 0.2)).parameter_values[-1]

    expected = end(StatevectorEstimator())
    assert np.abs(expected - START).max() > 0.1
    np.testing.assert_allclose(end(ours), expected, atol=3e-3)
