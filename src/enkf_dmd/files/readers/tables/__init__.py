"""Tables: a parser gives a `Sheet`, and this package decides what is time and what are sensors."""

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.snapshots import COUNTED
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.tables import layouts
from enkf_dmd.files.readers.tables.preamble import Step, stated_step
from enkf_dmd.files.readers.tables.row_times import RowTimes, require_order, row_times
from enkf_dmd.files.readers.tables.sensor_columns import chosen, measured, sensor_columns
from enkf_dmd.files.readers.tables.sheet import Column, Sheet
from enkf_dmd.files.readers.tables.time_columns import is_time_by_name, time_columns
from enkf_dmd.files.readers.tables.wrapped import is_wrapped, unwrapped
from enkf_dmd.files.readers.times.spacing import counted, with_given_step

Frames = tuple[pd.DataFrame, pd.DataFrame]  # of the sensors and of the inputs


def _frame(sheet: Sheet, columns: list[Column], account: Account) -> pd.DataFrame:
    values = {column.name: measured(sheet, column, account) for column in columns}
    return pd.DataFrame(values, pd.RangeIndex(len(sheet)), copy=False)


def _step(sheet: Sheet, account: Account) -> Step | None:
    """That of the header, unless the user gives one, or the record began without."""
    if account.options.dt or not account.earlier.get("stated_step", not account.earlier):
        return None
    step = stated_step(sheet.preamble)
    account.decisions["stated_step"] = step is not None
    return step


def _is_counter(sheet: Sheet, taken: list[Column], times: Array) -> bool:
    numbers = times.dtype.kind in "iuf" and not is_time_by_name(sheet, taken[0])
    return bool(numbers and np.all(np.diff(times) == 1))


def _counted(sheet: Sheet, inputs: list[Column], step: Step | None, account: Account) -> Frames:
    clocks = [c for c in sheet.columns if is_time_by_name(sheet, c) and account.options.dt]
    account.left_out |= {column.name: "replaced by --dt" for column in clocks}
    sensors = sensor_columns(sheet, inputs + clocks, None, account)
    rows, count = np.arange(len(sheet)), len(sheet)
    if sheet.blanks and not account.flag("blank_rows"):
        raise DataError(
            f"line {sheet.blanks[0][0]} is blank, and with no column of times it may be a "
            "missing snapshot; give --blank-rows skip or --blank-rows missing"
        )
    if account.flag("blank_rows") == "missing":
        rows = rows + np.searchsorted([row for _, row in sheet.blanks], rows, "right")
        count += len(sheet.blanks)
    index = pd.Index(counted(count, account, step.length if step else None), name="time")
    account.time_source += ", as its header states" * bool(step)
    first, second = (
        _frame(sheet, columns, account).set_axis(rows).reindex(range(count)).set_axis(index)
        for columns in (sensors, inputs)
    )
    return first, second


def _long(
    sheet: Sheet,
    taken: list[Column],
    inputs: list[Column],
    labels: list[Column],
    times: RowTimes,
    account: Account,
) -> Frames:
    groups, stamps = layouts.groups_of(labels), times.values.copy()
    sensor = np.zeros(len(sheet), int)
    for number, rows in enumerate(groups.values()):
        stamps[rows], sensor[rows] = times.in_sequence(rows, account), number
    free = [column for column in sheet.of_kind("number") if column not in taken + labels + inputs]
    judged = free if len(free) > 1 and not account.earlier else []
    fixed = [column for column in judged if column.cells.groupby(sensor).nunique().max() <= 1]
    account.left_out |= {column.name: "fixed for each sensor" for column in fixed}
    columns = sensor_columns(sheet, taken + labels + inputs + fixed, stamps, account)
    values = {column.name: measured(sheet, column, account) for column in columns}
    account.form += f", long by {', '.join(repr(column.name) for column in labels)}"
    account.decisions |= {"layout": "long", "labels": [column.name for column in labels]}
    wide, shared = (
        layouts.widened(values, groups, stamps),
        _frame(sheet, inputs, account).groupby(stamps),
    )
    if inputs and shared.nunique().max(axis=None) > 1:
        raise DataError("in a long table, an input must be the same in all rows of one time")
    return wide, shared.first().reindex(wide.index)


def _wide(
    sheet: Sheet, taken: list[Column], inputs: list[Column], stamps: Array, account: Account
) -> Frames:
    sensors = sensor_columns(sheet, taken + inputs, stamps, account)
    return _frame(sheet, sensors, account).set_axis(stamps), _frame(sheet, inputs, account)


def _turned(sheet: Sheet, account: Account) -> tuple[Sheet, str | None]:
    """The sheet with its times running down, and "wide" or "long" if that is settled."""
    timed = account.options.time not in (None, "none") and account.options.variable
    layout = account.settled("layout") or (None if timed else layouts.evident_layout(sheet))
    if layout == "wrapped" or (not layout and not timed and is_wrapped(sheet)):
        account.decisions["layout"] = "wrapped"
        return unwrapped(sheet, account), "wide"
    if layout not in ("transposed", "year-month"):
        return sheet, layout
    account.form += ", with time across" if layout == "transposed" else ", a year to a row"
    account.decisions["layout"] = layout
    if layout == "transposed":
        return layouts.transposed(sheet, account), "wide"
    return layouts.by_month(sheet, account), None


def read_sheet(sheet: Sheet, account: Account) -> Content:
    """A frame with the times as its index and a column for each sensor, and the inputs."""
    sheet, layout = _turned(sheet, account)
    roles = time_columns(sheet, inputs := chosen(sheet, "inputs", account), account)
    taken, unit = list(roles.values()), ""
    if not roles:
        if layout == "long":
            raise DataError("--layout long needs a column of times; see --time")
        account.decisions["time_columns"] = {}
        data, driving = _counted(sheet, inputs, step := _step(sheet, account), account)
        unit = step.unit if step else ""
    else:
        times = row_times(sheet, roles, account)
        labels = [c for c in sheet.columns if c.name in account.earlier.get("labels", ())]
        if labels := labels or layouts.label_columns(sheet, taken + inputs, times, layout):
            data, driving = _long(sheet, taken, inputs, labels, times, account)
        else:
            stamps = times.in_sequence(slice(None), account)
            if stamps.dtype.kind in "iuf" and not account.options.time:
                require_order(sheet, taken[0], stamps)
            data, driving = _wide(sheet, taken, inputs, stamps, account)
        name, unit = taken[0].name if taken[0].named and len(taken) == 1 else "time", times.unit
        stamps = with_given_step(data.index.to_numpy(), unit, account)
        if not unit and _is_counter(sheet, taken, stamps) and (step := _step(sheet, account)):
            name, unit, stamps = "time", step.unit, stamps * step.length
            account.time_source += f", times the step of {step.length:g} that its header states"
        index = times.index(stamps, name, account)
        data, driving = data.set_axis(index), driving.set_axis(index)
    account.decisions.setdefault("layout", "wide")
    data.attrs = {"time_unit": unit, COUNTED: not roles}
    return Content(data, driving if inputs else None)
