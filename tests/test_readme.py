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
    assert abs(value - exact) < 2 * error < abs(before - exact) / 2
    # Another release of Qiskit may choose other gates, and so another plan.
    assert [value, before] == pytest.approx([shown[0], shown[2]], abs=0.05)
    assert [error, *cost] == pytest.approx([shown[1], *shown[3:]], rel=0.5)


@on_the_stand_in
def test_the_line_for_hardware_gives_a_packed_and_probed_plan():
    cloud, names = StandIn(fake("Fez")), {}
    exec(EXAMPLE.partition("estimator =")[0], names)
    names["QiskitRuntimeService"] = lambda: cloud.service
    exec(ON_HARDWARE, names)
    (info,) = names["estimator"].plan([(names["circuit"], "IIZZII")], 0.004).metadata
    assert (info["packing"][:3], info["probes"][:3]) == ("yes", "yes")
