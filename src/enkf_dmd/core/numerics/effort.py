"""Bound a search by counted work. A clock would give another answer on every machine.

Work is estimated from the sizes of the matrices. A unit is about one multiplication and addition
in a plain loop, and `BILLION` of them take about a second.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from enkf_dmd import progress

BILLION = 1e9
FULL = 25 * BILLION  # the most that one search may do on a record of ordinary size
_lock = threading.Lock()


@dataclass
class Budget:
    """The work that a search may do, and has done.

    A search that has a ``rival`` penalised cost to beat gets all of ``most`` once it is below that.
    Until then it gets its ``opening``: twice that if it is ``near``, and a third if it is ``far``.
    """

    most: float
    opening: float = np.inf
    rival: float = np.inf
    near: float = 0.0
    far: float = np.inf
    best: float = np.inf
    spent: int = 0

    @property
    def is_spent(self) -> bool:
        """Whether the search has to stop."""
        if self.best < self.rival or self.rival == np.inf:
            return self.spent > self.most
        behind = self.best - self.rival
        share = 2 if behind < self.near else 1 / 3 if self.far < behind < np.inf else 1
        return self.spent > min(share * self.opening, self.most)


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def within(budget: Budget) -> Iterator[Budget]:
    """Count the work of this block against the ``budget``."""
    token = _budget.set(budget)
    try:
        yield budget
    finally:
        _budget.reset(token)


def spend(work: float) -> None:
    """Count some work. Whole numbers add up the same in any order of the threads."""
    progress.tick()
    if budget := _budget.get():
        with _lock:
            budget.spent += int(work)


def reached(cost: float) -> None:
    """Say that the search has a model of that penalised cost."""
    if budget := _budget.get():
        budget.best = min(budget.best, cost)


def spent() -> int:
    """The work so far."""
    return budget.spent if (budget := _budget.get()) else 0


def is_spent() -> bool:
    """Whether the search has to stop."""
    return bool((budget := _budget.get()) and budget.is_spent)
