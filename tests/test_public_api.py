"""The public names are a promise. `python tests/test_public_api.py` prints the current ones."""

import dataclasses
import inspect
import re
from pathlib import Path

import qiskit_robust_qec as rq

ROOT = Path(__file__).parents[1]


def public_objects():
    for module in (rq, rq.noise, rq.codes, rq.report):
        for name in sorted(module.__all__):
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def describe():
    for name, value in public_objects():
        name = name.replace("qiskit_robust_qec", "rq")
        if not inspect.isclass(value):
            yield f"{name}{signature(value)}"
        elif issubclass(value, Exception):
            yield f"{name} < {', '.join(base.__name__ for base in value.__bases__)}"
        else:
            result = dataclasses.is_dataclass(value)
            yield name if result or value is rq.ErrorSystem else f"{name}{signature(value)}"
            members = {**dict.fromkeys(getattr(value, "__dataclass_fields__", ())), **vars(value)}
            for member in sorted(member for member in members if not member.startswith("_")):
                method = inspect.isfunction(members[member])
                yield f"{name}.{member}{signature(members[member]) if method else ''}"


def test_names_and_signatures_are_pinned():
    assert list(describe()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_everything_public_is_in_the_manual():
    listed = re.findall(r":: ([\w.]+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(name for name, _ in public_objects())


def public_functions():
    for name, value in public_objects():
        if not inspect.isclass(value):
            yield name, value
            continue
        for member, function in vars(value).items():
            is_constructor = member == "__init__" and not dataclasses.is_dataclass(value)
            if inspect.isfunction(function) and (is_constructor or not member.startswith("_")):
                yield f"{name}.{member}", function


def test_public_arguments_have_named_types():
    untyped = [
        f"{name}({parameter})"
        for name, function in public_functions()
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and re.search(r"\bAny\b", str(parameter.annotation))
    ]
    assert not untyped


def test_public_functions_say_what_they_return():
    silent = [
        name
        for name, function in public_functions()
        if not name.endswith("__init__")
        and function.__annotations__["return"] not in (None, "None")
        and "Returns:" not in function.__doc__
    ]
    assert not silent


if __name__ == "__main__":
    print(*describe(), sep="\n")
