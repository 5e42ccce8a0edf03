"""Over repeated runs, the scatter of the values is what ``stds`` says and what was asked for."""

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import RYGate
from qiskit.primitives import BackendEstimatorV2, DataBin, PubResult, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    ONE_BY_ONE,
    PAPER,
    ansatz,
    both_strategies,
    chain,
    device,
    fake,
    ghz,
    lattice,
    near_the_bound,
    random_observables,
    without_noise,
)

pytestmark = near_the_bound
REPEATS = 300
SMALL = device(lattice(3, 3), error=0.01)
extrapolators = pytest.mark.parametrize("extrapolator", ["linear", "exponential", "auto"])


def repeated(circuit):
    """Give the circuit a parameter without effect, so that a sweep repeats the experiment."""

    circuit = circuit.copy()
    circuit.rz(Parameter("repeat"), 0)
    return circuit, np.zeros((REPEATS, 1, 1))


def scatter_and_stds(data):
    return data.evs.std(axis=0, ddof=1), np.sqrt((data.stds**2).mean(axis=0))


@both_strategies
@extrapolators
@pytest.mark.parametrize("layers", [2, 10])
def test_with_gaussian_noise(layers, extrapolator, strategy):
    circuit, sweep = repeated(ansatz(chain(3), layers=layers, angle=0.3))
    observables = [SparsePauliOp("ZZZ"), SparsePauliOp("IZI", 40), *random_observables(3, 2)]
    options = {"strategy": strategy, "extrapolator": extrapolator, "max_layouts": 12}
    estimator = CLPEstimator(ExactEstimator(SMALL, seed=0), options=options)
    data = estimator.run([(circuit, observables, sweep)], precision=0.01).result()[0].data
    scatter, stds = scatter_and_stds(data)
    np.testing.assert_allclose(scatter, stds, rtol=0.15)
    assert (stds <= 0.012).all()
    if extrapolator == "linear":
        # Shots are rounded up to whole ones.
        np.testing.assert_allclose(data.stds, 0.01, rtol=2e-4)


def test_with_real_shots_on_correlated_terms():
    # On a GHZ state every Z agrees with every other, so the terms in quadrature give only half.
    backend = fake("GuadalupeV2")
    noisy = AerSimulator.from_backend(backend, noise_model=NoiseModel.from_backend(backend))
    base = BackendEstimatorV2(backend=noisy, options={"seed_simulator": 0})
    circuit = ghz(4)
    circuit.data[0] = circuit.data[0].replace(operation=RYGate(1.0))
    circuit, sweep = repeated(circuit)
    magnetisation = SparsePauliOp(["ZIII", "IZII", "IIZI", "IIIZ"])
    plan = CLPEstimator(base, options={"max_layouts": 4}).plan(
        [(circuit, magnetisation, sweep[:120])], 0.05
    )
    results = base.run(plan.pubs).result()
    for extrapolator in ("linear", "exponential"):
        scatter, stds = scatter_and_stds(plan.combine(results, extrapolator=extrapolator)[0].data)
        assert scatter == pytest.approx(stds, rel=0.2)
    # The shots were shared out for the weights that each term has for itself.
    assert scatter <= 4 * 0.05


@extrapolators
@pytest.mark.parametrize("correlation", [-0.45, 0, 0.9])
def test_terms_of_any_correlation_under_an_estimator_that_reports_it(correlation, extrapolator):
    circuit, sweep = repeated(ansatz(chain(3), layers=8, angle=0.3))
    observable = SparsePauliOp(["ZII", "IZZ", "ZZZ"], [1, 1.2, 0.8])
    base = ExactEstimator(SMALL)
    plan = CLPEstimator(base, options={"max_layouts": 12}).plan(
        [(circuit, observable, sweep)], 0.01
    )
    rng, results = np.random.default_rng(0), []
    for pub in plan.pubs:
        columns = pub.observables.tolist()
        paulis = sorted(columns[0])
        mixing = np.array([[column.get(pauli, 0) for pauli in paulis] for column in columns])
        covariance = pub.precision**2 * (
            np.full((3, 3), correlation) + (1 - correlation) * np.eye(3)
        )
        exact = base.run([(pub.circuit, pub.observables, [0])]).result()[0].data.evs
        evs = exact + rng.multivariate_normal(np.zeros(3), covariance, REPEATS) @ mixing.T
        stds = np.sqrt(np.diag(mixing @ covariance @ mixing.T)) * np.ones_like(evs)
        results.append(PubResult(DataBin(evs=evs, stds=stds, shape=evs.shape)))
    scatter, stds = scatter_and_stds(plan.combine(results, extrapolator=extrapolator)[0].data)
    assert scatter == pytest.approx(stds, rel=0.15)


@without_noise
def test_a_base_that_reports_no_error_still_gives_error_bars():
    circuit, sweep = repeated(ghz(2))
    base = StatevectorEstimator(default_precision=0.02, seed=np.random.default_rng(0))
    data = CLPEstimator(base, SMALL, PAPER).run([(circuit, "ZI", sweep[:150])]).result()[0].data
    np.testing.assert_allclose(data.stds, 0.02, rtol=2e-4)
    assert data.evs.std() == pytest.approx(0.02, rel=0.15)


def test_shots_go_where_the_weights_are_and_the_exponential_adds_none():
    linear, exponential = (
        CLPEstimator(ExactEstimator(fake("Torino")), options={"extrapolator": name, **ONE_BY_ONE})
        .plan([(ansatz(chain(4)), "ZZZZ")], precision=0.001)
        .metadata[0]
        for name in ("linear", "exponential")
    )
    shots, weights = np.array(linear["precisions"]) ** -2, np.abs(linear["weights"])
    assert np.corrcoef(shots, weights)[0, 1] > 0.999
    assert shots.sum() == pytest.approx(linear["sampling_overhead"] / 0.001**2, rel=0.01)
    assert exponential["headroom"] == 1
