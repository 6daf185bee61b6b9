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


if __name__ == "__main__":
    print(*describe(), sep="\n")
