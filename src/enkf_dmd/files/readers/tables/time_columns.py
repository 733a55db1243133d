"""Decide which columns of a table give the time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.options import choose, split_names
from enkf_dmd.files.readers.tables.sheet import Column, Sheet, sample_of
from enkf_dmd.files.readers.times import names, parts
from enkf_dmd.files.readers.times.dates import month_number
from enkf_dmd.files.readers.times.formats import compact_format
from enkf_dmd.files.readers.times.spacing import (
    counts_evenly,
    refuse_a_spectrum,
    runs_one_way,
)

#: Each column's role: "date", "clock", "number", or a key of `parts.RANGES`. Coarsest first.
Roles = dict[str, Column]

LONG_ENOUGH = 8  # rows: in fewer, a measurement may count evenly by chance
_GLANCE = 2000  # rows


def part_values(sheet: Sheet, column: Column) -> Array:
    """A column as (m,) numbers, where a month may be a name; NaN for any other text."""
    if column.kind == "number" and sheet.holds_only_numbers(column):
        return sheet.values(column).real
    if column.kind != "text" or not all(map(month_number, sample_of(column.cells))):
        return np.full(1, np.nan)
    return column.cells.map(
        {name: month_number(name) for name in column.cells.dropna().unique()}
    ).to_numpy(float)


def _can_be(sheet: Sheet, part: str, column: Column) -> bool:
    if part == "clock":
        return column.kind == "clock"
    return (column.kind == "number" or part == "month") and parts.can_be(
        part, part_values(sheet, column)
    )


def _repeat(roles: Roles) -> bool:
    return bool(pd.DataFrame({k: c.cells[:_GLANCE] for k, c in roles.items()}).duplicated().any())


def _is_named_for(part: str, column: Column, roles: Roles) -> bool:
    named = names.calendar_part(column.name) if column.named else None
    if part in ("clock", "hhmm", "hhmmss") or (part == "hour" and named is None):
        plain = not column.named or named == "hour" or names.names_only_time(column.name)
        return plain if part == "clock" else plain and column.named and _repeat(roles)
    if part == "hour" and "date" in roles:  # beside daily dates, hours are a measurement
        return named == "hour" and _repeat(roles)
    return named == part or (named, part) in (("month", "minute"), ("day", "day of year"))


def _refined(sheet: Sheet, roles: Roles) -> Roles:
    """Add the columns that are named as finer parts of the time."""
    free = [column for column in sheet.columns[:50] if column not in roles.values()]
    if (
        "date" in roles
        and ":" in str(roles["date"].cells.iloc[0]).removesuffix("00:00:00")
        and not _repeat(roles)
    ):
        return roles
    for part in parts.FINER.get(list(roles)[-1], ()):
        for column in free:
            if _is_named_for(part, column, roles) and _can_be(sheet, part, column):
                return _refined(sheet, roles | {part: column})
    clocks = sheet.of_kind("clock")
    if "clock" in parts.FINER.get(list(roles)[-1], ()) and len(clocks) == 1 and _repeat(roles):
        return roles if _repeat(roles | {"clock": clocks[0]}) else roles | {"clock": clocks[0]}
    return roles


def _in_order(sheet: Sheet, roles: Roles, columns: list[Column], needed: bool) -> Roles:
    """Take columns as ever finer parts: all of them, or if not ``needed`` while times repeat."""
    for column in columns:
        possible = [p for p in parts.FINER.get(list(roles)[-1], ()) if _can_be(sheet, p, column)]
        if needed and not possible:
            raise DataError(
                f"--time: column {column.name!r} is not a finer part of the time than the one "
                "before it; see --time-format"
            )
        if not possible or not (needed or _repeat(roles)):
            break
        named = names.calendar_part(column.name)
        roles = roles | {named if named and named in possible else possible[0]: column}
    return roles


def _role(sheet: Sheet, column: Column) -> str:
    if column.kind == "number":
        return "date" if compact_format(sheet.values(column).real) else "number"
    return "clock" if column.kind == "clock" else "date"


def _starting_from(sheet: Sheet, column: Column) -> Roles:
    role, part = _role(sheet, column), names.calendar_part(column.name)
    if role == "number" and part in ("year", "day", "day of year"):
        roles = _refined(sheet, {part: column}) if not np.any(sheet.values(column) % 1) else {}
        if len(roles) > 1:
            return roles
    return _refined(sheet, {role: column})


def _given(sheet: Sheet, columns: list[Column], account: Account) -> Roles:
    first, *rest = columns
    if not rest:
        return _starting_from(sheet, first)
    if account.options.time_format:
        return {f"text {place}": column for place, column in enumerate(columns)}
    role = _role(sheet, first)
    if role == "number":
        role = "day" if "day" in (names.calendar_part(first.name) or "") else "year"
    return _in_order(sheet, {role: first}, rest, needed=True)


def _rolls_over(sheet: Sheet, roles: Roles) -> bool:
    """Whether the finest part counts up, and far enough before the one above it moves on."""
    *_, (_, above), (part, finest) = roles.items()
    if part == "clock":
        return True
    values = part_values(sheet, finest)
    far = values.max() >= parts.RANGES[part][1] * (0.8 if part == "month" else 0.5)
    return bool(np.median(np.diff(values)) > 0 and (far or above.cells.nunique() == 1))


def _unnamed_calendar(sheet: Sheet) -> Roles:
    """Leading columns that run like year, month, day and so on, or like a date and an hour."""
    columns = [column for column in sheet.columns[:8] if column.kind != "empty"]
    for start, column in enumerate(columns[:2]):
        if column.kind == "text" or (
            column.kind == "number" and not sheet.holds_only_numbers(column)
        ):
            continue
        values = part_values(sheet, column)
        short = values.max() < 100 and not column.named
        year = parts.can_be("year", values) and (short or 1000 <= values.min() <= 2200)
        role = "year" if year else _role(sheet, column)
        roles = _in_order(sheet, {role: column}, columns[start + 1 :], needed=False)
        if len(roles) > 1 and not _repeat(roles) and _rolls_over(sheet, roles):
            return roles
    return {}


def is_time_by_name(sheet: Sheet, column: Column) -> bool:
    """Whether a column of numbers has the name of a time, and values that do not belie it."""
    if not column.named or column.kind != "number" or not names.mentions_time(column.name):
        return False
    if names.names_only_time(column.name):
        return True
    values = sheet.values(column).real
    return bool(counts_evenly(values)) if column.name == "T" else runs_one_way(values)


def _dated(sheet: Sheet) -> list[Column]:
    """Columns of dates. Start and end, or local time and UTC, are equally good."""
    found = sheet.of_kind("date")
    for test in (
        lambda column: column.cells.notna().all(),
        lambda column: column.cells.iloc[0] != column.cells.iloc[-1],
        lambda column: not _repeat({"date": column}),
        lambda column: not {*names.words(column.name)} & {"end", "stop", "to", "max", "min"},
    ):
        found = list(filter(test, found)) or found if len(found) > 1 else found
    return found


def _counting(sheet: Sheet) -> list[Column]:
    """Columns without a time's name that count evenly."""
    numeric = list(filter(sheet.holds_only_numbers, sheet.of_kind("number")[:50]))
    if numeric[:1] != sheet.of_kind("number")[:1]:  # it may be the time, with a fault
        sheet.values(sheet.of_kind("number")[0], "; or choose columns with --time and --variable")
    if len(sheet.of_kind("number")) < 2:
        return []
    values = sheet.values(numeric[0]).real
    first = bool(compact_format(values)) or counts_evenly(values)
    if first is None:
        raise DataError(
            f"{numeric[0].name!r} may be the time or a sensor; give --time "
            f"{sheet.columns.index(numeric[0]) + 1} or --time none"
        )
    later = numeric[1:50] if len(sheet) >= LONG_ENOUGH else []
    others = [column for column in later if counts_evenly(sheet.values(column).real[:_GLANCE])]
    return numeric[:1] if first and np.any(values % 1) else numeric[:1] * first + others


