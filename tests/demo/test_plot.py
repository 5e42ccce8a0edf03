"""The figure that the demo draws."""

import re

import pytest
from matplotlib.figure import Figure

from qiskit_clp._demo.command import main


def test_the_figure_has_the_printed_ideal_value_and_the_device(tmp_path, monkeypatch, capsys):
    saved, path = {}, tmp_path / "demo.png"
    # Rendering is slow, and the test of the whole command does it.
    monkeypatch.setattr(Figure, "savefig", lambda figure, to, **_: saved.update({to: figure}))
    main(["--backend", "guadalupe", "--qubits", "2", "--plot", str(path)])
    text = capsys.readouterr().out
    assert f"Wrote {path}" in text
    fit, device = saved[path].axes[:2]
    (ideal,) = (line for line in fit.lines if line.get_label().startswith("ideal"))
    printed = float(re.search(r"^ideal +(\S+)", text, re.M)[1])
    assert ideal.get_ydata()[0] == pytest.approx(printed, abs=1e-6)
    assert len(device.collections[-1].get_offsets()) == 16
