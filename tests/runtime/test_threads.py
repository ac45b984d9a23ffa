import threading

from threadpoolctl import threadpool_info, threadpool_limits

from drengine.runtime.threads import blas_on_one_thread, for_each


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_reduction_ends():
    with blas_on_one_thread():
        pass
    with threadpool_limits(2, "blas"):
        first, second = blas_on_one_thread(), blas_on_one_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


def test_work_waits_neither_for_other_work_nor_for_its_own_caller():
    is_done, seen = threading.Event(), []
    long = threading.Thread(target=for_each, args=(range(2), lambda _: is_done.wait(60), 2))
    long.start()
    for_each(range(2), lambda one: for_each([one, one + 2], seen.append, 2), 2)
    assert long.is_alive()
    is_done.set()
    long.join()
    assert sorted(seen) == [0, 1, 2, 3]
