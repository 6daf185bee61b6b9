import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "quick",
    max_examples=15,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


# Parallel test workers already fill the cores, so Aer and subprocesses get one thread each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Small matrices and parallel test workers both run faster without BLAS threads."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(scope="session")
def measured_data():
    """The folder of third-party measurements, which the project does not ship."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ROBUST_QEC_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs third-party measured data: set ROBUST_QEC_DATA to its folder")
    return folder
