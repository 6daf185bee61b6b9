"""The Python examples in the README and the manual run, and print what the pages show."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


PAGES = [
    pytest.param(page.name, marks=[pytest.mark.slow] * (page.stem in ("protect", "symmetric")))
    for page in sorted((ROOT / "docs").glob("*.md"))
    if blocks(page, "python")
]


def test_the_readme_shows_its_real_output(capsys):
    (example,) = blocks(ROOT / "README.md", "python")
    exec(example, {})
    assert capsys.readouterr().out == blocks(ROOT / "README.md", "text")[0]


@pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize("name", PAGES)
def test_a_page_runs_with_no_warning(name, tmp_path, monkeypatch, capsys):
    pytest.importorskip("qiskit_ibm_runtime")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(ROOT / "docs" / name, "python")), {})
    printed = capsys.readouterr().out
    for shown in blocks(ROOT / "docs" / name, "text"):
        assert shown in printed
