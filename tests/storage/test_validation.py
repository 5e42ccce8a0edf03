"""A damaged plan is refused on loading, and a sound one never is."""

import functools
import json
import operator
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes

from qiskit_clp import CLPError, CLPEstimator, CLPPlan
from qiskit_clp.simulation import ExactEstimator
from tests.storage.fuzz import members_of, npy, zipped
from tests.support import fake, ghz, newest_qpy


@pytest.fixture
def load(tmp_path):
    def call(data):
        (tmp_path / "plan.clp").write_bytes(data)
        return CLPPlan.load(tmp_path / "plan.clp")

    return call


def edited(name, path, value):
    members = members_of(name)
    index = json.loads(members["plan.json"])
    functools.reduce(operator.getitem, path[:-1], index)[path[-1]] = value
    return zipped(members | {"plan.json": json.dumps(index)})


@newest_qpy
@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("format-2", ("jobs", 0, 0), [7, 0], "each experiment once"),
        ("format-2", ("jobs", 0, 0), [0, 1], "each experiment once"),
        ("format-3", ("pubs", 0, "noise_limit"), -1, "noise_limit must be from"),
        ("format-2", ("pubs", 0, "experiments", 0, "variants"), [0, 2, 10], "from 0 to 9"),
        ("format-2", ("pubs", 0, "experiments", 0, "repeats"), 10**12, "fit into memory"),
        ("format-2", ("probes", 0, "role"), "twos", "role must be one of"),
        ("format-3", ("pubs", 0, "columns", 0, 0, 0, 0, 1, 0), 99, "needs Pauli terms on"),
        ("format-1", ("job_sizes",), [1], "each experiment once"),
        ("format-1", ("pubs", 0, "info", "warnings"), [None], r"warnings\[0\] must be of type str"),
    ],
)
def test_a_bad_value_is_named(load, name, path, value, message):
    with pytest.raises(CLPError, match=message):
        load(edited(name, path, value))


@newest_qpy
@pytest.mark.parametrize(
    ("member", "data", "message"),
    [
        ("0/weights", npy(np.full(10, np.nan)), "weights must be from"),
        ("0/weights", npy(np.ones(9)), r"lengths \[10\], but it has \(9,\)"),
        ("0/weights", npy(np.ones(10), (2**40,)), "declares 8,796,093,022,208 bytes"),
        ("0/coefficient_starts", npy(np.array([0, 10**6, 0])), "rows .* in order"),
        ("survey/edge_errors", npy(np.full(3, 1e-300)), "0 or at least"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_array_is_named(load, member, data, message):
    with pytest.raises(CLPError, match=message):
        load(zipped(members_of("format-2") | {f"{member}.npy": data}))


def test_members_that_could_fill_the_memory_are_not_unpacked(load):
    with pytest.raises(CLPError, match="packed by the method"):
        load(zipped(members_of("format-1"), zipfile.ZIP_BZIP2))
    data = bytearray(zipped({"plan.json": "{}"}))
    struct.pack_into("<I", data, data.index(b"PK\x01\x02") + 24, 2**28)
    with pytest.raises(CLPError, match="declares 268,435,456 bytes"):
        load(data)


@newest_qpy
def test_a_circuit_of_millions_of_qubits_is_not_built(load):
    members = members_of("format-2")
    data = bytearray(members["0/circuits.qpy"])
    (second,) = struct.unpack_from("!Q", data, 28)
    assert struct.unpack_from("!I", data, second + 5) == (5,)
    struct.pack_into("!I", data, second + 5, 10**6)
    with pytest.raises(CLPError, match="declares 1,000,000 bits"):
        load(zipped(members | {"0/circuits.qpy": bytes(data)}))


def test_nan_in_the_forecast_does_not_cost_the_plan(load):
    plan = load(edited("format-1", ("pubs", 0, "info", "bias_bound"), float("nan")))
    assert np.isnan(plan.metadata[0]["bias_bound"])


@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
@pytest.mark.parametrize("options", [{}, {"probes": True, "max_fold": 3, "readout": "rescale"}])
def test_the_odd_plans_that_the_planner_makes_all_load(options, tmp_path):
    idle = ghz(2)
    idle.delay(4000)
    swept = real_amplitudes(2, reps=1)
    pubs = [
        (idle, {"XX": 1e20, "ZZ": 1e-6}),
        (QuantumCircuit(1), "Z"),
        (swept, "II", np.ones((3, 4))),
        (swept, "ZZ", np.ones((0, 4))),
        (swept, ["ZZ", "X+"], np.eye(2, 4)),
    ]
    estimator = CLPEstimator(ExactEstimator(fake("ManilaV2")), options=options)
    for some in ([], pubs[2:4], pubs):
        plan = estimator.plan(some, 0.02)
        plan.save(tmp_path / "plan.clp")
        assert str(CLPPlan.load(tmp_path / "plan.clp")) == str(plan)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_a_damaged_file_is_refused_or_else_prints_and_combines():
    command = [sys.executable, "-m", "tests.storage.fuzz", "50"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    counts = json.loads(done.stdout)
    assert "fault" not in counts, done.stderr
    assert counts["refused"] > counts["combined"] > 0
