"""The packages above ``design`` use each other through names without an underscore."""

import ast
from pathlib import Path

import pytest

import qiskit_robust_qec as rq

SOURCE = Path(rq.__file__).parent
PACKAGES = [
    *("cli", "report", "experiments", "transpiler"),
    *("protection", "simulation", "schedules", "synthesis"),
]


def nodes(folder):
    for path in folder.rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def defined(folder):
    """The methods, fields and instance attributes of a folder's classes."""
    names = set()
    for node in nodes(folder):
        is_stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_stored and getattr(node.value, "id", None) == "self":
            names.add(node.attr)
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            targets = getattr(member, "targets", [getattr(member, "target", None)])
            names |= {getattr(member, "name", ""), *(getattr(t, "id", "") for t in targets)}
    return names


def private_reads(folder):
    """The underscore attributes that a folder uses, directly or through ``getattr``."""
    names = set()
    for node in nodes(folder):
        if isinstance(node, ast.Attribute):
            names.add(node.attr)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr"):
            names.add(str(getattr(node.args[1], "value", "")))
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


@pytest.mark.parametrize("package", PACKAGES)
def test_no_private_attribute_of_another_package_is_read(package):
    # A scheduling pass must set the circuit's own _duration, as Qiskit's passes do. Qiskit also has
    # a circuit's _append and a primitive job's _submit, whose names some of our classes share.
    foreign = defined(SOURCE) - defined(SOURCE / package) - {"_duration", "_append", "_submit"}
    assert not private_reads(SOURCE / package) & foreign
