"""``stds_total`` covers the truth on a device that drifts, without being merely wide."""

import warnings

import numpy as np
import pytest

from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.support import ansatz, chain, device, fake, few_layouts, ideal, lattice, local, mitigate

PUB = ansatz(chain(3), layers=8, angle=0.4), [*local(3, "Z"), *local(3, "ZZ")]


@pytest.mark.parametrize("options", [{"probes": False}, {"probes": True}, {"max_fold": 3}])
@few_layouts
def test_over_several_days(options):
    today, exact = fake("HanoiV2"), ideal(*PUB)
    simulator = ExactEstimator(tomorrow(today, seed=99), idle_decay=True)
    plan = CLPEstimator(simulator, today, options | {"max_layouts": 30}).plan([PUB], 0.001)
    distances, plain = [], []
    for day in range(8):
        base = ExactEstimator(tomorrow(today, seed=day), idle_decay=True, pauli_mix=day, seed=day)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = plan.combine(base.run(plan.pubs).result())[0].data
        distances += list(np.abs(data.evs - exact) / data.stds_total)
        plain += list(np.abs(data.evs - exact) / data.stds)
    assert np.mean(np.array(distances) < 2) >= 0.85 > np.mean(np.array(plain) < 2)
    assert np.median(distances) > 0.2


def test_it_counts_the_second_order_that_the_linear_value_leaves():
    data = mitigate(device(lattice(4, 4), error=0.02), *PUB, extrapolator="linear").data
    errors = np.abs(data.evs - ideal(*PUB))
    assert (errors < data.stds_total).all()
    assert np.linalg.norm(data.stds_total) < 1.6 * np.linalg.norm(errors)


def test_a_constant_has_none():
    assert mitigate(device(lattice(3, 3)), PUB[0], ["III", "ZZZ"]).data.stds_total[0] == 0
