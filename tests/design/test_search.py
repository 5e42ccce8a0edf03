"""The search's running gains against generalised least squares, worked out in full."""

import numpy as np
import pytest

from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.search import _Posterior


def intercept_variance(term, noise, rows):
    """Return the variance of the intercept of a line through some variants."""
    covariance = (term.kernel() + np.diag(noise))[np.ix_(rows, rows)]
    line = np.column_stack([np.ones(len(rows)), term.decays[rows]])
    return np.linalg.inv(line.T @ np.linalg.solve(covariance, line))[0, 0]


@pytest.mark.parametrize("worst", [2, 20])
def test_each_gain_is_what_the_layout_takes_off_the_variance_even_beside_one_without_signal(worst):
    decays = np.random.default_rng(0).uniform(0.5, 2, 120)
    decays[[2, 7]] = worst
    term = ErrorModel.of_sums(decays, np.ones(1), 0.1).term(0)
    noise, taken = 1e-4 * np.exp(2 * decays), list(range(100))
    posterior = _Posterior(term, noise, 1, None)
    for rows in np.reshape(taken, (20, 5)):
        posterior.add(rows)
    before = intercept_variance(term, noise, taken)
    gains = [before - intercept_variance(term, noise, [*taken, row]) for row in range(100, 120)]
    # The search starts from a prior that is worth one variant, here beside a hundred.
    np.testing.assert_allclose(posterior.gains()[100:], gains, atol=0.1 * max(gains))
