import numpy as np
import pytest
from scipy.optimize import minimize

from qiskit_clp._design.weights import least_error_weights, overhead
from qiskit_clp._paper.weights import cancelling_weights


def test_two_cycles_give_the_papers_overhead():
    # The error sums of the authors' cycles on FakeTorino (arXiv:2511.02901).
    weights = cancelling_weights(np.array([[0.150618], [0.344054]]))
    assert overhead(weights, equal_shots=True) == pytest.approx(7.54, abs=0.005)
    assert overhead(weights, equal_shots=False) == pytest.approx(6.54, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_weights_are_row_0_of_the_pseudoinverse_whatever_the_scale_of_the_columns(seed):
    features = np.random.default_rng(seed).uniform(size=(4 + seed, 3))
    expected = np.linalg.pinv(np.column_stack([np.ones(len(features)), features]))[0]
    padded = np.column_stack([features * [1e-9, 1, 1e4], 2 * features[:, 0], 0 * features[:, 0]])
    np.testing.assert_allclose(cancelling_weights(padded), expected, atol=1e-8)


@pytest.mark.parametrize("features", [[[0.1], [0.1], [0.1]], [[1, 2], [2, 1]], [[0.3]]])
def test_no_weights_where_the_pseudoinverse_would_not_cancel(features):
    assert cancelling_weights(np.array(features, dtype=float)) is None


@pytest.mark.parametrize("tolerated", [0.0, 3.0])
def test_the_solver_finds_the_minimum_that_scipy_finds(tolerated):
    rng = np.random.default_rng(0)
    effects, decays = rng.normal(size=(12, 4)), rng.uniform(1, 2, 12)
    covariance = effects @ effects.T + 0.1 * np.eye(12)
    equations = [lambda w: w.sum() - 1, *[lambda w: w @ decays] * (not tolerated)]
    expected = minimize(
        lambda w: w @ covariance @ w + (tolerated and (w @ decays) ** 2 / tolerated),
        np.full(12, 1 / 12),
        constraints=[{"type": "eq", "fun": each} for each in equations],
        tol=1e-14,
    )
    found = least_error_weights(covariance, decays[:, None], tolerated)
    np.testing.assert_allclose(found, expected.x, atol=1e-5)
