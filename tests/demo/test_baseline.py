"""The value before mitigation is the best that a plain run can do, for the same bill."""

import functools

import pytest

from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp._demo.baseline import Baseline
from qiskit_clp._demo.costs import plan_within, shots_of
from qiskit_clp.simulation import ExactEstimator
from tests.support import ansatz, chain, device, ghz, lattice

SMALL = device(lattice(4, 4))


def test_the_baseline_is_the_raw_value_on_the_quietest_edge():
    base = ExactEstimator(SMALL)
    plan = Baseline(base, SMALL).plan([(ghz(2), "ZZ")], 0)
    error, edge = min((SMALL["cz"][edge].error, edge) for edge in lattice(4, 4))
    assert [tuple(sorted(layout)) for layout in plan.metadata[0]["layouts"]] == [edge]
    value = plan.combine(base.run(plan.pubs).result())[0].data.evs
    assert value == pytest.approx(1 - 4 / 3 * error, abs=1e-9)


def test_a_plan_spends_its_bill_with_the_probes_on_it_or_is_refused():
    estimator = CLPEstimator(ExactEstimator(SMALL, shot_noise=True), options={"probes": True})
    plan_at = functools.partial(estimator.plan, [(ansatz(chain(3)), ["ZZZ", "XXX"])])
    plan = plan_within(plan_at, 100_000)
    assert 97_000 <= shots_of(plan) <= 100_000
    assert plan.metadata[0]["calibration_shots"] >= 20_000
    with pytest.raises(CLPError, match="keep to 5,000 shots"):
        plan_within(plan_at, 5000)
