"""Paid results are never lost."""

import copy
import pickle
import threading
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BackendEstimatorV2, BasePrimitiveJob
from qiskit.providers import JobStatus
from qiskit_aer import AerSimulator

from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp._base import jobs as splitting
from qiskit_clp._base import service
from qiskit_clp._job import submit
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import StandIn
from tests.support import (
    PAPER,
    Relay,
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    ghz,
    lattice,
    on_the_stand_in,
)

SMALL = device(lattice(3, 3))
EXACT = ExactEstimator(SMALL)
PUBS = [(ansatz(chain(3)), "ZZZ")]


class Held(BasePrimitiveJob):
    """A job that stays queued until told otherwise, and reports strings, as the runtime's do."""

    def __init__(self, number, pubs):
        super().__init__(f"held-{number}")
        self.pubs, self.future, self.fetches = pubs, Future(), 0

    def finish(self):
        self.future.set_result(EXACT.run(self.pubs).result())

    def result(self):
        self.fetches += 1
        return self.future.result()

    def status(self):
        if self.future.cancelled():
            return "CANCELLED"
        if not self.future.done():
            return "QUEUED"
        return "ERROR" if self.future.exception() else "DONE"

    def done(self):
        return self.status() == "DONE"

    def running(self):
        return False

    def cancelled(self):
        return self.future.cancelled()

    def in_final_state(self):
        return self.future.done()

    def cancel(self):
        self.future.cancel()


@pytest.fixture(autouse=True)
def three_jobs(monkeypatch):
    monkeypatch.setattr(splitting, "MAX_PUBS", 3)


def start(fault=Held):
    return CLPEstimator(Relay(EXACT, fault), SMALL, PAPER).run(PUBS)


def test_run_returns_at_once_and_the_result_is_fetched_once():
    job = start()
    assert job.base_job_ids == job.plan.job_ids == ["held-0", "held-1", "held-2"]
    assert (job.status(), job.in_final_state()) == (JobStatus.QUEUED, False)
    job.base_jobs[0].finish()
    assert job.running()
    threading.Timer(0.05, lambda: [held.finish() for held in job.base_jobs[1:]]).start()
    result = job.result()
    assert job.done()
    assert job.result() is result
    job.plan.combine(job.base_results(), extrapolator="exponential")
    assert [held.fetches for held in job.base_jobs] == [1, 1, 1]
    assert result[0].data.evs == start(None).result()[0].data.evs


@pytest.mark.parametrize("another_waits", [False, True])
def test_a_timeout_leaves_the_job_running(another_waits):
    job = start()
    job.base_jobs[0].finish()
    if another_waits:
        threading.Thread(target=job.result, daemon=True).start()
    for timeout in (0.1, 0):
        with pytest.raises(TimeoutError, match=r"1 of 3 .* go on"):
            job.result(timeout=timeout)
    assert job.running()
    for held in job.base_jobs[1:]:
        held.finish()
    assert job.result(timeout=60)[0].data.evs == start(None).result()[0].data.evs
    assert job.result(timeout=0) is job.result()
    assert [held.fetches for held in job.base_jobs] == [1, 1, 1]


def test_a_timeout_does_not_hide_a_failure():
    job = start()
    job.base_jobs[0].future.set_exception(TimeoutError("ran too long"))
    with pytest.raises(CLPError, match=r"held-0.*failed"):
        job.result(timeout=60)


@pytest.mark.parametrize("timeout", [-1, float("nan"), "1"])
def test_a_timeout_is_a_number_of_seconds(timeout):
    with pytest.raises(CLPError, match="timeout must be"):
        start().result(timeout=timeout)


def test_cancel_reaches_every_job_even_if_one_refuses():
    job = start()
    job.base_jobs[0].cancel = lambda: 1 / 0
    with pytest.raises(CLPError, match="held-0"):
        job.cancel()
    assert [held.cancelled() for held in job.base_jobs] == [False, True, True]
    job.base_jobs[0].finish()
    assert job.cancel()
    assert (job.cancelled(), job.in_final_state()) == (True, True)
    with pytest.raises(CLPError, match="cancelled"):
        job.result()


def test_a_failed_submission_carries_what_went_out():
    def fault(number, _):
        if number == 2:
            raise ConnectionError("no route")

    with pytest.raises(CLPError, match="no route") as caught:
        start(fault)
    plan, jobs = caught.value.plan, caught.value.jobs
    assert plan.job_ids == [job.job_id() for job in jobs]
    results = [job.result() for job in jobs] + [EXACT.run(plan.batches[2]).result()]
    assert plan.combine(results)[0].data.evs == start(None).result()[0].data.evs


def test_a_failed_job_carries_the_others():
    job = start()
    first, second, third = job.base_jobs
    first.finish()
    second.future.set_exception(RuntimeError("fridge warmed up"))
    third.finish()
    assert job.status() == JobStatus.ERROR
    with pytest.raises(CLPError, match=r"held-1.*fridge") as caught:
        job.result()
    assert (caught.value.plan, list(caught.value.jobs)) == (job.plan, job.base_jobs)


