"""Dates as people write them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.times.clocks import (
    CLOCK,
    Where,
    as_durations,
    looks_like_clock,
    parse_clock,
)
from enkf_dmd.files.readers.times.formats import convert, require_valid
from enkf_dmd.files.readers.times.spacing import sparseness

_MONTHS = (
    "jan ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin", "jul juil",
    "aug aoû ago", "sep", "oct okt", "nov", "dec dez déc dic",
)  # fmt: skip
_ENGLISH = re.compile(rf"(?<![a-z])({'|'.join(names[:3] for names in _MONTHS)})", re.IGNORECASE)
_TRIPLE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})\.?")
INTERVAL = re.compile(r"^(.{6,}?)(?: (?:-|–|to) |(?<=[\dZ])/(?=\d{4}-))(.{4,})$")
_TAIL = re.compile(rf"[T ,_]+{CLOCK}$", re.IGNORECASE)
_MONTHLY = re.compile(r"\d{4}[-/M]\d\d?|\d\d?[-/]\d{4}|\d{4}[- ]?Q[1-4]|\d{8}T\d{4,6}Z?")
_WORDED = re.compile(
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}(?:st|nd|rd|th)?[-./ ]*)?[a-z]{3,9}[-./, ]*\d[\w ,:.+/-]*"
    r"|\d{4}[-./ ][a-z]{3,9}",
    re.IGNORECASE,
)
_EVEN, _CLEARLY_WORSE = 1.5, 3  # of `sparseness`


def month_number(name: str) -> int | None:
    """The month that a word names, in English, German, French or Spanish."""
    word = name.lower().rstrip(".")
    found = [n for n, starts in enumerate(_MONTHS, 1) if word.startswith(tuple(starts.split()))]
    return found[0] if found and word.isalpha() and len(word) <= 10 else None


def is_interval(cell: str) -> bool:
    """Whether a cell runs from one date to another, or to a time of day."""
    parts = INTERVAL.fullmatch(cell)
    ends = parts and (looks_like_date(parts[2]) or re.fullmatch(r"\d\d?:[\d:]+", parts[2]))
    return bool(parts and ends and looks_like_date(parts[1]))


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date or a time of day, other than a bare number."""
    day = _TAIL.sub("", cell)
    worded = _WORDED.fullmatch(cell) and _ENGLISH.search(cell)
    compact = day != cell and re.fullmatch(r"\d{8}", day)
    return bool(
        _TRIPLE.fullmatch(day)
        or _MONTHLY.fullmatch(cell)
        or worded
        or compact
        or looks_like_clock(cell)
    )


def states_zone(cell: str) -> bool:
    """Whether a date says how it stands to UTC."""
    return re.search(r":\d\d[\d.,]*\s?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", cell) is not None


def full_years(years: Array) -> Array:
    """Give two-digit years the centuries that keep them together and end them by 2049."""
    if years.max() > 99:
        return years
    seen = np.unique(years)
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    return (2000 if last < 50 else 1900) + years - 100 * (years > last)


def calendar_days(years: Array, months: Array, days: Array) -> Array:
    """Dates (m,), with NaT for any that do not exist."""
    starts = (12 * (full_years(years) - 1970) + months - 1).astype(int).astype("datetime64[M]")
    dates = starts.astype("datetime64[D]") + (days - 1).astype(int)
    valid = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == starts)
    return np.where(valid, dates, np.datetime64("NaT", "D")).astype("datetime64[us]")


def _month_as_number(cell: str) -> str:
    """Rewrite 29-Mar-58, whose century needs the whole column, as day/month/year."""
    found = re.fullmatch(r"(?:(\d\d?)[- ])?([a-z]{3,9})[- ](\d\d)", cell, re.IGNORECASE)
    month = found and month_number(found[2])
    return f"{found[1] or 1}/{month}/{found[3]}" if found and month else cell


