"""A network error is not a failed job, and nothing is paid for twice."""

import re
import tempfile
from types import SimpleNamespace
from unittest import mock

import pytest
from qiskit.providers import JobStatus
from qiskit_ibm_runtime import EstimatorV2

from qiskit_clp import CLPError, CLPEstimator, CLPPlan, CLPWarning
from qiskit_clp._base import service
from qiskit_clp._job import resume, submit
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn
from tests.stand_in.interrupts import interrupt
from tests.support import fake, few_layouts, ghz, untwirled

pytestmark = [pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT), few_layouts, untwirled]
OUTAGE = range(1, 100)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """Record the pauses in place of making them."""
    made = []
    monkeypatch.setattr(service, "time", type("Clock", (), {"sleep": made.append}))
    return made


@pytest.fixture
def cloud():
    return StandIn(fake("JakartaV2"))


@pytest.fixture
def base(cloud):
    return EstimatorV2(cloud.backend, {"resilience_level": 0})


@pytest.fixture(scope="module")
def plan():
    """Three precisions need three jobs. They have no frames, which would only slow the client."""
    base = EstimatorV2(StandIn(fake("JakartaV2")).backend, {"resilience_level": 0})
    pubs = [(ghz(2), "ZI", None, precision) for precision in (0.05, 0.06, 0.07)]
    plan = CLPEstimator(base, options={"max_layouts": 4, "twirl": False}).plan(pubs)
    assert len(plan.batches) == 3
    return plan


def values(job):
    return [float(result.data.evs) for result in job.result()]


def saved(plan, folder):
    plan.save(folder / "plan.clp")
    return CLPPlan.load(folder / "plan.clp")


def failure(call, *args, match, **kwargs):
    with pytest.raises(CLPError, match=match) as caught:
        call(*args, **kwargs)
    return caught.value


@pytest.mark.parametrize("code", [-1, 429, 503])
@pytest.mark.parametrize("kind", ["status", "result"])
def test_network_errors_are_retried_with_growing_pauses(cloud, base, plan, pauses, kind, code):
    job = submit(base, plan)
    cloud.disconnect(kind, *range(1, 7), code=code)
    assert values(job) == pytest.approx([0, 0, 0], abs=0.25)
    assert pauses[:5] == [0.5, 1, 2, 4, 8]
    assert len(cloud.jobs) == 3


@pytest.mark.parametrize(
    ("kind", "method"), [("status", "result"), ("result", "result"), ("status", "done")]
)
def test_an_outage_does_not_call_the_job_failed(cloud, base, plan, pauses, kind, method):
    job = submit(base, plan)
    cloud.disconnect(kind, *OUTAGE)
    error = failure(getattr(job, method), match="job-0.*may be fine")
    assert "failed" not in str(error)
    assert pauses == list(service.PAUSES)
    cloud.reconnect()
    assert job.done()
    assert values(job) == values(resume(base, error))
    assert len(cloud.jobs) == 3


def test_a_refused_request_is_not_repeated(cloud, base, plan, pauses):
    job = submit(base, plan)
    cloud.disconnect("result", 1, code=401)
    failure(job.result, match="may be fine")
    assert not pauses


def test_scattered_errors_in_a_long_queue_do_not_add_up(cloud, base, plan, monkeypatch):
    cloud.fates[0] = "queued"
    job = submit(base, plan)

    def sleep(_):
        if cloud.calls["status"] >= 40:
            cloud.jobs[0].state = "completed"

    monkeypatch.setattr(service.time, "sleep", sleep)
    cloud.disconnect("status", *range(1, 40, 2))
    assert len(values(job)) == 3


def test_a_timeout_on_a_queued_job(cloud, base, plan):
    cloud.fates[1] = "queued"
    job = submit(base, plan)
    with pytest.raises(TimeoutError):
        job.result(timeout=0.1)
    cloud.jobs[1].state = "completed"
    assert len(job.result(timeout=60)) == 3


@pytest.mark.parametrize("arrives", [False, True])
def test_cancel_gets_through(cloud, base, plan, arrives):
    cloud.fates.update({1: "queued", 2: "running"})
    job = submit(base, plan)
    cloud.disconnect("status", 1, 2)
    cloud.disconnect("cancel", 1, arrives=arrives)
    assert job.cancel()
    assert [each.state for each in cloud.jobs] == ["completed", "cancelled", "cancelled"]


