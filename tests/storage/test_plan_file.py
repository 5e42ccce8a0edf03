"""Combining, saving and loading plans."""

import io
import json
import os
import pickle
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import DataBin, PubResult

from qiskit_clp import CLPError, CLPEstimator, CLPPlan, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from tests.support import ansatz, chain, device, ghz, lattice, newest_qpy, random_observables

SMALL = device(lattice(3, 3), gate="ecr", directed=True, single=2e-4)
BASE = ExactEstimator(SMALL)
FIXTURES = Path(__file__).parents[1] / "fixtures"
PUBS = [
    (real_amplitudes(3, reps=1), random_observables(3, 2), np.linspace(0, 2, 36).reshape(3, 2, 6)),
    (ghz(2), "II"),
    (ansatz(chain(2), layers=5), "ZX"),
]


@pytest.fixture(scope="module")
def plan():
    return CLPEstimator(BASE, options={"max_layouts": 8}).plan(PUBS)


@pytest.fixture(scope="module")
def results(plan):
    return list(BASE.run(plan.pubs).result())


@pytest.fixture
def saved(plan, tmp_path):
    plan.save(tmp_path / "plan.clp")
    return tmp_path / "plan.clp"


def values(result):
    return [each.data.evs.tolist() for each in result]


def stored_results(record):
    pairs = zip(record["base_evs"], record["base_stds"], strict=True)
    return [PubResult(DataBin(evs=np.array(evs), stds=np.array(stds))) for evs, stds in pairs]


def test_run_is_plan_submit_combine(plan, results):
    ran = CLPEstimator(BASE, options={"max_layouts": 8}).run(PUBS).result()
    assert values(ran) == values(plan.combine(results))


@pytest.mark.parametrize(
    "other", [(0.1, "ZZ", [1, 2, 3, 5]), (0.1, "XX", [1, 2, 3, 4]), (0.2, "ZZ", [1, 2, 3, 4])]
)
def test_results_of_another_plan_on_the_same_layouts_are_refused(other):
    def planned(angle, observable, values):
        circuit = real_amplitudes(2, reps=1)
        circuit.rz(angle, 0)
        return CLPEstimator(BASE).plan([(circuit, observable, values)])

    ours, again, theirs = (planned(*pub) for pub in [(0.1, "ZZ", [1, 2, 3, 4])] * 2 + [other])
    assert ours.metadata[0]["layouts"] == theirs.metadata[0]["layouts"]
    assert len(ours.combine(BASE.run(again.pubs).result())) == 1
    with pytest.raises(CLPError, match="another circuit"):
        ours.combine(BASE.run(theirs.pubs).result())


def test_another_extrapolator_needs_no_run(plan, results):
    linear, exponential = (
        plan.combine(results, extrapolator=e)[0] for e in ("linear", "exponential")
    )
    assert linear.metadata["clp"]["extrapolator"] == "linear"
    np.testing.assert_allclose(
        linear.data.evs, linear.data.evs_layouts @ linear.metadata["clp"]["weights"]
    )
    options = {"max_layouts": 8, "extrapolator": "exponential"}
    ran = CLPEstimator(BASE, options=options).run(PUBS[:1]).result()[0]
    assert exponential.data.evs.tolist() == ran.data.evs.tolist() != linear.data.evs.tolist()
    with pytest.raises(CLPError, match="Did you mean 'linear'"):
        plan.combine(results, extrapolator="lineer")


def test_results_that_are_not_the_plans_are_refused(plan, results):
    def replaced(**fields):
        return [PubResult(DataBin(**fields)), *results[1:]]

    shape = plan.pubs[0].shape
    for spoiled, message in [
        (results[:-1], "but got"),
        (results[::-1], "should be from layout"),
        (replaced(evs=np.zeros(2)), "shape"),
        (replaced(counts=np.zeros(shape)), "has none"),
        (replaced(evs=np.full(shape, np.nan)), "NaN"),
        (replaced(evs=np.zeros(shape), stds=np.full(shape, np.inf)), "infinite stds"),
        (BASE.run([]), "job.result"),
    ]:
        with pytest.raises(CLPError, match=message):
            plan.combine(spoiled)


