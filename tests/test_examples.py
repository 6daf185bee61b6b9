"""The Python examples in the README and the manual run, and print what the pages show."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


PAGES = [
    pytest.param(
        page.name,
        marks=[pytest.mark.slow] * (page.stem in ("primitives", "waits", "protect", "scaling")),
    )
    for page in sorted((ROOT / "docs").glob("*.md"))
    if blocks(page, "python")
]


@pytest.mark.parametrize("position", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_readme_shows_its_real_output(position, capsys, monkeypatch):
    if position:
        pytest.importorskip("qiskit_ibm_runtime")
    monkeypatch.chdir(ROOT)
    examples = list(zip(blocks(README, "python"), blocks(README, "text"), strict=True))
    example, shown = examples[position]
    exec(example, {})
    assert capsys.readouterr().out == shown and len(examples) == 2


def test_the_index_lists_every_page():
    trees = "".join(blocks(ROOT / "docs" / "index.md", "{toctree}"))
    pages = {page.stem for page in (ROOT / "docs").glob("*.md")} - {"index"}
    tutorials = {f"tutorials/{page.stem}" for page in (ROOT / "tutorials").glob("*.ipynb")}
    assert set(re.findall(r"^[\w/-]+$", trees, re.MULTILINE)) == pages | tutorials


@pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize("name", PAGES)
def test_a_page_runs_with_no_warning(name, tmp_path, monkeypatch, capsys):
    pytest.importorskip("qiskit_ibm_runtime")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(ROOT / "docs" / name, "python")), {})
    printed = capsys.readouterr().out
    for shown in blocks(ROOT / "docs" / name, "text"):
        assert shown in printed
