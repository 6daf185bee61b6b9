import dataclasses
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import random_isometry, random_kraus

import qiskit_robust_qec as rq

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "design_v1.rqec"
NOISE = [rq.noise.amplitude_damping(gamma, 3) for gamma in (0.05, 0.1)]


def assert_equal(left, right):
    for field in dataclasses.fields(left):
        np.testing.assert_equal(getattr(left, field.name), getattr(right, field.name))


def rewritten(tmp_path, header=None, **arrays):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        new.writestr(
            "header.json", json.dumps({**json.loads(old.read("header.json")), **(header or {})})
        )
        for name in old.namelist()[1:]:
            stream = io.BytesIO()
            np.save(stream, arrays.get(name[:-4], 0))
            new.writestr(name, stream.getvalue() if name[:-4] in arrays else old.read(name))
    return tmp_path / "new"


def test_every_field_survives_saving_and_pickling(tmp_path):
    noise = [rq.noise.from_kraus(random_kraus(3, 2, seed)) for seed in range(2)]
    options = {"target": random_isometry(2, 2, 0), "restarts": np.int64(1), "seed": 2**70}
    design = rq.optimize(noise, objective="worst", **options)
    design.save(tmp_path / "design")
    assert_equal(rq.load(tmp_path / "design"), design)
    assert_equal(pickle.loads(pickle.dumps(design)), design)
    assert (design.seed, design.settings["restarts"], len(design.noise_hash)) == (2**70, 1, 64)


def test_a_version_1_file_opens_whole():
    design = rq.load(VERSION_1)
    assert design.evaluate_members(NOISE) == pytest.approx(design.member_fidelities, abs=1e-12)
    assert design.evaluate(NOISE) == pytest.approx(design.fidelity, abs=1e-12)
    assert (design.objective, design.seed, design.converged) == ("worst", 5, True)
    assert design.settings["restarts"] == 4
    np.testing.assert_array_equal(design.target.data, np.diag([1, 1j]))


@given(st.integers(0, 10**6), st.booleans())
def test_damage_is_refused_or_harmless(tmp_path_factory, place, cut):
    content = bytearray(VERSION_1.read_bytes())
    content[place % len(content)] ^= 0x41
    path = tmp_path_factory.mktemp("damaged") / "design"
    path.write_bytes(content[: place % len(content)] if cut else content)
    try:
        loaded = rq.load(path)
    except rq.InputError as error:
        assert str(path) in str(error)
    else:
        assert_equal(loaded, rq.load(VERSION_1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 4}}, "version 4, newer.*Upgrade"),
        ({"header": {"format": "other"}}, "not a qiskit-robust-qec design"),
        ({"header": {"fidelity": "high"}}, "damaged"),
        ({"encoding": np.ones((8, 2))}, "not an isometry"),
        ({"recovery": np.ones((4, 2, 8))}, "not trace preserving"),
        ({"target": np.array([print], object)}, "damaged"),
    ],
)
def test_bad_files_are_refused(tmp_path, changes, message):
    with pytest.raises(rq.InputError, match=message):
        rq.load(rewritten(tmp_path, **changes))


def test_an_oversized_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "0.001")
    with pytest.raises(rq.TooLargeError, match="Loading"):
        rq.load(rewritten(tmp_path, history=np.zeros(10**5)))


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_interrupted_save_leaves_the_earlier_file_whole(tmp_path, monkeypatch, step):
    path = tmp_path / "design"
    path.write_bytes(VERSION_1.read_bytes())

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        rq.optimize_recovery(NOISE, rq.codes.repetition(3)).save(path)
    assert path.read_bytes() == VERSION_1.read_bytes()
    assert list(tmp_path.iterdir()) == [path]