@pytest.mark.parametrize("fate", ["failed", "cancelled"])
@pytest.mark.parametrize("kind", ["job", "error", "file"])
def test_resume_replaces_only_the_lost_job(cloud, base, plan, tmp_path, fate, kind):
    cloud.fates.update({1: fate, 2: "queued"})
    job = submit(base, plan)
    error = failure(job.result, match=rf"job-1\) (was )?{fate}.*resume")
    source = {"job": job, "error": error, "file": saved(job.plan, tmp_path)}[kind]
    resumed = resume(base, source)
    assert resumed.plan.job_ids == ["job-0", "job-3", "job-2"]
    assert cloud.jobs[3].executions == cloud.jobs[1].executions
    cloud.jobs[2].state = "completed"
    assert values(resumed) == pytest.approx([0, 0, 0], abs=0.25)


def test_resume_sends_nothing_while_a_state_is_unknown(cloud, base, plan):
    cloud.fates[0] = "failed"
    job = submit(base, plan)
    cloud.disconnect("status", *OUTAGE[1:])
    failure(resume, base, job, match="job-1.*may be fine")
    failure(resume, base, job.plan, match="job-0.*may be fine")
    assert len(cloud.jobs) == 3


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize("arrives", [False, True])
def test_a_submission_without_an_answer(cloud, base, plan, tmp_path, arrives, from_file):
    cloud.disconnect("submit", 2, arrives=arrives)
    error = failure(submit, base, plan, match="may have reached the service")
    assert (cloud.calls["submit"], error.plan.job_ids) == (2, ["job-0"])
    source = saved(error.plan, tmp_path) if from_file else error
    if arrives:
        failure(resume, base, source, match=r"one of the jobs \['job-1'\]")
        failure(resume, base, source, arrived="job-0", match="must name a new job")
    resumed = resume(base, source, arrived="job-1" if arrives else None)
    assert resumed.plan.job_ids == [job.id for job in cloud.jobs] == ["job-0", "job-1", "job-2"]
    assert len(values(resumed)) == 3


def test_the_user_can_insist_on_sending_again(cloud, base, plan):
    cloud.disconnect("submit", 1, arrives=True)
    error = failure(submit, base, plan, match="may have reached")
    assert resume(base, error, arrived=False).plan.job_ids == ["job-1", "job-2", "job-3"]


def test_a_failure_while_resuming_keeps_the_later_jobs(cloud, base, plan, tmp_path):
    cloud.fates[0] = "failed"
    job = submit(base, plan)
    cloud.disconnect("submit", 1)
    error = failure(resume, base, job, match="Submitting base job 0")
    assert resume(base, saved(error.plan, tmp_path)).plan.job_ids == ["job-3", "job-1", "job-2"]


def test_what_cannot_be_resumed(cloud, base, plan):
    job = submit(base, plan)
    failure(resume, base, plan, match="has none")
    failure(resume, base, "plan.clp", match="CLPPlan.load")
    failure(resume, base, CLPError("bad input"), match="nothing to resume.*bad input")
    failure(resume, base, job, arrived=True, match="arrived must be")
    failure(resume, base, plan._with_job_ids(["gone"]), match="gone could not be fetched")
    failure(resume, ExactEstimator(fake("JakartaV2")), job.plan, match="plan.combine")
    other = EstimatorV2(StandIn(fake("NairobiV2")).backend)
    failure(resume, other, job, match="on ibm_jakarta and this estimator on ibm_nairobi")
    assert len(cloud.jobs) == 3


class WithOptionalBatch:
    """A plan that can do without its second batch, and whose result is what it was given."""

    _optional_batches = frozenset({1})

    def __init__(self, plan):
        self.batches, self._schedule = plan.batches, plan._schedule

    def _with_job_ids(self, job_ids):
        self.job_ids = job_ids
        return self

    def _values_of(self, batch, result):
        return result

    def combine(self, results):
        given = [[each is not None for each in result] for result in results]
        return [SimpleNamespace(given=given, metadata={"clp": {"qpu_seconds": None}})]


@pytest.mark.parametrize("fate", ["failed", "cancelled", "unsent"])
def test_an_optional_batch_may_be_lost(cloud, base, plan, fate):
    if fate == "unsent":
        cloud.disconnect("submit", 2)
    else:
        cloud.fates[1] = fate
    job = submit(base, WithOptionalBatch(plan))
    assert job.status() == JobStatus.DONE
    if fate == "unsent":
        assert job.plan.job_ids == ["job-0", "", "job-1"]
        with pytest.warns(CLPWarning, match="may have reached.*does without"):
            job.result()
    assert job.result()[0].given == [[n != 1] * len(batch) for n, batch in enumerate(plan.batches)]


def test_an_optional_batch_is_not_given_up_for_a_network_error(cloud, base, plan):
    job = submit(base, WithOptionalBatch(plan))
    cloud.disconnect("result", *OUTAGE[1:])
    failure(job.result, match="job-1.*may be fine")


