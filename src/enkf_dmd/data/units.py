"""Lengths of time as people write them."""

import datetime as dt
import re
from numbers import Real
from typing import Any

import numpy as np

from enkf_dmd.data.time_axis import TimeAxis
from enkf_dmd.errors import DataError

_SECONDS = {
    1e-6: ("us", "µs", "microsecond"),
    1e-3: ("ms", "millisecond"),
    1: ("s", "sec", "second"),
    60: ("min", "minute"),
    3600: ("h", "hr", "hour"),
    86400: ("d", "day"),
    604800: ("w", "week"),
    31557600: ("y", "yr", "year"),
}
_TEXT = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([^\W\d]*)\s*", re.IGNORECASE)

Length = float | str  # in the data's unit, or a text with a unit of its own


def seconds_in(unit: str) -> float | None:
    """The length of a unit, if it is one of time."""
    names = {unit.lower(), unit.lower().removesuffix("s")}
    found = [length for length, spellings in _SECONDS.items() if names & {*spellings}]
    return found[0] if found else None


def as_length(value: Any, name: str, zero: bool = False) -> Length:
    """A number, timedelta or text, in a form that a saved fit can hold."""
    if isinstance(value, np.timedelta64):
        value = f"{value / np.timedelta64(1, 's')}s"
    elif isinstance(value, dt.timedelta):
        value = f"{value.total_seconds()}s"
    found = _TEXT.fullmatch(value) if isinstance(value, str) else None
    try:
        number = float(found[1] if found else value if isinstance(value, Real) else "nan")
    except ValueError:
        number = np.nan
    if (
        not np.isfinite(number)
        or not (number or zero)
        or (found and found[2] and not seconds_in(found[2]))
    ):
        raise DataError(
            f"{name} takes lengths of time such as 24, '12.42h' or a timedelta, not {value!r}; "
            "the units are ms, s, min, h, d, w and y"
        )
    return value.strip() if found and found[2] else number


def in_unit_of(axis: TimeAxis, length: Length) -> float:
    """The length as a number on that axis."""
    if not isinstance(length, str):
        return length
    if not (ours := seconds_in(axis.short_unit)):
        raise DataError(f"the times have no known unit, so give {length!r} as a plain number")
    found = _TEXT.fullmatch(length)
    assert found is not None
    return float(found[1]) * (seconds_in(found[2]) or 1) / ours
