"""Long loops report here; the command line listens, and by default nobody does."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, done: int, total: int) -> None:
    """Say how far a task has come."""
    if listener := _listener.get():
        listener(task, done, total)


def track(items: Iterable[Item], task: str, total: int) -> Iterator[Item]:
    """Yield ``items``, and report each."""
    for done, item in enumerate(items):
        report(task, done, total)
        yield item


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the reports made in this block to ``listener``."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
