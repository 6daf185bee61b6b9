"""The manual's comparison with real devices."""

from pathlib import Path

import pytest

from benchmarks import hardware
from benchmarks.output import print_table


@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
def test_the_manual_shows_what_the_data_give(measured_data):
    table = print_table([hardware.HEAD, *hardware.comparison(measured_data / "hardware")])
    assert table in (Path(__file__).parents[1] / "docs" / "noise-model.md").read_text("utf-8")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SystemExit, match="marrakesh_ramsey_q2"):
        hardware.comparison(tmp_path)
