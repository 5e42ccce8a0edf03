"""The hardware command, on the stand-in for IBM's service."""

import functools
import html
import io
import re
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime

from qiskit_clp import CLPError, CLPPlan
from qiskit_clp._base import jobs as splitting
from qiskit_clp._demo import hardware, hardware_report, hardware_study
from qiskit_clp._demo.command import main
from qiskit_clp._demo.hardware_record import Record
from qiskit_clp._demo.hardware_report import Values, crosstalk_verdict
from qiskit_clp._demo.hardware_study import CHAINS
from tests.stand_in import StandIn
from tests.stand_in.interrupts import interrupt
from tests.support import fake, ideal, on_the_stand_in

pytestmark = on_the_stand_in
METHODS = ["unmitigated", "unpacked", "packed", "probed"]
REPORT = Path("clp-hardware.md")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@functools.cache
def plans(seconds):
    backend = StandIn(fake("GuadalupeV2")).backend
    base = qiskit_ibm_runtime.SamplerV2(backend)
    return hardware_study.plan_all(base, backend, seconds)


@pytest.fixture(autouse=True)
def cloud(monkeypatch, tmp_path):
    """Put the stand-in in the service's place. To be quick, short chains are planned just once."""
    cloud = StandIn(fake("GuadalupeV2"))
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: cloud.service)
    for module in (hardware_study, hardware_report):
        monkeypatch.setattr(module, "CHAINS", ((2, 6), (3, 3)))
    monkeypatch.setattr(hardware, "plan_all", lambda base, backend, seconds: plans(seconds))
    monkeypatch.chdir(tmp_path)
    return cloud


def run(*flags):
    """Return the exit status."""
    try:
        main(["hardware", "--backend", "ibm_guadalupe", *flags])
    except SystemExit as stop:
        return stop.code
    return 0


def cells(first):
    """Return the other cells of each row of the report that starts with this one."""
    rows = re.findall(rf"^\| {first} *\|(.*)\|$", REPORT.read_text(), re.M)
    return [[cell.strip() for cell in row.split("|")] for row in rows]


@pytest.mark.parametrize("stdin", [Terminal("n\n"), Terminal("\n"), Terminal(), io.StringIO("y\n")])
def test_without_a_yes_nothing_is_submitted_or_written(stdin, cloud, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", stdin)
    assert run() == 1
    assert 50 < float(re.search(r"QPU time: about (\S+) s", capsys.readouterr().out)[1]) <= 60
    assert cloud.calls["submit"] == 0
    assert list(Path().iterdir()) == []


def test_the_real_circuits_keep_to_the_time_or_are_refused(monkeypatch, capsys):
    monkeypatch.setattr(hardware_study, "CHAINS", CHAINS)
    monkeypatch.setattr(hardware, "plan_all", hardware_study.plan_all)
    monkeypatch.setattr("sys.stdin", Terminal("n\n"))
    assert run("--seconds", "100") == 1
    assert 85 < float(re.search(r"QPU time: about (\S+) s", capsys.readouterr().out)[1]) <= 100
    with pytest.raises(CLPError, match="raise --seconds"):
        plans(8)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--report", "absent/report.md"], "can be written"),
        (["--report", "."], "can be written"),
        (["--report", "old.md"], "must not overwrite"),
        (["--resume"], "no such folder"),
        (["--seconds", "nan"], "from 10 to"),
        (["--arrived"], "needs --resume"),
        (["--backend", "ibm_nowhere"], "could not be opened"),
    ],
)
def test_bad_arguments_are_refused_before_spending(flags, message, cloud, capsys):
    Path("old.md").write_text("An earlier report.")
    assert run("--yes", *flags)
    assert message in capsys.readouterr().err
    assert cloud.calls["submit"] == 0
    assert Path("old.md").read_text() == "An earlier report."


