import numpy as np
import pytest

from qiskit_clp._design.shots import layout_precisions
from qiskit_clp._design.weights import (
    cancelling_weights,
    constrained_inverse,
    drop_rows,
    overhead,
    pick_rows,
)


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


def test_greedy_steps_match_solving_every_option_afresh():
    rng = np.random.default_rng(0)
    effects, ridge = rng.normal(size=(30, 6)), np.full(30, 0.1)
    kernel = effects @ effects.T + np.diag(ridge)
    constraints = np.column_stack([np.ones(30), rng.uniform(1, 2, 30)])

    def minimum(rows):
        weights = constrained_inverse(kernel[np.ix_(rows, rows)], constraints[rows])[0]
        return weights @ kernel[np.ix_(rows, rows)] @ weights

    *first, last = pick_rows(effects @ effects.T, ridge, constraints, 7)
    assert last == min(set(range(30)) - set(first), key=lambda row: minimum([*first, row]))
    sets = list(drop_rows(kernel, constraints))
    assert minimum(sets[21]) == pytest.approx(
        min(minimum(np.delete(sets[20], i)) for i in range(10))
    )


@pytest.mark.parametrize("tiers", [None, 1, 4])
def test_shots_meet_the_precision_at_the_stated_overhead(tiers):
    weights = np.random.default_rng(1).uniform(0.1, 1, 20) * np.repeat([1, -0.5], 10)
    precisions = layout_precisions(weights, 0.01, tiers)
    assert np.linalg.norm(weights * precisions) == pytest.approx(0.01)
    assert len(set(precisions)) == (tiers or 20)
    spent = (0.01**2 / precisions**2).sum()
    assert spent == pytest.approx(overhead(weights, tiers == 1), rel=0.03 if tiers == 4 else 1e-9)