def _likeliest(valid: dict[str, Array]) -> dict[str, Array]:
    """The readings that the order and the spacing of the times leave."""
    if "ymd" in valid:  # a year taken for a day scrambles the order
        signs = {order: np.sign(np.diff(d).astype(float)) for order, d in valid.items()}
        valid = {
            o: valid[o] for o, s in signs.items() if s.min(initial=0) * s.max(initial=0) >= 0
        } or valid
    merits = {order: sparseness(dates) for order, dates in valid.items()}
    if (best := min(merits.values())) > _EVEN:
        return valid
    return {order: valid[order] for order in valid if merits[order] < _CLEARLY_WORSE * max(best, 1)}


def _one_reading(readings: dict[str, Array], cells: pd.Series, where: Where) -> str:
    valid = {order: dates for order, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        closest = min(readings.values(), key=lambda dates: np.isnat(dates).sum())
        require_valid(closest, cells, where, "the file, as no order of day and month fits")
    valid = _likeliest(valid) if len(valid) > 1 else valid
    first, *others = valid.values()
    for row in np.flatnonzero(np.any([first != other for other in others], axis=0))[:1]:
        raise DataError(
            f"{where(row)}: the date {cells.iloc[row]!r} is ambiguous (day or month first); give "
            + " or ".join(f"--date-order {order}" for order in valid)
        )
    return next(iter(valid))


def _readings(days: Sequence[str], account: Account) -> dict[str, Array]:
    """The distinct days under each order that they may be in; empty unless all are triples."""
    rewritten = [_month_as_number(day) for day in days]
    parts = [part for day in rewritten if (part := _TRIPLE.fullmatch(day))]
    if len(parts) < len(days):
        return {}
    if len(parts[0][1]) == 4 or rewritten != list(days):
        orders = ["ymd" if len(parts[0][1]) == 4 else "dmy"]
    elif order := account.settled("date_order"):
        orders = [order]
    else:
        orders = ["dmy", "mdy"] + ["ymd"] * (len(parts[0][4]) < 4)
    fields = np.array([part.group(1, 3, 4) for part in parts], int).T
    return {order: calendar_days(*(fields[order.index(key)] for key in "ymd")) for order in orders}


def _worded(days: Sequence[str]) -> Array:
    """NaT stands also for a triple among other forms, whose order would be a guess."""
    kept = [day if looks_like_date(day) or day.isdigit() else "" for day in days]
    kept = ["" if (part := _TRIPLE.fullmatch(day)) and len(part[1]) < 4 else day for day in kept]
    return convert(pd.Series([re.sub(r"(?<=^\d{4})(M| (?=Q))", "-", day) for day in kept]), "mixed")


def parse_dates(
    cells: pd.Series, account: Account, where: Where, later: Array | None = None
) -> Array:
    """Dates (m,), in UTC where they state zones, and ``later`` (m,) by that many seconds."""
    offsets = as_durations(np.zeros(1) if later is None else later)
    if re.match(r"\d{4}-\d\d-\d\d", cells.iloc[0]):
        dates = convert(cells, "ISO8601")
        if not np.isnat(dates).any():
            return dates if later is None else dates + offsets
    days = cells.str.replace("(?i)" + _TAIL.pattern, "", regex=True)
    if (timed := (days != cells).to_numpy()).any():
        clocks = cells.str.replace(r"^.*?[Tt ,_](\d{1,2}:\d\d)", r"\1", regex=True)
        offsets = offsets + as_durations(parse_clock(clocks.where(timed, "0:00"), where))
    places, distinct = pd.factorize(days)
    readings = _readings(list(distinct), account)
    if not readings:
        dates = _worded(list(distinct))[places] + offsets
        return require_valid(dates, cells, where, "--time-format")
    readings = {order: dates[places] + offsets for order, dates in readings.items()}
    order = _one_reading(readings, cells, where)
    if (
        len(readings) > 1
        and sum(np.array_equal(readings[order], d) for d in readings.values()) == 1
    ):
        account.decisions["date_order"] = order
        account.time_source += f" in the order {order}"
    return readings[order]
