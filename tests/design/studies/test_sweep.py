import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qiskit_robust_qec as rq
from qiskit_robust_qec.design.studies import _sweep
from qiskit_robust_qec.support._workers import InProcess

NOISES = [rq.noise.amplitude_damping(gamma, 3) for gamma in np.linspace(0.05, 0.3, 6)]
OPTIONS = {"restarts": 6, "seed": 3}


@pytest.fixture(scope="module")
def expected():
    return [rq.optimize(noise, executor=InProcess(), **OPTIONS) for noise in NOISES]


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


def assert_same(designs, expected):
    assert len(designs) == len(expected)
    for design, other in zip(designs, expected, strict=True):
        assert design.fidelity == pytest.approx(other.fidelity, abs=1e-12)
        np.testing.assert_allclose(design.encoding.data, other.encoding.data, atol=1e-8)


def test_threads_give_the_same_result(expected):
    with ThreadPoolExecutor(2) as pool:
        assert_same([rq.optimize(NOISES[0], executor=pool, **OPTIONS)], expected[:1])
        assert_same(rq.sweep(NOISES[:2], executor=pool, **OPTIONS), expected[:2])


@pytest.mark.slow
def test_a_dask_cluster_finishes_after_a_worker_is_killed(client, expected, tmp_path):
    executor = client.get_executor()
    assert_same([rq.optimize(NOISES[0], executor=executor, **OPTIONS)], expected[:1])
    victim, stored_at_kill = next(iter(client.run(os.getpid).values())), []

    def kill_after_the_first_point():
        deadline = time.time() + 120
        while not list(tmp_path.glob("*.rqec")) and time.time() < deadline:
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        stored_at_kill.append(len(list(tmp_path.glob("*.rqec"))))

    killer = threading.Thread(target=kill_after_the_first_point)
    killer.start()
    designs = rq.sweep(NOISES, executor=executor, store=tmp_path, **OPTIONS)
    killer.join()
    assert 1 <= stored_at_kill[0] < len(NOISES)
    assert_same(designs, expected)


def test_an_interrupted_sweep_resumes(expected, tmp_path, monkeypatch):
    calls, solve = [], _sweep._solve

    def counted(noise, options):
        calls.append(noise)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return solve(noise, options)

    monkeypatch.setattr(_sweep, "_solve", counted)
    with pytest.raises(KeyboardInterrupt):
        rq.sweep(NOISES, store=tmp_path, executor=InProcess(), **OPTIONS)
    assert len(list(tmp_path.iterdir())) == 2
    assert_same(rq.sweep(NOISES, store=tmp_path, executor=InProcess(), **OPTIONS), expected)
    assert len(calls) == 3 + 4


def test_a_store_tells_settings_apart(tmp_path):
    code = rq.codes.repetition(3)
    for options in ({}, {"method": "standard"}, {"target": np.eye(2)[::-1]}, {}):
        (design,) = rq.sweep(NOISES[:1], fixed_code=code, store=tmp_path, **options)
        direct = rq.optimize_recovery(NOISES[0], code, **options)
        np.testing.assert_allclose(design.recovery.data, direct.recovery.data, atol=1e-12)
    assert len(list(tmp_path.iterdir())) == 3


def test_points_that_do_not_converge_are_named():
    with pytest.warns(rq.ConvergenceWarning, match=r"positions \[0\]"):
        rq.sweep(NOISES[:1], time_limit=0, seed=0)


def test_an_unknown_option_is_named():
    with pytest.raises(rq.InputError, match="restart'"):
        rq.sweep(NOISES, restart=3)


SCRIPT = """
import qiskit_robust_qec as rq
from qiskit_robust_qec.support import _workers
_workers._WORTH_PROCESSES = 0
print("started", flush=True)
"""


def test_local_processes_need_no_main_guard(expected, tmp_path):
    script = tmp_path / "script.py"
    call = f"rq.optimize(rq.noise.amplitude_damping(0.05, 3), **{OPTIONS})"
    script.write_text(f"{SCRIPT}print({call}.fidelity)")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["started", str(expected[0].fidelity)], "")


def test_a_sweep_on_local_processes_exits_silently():
    code = "rq.sweep([rq.noise.amplitude_damping(g, 4) for g in (0.1, 0.2)], seed=0)"
    command = [sys.executable, "-c", f"import qiskit_robust_qec as rq; {code}"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stderr == ""


@pytest.mark.slow
def test_a_real_ctrl_c_keeps_the_best_so_far(tmp_path):
    script = tmp_path / "script.py"
    call = "rq.optimize(rq.noise.amplitude_damping(0.05, 4), restarts=10**4, seed=0, progress=True)"
    # A shell that runs the tests in the background has its children ignore the signal.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    script.write_text(f"{listen}{SCRIPT}d = {call}\nprint(d.stop_reason, d.infidelity)")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as process:
        for _ in range(8):  # Each redrawn bar is a line, and stands for a finished start.
            process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        output, errors = process.communicate(timeout=120)
    assert output.split()[1] == "interrupted"
    assert float(output.split()[2]) < 3e-3
    assert "Traceback" not in errors