def test_an_optional_batch_that_may_have_arrived_is_not_sent_again(cloud, base, plan):
    cloud.disconnect("submit", 2, arrives=True)
    job = submit(base, WithOptionalBatch(plan))
    failure(resume, base, job, match=r"one of the jobs \['job-1'\]")
    assert resume(base, job, arrived="job-1").base_job_ids == ["job-0", "job-1", "job-2"]
    assert len(cloud.jobs) == 3


def test_a_doubt_outlives_an_outage_while_resuming(cloud, base, plan):
    cloud.disconnect("submit", 2, arrives=True)
    error = failure(submit, base, plan, match="may have reached")
    cloud.disconnect("status", *OUTAGE)
    error = failure(resume, base, error, match="list of jobs")
    cloud.reconnect()
    failure(resume, base, error, match="one of the jobs")
    assert len(cloud.jobs) == 2


@pytest.fixture
def interrupted(cloud, monkeypatch, tmp_path):
    """Return what a call raises when it is interrupted in one of its submissions."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def call(function, *args, at, arrives=True, kind=KeyboardInterrupt):
        with interrupt(cloud, at, arrives=arrives, kind=kind), pytest.raises(kind) as caught:
            function(*args)
        assert caught.type is kind
        return caught.value

    return call


@pytest.mark.parametrize(
    ("kind", "arrives", "from_file"),
    [(KeyboardInterrupt, True, False), (KeyboardInterrupt, False, True), (SystemExit, True, True)],
)
def test_an_interrupt_leaves_the_ids_and_the_plan(
    cloud, base, plan, interrupted, caplog, kind, arrives, from_file
):
    estimator = CLPEstimator(base)
    source = interrupted(estimator.submit, plan, at=2, arrives=arrives, kind=kind)
    assert source.plan.job_ids == [job.job_id() for job in source.jobs] == ["job-0"]
    assert "['job-0'] went out" in caplog.text
    if from_file:
        source = CLPPlan.load(re.search(r"CLPPlan.load\('(.*)'\)", caplog.text)[1])
    if arrives:
        failure(estimator.resume, source, match=r"one of the jobs \['job-1'\]")
    resumed = estimator.resume(source, arrived="job-1" if arrives else None)
    assert resumed.plan.job_ids == [job.id for job in cloud.jobs] == ["job-0", "job-1", "job-2"]


def test_an_interrupt_in_the_first_job_of_a_run(cloud, base, interrupted, tmp_path):
    estimator = CLPEstimator(base, options={"max_layouts": 4})
    stop = interrupted(estimator.run, [(ghz(2), "ZI", None, 0.05)], at=1)
    failure(estimator.resume, stop, match="one of the jobs")
    failure(estimator.resume, saved(stop.plan, tmp_path), match="cut off")
    job = estimator.resume(saved(stop.plan, tmp_path), arrived="job-0")
    assert values(job) == pytest.approx([0], abs=0.25)
    assert len(cloud.jobs) == 1


def test_an_interrupt_while_resuming(cloud, base, plan, interrupted):
    cloud.fates.update({0: "failed", 1: "failed"})
    stop = interrupted(resume, base, submit(base, plan), at=2)
    assert stop.plan.job_ids == ["job-3", "", "job-2"]
    failure(resume, base, stop, match=r"one of the jobs \['job-4'\]")
    assert resume(base, stop, arrived="job-4").plan.job_ids == ["job-3", "job-4", "job-2"]


def test_an_interrupt_in_an_optional_batch(cloud, base, plan, interrupted):
    stop = interrupted(submit, base, WithOptionalBatch(plan), at=2)
    failure(resume, base, stop, match="one of the jobs")
    assert resume(base, stop, arrived="job-1").base_job_ids == ["job-0", "job-1", "job-2"]


def test_calibrate_names_its_jobs_and_never_advises_resume(
    cloud, base, interrupted, caplog, monkeypatch
):
    estimator = CLPEstimator(base)
    monkeypatch.setattr(base, "run", lambda pubs, run=base.run: run(pubs[:1]))
    stop = interrupted(estimator.calibrate, at=1)
    assert "may have arrived" in caplog.text
    failure(estimator.resume, stop, match=r"Call calibrate\(\) again")
    cloud.fates[1] = "failed"
    error = failure(estimator.calibrate, match=r"job-1.*calibrate\(\) again")
    monkeypatch.setattr(service, "result_of", mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt) as caught:
        estimator.calibrate()
    assert [job.job_id() for job in caught.value.jobs] == ["job-2"]
    assert "['job-2'] go on" in caplog.text
    assert "resume" not in caplog.text + str(error)
    assert len(cloud.jobs) == 3


def test_a_job_that_ran_out_of_time_needs_a_higher_limit(cloud, base, plan):
    base.options.max_execution_time = 1
    error = failure(submit(base, plan).result, match="Raise .* max_execution_time.*resume")
    base.options.max_execution_time = 60
    assert resume(base, error).done()
