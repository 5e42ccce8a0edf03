"""What a release made public keeps working. Each record is of one commit, and never made anew."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest

import qiskit_clp
from qiskit_clp._demo import command, hardware
from qiskit_clp.simulation import ExactEstimator
from tests.support import device, ghz, lattice, mitigate, plan_of

RECORDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((Path(__file__).parent / "fixtures").glob("api-*.json"))
}
COMMANDS = {"demo": command, "hardware": hardware}
SMALL = device(lattice(3, 3))


def recorded(section):
    """List the entries of a section in all records. The older records lack some sections."""
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, record in RECORDS.items()
        for name, entry in record.get(section, {}).items()
    ]


def resolve(path):
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(name):
    return {
        flag: {
            "nargs": action.nargs,
            "default": str(action.default),
            "required": action.required,
            "choices": list(action.choices or ()),
        }
        for action in COMMANDS[name]._parser()._actions
        for flag in action.option_strings
    }


@functools.cache
def probed():
    return mitigate(SMALL, ghz(2), "ZI", probes=True)


@pytest.mark.parametrize(("path", "released"), recorded("signatures"))
def test_every_released_call_still_binds_the_same_way(path, released):
    now = parameters(resolve(path))
    positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [each for each in released if each not in now] == []
    assert [each for each in now if each not in released and each[2] is None] == []


@pytest.mark.parametrize("release", RECORDS)
def test_every_released_attribute_is_still_read_without_a_call(release):
    assert [path for path in RECORDS[release]["attributes"] if callable(resolve(path))] == []


@pytest.mark.parametrize(("path", "bases"), recorded("exceptions"))
def test_every_released_exception_is_still_caught_the_same_way(path, bases):
    assert all(issubclass(resolve(path), resolve(base)) for base in bases)


@pytest.mark.parametrize(("line", "released"), recorded("flags"))
def test_every_released_flag_still_parses_the_same_way(line, released):
    name, flag = line.split()
    now = flags(name)[flag]
    assert set(released["choices"]) <= set(now["choices"])
    assert now | {"choices": released["choices"]} == released


@pytest.mark.parametrize("release", RECORDS)
def test_every_released_field_and_key_is_still_there(release):
    measured = probed().metadata["clp"]["measured_errors"]
    plain = mitigate(SMALL, ghz(2), "ZI")
    for section, now in {
        "fields": plain.data,
        "metadata": plain.metadata,
        "clp": plain.metadata["clp"],
        "plan": plan_of(SMALL, ghz(2), "ZI").metadata[0],
        "measured_errors": measured,
        "measured_entry": measured["two_qubit"][0],
    }.items():
        assert set(RECORDS[release].get(section, ())) <= set(now), section


def test_the_lazy_names_are_listed_and_others_are_missing():
    assert set(qiskit_clp.__all__) <= set(dir(qiskit_clp))
    with pytest.raises(AttributeError, match="no attribute 'Estimator'"):
        _ = qiskit_clp.Estimator


def test_an_estimator_shows_what_it_was_given():
    target = device(lattice(3, 3))
    estimator = qiskit_clp.CLPEstimator(ExactEstimator(target), target, {"max_layouts": 4})
    assert estimator.backend is target
    assert estimator.options == qiskit_clp.CLPOptions(max_layouts=4)
    plan = estimator.plan([(ghz(2), "ZZ")])
    assert repr(plan) == f"<CLPPlan of 1 PUB(s) as {len(plan.pubs)} base PUB(s)>"


def test_an_error_prints_as_it_was_written():
    assert str(qiskit_clp.CLPError("one line,\nand another")) == "one line,\nand another"
