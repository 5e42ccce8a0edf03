import re
import subprocess
import sys

import pytest

from qiskit_clp._demo.command import main


def test_the_demo_runs_from_anywhere_and_mitigates(tmp_path):
    command = [sys.executable, "-m", "qiskit_clp", "--plot", "demo.png"]
    text = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    ideal, noisy, mitigated = (
        float(re.search(rf"^{name} +(\S+)", text, re.M)[1])
        for name in ("ideal", "unmitigated", "mitigated")
    )
    assert ideal == 0.489069
    assert abs(mitigated - ideal) < abs(noisy - ideal) / 5
    assert "sampling overhead" in text
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_takes_another_backend_size_and_seed(capsys):
    main(["--backend", "miami", "--qubits", "4", "--seed", "3"])
    assert "4 qubits on fake_miami, seed 3" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--backend", "Torrino"], "FakeTorino"),
        (["--backend", "FakeManilaV2"], "device only 5"),
        (["--qubits", "1"], "from 2 to"),
        (["--seed", "-1"], "--seed"),
        (["--plot", "demo.txt"], "png"),
    ],
)
def test_the_demo_explains_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert caught.value.code
    assert message in capsys.readouterr().err
