"""Lend BLAS's threads to whole pieces of work, most of which would else run on one core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGE = 2**21  # numbers in all the pieces: less work does not pay for starting threads
_MOST = 8  # threads; each holds a piece, and more only wait for the memory or for Python's lock
_lent = threading.Lock()  # BLAS has one setting for the whole process


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _thread_count() -> int:
    return min([_MOST, *([library["num_threads"] for library in _blas().info()] or [1])])


def _one_thread() -> None:
    """Under MKL and OpenMP a limit holds only for the thread that set it."""
    _blas().limit(limits=1)


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], size: int
) -> Iterator[Result]:
    """`map` for ``size`` numbers in all. The items are drawn in this thread, as they are needed."""
    count = 1 if size < _LARGE else _thread_count()
    if count == 1 or not _lent.acquire(blocking=False):
        yield from map(function, items)
        return
    try:
        with _blas().limit(limits=1), ThreadPoolExecutor(count, initializer=_one_thread) as pool:
            pending: deque[Future[Result]] = deque()
            for item in items:
                pending.append(pool.submit(copy_context().run, function, item))
                if len(pending) > count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        _lent.release()
