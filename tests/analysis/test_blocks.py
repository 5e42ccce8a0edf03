"""Combining in blocks gives what combining at once gives."""

import warnings

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes

from qiskit_clp import CLPEstimator, __version__
from qiskit_clp._analysis import blocks
from qiskit_clp.simulation import ExactEstimator
from tests.support import device, lattice, random_observables


@pytest.mark.parametrize("values", [1, 400, 3000])
def test_any_size_of_block_gives_the_same_result(values, monkeypatch):
    observables = np.empty((2, 1, 3), dtype=object)
    for index, observable in zip(
        np.ndindex(2, 1, 3), [*random_observables(3, 5), "III"], strict=True
    ):
        observables[index] = observable
    sweep = np.random.default_rng(0).uniform(-1, 1, (5, 3, 9))
    # Another device's noise, so that there are warnings to compare.
    base = ExactEstimator(device(lattice(4, 4), error=0.012, seed=1), seed=0)
    plan = CLPEstimator(base, device(lattice(4, 4)), {"max_layouts": 12, "probes": False}).plan(
        [(real_amplitudes(3, reps=2), observables.tolist(), sweep)], 1e-5
    )
    results = base.run(plan.pubs).result()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        at_once = plan.combine(results)[0]
        monkeypatch.setattr(blocks, "BLOCK_VALUES", values)
        in_blocks = plan.combine(results)[0]
    for name, expected in at_once.data.items():
        np.testing.assert_allclose(in_blocks.data[name], expected, atol=1e-12)
    assert at_once.metadata["clp"]["warnings"]
    for key in ("warnings", "exponential_share"):
        assert in_blocks.metadata["clp"][key] == at_once.metadata["clp"][key]
    assert at_once.metadata["clp"]["combined_by"] == __version__
