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
