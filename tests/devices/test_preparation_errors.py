"""IBM's init_error, from each source and through each copy of a device."""

import copy
import json
from types import SimpleNamespace

import pytest
from made_up import NEWEST
from reference import snapshot

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._chip import Chip

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
VALID = {0: 0.002, 1: 0.0}


@pytest.fixture
def backend():
    """Manila, with two valid entries, two invalid ones, and a qubit that has none."""
    manila = snapshot("FakeManilaV2")
    content = copy.deepcopy(manila.properties().to_dict())
    for items, value in zip(content["qubits"], [0.002, 0, 1.5, float("nan")], strict=False):
        items.append({**items[0], "name": "init_error", "unit": "", "value": value})
    properties = type(manila.properties()).from_dict(content)
    return SimpleNamespace(target=manila.target, name=manila.name, properties=lambda: properties)


def as_json(backend, path):
    path.write_text(json.dumps(backend.properties().to_dict(), default=str))
    return path


def test_a_backend_and_its_json_give_the_valid_entries(backend, tmp_path):
    with pytest.warns(rq.NoiseWarning, match="preparation error of qubit 2"):
        device = rq.load_device(as_json(backend, tmp_path / "manila.json"))
    for chip in (Chip(backend), Chip(device)):
        assert chip.preparation_errors == chip.detached().preparation_errors == VALID
    assert Chip(backend.target).preparation_errors == {}


def test_a_fallback_supplies_them_and_a_recalibration_keeps_them(backend, tmp_path):
    path = as_json(snapshot("FakeManilaV2"), tmp_path / "manila.json")
    assert Chip(rq.load_device(path)).preparation_errors == {}
    assert Chip(rq.load_device(path, fallback=backend)).preparation_errors == VALID
    fresh = rq.recalibrate(backend, qubits=[0], shots=200, seed=0)
    fresh.save(saved := tmp_path / "device.rqec")
    assert Chip(fresh).preparation_errors == Chip(rq.load_device(saved)).preparation_errors == VALID


def test_the_csv_column_is_read_and_saved_counts_keep_their_name(tmp_path):
    (path := tmp_path / "today.csv").write_text(NEWEST, encoding="utf-8")
    name, cells = Chip(rq.load_device(path)).sampled_name, ["Init error", "0.2%", "0", "", "-1"]
    rows = [f'{row},"{cell}"' for row, cell in zip(NEWEST.splitlines(), cells, strict=True)]
    path.write_text("\n".join(rows), encoding="utf-8")
    chip = Chip(rq.load_device(path))
    assert (chip.preparation_errors, chip.sampled_name) == (VALID, name)
