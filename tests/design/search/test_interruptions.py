"""Nothing is lost, and nothing hangs."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import loky
import pytest

import qiskit_robust_qec as rq
from qiskit_robust_qec.design.search import _joint_search, _optima
from qiskit_robust_qec.support._workers import InProcess

NOISE = rq.noise.amplitude_damping(0.05, 3)


def test_a_killed_worker_costs_nothing():
    class Doomed(loky.ProcessPoolExecutor):
        submitted = 0

        def submit(self, *task):
            self.submitted += 1
            if self.submitted == 3:
                return super().submit(lambda: os.kill(os.getpid(), signal.SIGKILL))
            return super().submit(*task)

    with Doomed(1) as pool, pytest.warns(RuntimeWarning, match="worker process was killed"):
        design = rq.optimize(NOISE, restarts=6, seed=0, executor=pool)
    expected = rq.optimize(NOISE, restarts=6, seed=0, executor=InProcess())
    assert design.fidelity == pytest.approx(expected.fidelity, abs=1e-12)


def test_millions_of_restarts_are_drawn_as_they_are_needed(monkeypatch):
    drawn, fresh, generations = [], _joint_search.fresh, []

    def second_generation_is_late(search):
        generations.append(search)
        if len(generations) == 2:
            raise _optima.TimeUp

    monkeypatch.setattr(_joint_search, "fresh", lambda *a, **k: drawn.append(1) or fresh(*a, **k))
    monkeypatch.setattr(_optima.OptimaPool, "_raise_if_late", second_generation_is_late)
    with pytest.warns(rq.ConvergenceWarning, match="time limit"):
        design = rq.optimize(NOISE, restarts=10**7, seed=0, executor=InProcess())
    assert len(drawn) == 128
    assert design.infidelity == pytest.approx(1.267447e-2, rel=1e-3)


def test_an_error_leaves_nothing_queued_in_a_users_pool(tmp_path, monkeypatch):
    release, futures = threading.Event(), []

    class Held(ThreadPoolExecutor):
        def submit(self, function, task):
            wait = release.wait if futures else lambda: None
            futures.append(super().submit(lambda: (wait(), function(task))[1]))
            return futures[-1]

    def full_disk(*_):
        raise OSError("The disk is full.")

    monkeypatch.setattr(rq.Design, "save", full_disk)
    noises = [rq.noise.amplitude_damping(k / 100, 3) for k in range(1, 9)]
    with Held(1) as pool:
        with pytest.raises(OSError) as caught:  # This keeps the call's frames alive.
            rq.sweep(noises, fixed_code=rq.codes.repetition(3), store=tmp_path, executor=pool)
        cancelled = sum(future.cancelled() for future in futures)
        release.set()
    assert (cancelled >= 6, "full" in str(caught.value)) == (True, True)
