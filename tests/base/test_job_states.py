"""The states of base jobs that are pickled, that name their own states, or that give no result."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.providers import JobStatus

from qiskit_clp import CLPError, CLPEstimator, CLPJob
from qiskit_clp._base import service
from qiskit_clp.simulation import ExactEstimator
from tests.support import Relay, chain, device, raising, tilted

TARGET = device(chain(6))
PUB = tilted(2), "XX"


def run_with(**methods):
    """Run on a base whose job is a real one, but for these methods."""

    def replaced(number, pubs):
        job = ExactEstimator(TARGET).run(pubs)
        job.result()
        names = "job_id", "result", "status", "done", "cancelled", "in_final_state"
        return SimpleNamespace(**{name: getattr(job, name) for name in names} | methods)

    return CLPEstimator(Relay(ExactEstimator(TARGET), replaced), TARGET).run([PUB])


@pytest.mark.parametrize("state", [JobStatus.DONE, JobStatus.ERROR, JobStatus.CANCELLED])
def test_a_pickled_base_job_still_tells_how_it_ended(state):
    fault = {} if state == JobStatus.DONE else {"result": raising(RuntimeError("lost"))}
    job = pickle.loads(pickle.dumps(run_with(status=lambda: state, **fault)))
    (base,) = job.base_jobs
    assert (base.in_final_state(), base.running(), base.cancel()) == (True, False, False)
    assert (base.done(), base.cancelled()) == (
        state == JobStatus.DONE,
        state == JobStatus.CANCELLED,
    )
    assert job.status() == state


@pytest.mark.parametrize("state", ["RUNNING", "DONE", "CANCELLED", "ERROR"])
def test_a_state_of_an_unknown_name_is_found_from_the_other_methods(state):
    job = run_with(
        status=lambda: "phase 7",
        in_final_state=lambda: state != "RUNNING",
        done=lambda: state == "DONE",
        cancelled=lambda: state == "CANCELLED",
    )
    assert job.status() == JobStatus[state]


def test_an_empty_result_is_an_error_that_carries_the_plan():
    with pytest.raises(CLPError, match="The result is empty") as caught:
        run_with(result=lambda: None).result()
    assert caught.value.plan.job_ids


def test_a_job_that_was_never_sent_can_be_pickled_and_resumed():
    def refuse_once(number, pubs):
        if number == 0:
            raise ConnectionError

    base = Relay(ExactEstimator(TARGET), refuse_once)
    estimator = CLPEstimator(base, TARGET)
    with pytest.raises(CLPError) as caught:
        estimator.run([PUB])
    job = pickle.loads(pickle.dumps(CLPJob(caught.value.plan, [None])))
    assert job.base_jobs == [None]
    (result,) = estimator.resume(job, arrived=False).result()
    assert result.data.evs == pytest.approx(np.sin(1), abs=1e-3)


def test_an_outage_of_an_unknown_service_is_no_reason_to_run_again(monkeypatch):
    monkeypatch.setattr(service, "PAUSES", ())
    with pytest.raises(CLPError, match=r"may be fine.*estimator\.resume\(error\)\.result\(\)"):
        run_with(result=raising(ConnectionError())).result()
