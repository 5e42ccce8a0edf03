"""What is said, and left unsent, when IBM's service does not answer or would not take a job."""

from unittest import mock

import pytest
import qiskit_ibm_runtime
from qiskit.quantum_info import SparseObservable
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp._base import service
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import StandIn
from tests.support import fake, few_layouts, ghz, on_the_stand_in

pytestmark = [on_the_stand_in, few_layouts]
OUTAGE = range(1, 100)
PUBS = [(ghz(2), "ZZ", None, precision) for precision in (0.05, 0.06)]
OPTIONS = {"max_layouts": 2, "twirl": False, "probes": False}


@pytest.fixture
def cloud(monkeypatch):
    monkeypatch.setattr(service, "PAUSES", ())
    return StandIn(fake("ManilaV2"))


def estimator_on(cloud):
    base = qiskit_ibm_runtime.EstimatorV2(cloud.backend, {"resilience_level": 0})
    return CLPEstimator(base, options=OPTIONS)


def test_a_calibration_that_cannot_be_fetched_again_is_used_with_a_warning(cloud):
    estimator = estimator_on(cloud)
    cloud.disconnect("properties", *OUTAGE)
    with pytest.warns(CLPWarning, match=r"could not be fetched again.*backend\.refresh\(\)"):
        plan = estimator.plan(PUBS[:1])
    assert any("could not be fetched again" in each for each in plan.metadata[0]["warnings"])


def test_resume_sends_nothing_while_the_dates_of_the_jobs_are_unknown(cloud, monkeypatch):
    estimator = estimator_on(cloud)
    cloud.disconnect("submit", 2)
    with pytest.raises(CLPError) as caught:
        estimator.run(PUBS)
    date = mock.PropertyMock(side_effect=ConnectionError)
    monkeypatch.setattr(qiskit_ibm_runtime.RuntimeJobV2, "creation_date", date)
    with pytest.raises(CLPError, match=r"dates of the jobs.*nothing was submitted"):
        estimator.resume(caught.value.plan)
    assert len(cloud.jobs) == 1


def test_a_calibration_out_of_reach_is_to_be_repeated_and_not_resumed(cloud):
    cloud.disconnect("result", *OUTAGE)
    with pytest.raises(CLPError, match=r"cannot be waited for again.*call calibrate\(\) again"):
        estimator_on(cloud).calibrate(2000)


def test_coefficients_that_the_service_would_drop_are_refused(cloud):
    with pytest.raises(CLPError, match=r"drops coefficients.*Multiply it"):
        estimator_on(cloud).run([(ghz(2), 2e-8 * SparseObservable("00"))], 0.05)
    assert not cloud.jobs


def test_a_plan_with_two_precisions_in_a_job_is_not_sent(cloud):
    plan = CLPEstimator(ExactEstimator(cloud.backend, readout=True), options=OPTIONS).plan(PUBS)
    with pytest.raises(CLPError, match="takes one precision a job"):
        estimator_on(cloud).submit(plan)
    assert not cloud.jobs


def test_a_plan_with_more_shots_than_a_circuit_may_have_is_not_sent(cloud):
    planner = CLPEstimator(AerSampler.from_backend(fake("ManilaV2")), cloud.backend, OPTIONS)
    plan = planner.plan([(ghz(2), "ZZ")], 0.002)
    estimator = CLPEstimator(qiskit_ibm_runtime.SamplerV2(cloud.backend), options=OPTIONS)
    with pytest.raises(CLPError, match="shots of a circuit, but the plan asks for"):
        estimator.submit(plan)
    assert not cloud.jobs
