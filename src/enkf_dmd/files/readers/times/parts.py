"""A time that is spread over several columns."""

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.files.readers.times.clocks import Where
from enkf_dmd.files.readers.times.dates import calendar_days
from enkf_dmd.files.readers.times.formats import require_valid

RANGES = {
    "year": (0, 9999), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31),
    "day of year": (1, 367), "hour": (0, 24), "hhmm": (0, 2400), "hhmmss": (0, 240000),
    "minute": (0, 60), "second": (0, 61),
}  # fmt: skip
# Which parts may refine each.
FINER = {
    "year": ("month", "day of year", "week", "quarter"),
    "month": ("day",),
    **dict.fromkeys(("date", "day", "day of year"), ("clock", "hour", "hhmm", "hhmmss")),
    "hour": ("minute",),
    **dict.fromkeys(("minute", "hhmm"), ("second",)),
}
_FRACTIONAL = ("day of year", "hour", "second")


def can_be(part: str, values: Array) -> bool:
    """Whether (m,) numbers are possible values of that part of a time."""
    low, high = RANGES[part]
    if not low <= np.min(values) <= np.max(values) <= high:
        return False
    sexagesimal = not part.startswith("hh") or np.all(values % 100 < 60)
    return bool(sexagesimal and (part in _FRACTIONAL or not np.any(values % 1)))


def seconds_of(parts: dict[str, Array]) -> Array | None:
    """The time of day (m,) that the parts give, if any do."""
    lengths = {"clock": 1, "hour": 3600, "minute": 60, "second": 1}
    terms = [parts[part] * float(length) for part, length in lengths.items() if part in parts]
    for part, factor in (("hhmm", 100.0), ("hhmmss", 1.0)):
        if part in parts:
            digits = parts[part] * factor
            terms.append(digits // 10000 * 3600 + digits // 100 % 100 * 60 + digits % 100)
    return np.sum(terms, axis=0) if terms else None


def days_of(parts: dict[str, Array], where: Where) -> Array:
    """Dates (m,) from a year, with its month and day, day of year, ISO week or quarter."""
    ones = np.ones(len(parts["year"]), int)
    months = parts.get("month", 3 * parts.get("quarter", ones) - 2)
    dates = calendar_days(parts["year"], months, parts.get("day", ones))
    if "day of year" in parts:
        dates = dates + np.round((parts["day of year"] - 1) * 86400).astype("timedelta64[s]")
    if "week" in parts:
        monday = np.busday_offset(dates.astype("datetime64[D]") + 3, 0, "backward", "Mon")
        dates = (monday + 7 * (parts["week"].astype(int) - 1)).astype("datetime64[us]")
    if np.isnat(dates).any():
        shown = pd.DataFrame(parts).map("{:g}".format).agg(" ".join, axis=1)
        require_valid(dates, shown, where, "--time")
    return dates
