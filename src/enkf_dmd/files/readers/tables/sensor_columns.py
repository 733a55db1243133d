"""Decide which columns of a table are measurements."""

import re

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers import codes
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.options import split_names
from enkf_dmd.files.readers.tables.sheet import Column, Sheet
from enkf_dmd.files.readers.tables.time_columns import LONG_ENOUGH, is_time_by_name
from enkf_dmd.files.readers.times.names import words

_NOT_NUMBERS = {"text": "text", "date": "dates", "clock": "times of day"}
_CALENDAR = ("year", "quarter", "month", "day", "day_of_year", "hour", "minute", "second")
_STATES = re.compile(r" [-+]?\d*\.\d+(?:[eE][-+]?\d+)?$")
_GLANCE = 2000  # rows that most columns need to show that they are measurements
_ON_A_LINE = 0.02  # steps: how far rounding moves another clock from the time


def _follows(values: Array, times: Array) -> bool:
    """Whether whole numbers count the rows, go round in a cycle, or repeat a part of the date."""
    steps = np.diff(values)
    if np.all(steps == 1) or np.all(steps == -1):
        return True
    if np.ptp(values) + 1 in (4, 7, 12, 24) and np.all((steps == 1) | (steps == -np.ptp(values))):
        return True
    if times.dtype.kind != "M" or not steps.any():
        return False
    dates = pd.DatetimeIndex(times)
    return any(np.array_equal(values, getattr(dates, part)) for part in _CALENDAR)


def _is_another_clock(values: Array, times: Array) -> bool:
    elapsed = (times - times[0]).astype(float)
    slope = (values[-1] - values[0]) / (elapsed[-1] or np.nan)
    return bool(
        np.abs(values - values[0] - slope * elapsed).max()
        < _ON_A_LINE * np.ptp(values) / len(values)
    )


def _is_decimal_year(values: Array, times: Array) -> bool:
    """Whether they lie within a step of the dates; they often mark the middle of a period."""
    if times.dtype.kind != "M":
        return False
    years = 1970 + (times - np.datetime64("1970")) / np.timedelta64(31556952, "s")
    return bool(np.abs(values - years).max() <= max(np.abs(np.diff(years)).max(), 0.005))


def _objection(sheet: Sheet, column: Column, times: Array | None) -> str | None:
    """Why a column is no sensor, if it is none."""
    if column.kind == "empty":  # it may start later, unless it only holds a place or a statement
        return "empty" if column is sheet.columns[0] or _STATES.search(column.name) else None
    if column.kind != "number":
        return _NOT_NUMBERS.get(column.kind)
    if {*words(column.name)} & {"flag", "flags", "qc"}:
        return "a flag"
    if times is not None and is_time_by_name(sheet, column):
        return "part of the time, or another one"
    values = sheet.values(column, "; or leave the column out with --variable")
    if np.iscomplexobj(values):
        return None
    if len(values) < LONG_ENOUGH:
        counter = values[0] in (0, 1) and np.all(np.diff(values) == 1) and len(values) > 2
        return "a counter" if counter and times is not None else None
    if np.all(values == values[0]):
        return "constant"
    for rows in (slice(_GLANCE), slice(None)) if times is not None else ():
        assert times is not None
        some, when = values[rows], times[rows]
        counts = not np.any(some % 1) and _follows(some, when)
        if not (
            counts
            or _is_another_clock(some, when)
            or _is_decimal_year(some, when)
            or np.ptp(some) == 0
        ):
            return None
    return None if times is None else "a counter, or part of the time"


def chosen(sheet: Sheet, flag: str, account: Account) -> list[Column]:
    """The columns that a flag names."""
    wanted = split_names(account.flag(flag), [column.name for column in sheet.columns])
    return [sheet.find(name, f"--{flag}") for name in wanted]


def sensor_columns(
    sheet: Sheet, taken: list[Column], times: Array | None, account: Account
) -> list[Column]:
    """The measurements among the columns that are not ``taken``; ``times`` are the rows'."""
    taken = taken + chosen(sheet, "errors", account)
    free = [column for column in sheet.columns if column not in taken]
    if wanted := chosen(sheet, "variable", account):
        account.left_out |= {c.name: "not asked for" for c in free if c not in wanted}
        return wanted
    kept, dropped = {*account.earlier.get("sensors", ())}, account.earlier.get("left_out", {})
    reasons = {
        column: None
        if column.name in kept
        else dropped.get(column.name) or column.objection or _objection(sheet, column, times)
        for column in free
    }
    sensors = [column for column in free if not reasons[column]]
    # With nothing else to fit, a ramp or a constant is the data.
    sensors = sensors or [column for column in free if column.kind == "number"][-1:]
    if not sensors:
        raise DataError("it has no column of numbers beside the time; see --delimiter and --time")
    account.left_out |= {c.name: str(reasons[c]) for c in free if c not in sensors}
    account.decisions |= {"sensors": [c.name for c in sensors], "left_out": account.left_out}
    return sensors


def measured(sheet: Sheet, column: Column, account: Account) -> Array:
    """A column's (m,) values, with NaN for the user's codes; other codes are asked about."""
    given = account.codes()
    values = codes.without_codes(sheet.values(column), codes.as_numbers(given))
    if "none" not in given:
        codes.refuse_codes(values, f"column {column.name!r}")
    return values
