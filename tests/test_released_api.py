"""What a release made public keeps working. The record is of 8bffc51, and is never made anew."""

import importlib
import inspect
import json
from pathlib import Path

import pytest

from tests.support import device, ghz, lattice, mitigate

RECORD = json.loads((Path(__file__).parent / "fixtures" / "api-8bffc51.json").read_text())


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


@pytest.mark.parametrize(("path", "released"), RECORD["signatures"].items())
def test_every_released_call_still_binds_the_same_way(path, released):
    now = parameters(resolve(path))
    positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [each for each in released if each not in now] == []
    assert [each for each in now if each not in released and each[2] is None] == []


@pytest.mark.parametrize("path", RECORD["attributes"])
def test_every_released_attribute_is_still_read_without_a_call(path):
    assert not callable(resolve(path))


def test_every_released_field_and_key_is_still_there():
    result = mitigate(device(lattice(3, 3)), ghz(2), "ZI")
    assert set(RECORD["fields"]) <= set(result.data)
    assert set(RECORD["metadata"]) <= set(result.metadata)
    assert set(RECORD["clp"]) <= set(result.metadata["clp"])
