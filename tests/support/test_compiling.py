import numpy as np
import pytest

from qiskit_robust_qec.support._compiling import compiled


@pytest.mark.parametrize("fault", ["no file", "nbi", "nbc"])
def test_compiling_survives_a_cache_that_cannot_be_used(fault, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    source, names = tmp_path / "doubling.py", {"__name__": "reference"}
    text = "def double(values): values[0] *= 2"
    if fault != "no file":
        source.write_text(text)
    exec(compile(text, source, "exec"), names)
    values = np.ones(1)
    compiled(names["double"])(values)
    damaged = list(tmp_path.rglob(f"*.{fault}"))
    assert len(damaged) == (fault != "no file")
    for path in damaged:
        path.write_bytes(path.read_bytes()[:20])
    for _ in range(2):
        compiled(names["double"])(values)
    assert values[0] == 8
    assert all(path.stat().st_size > 20 for path in damaged)
