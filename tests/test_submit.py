"""``submit`` runs the very plan that it is given, or says why that would go wrong."""

import copy

import pytest
from qiskit_ibm_runtime import EstimatorV2

from qiskit_clp import CLPError, CLPEstimator, CLPPlan
from qiskit_clp.simulation import ExactEstimator
from tests.support import Relay, ansatz, chain, device, fake, ghz, ideal, lattice, plan_of

SMALL = device(lattice(3, 3))
PUB = ansatz(chain(3), angle=0.5), "ZZZ"


def test_a_loaded_plan_runs_as_it_is_under_other_options(tmp_path):
    plan = plan_of(SMALL, *PUB, max_layouts=12)
    plan.save(tmp_path / "plan.clp")
    base = Relay(ExactEstimator(SMALL))
    job = CLPEstimator(base, SMALL, {"max_layouts": 4}).submit(CLPPlan.load(tmp_path / "plan.clp"))
    assert [pub.circuit for pub in base.calls[0]] == [pub.circuit for pub in plan.pubs]
    assert job.result()[0].metadata["clp"]["weights"] == plan.metadata[0]["weights"]
    assert job.result()[0].data.evs == pytest.approx(ideal(*PUB), abs=1e-3)
    assert (plan.job_ids, len(job.plan.job_ids)) == ([], 1)


def test_a_plan_for_other_gates_is_refused():
    plan = plan_of(SMALL, *PUB)
    broken = copy.deepcopy(SMALL)
    edge = plan.metadata[0]["layouts"][0][:2]
    broken["cz"][tuple(edge)].error = broken["cz"][tuple(edge[::-1])].error = 1.0
    for target, message in ((broken, "dead"), (device(chain(9)), "absent")):
        base = Relay(ExactEstimator(target))
        with pytest.raises(CLPError, match=message):
            CLPEstimator(base, target).submit(plan)
        assert base.calls == []


def test_a_plan_for_another_base_or_device_is_refused():
    backend = fake("JakartaV2")
    runtime = CLPEstimator(EstimatorV2(backend, {"resilience_level": 0}))
    for plan, message in (
        (plan_of(fake("Perth"), ghz(2), "ZZ"), "are for fake_perth"),
        (plan_of(backend, ghz(2), "ZZ"), "above 0"),
        ([(ghz(2), "ZZ")], "needs a CLPPlan"),
    ):
        with pytest.raises(CLPError, match=message):
            runtime.submit(plan)


def test_resume_refuses_to_send_what_submit_would():
    backend = fake("JakartaV2")
    plan = CLPEstimator(ExactEstimator(backend), options={"max_layouts": 4}).plan([(ghz(2), "ZZ")])
    misreading = CLPEstimator(ExactEstimator(backend, readout=True))
    with pytest.raises(CLPError, match="does not correct readout") as refused:
        misreading.resume(plan, arrived=False)
    assert refused.value.plan.job_ids == [""]


def test_resume_keeps_a_finished_job_whose_gates_have_died_since():
    target = copy.deepcopy(SMALL)
    estimator = CLPEstimator(ExactEstimator(target), options={"max_layouts": 4})
    job = estimator.run([PUB])
    before = job.result()[0].data.evs
    for properties in target["cz"].values():
        properties.error = 1.0
    assert estimator.resume(job).result()[0].data.evs == before
