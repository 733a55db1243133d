"""Times of day and elapsed times, midnight, and the change to summer time."""

import re
import zoneinfo
from collections.abc import Callable

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError

Where = Callable[[int], str]  # from a row's place to words such as "line 7"

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]m)?\s?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
_FIELDS = re.compile(
    r"^(?:(\d+) days?,? ?)?(\d+):([0-5]?\d)(?::([0-6]?\d))?(?:[.,](\d+))?\s?(?:([ap])m)?"
    r"\s?(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DAY = 86400.0
_HOUR = np.timedelta64(1, "h")
_RULES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


def looks_like_clock(cell: str) -> bool:
    """Whether a cell is a time of day, or an elapsed time with colons."""
    return _FIELDS.match(cell) is not None


def parse_clock(cells: pd.Series, where: Where) -> Array:
    """Seconds (m,) since midnight, in UTC if a cell states its offset."""
    places, distinct = pd.factorize(cells)
    fields = pd.Series(distinct, dtype=object).str.extract(_FIELDS)
    for row in np.flatnonzero(fields[1].isna().to_numpy()[places])[:1]:
        raise DataError(f"{where(row)}: {cells.iloc[row]!r} is not a time of day")
    days, hours, minutes, seconds, ahead, ahead_minutes = (
        fields[place].astype(float).fillna(0).to_numpy() for place in (0, 1, 2, 3, 7, 8)
    )
    half = fields[5].fillna("").str.lower()
    hours = np.where(half != "", hours % 12 + 12 * (half == "p"), hours)
    total = 3600 * hours + 60 * minutes + seconds
    total = np.where(fields[3].isna() & fields[4].notna(), total / 60, total)  # 12:34.5
    total += ("0." + fields[4].fillna("0")).astype(float).to_numpy() + _DAY * days
    return (total - np.where(fields[6] == "-", -60, 60) * (60 * ahead + ahead_minutes))[places]


def as_durations(seconds: Array) -> Array:
    """Seconds (m,) as timedelta64."""
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def past_midnight(seconds: Array) -> Array:
    """Let a clock that runs steadily up or down count on where it passes midnight."""
    steps = np.diff(seconds)
    sense = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    wraps = sense * steps < 0
    if seconds.max() > _DAY or np.any(np.abs(steps[wraps]) < _DAY / 2):
        return seconds
    return seconds + sense * _DAY * np.append(0, np.cumsum(wraps))


def require_zone(zone: str) -> str:
    """The zone, if it is known."""
    try:
        return str(zoneinfo.ZoneInfo(zone))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise DataError(f"--time-zone takes a name such as Europe/Berlin, not {zone!r}") from None


def _localised(local: Array, zone: str) -> Array:
    order = slice(None, None, 1 if local[0] <= local[-1] else -1)
    rising = local[order]
    # The hour that comes twice is summer time until the clock steps back.
    first_pass = np.append(True, rising[1:] > np.maximum.accumulate(rising)[:-1])
    zoned = pd.DatetimeIndex(rising).tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
    return zoned.tz_convert(None).to_numpy()[order]


def in_utc(local: Array, zone: str) -> Array:
    """Convert (m,) readings of a wall clock, in the order that they were taken."""
    times = _localised(local, zone)
    for row in np.flatnonzero(np.isnat(times))[:1]:
        raise DataError(f"clocks in {zone} skip {pd.Timestamp(local[row])}; see --time-zone")
    return times


def refuse_summer_time(local: Array) -> None:
    """Raise if (m,) times skip or repeat an hour just where some country's clocks do."""
    steps = np.diff(local)
    usual = np.median(steps) if len(steps) > 2 else _HOUR * 2
    for row in np.flatnonzero(np.abs(steps - usual) == _HOUR)[:50] if abs(usual) <= _HOUR else ():
        reach = int(_HOUR / max(abs(usual), np.timedelta64(1, "s"))) + 2
        nearby = local[max(row - reach, 0) : row + reach + 1]
        if any(np.all(np.diff(_localised(nearby, zone)) == usual) for zone in _RULES):
            raise DataError(
                f"the clock changes by an hour after {pd.Timestamp(local[row])}, as for summer "
                "time; give a --time-zone such as Europe/Berlin, or UTC if it does not"
            )
