"""The search's running gains against the regression that they stand for."""

import numpy as np
import pytest

from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.search import _Posterior


@pytest.mark.parametrize("worst", [2, 20])
def test_a_layout_without_signal_leaves_the_gains_of_the_others_as_they_are(worst):
    decays = np.random.default_rng(0).uniform(0.5, 2, 40)
    decays[[2, 7]] = worst
    term = ErrorModel.of_sums(decays, np.ones(1), 0.1).term(0)
    noise, taken = 1e-4 * np.exp(2 * decays), np.arange(10)
    posterior = _Posterior(term, noise, 1, None)
    prior = term.cross(np.arange(40)) + posterior._regression @ posterior._regression.T
    prior, intercept = prior + np.diag(noise + term.own), posterior._intercept
    pulled = np.linalg.solve(prior[np.ix_(taken, taken)], prior[taken, 10:])
    shared = intercept[10:] - intercept[taken] @ pulled
    variances = prior.diagonal()[10:] - (prior[taken, 10:] * pulled).sum(axis=0)
    for rows in taken.reshape(2, 5):
        posterior.add(rows)
    np.testing.assert_allclose(posterior.gains()[10:], shared**2 / variances, rtol=1e-5)
