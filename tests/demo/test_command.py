import re
import subprocess
import sys

import pytest

from qiskit_clp._demo.command import main


def test_the_demo_runs_from_anywhere_and_mitigates(tmp_path):
    command = [sys.executable, "-m", "qiskit_clp", "--plot", "demo.png"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    text = done.stdout
    ideal, noisy, mitigated = (
        float(re.search(rf"^{name} +(\S+)", text, re.M)[1])
        for name in ("ideal", "unmitigated", "mitigated")
    )
    assert ideal == 0.489069
    assert abs(mitigated - ideal) < abs(noisy - ideal) / 5
    assert "sampling overhead" in text
    lines = text.splitlines()
    assert len(lines) <= 23
    assert max(map(len, lines)) <= 80
    assert [line.split()[0] for line in lines[-5:]] == [
        "ideal",
        "unmitigated",
        "mitigated",
        "gain",
        "cost",
    ]
    gain = float(re.search(r"(\S+) times smaller", text)[1])
    assert gain == pytest.approx(abs(noisy - ideal) / abs(mitigated - ideal), abs=0.1)
    assert done.stderr == ""
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_without_flags_it_mitigates_a_drifted_device_with_shots(capsys):
    main([])
    text = capsys.readouterr().out
    assert "with shot noise, a day after the calibration" in text
    before, after = map(float, re.findall(r"\d   error (\d\.\d+)", text))
    assert after < before / 3


def test_the_demo_takes_another_backend_size_and_seed(capsys):
    main(["--backend", "miami", "--qubits", "4", "--seed", "3"])
    assert "4 qubits on fake_miami, seed 3" in capsys.readouterr().out


def test_released_abbreviations_work_and_the_table_is_behind_a_flag(capsys):
    main(["--b", "guadalupe", "--q", "5", "--si", "2", "--se", "1", "--layouts"])
    text = capsys.readouterr().out
    assert "2 qubits on fake_guadalupe, seed 1" in text
    weights = [float(each) for each in re.findall(r"^([+-]\d\.\d+) ", text, re.M)]
    assert sum(weights) == pytest.approx(1, abs=0.005)


def test_both_runs_get_the_bill_and_drift_changes_the_device(capsys):
    common = "--backend guadalupe --workload trotter --qubits 3 --shots 1e8 --max-fold 3"
    raw = []
    for extra in ([], ["--drift"]):
        main(common.split() + extra)
        text = " ".join(capsys.readouterr().out.split())
        bills = re.search(r"cost (\S+) shots .* against (\S+), in", text).groups()
        assert all(0.95e8 <= int(bill.replace(",", "")) <= 1e8 for bill in bills)
        assert "noise factors of 1, 3" in text
        raw.append([float(x) for x in re.search(r"unmitigated (\S+) \+/- (\S+)", text).groups()])
    (today, bar), (later, _) = raw
    assert bar < 1e8**-0.5
    assert abs(later - today) > 4 * bar


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--backend", "Torrino"], "FakeTorino"),
        (["--backend", "FakeManilaV2"], "device only 5"),
        (["--qubits", "1"], "from 2 to"),
        (["--seed", "-1"], "--seed"),
        (["--shots", "nan"], "whole number"),
        (["--shots", "10"], "from 1000"),
        (["--max-fold", "0.5"], "at least 1"),
        (["--plot", "demo.txt"], "png"),
    ],
)
def test_the_demo_explains_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert caught.value.code
    assert message in capsys.readouterr().err
