"""Lend BLAS's threads to whole pieces of work, most of which would else run on one core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGE = 2**21  # numbers in all the pieces: less work does not pay for starting threads
_SMALL = 2**19  # values in a record: on its matrices more threads only wait for each other
_MOST = 8  # threads; each holds a piece, and more only wait for the memory or for Python's lock
_lent = threading.Lock()  # BLAS has one setting for the whole process
_held_back: ContextVar[int] = ContextVar("threads", default=0)  # by `sparing_threads`


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  it may bring a library of its own

    return ThreadpoolController().select(user_api="blas")


def _thread_count() -> int:
    return min([_MOST, *([library["num_threads"] for library in _blas().info()] or [1])])


def _one_thread() -> None:
    """Under MKL and OpenMP a limit holds only for the thread that set it."""
    _blas().limit(limits=1)


@contextmanager
def _borrowed(wanted: bool) -> Iterator[int]:
    """Keep BLAS to one thread, and yield how many it had; zero if it is left as it is."""
    if not wanted or (count := _thread_count()) == 1 or not _lent.acquire(blocking=False):
        yield 0
        return
    try:
        with _blas().limit(limits=1):
            yield count
    finally:
        _lent.release()


@contextmanager
def sparing_threads(size: int) -> Iterator[None]:
    """Keep BLAS to one thread while a record of that ``size`` is fitted, if it is small."""
    with _borrowed(size < _SMALL) as count:
        token = _held_back.set(count or _held_back.get())
        try:
            yield
        finally:
            _held_back.reset(token)


def _in_pool(
    function: Callable[[Item], Result], items: Iterable[Item], count: int
) -> Iterator[Result]:
    with ThreadPoolExecutor(count, initializer=_one_thread) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            (context := copy_context()).run(_held_back.set, 0)
            pending.append(pool.submit(context.run, function, item))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], size: int
) -> Iterator[Result]:
    """`map` for ``size`` numbers in all. The items are drawn in this thread, as they are needed."""
    if size < _LARGE:
        yield from map(function, items)
        return
    with _borrowed(not _held_back.get()) as borrowed:
        count = borrowed or _held_back.get()
        yield from _in_pool(function, items, count) if count else map(function, items)
