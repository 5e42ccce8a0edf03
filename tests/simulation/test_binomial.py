"""Binomial counts against SciPy's quantiles."""

import numpy as np
import pytest
from scipy.stats import binom, norm

from qiskit_clp.simulation._binomial import binomial_counts


@pytest.mark.parametrize(("shots", "most"), [(1, 0.5), (64, 0.5), (399, 0.5), (10**9, 9e-8)])
def test_counts_of_small_variance_are_the_exact_quantiles(shots, most):
    rng = np.random.default_rng(0)
    rare = most * rng.random((30, 40)) ** 2
    rare[0, :4] = 0
    rows = rng.integers(30, size=100)
    normal = 1.5 * rng.standard_normal((100, 40))
    expected = binom.ppf(norm.cdf(normal), shots, rare[rows])
    assert (binomial_counts(normal, shots, rare, rows) == expected).all()
    assert (binomial_counts(-normal, shots, 1 - rare, rows) == shots - expected).all()
