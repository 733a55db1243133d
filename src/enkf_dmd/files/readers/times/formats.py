"""Times in a stated format, and dates or clocks that are written as plain numbers."""

import re
import warnings

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.times.clocks import Where, as_durations, past_midnight
from enkf_dmd.files.readers.times.spacing import regular_steps

PLAIN, SERIAL = "number", "spreadsheet"
EPOCHS = {"unix-s": 1.0, "unix-ms": 1e-3, "unix-us": 1e-6, "unix-ns": 1e-9}
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DISGUISES = ("%y%m%d", "%H%M%S", "%H%M", "%Y%j", "%y%j", "%Y.%m", "%y%m%d%H", "%y%m%d%H%M")
_RECENT = (6e8, 2.5e9)  # seconds since 1970: the years 1989 to 2049
_TRIED = 5000  # times


def convert(texts: pd.Series, pattern: str) -> Array:
    """Dates (m,), in UTC where a zone is stated, and NaT where the pattern does not fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True, cache=False)
    return pd.DatetimeIndex(dates).tz_convert(None).to_numpy()


def require_valid(dates: Array, cells: pd.Series, where: Where, hint: str) -> Array:
    """Return ``dates``, or name the first cell that gave none."""
    for row in np.flatnonzero(np.isnat(dates))[:1]:
        raise DataError(f"{where(row)}: {str(cells.iloc[row])!r} is not a valid date; see {hint}")
    return dates


def is_clock_format(pattern: str) -> bool:
    """Whether a pattern gives only a time of day."""
    return "%" in pattern and not re.search("%[yYmdjbBxcFDG]", pattern)


def _width(pattern: str) -> int:
    return len(pattern.replace("%Y", "....").replace("%j", "..."))


def _digits(numbers: Array, pattern: str) -> pd.Series:
    """Numbers as the pattern would write them, with the zeros that a number drops."""
    places = _width(pattern.partition(".")[2])
    if not places and not np.any(numbers % 1):
        return pd.Series(numbers.astype(np.int64)).astype(str).str.zfill(_width(pattern))
    places = 6 if pattern.endswith("%f") else places or 6
    return pd.Series([f"{number:.{places}f}".zfill(_width(pattern)) for number in numbers])


def _by_pattern(cells: pd.Series, pattern: str) -> Array:
    if cells.dtype.kind in "iuf":
        cells = _digits(cells.to_numpy(), pattern)
    dates = convert(cells, pattern)
    if "%H" in pattern and np.isnat(dates).any():  # 24:00 ends a day
        late = convert(cells, pattern.replace("%H", "24")) + np.timedelta64(1, "D")
        dates = np.where(np.isnat(dates), late, dates)
    return dates


def _seconds_of_day(dates: Array) -> Array:
    return (dates - np.datetime64("1900-01-01")) / np.timedelta64(1, "s")


def in_format(cells: pd.Series, pattern: str, where: Where) -> Array:
    """Dates (m,) by a strptime pattern or an epoch's name; seconds if it is only a clock."""
    if pattern in (PLAIN, SERIAL, *EPOCHS):
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        seconds = numbers * (86400 if pattern == SERIAL else EPOCHS.get(pattern, 0))
        for row in np.flatnonzero(~(np.abs(seconds) < 1e11))[:1]:
            raise DataError(f"{where(row)}: {cells.iloc[row]} does not fit --time-format {pattern}")
        if pattern == SERIAL:  # a spreadsheet keeps milliseconds at most
            return np.datetime64("1899-12-30") + as_durations(seconds.round(3))
        return numbers if pattern == PLAIN else np.datetime64("1970-01-01") + as_durations(seconds)
    try:
        dates = _by_pattern(cells, pattern) if "%" in pattern else None
    except (ValueError, re.error):
        dates = None
    if dates is None:
        raise DataError(
            f"--time-format takes a strptime pattern, {', '.join(EPOCHS)}, {SERIAL} or {PLAIN}, "
            f"not {pattern!r}"
        )
    require_valid(dates, cells, where, f"--time-format {pattern}")
    return _seconds_of_day(dates) if is_clock_format(pattern) else dates


def compact_format(numbers: Array) -> str | None:
    """The pattern of numbers like 19580329."""
    numbers = numbers[numbers == numbers][:_TRIED]
    first = f"{numbers[0]:.0f}" if len(numbers) else ""
    pattern = _COMPACT.get(len(first))
    if pattern is None or np.any(numbers % 1) or not "1600" <= first[:4] < "2200":
        return None
    invalid = np.isnat(_by_pattern(pd.Series(numbers), pattern)).mean()
    return pattern if invalid <= 0.1 * (len(first) > 6) else None


def hidden_format(numbers: Array) -> str:
    """The pattern under which (m,) numbers step evenly where as numbers they jump."""
    if pattern := compact_format(numbers):
        return pattern
    numbers = numbers[:_TRIED]
    plain = regular_steps(numbers)
    if plain.all() or numbers.min() < 0 or numbers.max() >= 1e10:
        return PLAIN
    healing = {}
    for pattern in _DISGUISES:
        texts = _digits(numbers, pattern)
        if np.any(texts.str.len() != _width(pattern)) or np.any(texts.astype(float) != numbers):
            continue
        if np.isnat(times := _by_pattern(texts, pattern)).any():
            continue
        times = past_midnight(_seconds_of_day(times)) if is_clock_format(pattern) else times
        if np.any((regular := regular_steps(times)) & ~plain):
            healing[pattern] = regular.mean() > 0.95 and not np.any(plain & ~regular)
    if list(healing.values()) == [True] or not healing:
        return next(iter(healing), PLAIN)
    flags = " or ".join(f"--time-format {pattern}" for pattern in (*healing, PLAIN))
    raise DataError(f"times such as {numbers[-1]:.12g} may be dates or clock times; give {flags}")


def are_serial_dates(numbers: Array) -> bool:
    """Whether (m,) numbers are a spreadsheet's count of days, between 1927 and 2064."""
    return bool(1e4 < numbers.min() <= numbers.max() < 6e4)


def epoch_name(numbers: Array) -> str | None:
    """The `EPOCHS` key under which (m,) numbers are recent dates."""
    for name, length in EPOCHS.items():
        if _RECENT[0] < numbers.min() * length <= numbers.max() * length < _RECENT[1]:
            return name
    return None
