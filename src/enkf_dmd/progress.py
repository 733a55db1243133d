"""Long work reports here, and a line on a terminal or in Jupyter shows how far it has come."""

import os
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from enkf_dmd.errors import interruptible

Item = TypeVar("Item")

VARIABLE = "ENKF_DMD_PROGRESS"
_PATIENCE = 1.0  # seconds: shorter work shows nothing
_BAR, _LINE = "{desc}: {percentage:3.0f}%|{bar}|", "{desc}"

_wanted: bool | None = None


def show_progress(show: bool | None) -> None:
    """Choose whether a fit that takes more than a second shows its progress.

    Parameters
    ----------
    show : bool or None
        None restores the default, which is to show it on a terminal and in Jupyter, unless the
        environment variable ``ENKF_DMD_PROGRESS`` is 0.
    """
    global _wanted
    _wanted = show


def _is_wanted() -> bool:
    if _wanted is not None:
        return _wanted
    if setting := os.environ.get(VARIABLE):
        return setting != "0"
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    return in_jupyter or bool(sys.stderr and not sys.stderr.closed and sys.stderr.isatty())


class _Display:
    """A search does not know how long it will take, so it shows a count, and not a share."""

    def __init__(self) -> None:
        self.task, self.done, self.total, self.tried = "fitting", 0, 0, 0
        self._start, self._bar = time.monotonic(), None
        self._next = self._start + _PATIENCE

    def draw(self) -> None:
        if (now := time.monotonic()) < self._next:
            return
        self._next = now + _PATIENCE / 5
        bar: Any = self._bar
        if bar is None:
            from tqdm import tqdm

            # Left to itself, tqdm draws nothing on a terminal that does not state its size.
            columns, rows = shutil.get_terminal_size()
            size = {"ncols": min(columns, 80) - 1, "nrows": rows}
            bar = self._bar = tqdm(leave=False, bar_format=_LINE, total=1, **size)
        tried = f", {self.tried} models tried" * (self.tried > 1)
        bar.desc, bar.n, bar.total = self.task + tried, self.done, self.total or 1
        bar.bar_format = f"{_BAR if self.total else _LINE} [{now - self._start:.0f} s]"
        bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


def report(task: str, done: int = 0, total: int = 0) -> None:
    """Say what is being done and, if its ``total`` is known, how much of it."""
    if display := _display.get():
        display.task, display.done, display.total = task, done, total
        display.draw()


def tick(tried: int = 0) -> None:
    """Say that the work goes on, and how many more models it has tried."""
    if display := _display.get():
        display.tried += tried
        display.draw()


def track(items: Iterable[Item], task: str, total: int = 0) -> Iterator[Item]:
    """Yield ``items``, and report each."""
    for done, item in enumerate(items):
        report(task, done, total)
        yield item


@contextmanager
def shown() -> Iterator[None]:
    """Show the reports that are made in this block, or in a function that it decorates."""
    with interruptible():
        if _display.get() or not _is_wanted():
            yield
            return
        token = _display.set(display := _Display())
        try:
            yield
        finally:
            _display.reset(token)
            display.close()
