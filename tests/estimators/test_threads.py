"""Large fits share BLAS's threads out among blocks of sensors."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from enkf_dmd import KalmanDMD
from enkf_dmd.core.numerics.threads import in_parallel, sparing_threads

LARGE = 10**9


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def three_threads():
    with threadpool_limits(3, "blas"):
        if blas_threads() != {3}:
            pytest.skip("this BLAS has no threads to set")
        yield


def test_pieces_run_in_other_threads_and_come_back_in_order(three_threads):
    found = list(in_parallel(lambda j: (j, threading.get_ident()), range(20), LARGE))
    assert [j for j, _ in found] == list(range(20))
    assert threading.get_ident() not in {name for _, name in found}


def test_a_user_who_allows_one_thread_gets_one():
    with threadpool_limits(1, "blas"):
        found = set(in_parallel(lambda _: threading.get_ident(), range(5), LARGE))
    assert found == {threading.get_ident()}


def test_an_error_comes_through_and_gives_the_threads_back(three_threads):
    with pytest.raises(FloatingPointError), np.errstate(divide="raise"):
        list(in_parallel(lambda j: np.ones(1) / j, [2, 1, 0, 3], LARGE))
    assert blas_threads() == {3}
    assert set(in_parallel(lambda _: threading.get_ident(), [1], LARGE)) != {threading.get_ident()}


def test_a_small_record_spares_blas_its_threads_but_large_pieces_of_work_get_them(three_threads):
    with sparing_threads(3000):
        assert blas_threads() == {1}
        assert set(in_parallel(lambda _: threading.get_ident(), [1], LARGE)) != {
            threading.get_ident()
        }
    with sparing_threads(LARGE):
        assert blas_threads() == {3}


@pytest.mark.slow
def test_a_fit_does_not_depend_on_the_threads(three_threads):
    rng, times = np.random.default_rng(0), np.arange(100)
    data = rng.normal(size=(25_000, 2)) @ [np.cos(0.4 * times), np.sin(0.4 * times)]
    data += rng.normal(size=data.shape)
    shared = KalmanDMD().fit(data).result
    with threadpool_limits(1, "blas"):
        alone = KalmanDMD().fit(data).result
    for name in ("rates", "rates_std", "modes", "modes_std"):
        np.testing.assert_allclose(getattr(shared, name), getattr(alone, name), 1e-6, 1e-10)
