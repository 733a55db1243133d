"""Dates as people write them."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.snapshots import TIME_NAMES
from enkf_dmd.errors import DataError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]*\.?", re.IGNORECASE)
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]m)?"
_TAIL = rf"(?:[T ,_]+({_CLOCK}\s?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?))?"
_TRIPLE = re.compile(
    rf"(\d{{1,4}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{4}}|\d{{1,2}})\.?{_TAIL}", re.IGNORECASE
)
_MONTHLY = re.compile(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|\d{4}-?Q[1-4]|\d{8}T\d{4,6}Z?")
_WORDED = re.compile(
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}(?:st|nd|rd|th)?[-./ ]*)?[a-z]{3,9}[-./, ]*\d[\w ,:.+/-]*",
    re.IGNORECASE,
)
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_MORE_TIME_NAMES = (
    "dates", "years", "yr", "day", "days", "datum", "zeit", "fecha", "temps", "month", "seconds",
)  # fmt: skip


def names_time(name: str) -> bool:
    """Whether a column's name says that it holds the time."""
    words = re.findall(r"[^\W\d_]+|\d+", name.lower())
    if words[:1] == ["t"]:  # T, T1 and T (K) are temperatures
        return re.fullmatch(r"t(?:[ _]*[\[(_/].*)?", name) is not None and not words[-1].isdigit()
    return bool(words) and words[0] in (*TIME_NAMES, *_MORE_TIME_NAMES)


def looks_like_clock(cell: str) -> bool:
    """Whether a cell is a time of day."""
    return re.fullmatch(_CLOCK, cell, re.IGNORECASE) is not None


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date or a time of day, other than a bare number."""
    worded = _WORDED.fullmatch(cell) and _MONTH_NAME.search(cell)
    return bool(
        _TRIPLE.fullmatch(cell) or _MONTHLY.fullmatch(cell) or worded or looks_like_clock(cell)
    )


def _convert(texts: Sequence[str], pattern: str) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(list(texts), format=pattern, errors="coerce", utc=True)
    return dates.tz_convert(None).to_numpy()


def require_valid(dates: Array, column: Sequence[str], lines: list[int]) -> Array:
    """Return ``dates``, or name the first cell that gave none."""
    for index in np.flatnonzero(np.isnat(dates))[:1]:
        raise DataError(
            f"line {lines[index]}: {column[index]!r} is not a valid date; see --date-order"
        )
    return dates


def _full_years(years: list[int]) -> list[int]:
    """Give two-digit years the centuries that keep them together and end them by 2049."""
    if max(years) > 99:
        return years
    seen = np.unique(years)
    last = int(seen[np.argmax(np.diff(seen, append=seen[0] + 100))])
    return [(2000 if last < 50 else 1900) + year - 100 * (year > last) for year in years]


def _in_order(parts: list[re.Match[str]], order: str) -> Array:
    fields = [dict(zip(order, map(int, part.group(1, 3, 4)), strict=True)) for part in parts]
    years = _full_years([field["y"] for field in fields])
    texts = [
        f"{year:04d}-{field['m']:02d}-{field['d']:02d} {(part[5] or '').replace(',', '.')}".strip()
        for year, field, part in zip(years, fields, parts, strict=True)
    ]
    dates = _convert(texts, "ISO8601")
    if np.isnat(dates).any() and all(field["m"] <= 12 for field in fields):
        return _convert(texts, "mixed")  # AM and PM
    return dates


def _triples(parts: list[re.Match[str]], order: str | None, lines: list[int]) -> Array:
    column = [part[0] for part in parts]
    if len(parts[0][1]) == 4:
        orders = ["ymd"]
    else:
        orders = [order] if order else ["dmy", "mdy"] + ["ymd"] * (len(parts[0][4]) < 4)
    readings = {order: _in_order(parts, order) for order in orders}
    valid = {order: dates for order, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        require_valid(
            min(readings.values(), key=lambda dates: np.isnat(dates).sum()), column, lines
        )
    if len(valid) > 1 and "ymd" in valid:  # a year taken for a day scrambles the order
        steady = {
            o: d
            for o, d in valid.items()
            if abs(np.sign(np.diff(d).astype(float)).sum()) == len(d) - 1
        }
        valid = steady or valid
    first, *others = valid.values()
    for index in np.flatnonzero(np.any([first != other for other in others], axis=0))[:1]:
        raise DataError(
            f"line {lines[index]}: the date {column[index]!r} is ambiguous "
            "(day or month first); give " + " or ".join(f"--date-order {order}" for order in valid)
        )
    return first


def _month_as_number(cell: str) -> str:
    """Rewrite 29-Mar-58, whose century needs the whole column, as day/month/year."""
    found = re.fullmatch(r"(?:(\d\d?)[- ])?([a-z]{3})[a-z]*[- ](\d\d)", cell, re.IGNORECASE)
    if found and found[2].lower() in _MONTHS:
        return f"{found[1] or 1}/{_MONTHS.index(found[2].lower()) + 1}/{found[3]}"
    return cell


def parse_dates(column: Sequence[str], order: str | None, lines: list[int]) -> Array:
    """The (m,) datetime64 values of a column, in UTC where it states zones."""
    rewritten = [_month_as_number(cell) for cell in column]
    order = order if rewritten == list(column) else "dmy"
    parts = [_TRIPLE.fullmatch(cell) for cell in rewritten]
    if all(parts):
        return _triples([part for part in parts if part], order, lines)
    for cell, line in zip(column, lines, strict=True):
        if not looks_like_date(cell):
            raise DataError(f"line {line}: {cell!r} is not a date")
    for part, line in zip(parts, lines, strict=True):
        if part and len(part[1]) < 4:  # parsed alone, its day and month would be a guess
            raise DataError(f"line {line}: {part[0]!r} is not written like the other dates")
    return require_valid(_convert(column, "mixed"), column, lines)


def parse_clock(column: Sequence[str], lines: list[int]) -> Array:
    """Times of day (m,), in seconds."""
    dates = _convert([f"2000-01-01 {cell.replace(',', '.')}" for cell in column], "mixed")
    return (require_valid(dates, column, lines) - np.datetime64("2000-01-01")) / np.timedelta64(
        1, "s"
    )


def compact_dates(numbers: Array, lines: list[int]) -> Array | None:
    """Dates (m,) if the numbers are like 19580329, else None."""
    texts = [f"{number:.0f}" for number in numbers]
    pattern = _COMPACT.get(len(texts[0]))
    if pattern is None or np.any(numbers % 1) or not "1600" <= texts[0][:4] < "2200":
        return None
    dates = _convert(texts, pattern)
    dates = np.where([len(text) == len(texts[0]) for text in texts], dates, np.datetime64("NaT"))
    if np.isnat(dates).mean() > 0.1 or (len(texts[0]) == 6 and np.isnat(dates).any()):
        return None
    return require_valid(dates, texts, lines)
