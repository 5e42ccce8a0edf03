"""A printed plan leads with what a user decides on, and hides no warning."""

import dataclasses
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2

from qiskit_clp import CLPEstimator, CLPPlan
from qiskit_clp._planning.report import as_text
from qiskit_clp._planning.report_rows import _pub_names, sections
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    Relay,
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    ghz,
    lattice,
    newest_qpy,
    plan_of,
)

SMALL = device(lattice(4, 4))
PUB = ansatz(chain(4), layers=4, angle=0.6), ["ZZZZ", "IZZI"]


def rows_of(plan):
    """Read the printed rows back, with wrapped lines joined."""
    return re.findall(r"^  (.{19})(.*)$", re.sub(r"\n {21}", " ", str(plan)), re.M)


def row(plan, label):
    (text,) = (text for name, text in rows_of(plan) if name.strip() == label)
    return text


def test_the_plan_shows_its_cost():
    plan = plan_of(SMALL, *PUB, None, 0.01, probes=True, max_fold=3)
    info = plan.metadata[0]
    labels = [label.strip() for label, _ in rows_of(plan)]
    assert labels[:5] == ["shots", "QPU time", "jobs", "depth", "expected error"]
    assert row(plan, "shots").startswith(
        f"{info['total_shots']:,} in total, of which {info['calibration_shots']:,} characterise "
        "the noise"
    )
    assert f"about {info['qpu_seconds']:.1f} s" in row(plan, "QPU time")
    probes = len(plan.pubs) - len(info["experiments"])
    assert (
        row(plan, "jobs")
        == f"1, with {len(plan.pubs)} circuits in all, of which {probes} for characterisation"
    )
    assert re.findall(r"\d+", row(plan, "depth")) == [str(info["depth_before"]), str(info["depth"])]
    largest = np.max(info["expected_observable_errors"])
    assert row(plan, "expected error").startswith(
        f"{largest:.2g} for your observables, in their units. That is "
        f"{info['expected_error']:.2g} for each Pauli term of size 0.6, against "
        f"{info['expected_error_unmitigated']:.2g} without"
    )
    assert row(plan, "folds").endswith("1, 3")
    assert row(plan, "strategy").startswith(info["strategy"])
    assert f"sampling overhead  {info['sampling_overhead']:.3g}" in str(plan)


@few_layouts
@pytest.mark.parametrize(("readout", "words"), [("auto", "corrected by"), ("none", "NOT corr")])
def test_readout_error_that_stays_is_not_called_none(readout, words):
    base = BackendEstimatorV2(backend=fake("JakartaV2"))
    plan = CLPEstimator(base, options={"readout": readout}).plan([(ghz(2), "ZZ")])
    assert row(plan, "readout error").startswith(words)


def test_exact_unknown_and_absent_costs_are_told_apart():
    assert row(plan_of(SMALL, *PUB), "shots") == "none: the values are exact"
    unknown = CLPEstimator(Relay(ExactEstimator(SMALL)), SMALL).plan([PUB])
    assert row(unknown, "shots").startswith("not known")
    assert row(unknown, "QPU time") == "not known"
    assert "and shot noise" in row(unknown, "expected error")
    assert "nothing is run" in row(plan_of(SMALL, ghz(2), "II"), "shots")
    estimator = CLPEstimator(ExactEstimator(SMALL))
    assert "0 PUBs" in str(estimator.plan([]))
    mixed = estimator.plan([(ghz(2), "II"), PUB, (*PUB, None, 0.05)])
    assert row(mixed, "shots").startswith(f"PUB 2: {mixed.metadata[2]['total_shots']:,} in total")
    assert row(mixed, "shots").endswith("PUB 1: none: the values are exact")
    assert row(mixed, "not run").startswith("PUB 0:")


@pytest.mark.parametrize("name", ["format-1.clp", "format-1-many.clp"])
@newest_qpy
def test_an_old_plan_says_what_it_lacks(name):
    plan = CLPPlan.load(Path(__file__).parents[1] / "fixtures" / name)
    assert row(plan, "depth") == row(plan, "expected error") == "not recorded in this plan"
    assert "None" not in str(plan)


def test_thousands_of_pubs_are_summed_up_with_every_warning():
    info = plan_of(SMALL, *PUB, None, 0.05).metadata[0]
    pubs = [info | {"reason": f"reason {n}", "notes": [f"note {n}"]} for n in range(3000)]
    for number in range(100, 3000, 100):
        pubs[number]["warnings"] = [f"Fault {number}."]
    for number in (7, 8, 9, 2999):
        pubs[number]["warnings"] = ["A shared fault."]
    text = as_text(sections(pubs, 3000, 2))
    assert f"{3000 * info['total_shots']:,} in total" in text
    assert all(f"PUB {n}: Fault {n}." in text for n in range(100, 3000, 100))
    assert text.index("PUBs 7-9, 2999: A shared fault.") < text.index("readout error  ")
    assert len(text.splitlines()) < 30 + 45


def test_the_notebook_view_has_the_same_rows_and_escapes_them():
    hostile = "<script>alert('&')</script>"
    schedule = plan_of(SMALL, *PUB)._schedule
    summary = dataclasses.replace(
        schedule.pubs[0].summary,
        **dict.fromkeys(["backend", "base_estimator", "reason", "calibration_date"], hostile),
        notes=[hostile],
        warnings=[hostile],
    )
    pubs = [dataclasses.replace(schedule.pubs[0], summary=summary)]
    plan = CLPPlan(dataclasses.replace(schedule, pubs=pubs))
    table = ElementTree.fromstring(plan._repr_html_())
    assert {element.tag for element in table.iter()} == {"table", "tr", "th", "td"}
    assert " ".join(table.itertext()).split() == str(plan).split()
    assert str(plan).count(hostile) == 6


def test_many_scattered_pubs_are_counted_and_not_all_listed():
    assert _pub_names(range(0, 100, 2)) == "PUBs 0, 2, 4, 6, 8, 10 and 44 more"
    assert _pub_names(range(0, 100, 2), in_full=True).endswith("96, 98")