def test_an_unusable_result_carries_them_too():
    job = start(lambda number, pubs: EXACT.run(pubs[:-1]))
    with pytest.raises(CLPError, match="needs 8 base PUB results") as caught:
        job.result()
    assert len(caught.value.jobs) == 3


def test_a_simulator_without_the_memory_is_not_to_be_resumed():
    simulator = AerSimulator(method="density_matrix", max_memory_mb=1)
    base = BackendEstimatorV2(backend=simulator)
    plan = CLPEstimator(EXACT, options={"max_layouts": 4}).plan([(ansatz(chain(9)), "Z" * 9)], 0.1)
    with pytest.raises(CLPError, match="lacks the memory") as caught:
        submit(base, plan).result()
    assert "resume" not in str(caught.value)


@pytest.mark.parametrize(
    ("local", "cause", "advised"),
    [
        (True, RuntimeError("no such gate"), False),
        (True, ConnectionError("a worker has left"), True),
        (False, MemoryError(), False),
        (False, ValueError("no such gate"), False),
        (False, RuntimeError("fridge warmed up"), True),
    ],
)
def test_resume_is_advised_only_where_the_job_may_yet_succeed(local, cause, advised, monkeypatch):
    base = ExactEstimator(SMALL) if local else Relay(EXACT)
    monkeypatch.setattr(base, "run", lambda pubs: Held(0, pubs))
    job = CLPEstimator(base, SMALL, PAPER).run(PUBS)
    job.base_jobs[0].future.set_exception(cause)
    with pytest.raises(CLPError, match="failed") as caught:
        job.result()
    assert ("resume" in str(caught.value)) == advised
    assert "another process" not in str(caught.value)


@pytest.mark.parametrize("refused", [0, 1])
def test_resume_is_advised_after_a_refusal_only_if_there_are_jobs_to_keep(refused):
    with pytest.raises(CLPError, match="Remove the cause") as caught:
        start(lambda number, _: number == refused and 1 / 0)
    assert ("resume" in str(caught.value)) == bool(refused)


@pytest.mark.parametrize("local", [False, True])
def test_an_interrupted_batch_is_sent_again_unasked_only_if_that_is_free(local, monkeypatch):
    def fault(number, _):
        if number == 1:
            raise KeyboardInterrupt

    relay = Relay(EXACT, fault)
    base = ExactEstimator(SMALL) if local else relay
    monkeypatch.setattr(base, "run", relay.run)
    estimator = CLPEstimator(base, SMALL, PAPER)
    with pytest.raises(KeyboardInterrupt) as caught:
        estimator.run(PUBS)
    if not local:
        with pytest.raises(CLPError, match="arrived=False"):
            estimator.resume(caught.value)
    job = estimator.resume(caught.value, arrived=None if local else False)
    assert (job.base_jobs[:1], len(relay.calls)) == (list(caught.value.jobs), 4)
    assert job.result()[0].data.evs == start(None).result()[0].data.evs


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda job: pickle.loads(pickle.dumps(job))]
)
@pytest.mark.parametrize("on_ibm", [False, pytest.param(True, marks=on_the_stand_in)])
@few_layouts
def test_a_finished_job_can_be_pickled_and_copied(duplicate, on_ibm):
    backend = fake("JakartaV2")
    base = (
        runtime.EstimatorV2(StandIn(backend).backend) if on_ibm else ExactEstimator(backend, seed=0)
    )
    job = CLPEstimator(base, options={"max_layouts": 2}).run([(ghz(2), "ZZ")], 0.1)
    other = duplicate(job)
    assert (other.job_id(), other.base_job_ids) == (job.job_id(), job.base_job_ids)
    assert other.result()[0].data.evs == job.result()[0].data.evs
    assert other.done()
    assert not other.cancel()
    again = duplicate(job)
    combined = again.plan.combine([each.result() for each in again.base_jobs])
    assert combined[0].data.evs == job.result()[0].data.evs


@on_the_stand_in
@few_layouts
@pytest.mark.parametrize("fate", ["failed", "cancelled"])
def test_a_lost_job_can_be_pickled_and_then_resumed(fate):
    cloud = StandIn(fake("JakartaV2"))
    cloud.fates[0] = fate
    estimator = CLPEstimator(runtime.EstimatorV2(cloud.backend), options={"max_layouts": 2})
    job = estimator.run([(ghz(2), "ZZ")], 0.1)
    other = pickle.loads(pickle.dumps(job))
    assert other.status() == job.status()
    with pytest.raises(CLPError, match=fate):
        other.result()
    assert estimator.resume(other).result()[0].data.evs == pytest.approx(1, abs=0.2)


@on_the_stand_in
@few_layouts
def test_an_outage_while_a_job_is_pickled_leaves_a_way_back(monkeypatch):
    monkeypatch.setattr(service, "time", SimpleNamespace(sleep=lambda seconds: None))
    cloud = StandIn(fake("JakartaV2"))
    estimator = CLPEstimator(runtime.EstimatorV2(cloud.backend), options={"max_layouts": 2})
    job = estimator.run([(ghz(2), "ZZ")], 0.1)
    cloud.disconnect("result", *range(1, 30))
    with pytest.raises(CLPError, match="could not be read") as caught:
        pickle.dumps(job)
    assert caught.value.plan.job_ids == job.base_job_ids
