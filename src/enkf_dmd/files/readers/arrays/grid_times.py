"""Turn whatever a NetCDF or Zarr dataset has for times into coordinates of dates or numbers."""

import re

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.units import seconds_in
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.times import formats
from enkf_dmd.files.readers.times.clocks import as_durations
from enkf_dmd.files.readers.times.dates import calendar_days, looks_like_date, parse_dates
from enkf_dmd.files.readers.times.names import mentions_time, names_only_time

_ABSOLUTE = re.compile(r"(day|month) as %Y%m")  # CDO's


def as_texts(variable: xr.Variable) -> Array:
    """Strings, however they are stored."""
    texts = [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in variable.values.flat
    ]
    return np.array([text.strip(" \0") for text in texts], object).reshape(variable.shape)


def _where(row: int) -> str:
    return f"time {row + 1}"


def _is_time(name: str, variable: xr.Variable) -> bool:
    units = str(variable.attrs.get("units"))
    if variable.ndim > 1 or not variable.size:
        return False
    if variable.dtype.kind in "SUO":
        return mentions_time(name) and looks_like_date(as_texts(variable).flat[0])
    if " since " in units or _ABSOLUTE.match(units) or variable.attrs.get("axis") == "T":
        return True
    if names_only_time(name) or variable.attrs.get("standard_name") == "time":
        return True
    weak = variable.ndim == 1 and name != "T" and mentions_time(name)
    return weak and variable.size > 1 and bool(np.all(np.diff(variable.values) > 0))


def _absolute(variable: xr.Variable) -> Array:
    monthly, numbers = str(variable.attrs["units"]).startswith("month"), variable.values.ravel()
    digits = (np.floor(numbers) * 100 + 1 if monthly else np.floor(numbers)).astype(int)
    fields = digits // 10000, digits // 100 % 100, digits % 100
    later = as_durations(np.round(numbers % 1 * 86400) * (not monthly))
    calendar = variable.attrs.get("calendar", "standard")
    if calendar in ("standard", "gregorian", "proleptic_gregorian") and fields[0].min() > 99:
        return (
            formats.require_valid(calendar_days(*fields), pd.Series(numbers), _where, "--time")
            + later
        )
    days = [
        cftime.datetime(y, m, d, calendar=calendar) for y, m, d in np.transpose(fields).tolist()
    ]
    return np.array(days) + later.astype(object)


def _hidden_format(variable: xr.Variable, account: Account) -> str:
    """That of dates which are written as whole numbers, such as 200101."""
    units = str(variable.attrs.get("units", ""))
    numbers = variable.ndim == 1 and variable.dtype.kind in "iuf" and variable.size
    if not numbers or " since " in units or seconds_in(units) or np.any(variable.values % 1):
        return formats.PLAIN
    if account.earlier or variable.size < 3:  # later files follow the first
        return account.earlier.get("number_format", formats.PLAIN)
    account.decisions["number_format"] = found = formats.hidden_format(variable.values * 1.0)
    return found


def decoded_times(variable: xr.Variable, account: Account, chosen: bool = True) -> xr.Variable:
    """Dates or numbers. A stated format is for a time that may be the ``chosen`` one."""
    textual = variable.dtype.kind in "SUO"
    if chosen and (pattern := account.flag("time_format")):
        cells = pd.Series((as_texts(variable) if textual else variable.values).ravel())
        values = formats.in_format(cells, pattern, _where)
    elif textual:
        values = parse_dates(pd.Series(as_texts(variable).ravel()), account, _where)
    elif _ABSOLUTE.match(str(variable.attrs.get("units"))):
        values = _absolute(variable)
    elif chosen and (pattern := _hidden_format(variable, account)) != formats.PLAIN:
        values = formats.in_format(pd.Series(variable.values), pattern, _where)
    else:
        try:
            return xr.coders.CFDatetimeCoder().decode(variable.to_base_variable()).load()
        except (ValueError, OverflowError):
            return variable  # "months since" has no fixed length, so such times stay numbers
    return xr.Variable(variable.dims, values.reshape(variable.shape))


def with_times(dataset: xr.Dataset, account: Account) -> tuple[xr.Dataset, list[str]]:
    """The dataset with each time as a decoded coordinate, and their names."""
    wanted = account.options.time
    found = [
        str(name)
        for name, variable in dataset.variables.items()
        if (name == wanted and variable.ndim == 1) or _is_time(str(name), variable)
        if name != account.options.variable or name == wanted
    ]
    for name in found:
        variable = dataset.variables[name]
        if variable.dtype.kind == "f" and np.isnan(variable.values).any():
            if not variable.ndim or np.isnan(variable.values).all():
                dataset = dataset.drop_vars(name)
                continue
            written = np.flatnonzero(~np.isnan(variable.values))
            count = variable.size - len(written)
            account.notes.append(f"{count} snapshots have no value of {name}, and were left out")
            dataset = dataset.isel({variable.dims[0]: written})
        try:
            decoded = decoded_times(dataset.variables[name], account, wanted in (None, name))
            dataset = dataset.assign_coords({name: decoded})
        except DataError as error:
            raise DataError(f"variable {name!r}, {error}") from error
    return dataset, [name for name in found if name in dataset.coords]
