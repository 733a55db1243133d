"""The time of each row of a table, from the columns that hold it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.units import seconds_in
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.tables.sheet import Column, Sheet
from enkf_dmd.files.readers.tables.time_columns import Roles, part_values
from enkf_dmd.files.readers.times import clocks, dates, formats, names, parts
from enkf_dmd.files.readers.times.spacing import counts_evenly, runs_one_way

_SHOWS_ORDER = 20  # rows: fewer may follow each other smoothly by chance


@dataclass
class RowTimes:
    """Numbers or dates (m,) as they are written.

    Attributes
    ----------
    wraps : bool
        Whether they are seconds on a clock that starts again at midnight.
    zone : str or None
        If they are known to be in UTC, the zone to show them in; that may be empty.
    """

    values: Array
    unit: str = ""
    wraps: bool = False
    zone: str | None = None

    def in_sequence(self, rows: Array | slice, account: Account) -> Array:
        """Some rows' times, which follow one another, past midnight and summer time."""
        values = self.values[rows]
        if self.wraps:
            return clocks.past_midnight(values)
        if values.dtype.kind != "M" or self.zone is not None:
            return values
        if zone := account.flag("time_zone"):
            return clocks.in_utc(values, clocks.require_zone(zone))
        clocks.refuse_summer_time(values)
        return values

    def index(self, values: Array, name: str, account: Account) -> pd.Index:
        """Times from `in_sequence` as an index."""
        index = pd.Index(values, name=name)
        zone = (account.flag("time_zone") or self.zone) if values.dtype.kind == "M" else None
        return index.tz_localize("UTC").tz_convert(clocks.require_zone(zone)) if zone else index


def _seconds(sheet: Sheet, column: Column) -> Array:
    if column.cells.dtype.kind == "m":
        return column.cells.dt.total_seconds().to_numpy()
    return clocks.parse_clock(column.cells, sheet.where)


def _by_format(cells: pd.Series, pattern: str, sheet: Sheet) -> RowTimes:
    values = formats.in_format(cells, pattern, sheet.where)
    wraps, absolute = formats.is_clock_format(pattern), pattern in formats.EPOCHS or "%z" in pattern
    return RowTimes(values, "s" * wraps, wraps, "" if absolute else None)


def _numbers(sheet: Sheet, column: Column, account: Account) -> RowTimes:
    values = sheet.values(column).real
    pattern = account.settled("time_format") or formats.hidden_format(values)
    is_open = pattern == formats.PLAIN and not account.settled("time_format")
    if is_open and names.names_a_date(column.name) and formats.are_serial_dates(values):
        pattern = formats.SERIAL
        account.notes.append(
            f"{column.name!r} was taken for a spreadsheet's days since 1900; --time-format number "
            "keeps the numbers"
        )
    account.decisions["time_format"] = pattern
    if pattern != formats.PLAIN:
        account.time_source += f" as {pattern}"
        return _by_format(pd.Series(values), pattern, sheet)
    unit = names.unit_of(column.name) or column.unit * bool(seconds_in(column.unit))
    if (epoch := formats.epoch_name(values)) and not account.options.time_format:
        account.notes.append(f"the times stay numbers; --time-format {epoch} makes them dates")
    return RowTimes(values, unit)


def _first(
    sheet: Sheet, role: str, column: Column, later: Array | None, account: Account
) -> RowTimes:
    cells = column.cells
    if column.kind == "number":
        times = _numbers(sheet, column, account)
    elif cells.dtype.kind == "M":
        zone = cells.dt.tz and str(cells.dt.tz)
        times = RowTimes((cells.dt.tz_convert(None) if zone else cells).to_numpy(), zone=zone)
    elif cells.dtype.kind != "m" and (pattern := account.flag("time_format")):
        times = _by_format(cells, pattern, sheet)
    elif role == "clock":
        return RowTimes(_seconds(sheet, column), "s", wraps=True)
    else:
        zoned = dates.states_zone(cells.iloc[0])
        return RowTimes(
            dates.parse_dates(cells, account, sheet.where, later), zone="" if zoned else None
        )
    if later is not None:
        if times.values.dtype.kind != "M":
            raise DataError(f"column {column.name!r} holds no dates to add a time to; see --time")
        times.values = times.values + clocks.as_durations(later)
    return times


def row_times(sheet: Sheet, roles: Roles, account: Account) -> RowTimes:
    """Combine the columns."""
    for column in roles.values():
        for row in np.flatnonzero(column.cells.isna())[:1]:
            raise DataError(f"{sheet.where(row)} has no time in column {column.name!r}")
    shown = ", ".join(
        repr(column.name) if column.named else column.name for column in roles.values()
    )
    account.time_source = shown
    account.decisions["time_columns"] = {role: column.name for role, column in roles.items()}
    (role, first), *finer = roles.items()
    pattern = account.options.time_format or ""
    if finer and (role.startswith("text") or "%H" in pattern):
        texts = [c.cells.astype(str).str.removesuffix(".0") for c in roles.values()]
        return _by_format(texts[0].str.cat(texts[1:], sep=" "), account.flag("time_format"), sheet)
    fields = {
        part: _seconds(sheet, column) if part == "clock" else part_values(sheet, column)
        for part, column in finer
    }
    later = parts.seconds_of(fields)
    if role not in parts.RANGES:
        return _first(sheet, role, first, later, account)
    later = np.zeros(1) if later is None else later
    if role != "year":
        return RowTimes(sheet.values(first) + later / 86400, "days")
    days = parts.days_of({"year": sheet.values(first)} | fields, sheet.where)
    return RowTimes(days + clocks.as_durations(later))


def require_order(sheet: Sheet, column: Column, times: Array) -> None:
    """Raise if sorting by these (m,) times would scramble rows that follow each other now."""
    if len(times) < _SHOWS_ORDER or runs_one_way(times) or counts_evenly(np.sort(times)):
        return
    columns = filter(sheet.holds_only_numbers, sheet.of_kind("number")[:50])
    # In shuffled rows a step has twice the variance of the values.
    if any(np.nanvar(np.diff(x)) < np.nanvar(x) / 2 for x in map(sheet.values, columns)):
        raise DataError(
            f"the rows seem to be in order, but their times in {column.name!r} are not, so the "
            f"names may be over the wrong columns; give --time '{column.name}' to sort by those, "
            "or the place of another column"
        )