def test_another_process_gets_the_same_values(plan, results, saved, tmp_path):
    (tmp_path / "results").write_bytes(pickle.dumps(results))
    script = (
        "import json, pickle, qiskit_clp\n"
        "result = qiskit_clp.CLPPlan.load('plan.clp').combine(pickle.load(open('results', 'rb')))\n"
        "print(json.dumps([each.data.evs.tolist() for each in result]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert json.loads(printed) == values(plan.combine(results))


def test_a_loaded_plan_is_whole(plan, saved):
    loaded = CLPPlan.load(saved)
    assert (str(loaded), loaded.metadata) == (str(plan), plan.metadata)
    for new, old in zip(loaded.pubs, plan.pubs, strict=True):
        assert (new.circuit, new.precision) == (old.circuit, old.precision)
        assert new.observables.tolist() == old.observables.tolist()
        np.testing.assert_array_equal(
            new.parameter_values.as_array(), old.parameter_values.as_array()
        )


def test_format_1_opens_whole():
    """The files must never be made anew: they stand for those that users have stored."""
    plan = CLPPlan.load(FIXTURES / "format-1.clp")
    record = json.loads((FIXTURES / "format-1.json").read_text())
    assert plan.job_ids == record["job_ids"]
    assert "sampling overhead" in str(plan)
    assert [len(batch) for batch in plan.batches] == [len(record["base_evs"])]
    stored = stored_results(record)
    for result, evs, stds in zip(plan.combine(stored), record["evs"], record["stds"], strict=True):
        np.testing.assert_allclose(result.data.evs, evs, atol=1e-12)
        np.testing.assert_allclose(result.data.stds, stds, atol=1e-12)
    rerun = ExactEstimator(SMALL, noise={}).run(
        [(p.circuit, p.observables, p.parameter_values) for p in plan.pubs]
    )
    for result, exact in zip(plan.combine(rerun.result()), record["ideal"], strict=True):
        np.testing.assert_allclose(result.data.evs, exact, atol=1e-9)


@pytest.mark.parametrize("extrapolator", ["linear", "exponential", "auto"])
@newest_qpy
def test_format_1_with_dozens_of_layouts_keeps_its_values(extrapolator):
    plan = CLPPlan.load(FIXTURES / "format-1-many.clp")
    record = json.loads((FIXTURES / "format-1-many.json").read_text())
    for now, then in zip(plan.metadata, record["metadata"], strict=True):
        assert len(now["layouts"]) >= 24
        assert {key: now[key] for key in then} == then
    stored = stored_results(record)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CLPWarning)
        results = plan.combine(stored, extrapolator=extrapolator)
    for result, fields in zip(results, record[extrapolator], strict=True):
        for name, expected in fields.items():
            np.testing.assert_allclose(result.data[name], expected, rtol=0, atol=1e-12)


@newest_qpy
@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
@pytest.mark.parametrize("name", ["format-3", "format-4"])
def test_twirled_formats_keep_their_frames_folds_references_and_injection(name):
    plan = CLPPlan.load(FIXTURES / f"{name}.clp")
    record = json.loads((FIXTURES / f"{name}.json").read_text())
    for now, then in zip(plan.metadata, record["metadata"], strict=True):
        assert {key: now[key] for key in then} == then
    assert [p.parameter_values.as_array().sum() for p in plan.pubs] == pytest.approx(
        record["values"]
    )
    results = plan.combine(stored_results(record), extrapolator="linear")
    for result, fields in zip(results, record["linear"], strict=True):
        assert (
            np.abs(result.data.evs - fields["evs"]) <= np.divide(fields["stds"], 2) + 1e-12
        ).all()
        np.testing.assert_allclose(result.data.evs_layouts, fields["evs_layouts"], atol=1e-9)
    rerun = ExactEstimator(device(lattice(2, 3)), noise={}).run(
        [(p.circuit, p.observables, p.parameter_values) for p in plan.pubs]
    )
    for result, exact in zip(plan.combine(rerun.result()), record["ideal"], strict=True):
        plain = [added is None for added in result.metadata["clp"]["injected"]]
        assert np.abs(result.data.evs_layouts[..., plain] - np.array(exact)[..., None]).max() < 1e-9
        np.testing.assert_allclose(result.data.evs, exact, atol=1e-9 if all(plain) else 0.005)


