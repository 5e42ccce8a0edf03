"""The hardware command spends nothing while the saved run is in doubt."""

from datetime import datetime, timezone
from pathlib import Path

import pytest
import qiskit_ibm_runtime

from qiskit_clp import CLPEstimator
from qiskit_clp._base import service
from qiskit_clp._demo.command import main
from qiskit_clp._demo.hardware_study import METHODS
from tests.stand_in import StandIn
from tests.support import fake, few_layouts, ghz, on_the_stand_in

pytestmark = [on_the_stand_in, few_layouts]
FOLDER = Path("clp-hardware-plans")


@pytest.fixture(scope="module")
def started():
    """A service, a plan for its device, and that plan with the id of a job."""
    cloud = StandIn(fake("ManilaV2"))
    base = qiskit_ibm_runtime.SamplerV2(cloud.backend)
    estimator = CLPEstimator(base, options={"max_layouts": 2, "twirl": False, "probes": False})
    plan = estimator.plan([(ghz(2), "ZZ")], 0.1)
    return cloud, plan, estimator.submit(plan).plan


@pytest.fixture
def refusal(started, monkeypatch, tmp_path, capsys):
    """Save a run of which only the first method was sent, and return a function to resume it."""
    cloud, unsent, sent = started
    cloud.reconnect()
    monkeypatch.setattr(service, "PAUSES", ())
    monkeypatch.chdir(tmp_path)
    FOLDER.mkdir()
    for name in METHODS:
        (sent if name == "unmitigated" else unsent).save(FOLDER / f"{name}.clp")

    def resume(*flags, on=cloud):
        monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: on.service)
        before = on.calls["submit"]
        with pytest.raises(SystemExit) as caught:
            main(["hardware", "--backend", on.name, "--resume", "--yes", *flags])
        assert caught.value.code
        assert on.calls["submit"] == before
        return capsys.readouterr().err

    return resume


def test_the_time_cannot_be_changed(refusal):
    assert "leave out --seconds" in refusal("--seconds", "20")


def test_the_device_cannot_be_changed(refusal):
    assert "Resume with --backend ibm_manila" in refusal(on=StandIn(fake("LimaV2")))


def test_no_job_can_have_arrived_without_an_interruption(refusal):
    assert "no submission was interrupted" in refusal("--arrived", "job-7")


def test_the_job_of_another_method_cannot_have_arrived(refusal, started):
    (FOLDER / "packed.sending").write_text(datetime.now(timezone.utc).isoformat())
    assert "that no plan has yet" in refusal("--arrived", *started[2].job_ids)
    assert (FOLDER / "packed.sending").exists()


def test_an_interruption_at_an_unknown_time_is_not_sent_again(refusal):
    (FOLDER / "packed.sending").write_text("")
    assert "could not be listed" in refusal()


def test_a_job_of_unknown_state_is_not_sent_again(refusal, started, monkeypatch):
    def unreachable(job):
        raise ConnectionError

    monkeypatch.setattr(qiskit_ibm_runtime.RuntimeJobV2, "status", unreachable)
    assert "Nothing was submitted. Check the id" in refusal()
