"""What a user can say about a file, where it does not say so itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from enkf_dmd.errors import DataError

Note = Callable[[str], None]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of the command line and a key of a dataset in the config."""

    variable: str | None = None
    time: str | None = None
    dt: float | None = None
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    missing: str | None = None
    blank_rows: str | None = None


def choose(found: Iterable[str], what: str, flag: str) -> str:
    """The only one of ``found``, or an error that lists them."""
    names = list(found)
    if len(names) == 1:
        return names[0]
    if not names:
        raise DataError(f"there is no {what}")
    raise DataError(f"there is more than one {what}; choose with {flag}: {', '.join(names)}")
