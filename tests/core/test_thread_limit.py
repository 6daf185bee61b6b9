"""The limit on BLAS threads, which is shared by the whole process."""

from qiskit_robust_qec.core._threads import _controller, one_thread


def test_tasks_that_overlap_on_threads_restore_the_users_setting():
    def counts():
        return {library["num_threads"] for library in _controller().info()}

    with _controller().limit(limits=2):
        before = counts()
        first = one_thread()
        first.__enter__()
        with one_thread():
            first.__exit__(None, None, None)
            during = counts()
        assert during <= {1}
        assert counts() == before
