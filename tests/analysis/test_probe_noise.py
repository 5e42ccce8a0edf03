"""The shot noise of probes, as the error model carries it into ``stds``."""

import dataclasses

import numpy as np
import pytest
from scipy.sparse import csr_array

from qiskit_clp._design.error_model import ErrorModel


def test_probe_noise_grows_with_the_errors_that_are_scaled():
    sums, weights, sensitivity = np.array([0.1, 0.3]), np.array([1.5, -0.5]), 2.0
    model = ErrorModel.of_sums(sums, np.array([sensitivity]), 0.1)
    # Each variant is a source of its own, measured to a tenth.
    model = dataclasses.replace(model, probe_noise=csr_array(np.diag(0.1 * sums)))
    for factors in np.array([[1, 1], [1, 5]]):
        expected = np.sum((0.1 * sensitivity * weights * sums * factors) ** 2)
        assert model.scaled(factors).term(0).feature_variance(weights) == pytest.approx(expected)
