"""The benchmark that varies the fitted constants can reach every one of them."""

import ast
from pathlib import Path

import qiskit_clp
from benchmarks.constants import NAMES


def reads(node):
    """Return the fitted constants that a piece of code reads."""
    found = (each for each in ast.walk(node) if isinstance(each, ast.Attribute))
    return [each.attr for each in found if getattr(each.value, "id", None) == "fitted"]


def test_each_constant_is_read_and_none_at_import():
    everywhere, when_called = [], []
    for path in Path(qiskit_clp.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        assert "fitted import" not in source, path
        tree = ast.parse(source)
        everywhere += reads(tree)
        nodes = list(ast.walk(tree))
        bodies = [each.body for each in nodes if isinstance(each, ast.Lambda)]
        bodies += [b for each in nodes if isinstance(each, ast.FunctionDef) for b in each.body]
        inner = {id(part): part for body in bodies for part in ast.walk(body)}.values()
        when_called += [
            p.attr
            for p in inner
            if isinstance(p, ast.Attribute) and reads(p) and isinstance(p.value, ast.Name)
        ]
    assert set(everywhere) == set(NAMES)
    assert sorted(everywhere) == sorted(when_called)