@newest_qpy
def test_format_2_with_packing_folds_and_probes_keeps_its_values_within_their_error_bars():
    plan = CLPPlan.load(FIXTURES / "format-2.clp")
    record = json.loads((FIXTURES / "format-2.json").read_text())
    assert plan.job_ids == record["job_ids"]
    for now, then in zip(plan.metadata, record["metadata"], strict=True):
        assert {key: now[key] for key in then} == then
    assert [pub.shape for pub in plan.pubs] == list(map(np.shape, record["base_evs"]))
    stored = stored_results(record)
    results = plan.combine(stored, extrapolator="linear")
    assert results[0].metadata["clp"]["weights"] != pytest.approx(
        plan.metadata[0]["weights"], abs=1e-3
    )
    for result, fields in zip(results, record["linear"], strict=True):
        assert (
            np.abs(result.data.evs - fields["evs"]) <= np.divide(fields["stds"], 2) + 1e-12
        ).all()
        np.testing.assert_allclose(result.data.stds, fields["stds"], rtol=0.2, atol=1e-12)
        for name in fields.keys() & {"evs_layouts", "stds_layouts", "evs_unmitigated"}:
            np.testing.assert_allclose(result.data[name], fields[name], rtol=0, atol=1e-7)
    for result, exact in zip(plan.combine(stored), record["ideal"], strict=True):
        assert (np.abs(result.data.evs - exact) <= 3 * result.data.stds_total + 1e-12).all()


def test_a_failed_save_leaves_the_old_file(plan, saved, monkeypatch):
    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        plan.save(saved)
    assert (list(saved.parent.iterdir()), saved.read_bytes()) == ([saved], before)


def test_damaged_files_are_refused_or_read_right(plan, results, saved):
    data, rng = saved.read_bytes(), np.random.default_rng(0)
    expected = values(plan.combine(results))
    for cut in (0, 10, len(data) // 2, len(data) - 1):
        saved.write_bytes(data[:cut])
        with pytest.raises(CLPError, match="truncated"):
            CLPPlan.load(saved)
    for place in rng.integers(len(data), size=60):
        saved.write_bytes(data[:place] + bytes([data[place] ^ 0x5A]) + data[place + 1 :])
        try:
            loaded = CLPPlan.load(saved)
        except CLPError:
            continue
        assert values(loaded.combine(results)) == expected


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ({"kind": "qiskit-clp plan", "format": 5}, "Upgrade qiskit-clp"),
        ({"kind": "shopping list", "format": 1}, "some other file"),
        ([], "some other file"),
    ],
)
def test_foreign_and_newer_files_are_refused(index, message, tmp_path):
    with zipfile.ZipFile(tmp_path / "plan.clp", "w") as archive:
        archive.writestr("plan.json", json.dumps(index))
    with pytest.raises(CLPError, match=message):
        CLPPlan.load(tmp_path / "plan.clp")


def test_any_circuit_metadata_can_be_saved(tmp_path):
    circuit = ghz(2)
    circuit.metadata = {"step": np.int64(3), "owner": object, (0, 1): {"bond": 1}}
    CLPEstimator(BASE).plan([(circuit, "ZZ")]).save(tmp_path / "plan.clp")
    assert CLPPlan.load(tmp_path / "plan.clp").pubs[0].circuit.metadata["step"] == 3


def test_everything_travels(plan, results):
    estimator = CLPEstimator(BASE, options={"max_layouts": 8})
    job = estimator.run(PUBS)
    expected = values(job.result())
    assert values(pickle.loads(pickle.dumps(estimator)).run(PUBS).result()) == expected
    assert values(pickle.loads(pickle.dumps(plan)).combine(results)) == expected
    assert values(pickle.loads(pickle.dumps(job.result()))) == expected
    for result in job.result():
        assert (
            json.loads(json.dumps(result.metadata["clp"], allow_nan=False))
            == result.metadata["clp"]
        )
    circuits, file = [pub.circuit for pub in plan.pubs], io.BytesIO()
    qpy.dump(circuits, file)
    assert qpy.load(io.BytesIO(file.getvalue())) == circuits


def test_a_missing_folder_is_named(plan, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"as .*plan\.clp: the folder"):
        plan.save(tmp_path / "missing" / "plan.clp")


def test_the_record_of_another_job_is_kept_and_saving_twice_is_no_fault(plan, tmp_path, caplog):
    path, estimator = tmp_path / "run.clp", CLPEstimator(BASE)
    first, second = estimator.submit(plan), estimator.submit(plan)
    for each in (plan, first.plan, first.plan):
        each.save(path)
    assert (list(tmp_path.iterdir()), caplog.text) == ([path], "")
    second.plan.save(path)
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert CLPPlan.load(path).job_ids == second.base_job_ids
    assert CLPPlan.load(kept).job_ids == first.base_job_ids
    assert kept.name in caplog.text
