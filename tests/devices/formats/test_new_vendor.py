"""The manual's recipe for a vendor's format gives a device that can be trained on."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices.formats import _loading
from qiskit_robust_qec.support._workers import InProcess

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


def test_the_recipe_works_to_the_letter(tmp_path, monkeypatch):
    recipe = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1], recipe)
    monkeypatch.setattr(
        _loading, "_from_json", lambda text, path: recipe["read_acme"](json.loads(text), path)
    )
    sites = [{"t1": 900, "t2": t2, "pulse": 1e-4, "readout": 5e-3} for t2 in (100, 120)]
    content = {"sites": sites, "links": [[0, 1, 1e-3]], "pulse_ns": 30, "cz_ns": 60}
    (path := tmp_path / "acme.json").write_text(json.dumps(content))
    options = {"min_acceptance": 0.7, "zz": 0.0, "seed": 0, "executor": InProcess()}
    result = rq.protect(rq.load_device(path), duration=2e-5, **options)
    best_qubit = (1 + np.exp(-20 / 900) + 2 * np.exp(-20 / 120)) / 4
    assert result.device_bare_fidelity == pytest.approx(best_qubit)
    assert result.gain > 2