def _without_counters(sheet: Sheet, found: list[Column]) -> list[Column]:
    """Of a time that is given twice, the column that does more than count the rows."""
    counters = [c for c in found if c.kind == "number" and np.all(np.diff(sheet.values(c)) == 1)]
    others = [column for column in found if column not in counters]
    return (
        others
        if len(others) == 1 and not any(is_time_by_name(sheet, c) for c in counters)
        else found
    )


def _found(sheet: Sheet) -> Roles:
    found = _dated(sheet)
    for column in () if found else sheet.of_kind("number")[:50]:
        if names.calendar_part(column.name) in ("year", "day", "day of year") and column.named:
            roles = _starting_from(sheet, column)
            if len(roles) > 1 and ("year" in roles or not _repeat(roles)):
                return roles
    evident = found or any(is_time_by_name(sheet, column) for column in sheet.columns[:3])
    if not evident and (roles := _unnamed_calendar(sheet)):
        return roles
    named = [column for column in sheet.columns if is_time_by_name(sheet, column)]
    if not (found := found or named or sheet.of_kind("clock")):
        for column in filter(sheet.holds_only_numbers, sheet.of_kind("number")[:2]):
            if len(sheet.columns) > 1 and runs_one_way(sheet.values(column).real):
                refuse_a_spectrum(column.name)
        found = _counting(sheet)
    found = [column for column in found if not names.names_counter(column.name)] or found
    found = [c for c in found if "end" not in names.words(c.name)] or found
    if not found:
        return {}
    found = _without_counters(sheet, found)
    name = choose([column.name for column in found], "column of times", "--time")
    roles = _starting_from(sheet, sheet.find(name, "--time"))
    days = next(iter(roles.values()))
    if len(roles) == 1 and _repeat(roles) and (wider := _unnamed_calendar(sheet)):
        return wider if days in wider.values() else roles
    return roles


def time_columns(sheet: Sheet, inputs: list[Column], account: Account) -> Roles:
    """The columns that together give the time; none if rows are just counted."""
    wanted, known = account.flag("time"), {column.name: column for column in sheet.columns}
    earlier = account.earlier.get("time_columns")
    if wanted == "none":
        return {}
    if earlier is not None and not wanted and {*earlier.values()} <= {*known}:
        roles = {role: known[name] for role, name in earlier.items()}
        return _starting_from(sheet, *roles.values()) if len(roles) == 1 else roles
    if wanted:
        return _given(sheet, [sheet.find(n, "--time") for n in split_names(wanted, known)], account)
    ramps = [x for x in inputs if x.kind == "number" and not is_time_by_name(sheet, x)]
    others = [column for column in sheet.columns if column not in ramps]
    return _found(replace(sheet, columns=others)) if others else {}
