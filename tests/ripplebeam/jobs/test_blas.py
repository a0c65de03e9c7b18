from threadpoolctl import threadpool_info, threadpool_limits

from ripplebeam.jobs.session import open_session
from ripplebeam.study.loading import load_study


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_study_rounds_as_its_workers_do_and_gives_the_threads_back():
    with threadpool_limits(2, "blas"):
        with open_session("run", load_study("quick"), progress=False):
            assert blas_threads() == {1}
        assert 2 in blas_threads()
