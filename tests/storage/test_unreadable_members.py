"""Plan files that are whole as archives, but have a member that cannot be read."""

import io
import zipfile

import numpy as np
import pytest

from qiskit_clp import CLPError, CLPPlan
from qiskit_clp._storage import archive
from tests.support import chain, device, plan_of, raising, tilted


def as_text(data):
    np.save(changed := io.BytesIO(), np.load(io.BytesIO(data)).astype("U8"))
    return changed.getvalue()


def from_a_later_qiskit(data):
    """The byte after the word QISKIT is the version of QPY."""
    return data[:6] + b"\xff" + data[7:]


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".npy", as_text, "must be of one of the types"),
        (".qpy", from_a_later_qiskit, "upgrade Qiskit"),
    ],
)
def test_the_error_names_the_cause(tmp_path, suffix, change, message):
    good, bad = tmp_path / "good.clp", tmp_path / "bad.clp"
    plan_of(device(chain(6)), tilted(2), "XX").save(good)
    with zipfile.ZipFile(good) as source, zipfile.ZipFile(bad, "w") as copy:
        for name in source.namelist():
            data = source.read(name)
            copy.writestr(name, change(data) if name.endswith(suffix) else data)
    with pytest.raises(CLPError, match=message):
        CLPPlan.load(bad)


def test_an_interrupt_while_loading_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    plan_of(device(chain(5)), tilted(2), "XX").save(tmp_path / "plan.clp")
    monkeypatch.setattr(archive, "opened", raising(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        CLPPlan.load(tmp_path / "plan.clp")


def test_a_file_that_cannot_be_checked_for_job_ids_is_not_overwritten(tmp_path, monkeypatch):
    plan_of(device(chain(5)), tilted(2), "XX").save(path := tmp_path / "plan.clp")
    before = path.read_bytes()
    monkeypatch.setattr(archive, "opened", raising(PermissionError))
    with pytest.raises(PermissionError):
        plan_of(device(chain(5)), tilted(2), "ZZ").save(path)
    assert path.read_bytes() == before
