"""CSV and TSV: decide which column is the time, and which are sensors."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.snapshots import COUNTED
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers import dates, numbers
from enkf_dmd.files.readers.cells import Cells, read_cells
from enkf_dmd.files.readers.options import Note, ReadOptions, choose

_CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Column:
    """A column's name, cells and kind: "number", "date", "clock", "text" or "empty"."""

    name: str
    named: bool
    cells: list[str]
    kind: str


def _kind(cells: list[str]) -> str:
    filled = [cell for cell in cells if not numbers.is_missing(cell)]
    sample = filled[:: len(filled) // 200 + 1]
    tests = {
        "number": numbers.looks_like_number,
        "clock": dates.looks_like_clock,
        "date": dates.looks_like_date,
    }
    kinds = [kind for kind, test in tests.items() if 2 * sum(map(test, sample)) > len(sample)]
    return kinds[0] if kinds else "text" if filled else "empty"


def _columns(table: Cells, missing: str | None) -> list[Column]:
    columns: list[Column] = []
    taken: set[str] = set()
    for place, (name, cells) in enumerate(
        zip(table.names, zip(*table.rows, strict=True), strict=True), 1
    ):
        texts = ["" if cell == missing else cell for cell in cells]
        label = (
            f"{name} ({place})" if name in taken else " ".join(name.split()) or f"column {place}"
        )
        taken.add(label)
        if name or any(texts):
            columns.append(Column(label, bool(name), texts, _kind(texts)))
    return columns


def _find(columns: list[Column], wanted: str, flag: str) -> Column:
    """A column by its name or, failing that, by its place from 1."""
    for matches in (lambda name: name == wanted, lambda name: name.casefold() == wanted.casefold()):
        if found := [column for column in columns if matches(column.name)]:
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    names = ", ".join(column.name for column in columns[:20])
    raise DataError(f"there is no column {wanted!r}; {flag} takes {names}")


class _Table:
    """The columns of a file, without its blank rows."""

    def __init__(self, cells: Cells, options: ReadOptions) -> None:
        self.options = options
        self.filled = np.array([any(row) for row in cells.rows])
        self.blank_lines = np.array(cells.lines)[~self.filled]
        self.lines = np.array(cells.lines)[self.filled].tolist()
        self.columns = _columns(
            replace(cells, rows=[row for row in cells.rows if any(row)]), options.missing
        )
        numeric = [column.cells for column in self.columns if column.kind == "number"]
        # Times such as 1958.250 say nothing of how the measurements are written.
        self.decimal = options.decimal or numbers.decimal_mark(list(numeric[::-1]), cells.delimiter)

    def values(self, column: Column) -> Array:
        return numbers.parse_numbers(column.cells, self.decimal, column.name, self.lines)

    def of_kind(self, kind: str) -> list[Column]:
        return [column for column in self.columns if column.kind == kind]

    def calendar_columns(self) -> list[Column]:
        """Columns year, month and perhaps day, hour, ..., in that order."""
        by_name = {column.name.lower(): column for column in self.of_kind("number")}
        count = next((i for i, part in enumerate(_CALENDAR_PARTS) if part not in by_name), 6)
        return [by_name[part] for part in _CALENDAR_PARTS[:count]] if count > 1 else []

    def counts_steps(self, column: Column) -> bool | None:
        """Whether a column advances like a clock; None if it only rises or only falls."""
        values = self.values(column)
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        if len(steps) and dates.compact_dates(values, self.lines) is not None:
            return True
        if not len(steps) or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.9:
            return False
        # A clock's steps repeat, apart from rounding and gaps; a smooth signal's steps creep.
        early, late = (
            np.median(half) for half in np.array_split(steps[[*range(len(steps)), -1]], 2)
        )
        regular = np.mean(np.abs(steps / np.median(steps) - 1) < 0.12) > 0.7
        return True if regular and abs(early - late) <= 0.002 * abs(early) else None

    def time_columns(self) -> list[Column]:
        """The columns that together give the time; none if rows are just counted."""
        wanted, clocks = self.options.time, self.of_kind("clock")
        if wanted == "none":
            return []
        if wanted:
            column = _find(self.columns, wanted, "--time")
            if self.calendar_columns()[:1] == [column]:
                return self.calendar_columns()
            return [column] + clocks[:1] * (column.kind != "clock")
        named = [
            c for c in self.columns if c.named and dates.names_time(c.name) and c.kind != "clock"
        ]
        if not self.of_kind("date") and self.calendar_columns():
            return self.calendar_columns()
        if found := self.of_kind("date") or named or clocks:
            name = choose([column.name for column in found], "column of times", "--time")
            column = _find(found, name, "--time")
            return [column] + clocks[:1] * (column.kind != "clock")
        if len(self.of_kind("number")) < 2:
            return []
        first = self.of_kind("number")[0]
        if (counts := self.counts_steps(first)) is None:
            raise DataError(
                f"{first.name!r} may be the time or a sensor; give --time "
                f"{self.columns.index(first) + 1} or --time none"
            )
        return [first] if counts else []

    def times(self, columns: list[Column]) -> Array:
        first = columns[0]
        for cell, line in zip(first.cells, self.lines, strict=True):
            if numbers.is_missing(cell):
                raise DataError(f"line {line} has no time in column {first.name!r}")
        if first.kind == "clock":
            return dates.parse_clock(first.cells, self.lines)
        if len(columns) > 1 and columns[1].kind == "number":
            parts = dict(zip(_CALENDAR_PARTS, map(self.values, columns), strict=False))
            found = pd.to_datetime(pd.DataFrame({"day": 1} | parts), errors="coerce").to_numpy()
            return dates.require_valid(found, first.cells, self.lines)
        if first.kind == "number":
            values = self.values(first)
            compact = dates.compact_dates(values, self.lines)
            found = values if compact is None else compact
        else:
            found = dates.parse_dates(first.cells, self.options.date_order, self.lines)
        if len(columns) > 1 and found.dtype.kind == "M":
            found = (
                found
                + pd.to_timedelta(dates.parse_clock(columns[1].cells, self.lines), "s").to_numpy()
            )
        return found

    def with_blank_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Count the rows of a table that has no column of times."""
        if len(self.blank_lines) and not self.options.blank_rows:
            raise DataError(
                f"line {self.blank_lines[0]} is blank, and with no column of times it may be a "
                "missing snapshot; give --blank-rows skip or --blank-rows missing"
            )
        if self.options.blank_rows == "missing":
            frame = frame.set_axis(np.flatnonzero(self.filled)).reindex(range(len(self.filled)))
        return frame.set_axis(
            pd.Index(np.arange(len(frame)) * (self.options.dt or 1.0), name="time")
        )

    def sensor_columns(self, times: list[Column], note: Note) -> list[Column]:
        if wanted := self.options.variable:
            whole = any(column.name == wanted for column in self.columns)
            return [
                _find(self.columns, name.strip(), "--variable")
                for name in ([wanted] if whole else wanted.split(","))
            ]
        sensors: list[Column] = []
        skipped: list[Column] = []
        for column in (column for column in self.columns if column not in times):
            counter = column.cells in (
                [str(i + start) for i in range(len(column.cells))] for start in (0, 1)
            )
            about_time = bool(times) and (
                counter or (column.named and dates.names_time(column.name))
            )
            usable = column.kind in ("number", "empty") and not about_time
            (sensors if usable else skipped).append(column)
        if not sensors:
            raise DataError(
                "it has no column of numbers beside the time; see --delimiter and --time"
            )
        if skipped:
            names = ", ".join(repr(column.name) for column in skipped[:10])
            note(f"left out, as they are not measurements: {names}")
        return sensors


def _unit(column: Column) -> str:
    if column.kind == "clock":
        return "s"
    if found := re.search(r"[\[(]([^\])]+)[\])]$", column.name):
        return found[1]
    return {"year": "years", "yr": "years", "day": "days"}.get(column.name.lower().rstrip("s"), "")


def read_table(path: Path, options: ReadOptions, note: Note) -> pd.DataFrame:
    """A frame with the times as its index and a column for each sensor."""
    table = _Table(read_cells(path, options, note), options)
    timed = table.time_columns()
    times = table.times(timed) if timed else None
    if not timed:
        note(f"no column holds times, so rows are {options.dt or 1} apart; see --time and --dt")
    elif not options.time and not (timed[0].kind == "date" or dates.names_time(timed[0].name)):
        note(f"{timed[0].name!r} is the time; --time changes that")
    values: dict[str, Any] = {}
    for column in table.sensor_columns(timed, note):
        values[column.name] = table.values(column)
        if options.missing is None:
            numbers.refuse_sentinels(values[column.name], column.name)
        elif numbers.looks_like_number(options.missing):
            code = float(options.missing.replace(",", "."))
            values[column.name][values[column.name] == code] = np.nan
    if times is None:
        frame = table.with_blank_rows(pd.DataFrame(values))
    else:
        name = timed[0].name if timed[0].named and len(timed) == 1 else "time"
        frame = pd.DataFrame(values, pd.Index(times, name=name))
    frame.attrs = {"time_unit": _unit(timed[0]) if timed else "", COUNTED: not timed}
    return frame
