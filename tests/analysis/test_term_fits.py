"""Each term has weights of its own, and deep circuits are fitted as exponentials."""

import copy

import numpy as np
import pytest

from benchmarks.drift.workloads import workload
from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.support import (
    ansatz,
    chain,
    device,
    fake,
    ideal,
    lattice,
    local,
    near_the_bound,
    plan_of,
)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@near_the_bound
def test_a_long_chain_gains_far_more_than_its_shared_weights_do():
    pub = ansatz(chain(14), layers=2, angle=0.4), local(14, "Z")
    base, exact = ExactEstimator(fake("Torino"), idle_decay=True), ideal(*pub)
    plan = CLPEstimator(base, options={"max_layouts": 16}).plan([pub])
    results = base.run(plan.pubs).result()
    own, shared = (plan.combine(results, extrapolator=e)[0].data for e in ("auto", "linear"))
    assert rms(own.evs - exact) < min(
        rms(shared.evs - exact) / 2, rms(own.evs_unmitigated - exact) / 8
    )
    np.testing.assert_allclose(shared.evs, shared.evs_layouts @ plan.metadata[0]["weights"])


@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
def test_a_terms_value_does_not_depend_on_what_was_measured_of_the_others():
    target, circuit = device(lattice(3, 3), t1=1e-4), ansatz(chain(3), layers=3, angle=0.4)
    plan = plan_of(target, circuit, ["IIZ", "ZZI"], packing=False)
    results = ExactEstimator(target).run(plan.pubs).result()
    before = plan.combine(results)[0].data
    # The second term gets another decay and much scatter. Its column is the second of each layout.
    for number, result in enumerate(results):
        result.data.evs[1] *= result.data.evs[1] * (1 - 0.1 * (number % 3))
    after = plan.combine(results)[0].data
    assert abs(after.evs[1] - before.evs[1]) > 0.02
    for field in ("evs", "stds_total", "weights_layouts"):
        np.testing.assert_allclose(after[field][0], before[field][0], atol=1e-12)


def test_a_sum_is_mitigated_term_by_term():
    target, circuit = device(lattice(3, 3), t1=1e-4), ansatz(chain(3), layers=3, angle=0.4)
    plan = plan_of(target, circuit, [{"IIZ": 1.0}, {"ZZI": 1.0}, {"IIZ": 2.0, "ZZI": -0.5}])
    first, second, both = plan.combine(ExactEstimator(target).run(plan.pubs).result())[0].data.evs
    assert both == pytest.approx(2 * first - 0.5 * second, abs=1e-10)


@pytest.mark.filterwarnings("ignore:.*do not follow the calibration")
def test_layouts_on_a_gate_that_has_failed_lose_their_weight_without_probes():
    today, pub = device(lattice(4, 5)), (ansatz(chain(3), layers=3, angle=0.3), local(3, "Z"))
    plan, later = plan_of(today, *pub, None, 0.001), copy.deepcopy(today)
    a, b, _ = plan.metadata[0]["layouts"][np.argmax(plan.metadata[0]["weights"])]
    later["cz"][a, b].error = later["cz"][b, a].error = 0.1
    results = ExactEstimator(later, seed=0).run(plan.pubs).result()
    own, shared = (plan.combine(results, extrapolator=e)[0].data for e in ("auto", "linear"))
    assert rms(own.evs - ideal(*pub)) < rms(shared.evs - ideal(*pub)) / 3
    assert (np.abs(own.evs - ideal(*pub)) < 3 * own.stds_total).all()


@pytest.mark.filterwarnings("ignore:.*(has jumped|precision was missed)")
@pytest.mark.parametrize("max_fold", [1.5, 2.5])
def test_a_deep_circuit_is_folded_in_part(max_fold):
    today, pub = (
        device(lattice(3, 3), error=0.008),
        (workload("kicked", 3, 40).circuit, local(3, "ZZ")),
    )
    base = ExactEstimator(tomorrow(today, seed=0), seed=0)
    options = {"max_fold": max_fold, "probes": False, "max_layouts": 8}
    job = CLPEstimator(base, today, options).run([pub], shots=4e6)
    data, folds = job.result()[0].data, job.plan.metadata[0]["folds"]
    assert 1 < max(folds) <= max_fold
    assert max(folds) % 2 != 1
    for info, sent in zip(job.plan.metadata[0]["experiments"], job.plan.pubs, strict=False):
        gates = sum(160 * folds[variant] for variant in info)
        assert sent.circuit.num_nonlocal_gates() == pytest.approx(gates, rel=0.03)
    assert rms(data.evs - ideal(*pub)) < rms(data.evs_unmitigated - ideal(*pub)) / 4
    assert (np.abs(data.evs - ideal(*pub)) < 3 * data.stds_total).all()
