"""Files that are too large, and folders where a file is needed."""

import json
import zipfile

import numpy as np
import pytest
from made_up import NEWEST, ions, written

import qiskit_robust_qec as rq

READERS = {
    "calibration": (20, rq.load_device),
    "history": (100, lambda path: rq.noise.from_history(path, [0], duration=1e-6)),
    "model": (200, lambda path: rq.noise.from_file(path, "noise_model", qubits=[0])),
    "array": (1000, lambda path: rq.noise.from_file(path, "kraus")),
    "result": (2000, rq.load),
}


def hollow(path, megabytes, start=b"PK\x03\x04"):
    """A file of this size that takes no room. Read, it would be refused as a spreadsheet."""
    with path.open("wb") as file:
        file.write(start)
        file.truncate(int(megabytes * 1e6))
    return path


@pytest.mark.parametrize("kind", READERS)
def test_a_file_over_its_limit_is_refused_by_its_size(tmp_path, kind):
    limit, read = READERS[kind]
    with pytest.raises(rq.TooLargeError, match=f"over the limit of {limit:,} MB"):
        read(hollow(tmp_path / "large", limit + 1))


@pytest.mark.parametrize(
    "line",
    [
        "design --t1 9us --t2 9us --qubits 0-2 --idle 1us --code large --out out",
        "scan --calibration large --idle 1us",
    ],
)
def test_the_command_refuses_large_files(tmp_path, command, line):
    hollow(tmp_path / "large", 21, b"QISKIT")
    assert "over the limit of 20 MB" in command(line, 2)


def test_a_higher_memory_limit_raises_the_size_limits(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "16")
    with pytest.raises(rq.InputError, match="is a spreadsheet"):
        rq.load_device(hollow(tmp_path / "large", 21))


def test_the_files_of_a_history_count_together(tmp_path):
    for day in range(10, 21):
        hollow(tmp_path / f"2026-02-{day}.csv", 19)
    with pytest.raises(rq.TooLargeError, match=r"11 files holds 209\.0 MB"):
        rq.noise.from_history(tmp_path, [0], duration=1e-6)


@pytest.mark.parametrize(
    ("kind", "entry", "limit"),
    [("array", "kraus.npy", 1000), ("result", "x.npy", 2000), ("result", "header.json", 200)],
)
def test_an_archive_counts_as_it_would_unpack(tmp_path, kind, entry, limit):
    with zipfile.ZipFile(path := tmp_path / "small", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in {"header.json", entry}:
            archive.writestr(name, "{}")
        archive.getinfo(entry).file_size = (limit + 1) * 10**6
    with pytest.raises(rq.TooLargeError, match=f"over the limit of {limit:,} MB"):
        READERS[kind][1](path)


def test_a_small_file_cannot_ask_for_endless_pairs(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "0.01")
    content = json.loads(ions())
    content["paradigm"]["qubitCount"] = 120
    with pytest.raises(rq.TooLargeError, match="Coupling all 120 qubits"):
        rq.load_device(written(tmp_path, json.dumps(content)))


def test_a_folder_of_results_stands_for_its_one_result(tmp_path):
    noise = rq.noise.from_relaxation([9e-5, 7e-5], [8e-5, 6e-5], duration=5e-6)
    with pytest.raises(rq.InputError, match=r"neither design\.rqec nor circuits\.rqec"):
        rq.load(tmp_path)
    design = rq.optimize_recovery(noise, ["ZZ"])
    design.save(tmp_path / "design.rqec")
    assert rq.load(tmp_path).fidelity == design.fidelity
    assert np.allclose(rq.optimize_recovery(noise, tmp_path).encoding.data, design.encoding.data)
    design.save(tmp_path / "circuits.rqec")
    with pytest.raises(rq.InputError, match=r"both design\.rqec and circuits\.rqec"):
        rq.load(str(tmp_path))


@pytest.mark.parametrize("kind", ["calibration", "model", "array"])
def test_other_readers_say_which_file_they_need(tmp_path, kind):
    with pytest.raises(rq.InputError, match="is a folder, where a file is needed") as caught:
        READERS[kind][1](tmp_path)
    assert isinstance(caught.value, OSError)


def test_a_folder_within_a_history_is_no_day(tmp_path):
    written(tmp_path, NEWEST, "2026-02-01.csv")
    (tmp_path / "old.json").mkdir()
    assert len(rq.noise.from_history(tmp_path, [0], duration=1e-6)) == 1
