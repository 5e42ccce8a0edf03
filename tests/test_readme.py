"""The README's examples run as they stand, and print about what it shows."""

import re
from pathlib import Path

import pytest
from qiskit.quantum_info import Pauli, Statevector

from tests.stand_in import StandIn
from tests.support import fake, on_the_stand_in

README = (Path(__file__).parents[1] / "README.md").read_text()
EXAMPLE, ON_HARDWARE = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,.]*", text)]


def test_the_example_prints_what_is_shown(capsys):
    names = {}
    exec(EXAMPLE, names)
    value, error, before, *cost = numbers(capsys.readouterr().out)
    shown = numbers(re.search(r"```text\n(.*?)```", README, re.DOTALL)[1])
    exact = Statevector(names["circuit"]).expectation_value(Pauli("IIZZII")).real
    assert f"the value is {exact:.3f}" in EXAMPLE
    assert abs(value - exact) < min(3 * error, abs(before - exact) / 5)
    assert abs(shown[0] - exact) < 2 * shown[1]
    assert error == pytest.approx(shown[1], abs=0.003)
    assert cost == pytest.approx(shown[3:], rel=0.05)


@on_the_stand_in
def test_the_line_for_hardware_gives_the_value_for_its_seconds():
    cloud, names = StandIn(fake("Fez"), seed=0, coherent=1), {}
    exec(EXAMPLE.partition("# A simulated device")[0], names)
    names["QiskitRuntimeService"] = lambda: cloud.service
    exec(ON_HARDWARE, names)
    (result,) = names["estimator"].run([(names["circuit"], "IIZZII")], seconds=5).result()
    info = result.metadata["clp"]
    assert [info[key][:3] for key in ("packing", "twirl", "references", "injection")] == ["yes"] * 4
    # IBM rounds a job's seconds up.
    assert 4.3 < sum(job.seconds for job in cloud.jobs) <= 5
    assert abs(result.data.evs - 0.855) < min(3 * result.data.stds_total, 0.06)
