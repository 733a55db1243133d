"""What a user can say about a file, where it does not say so itself."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from enkf_dmd.errors import DataError

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "layout": ("wide", "long", "transposed", "year-month", "wrapped", "snapshots"),
    "decimal": (".", ","),
    "blank_rows": ("skip", "missing"),
}
_LISTED = 20  # names in one message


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
    missing: str | Sequence[str] | None = None
    blank_rows: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    header_row: int | None = None
    layout: str | None = None
    sheet: str | None = None
    inputs: str | None = None
    errors: str | None = None
    weights: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From the keys of a config or of a call, where a list stands for a flag with commas."""
        found = {x.name: given[x.name] for x in fields(cls) if given.get(x.name) is not None}
        for name in found.keys() - {"dt", "header_row"}:
            values = found[name] if isinstance(found[name], list | tuple) else [found[name]]
            texts = list(map(str, values))
            found[name] = texts if name == "missing" else ",".join(texts)
        for name in (name for name in CHOICES.keys() & found if found[name] not in CHOICES[name]):
            raise DataError(f"{name} takes one of: {' '.join(CHOICES[name])}")
        return cls(**found)


def listing(names: Iterable[object], most: int = _LISTED) -> str:
    """The first few names, and a count of the rest."""
    texts = list(map(str, names))
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def choose(found: Iterable[str], what: str, flag: str) -> str:
    """The only one of ``found``, or an error that lists them."""
    names = list(found)
    if len(names) == 1:
        return names[0]
    if not names:
        raise DataError(f"there is no {what}")
    raise DataError(f"there is more than one {what}; choose with {flag}: {listing(names)}")


def split_names(wanted: str | None, known: Iterable[object]) -> list[str]:
    """The names in a flag's value. A name may itself hold a comma."""
    if not wanted:
        return []
    return [wanted] if wanted in known else [name.strip() for name in wanted.split(",")]
