"""The record of the models that a fit has compared."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import isfinite, nan
from typing import NamedTuple

from enkf_dmd import progress

SEARCH, CHOICE = "search", "choice"


class Step(NamedTuple):
    """One model that was weighed. Criteria compare only within a stage; NaN if it had no chance."""

    stage: str
    change: str
    terms: str
    criterion: float
    kept: bool


_steps: ContextVar[list[Step] | None] = ContextVar("steps", default=None)


@contextmanager
def recording() -> Iterator[list[Step]]:
    """Collect the steps of this block."""
    token = _steps.set(steps := list[Step]())
    try:
        yield steps
    finally:
        _steps.reset(token)


def record(*steps: Step) -> None:
    """Add to the present record, if there is one."""
    progress.tick(len(steps))
    if (own := _steps.get()) is not None:
        own.extend(x if isfinite(x.criterion) else x._replace(criterion=nan) for x in steps)
