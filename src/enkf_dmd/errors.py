"""The error and the warning that this package raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class DataError(ValueError):
    """The data or the settings cannot be used; the message names the cause."""


class FitWarning(UserWarning):
    """A fit finished, but there is a reason to doubt it."""


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put a file's name before any complaint about its data."""
    try:
        yield
    except DataError as error:
        if str(error).startswith(f"{name}: "):
            raise
        raise DataError(f"{name}: {error}") from error


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise a Ctrl-C as itself. One that comes in compiled code is wrapped in other errors."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__
        if cause:
            raise KeyboardInterrupt from None
        raise