@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
def test_a_run_survives_a_lost_answer_and_a_failed_job_and_pays_once(cloud, monkeypatch, capsys):
    cloud.fates[0] = "queued"
    cloud.disconnect("submit", 2, arrives=True)
    monkeypatch.setattr("sys.stdin", Terminal("y\n"))
    assert run() == 1
    assert "--resume" in capsys.readouterr().err
    assert CLPPlan.load("clp-hardware-plans/unmitigated.clp").job_ids == ["job-0"]

    assert run("--resume", "--yes") == 1
    assert "may have become the jobs ['job-1']" in capsys.readouterr().err
    assert run("--resume", "--arrived", "job-1") == 1
    assert "Nothing was submitted" in capsys.readouterr().out
    assert len(cloud.jobs) == 2

    def fail_while_waiting(plan, jobs, job_of=hardware.CLPJob):
        cloud.jobs[0].state = "failed"
        return job_of(plan, jobs)

    monkeypatch.setattr(hardware, "CLPJob", fail_while_waiting)
    assert run("--resume", "--yes") == 1
    jobs = sum(len(plan.batches) for plan in plans(60).values())
    assert len(cloud.jobs) == jobs
    assert cells("unmitigated")[0][0] == "no result"
    assert cells("unmitigated")[0][-1] == "not known"
    assert cells("probed")[0][0] != "no result"

    assert run("--resume", "--yes") == 0
    assert len(cloud.jobs) == jobs + 1
    known = np.concatenate([ideal(*pub) for pub in hardware_study.pubs()])
    executions = {job.id: job.executions for job in cloud.jobs}
    for name in METHODS:
        (error, bar, _, shots, estimate, usage), (job_ids, date, *_) = cells(name)
        plan = CLPPlan.load(f"clp-hardware-plans/{name}.clp")
        spent = sum(executions.pop(job_id) for job_id in plan.job_ids)
        assert (job_ids, shots) == (", ".join(plan.job_ids), f"{spent:,}")
        assert spent == pytest.approx(cloud.jobs[-1].executions, rel=0.15)
        ran = [job for job in cloud.jobs if job.id in plan.job_ids]
        seconds = sum(job.seconds for job in ran)
        assert usage == f"{sum(np.ceil(job.seconds) for job in ran):.1f} s"
        assert float(estimate.split()[0]) == pytest.approx(seconds, rel=0.05)
        assert all(2 * seconds + 10 < job.max_execution_time < 2 * seconds + 14 for job in ran)
        assert date.startswith("20")
        result = plan.combine(cloud.service.job(job_id).result() for job_id in plan.job_ids)
        evs = np.concatenate([pub.data.evs for pub in result])
        assert float(error) == pytest.approx(np.sqrt(np.mean((evs - known) ** 2)), abs=1e-4)
        assert (float(error) > 2 * float(bar)) == (name == "unmitigated")
        info = result[0].metadata["clp"]
        assert (len(info["layouts"]) == 1) == (name == "unmitigated")
        assert info["packing"].startswith("yes") == (name in ("packed", "probed"))
        assert (info["measured_errors"] is not None) == (name == "probed")
    assert list(executions) == ["job-0"]
    assert "shows no harm from crosstalk" in REPORT.read_text()


@pytest.fixture
def in_two_jobs(monkeypatch):
    """Make every run the unmitigated one, with a job for each of its two circuits."""
    monkeypatch.setattr(splitting, "MAX_PUBS", 1)
    backend = StandIn(fake("GuadalupeV2")).backend
    base = qiskit_ibm_runtime.SamplerV2(backend)
    plan = hardware_study.Baseline(base, backend).plan(hardware_study.pubs(), shots=5000)
    assert len(plan.batches) == 2
    monkeypatch.setattr(hardware, "plan_all", lambda *_: dict.fromkeys(METHODS, plan))


def test_ctrl_c_between_the_jobs_of_a_run_loses_no_id(cloud, in_two_jobs, capsys):
    with interrupt(cloud, 2):
        assert run("--yes") == 1
    printed = capsys.readouterr()
    assert "Submitted unmitigated: job-0" in printed.out
    assert printed.err.startswith("Interrupted.")
    assert CLPPlan.load("clp-hardware-plans/unmitigated.clp").job_ids == ["job-0"]
    assert run("--resume", "--yes") == 1
    assert "may have become the jobs ['job-1']" in capsys.readouterr().err
    assert run("--resume", "--arrived", "job-1") == 1
    assert CLPPlan.load("clp-hardware-plans/unmitigated.clp").job_ids == ["job-0", "job-1"]
    assert len(cloud.jobs) == 2


def test_a_job_that_ran_out_of_time_gets_more_on_resuming(cloud, in_two_jobs, monkeypatch):
    monkeypatch.setattr(cloud, "_seconds", lambda program: 30.0)
    with interrupt(cloud, 3, arrives=False):
        run("--yes")
    with interrupt(cloud, 3, arrives=False):
        run("--resume", "--yes")
    assert [job.state for job in cloud.jobs] == ["cancelled"] * 2 + ["completed"] * 2


def test_error_text_stays_text_in_the_report():
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    text = "<b>a</b> &amp; ![b](c) `d` *e* _f_ __g__ ~~h~~ \\* i_j |\n\n# k\r\n| l |\n|---|\n\x1b"
    usage = dict.fromkeys(METHODS)
    shown = markdown.render(hardware_report.report(plans(60), {}, {"packed": text}, usage))
    (item,) = re.findall(r"<li>packed has no result: (.*)</li>", shown)
    assert "<" not in item
    assert html.unescape(item) == " ".join(text[:-1].split())


@pytest.mark.parametrize(
    ("factor", "words"), [(0.99, "no harm"), (0.9, "as crosstalk would"), (1.1, "are larger")]
)
def test_the_verdict_on_crosstalk_follows_the_difference(factor, words):
    known, bars = np.full(5, 0.5), np.full(5, 0.005)
    text = crosstalk_verdict(Values(known, bars), Values(factor * known, bars), known)
    assert f"{factor - 1:+.1%} +/- {0.002 * np.sqrt(2 * (2**2 + 3**2)):.1%}" in text
    assert words in text


def test_plans_that_were_made_for_the_estimator_are_resumed_on_it(cloud):
    base = qiskit_ibm_runtime.EstimatorV2(cloud.backend, options={"resilience_level": 1})
    plan = hardware_study.Baseline(base, cloud.backend).plan(hardware_study.pubs(), shots=3000)
    Record(Path("clp-hardware-plans"), dict.fromkeys(METHODS, plan)).create()
    assert run("--resume", "--yes") == 0
    assert len(cloud.jobs) == len(METHODS)
