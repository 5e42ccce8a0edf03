"""The value before mitigation is the best that a plain run can do, for the same shots."""

import pytest

from qiskit_clp._demo.baseline import Baseline
from qiskit_clp.simulation import ExactEstimator
from tests.support import device, ghz, lattice

SMALL = device(lattice(4, 4))


def test_the_baseline_is_the_raw_value_on_the_quietest_edge():
    base = ExactEstimator(SMALL)
    plan = Baseline(base, SMALL).plan([(ghz(2), "ZZ")], 0)
    error, edge = min((SMALL["cz"][edge].error, edge) for edge in lattice(4, 4))
    assert [tuple(sorted(layout)) for layout in plan.metadata[0]["layouts"]] == [edge]
    value = plan.combine(base.run(plan.pubs).result())[0].data.evs
    assert value == pytest.approx(1 - 4 / 3 * error, abs=1e-9)
