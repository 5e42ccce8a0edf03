"""Paid results are never lost."""

import threading
from concurrent.futures import Future

import pytest
from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import JobStatus

from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp._base import jobs as splitting
from qiskit_clp.simulation import ExactEstimator
from tests.support import PAPER, Relay, ansatz, chain, device, lattice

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
