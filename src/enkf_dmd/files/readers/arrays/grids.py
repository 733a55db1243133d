"""Choose the variables and the time of a dataset with named dimensions."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.data.snapshots import time_candidates, with_time_dimension
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.arrays import lazy
from enkf_dmd.files.readers.arrays.checked import content_of
from enkf_dmd.files.readers.arrays.grid_times import as_texts, with_times
from enkf_dmd.files.readers.limits import ARRAY_RATIO, require_plausible
from enkf_dmd.files.readers.options import choose, listing, split_names
from enkf_dmd.files.readers.times.spacing import counted, with_given_step
from enkf_dmd.memory import require_memory

Unpack = Callable[[str, xr.Variable], xr.Variable]  # gives a variable of the file its real values

_REFERENCES = ("bounds", "climatology", "ancillary_variables", "grid_mapping")
_RAGGED = ("sample_dimension", "instance_dimension")


def _fields(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    helpers = {
        word
        for variable in dataset.variables.values()
        for key in _REFERENCES
        for word in str(variable.attrs.get(key, "")).split()
    }
    return {
        str(name): data
        for name, data in dataset.data_vars.items()
        if data.dtype.kind in "iufc" and data.ndim and name not in helpers
        if not str(name).endswith(("_bnds", "_bounds")) and not {*_RAGGED} & {*data.attrs}
    }


def _named(dataset: xr.Dataset, flag: str, account: Account) -> list[str]:
    names = [name.rpartition("/")[2] for name in split_names(account.flag(flag), dataset)]
    for name in (name for name in names if name not in dataset.data_vars):
        raise DataError(
            f"there is no variable {name!r}; --{flag} takes {listing(_fields(dataset))}"
        )
    return list(dict.fromkeys(names))


def _only_variable(
    dataset: xr.Dataset, times: list[str], inputs: list[str], account: Account
) -> str:
    fields = {name: data for name, data in _fields(dataset).items() if name not in inputs}
    wanted = [account.options.time] if account.options.time not in (None, "none") else times
    timed = [
        name
        for name, data in fields.items()
        if {*wanted} & {*data.dims, *data.coords} or time_candidates(data, guess=False)
    ] or list(fields)
    known = [name for name in timed if name in account.earlier.get("variables", ())]
    spatial = [name for name in timed if fields[name].ndim > 1]
    return choose(known or spatial or timed, "numeric variable", "--variable")


def _with_station_names(dataset: xr.Dataset, times: list[str]) -> xr.Dataset:
    along = {dim for name in times for dim in dataset[name].dims}
    for name, variable in dataset.variables.items():
        if variable.ndim == 1 and variable.dtype.kind in "SUO" and variable.dims[0] not in along:
            labels, (dim,) = as_texts(variable), variable.dims
            dataset = dataset.assign_coords({name: (dim, labels, variable.attrs)})
            if dim not in dataset.indexes and len({*labels}) == len(labels):
                dataset = dataset.assign_coords({dim: labels})
    return dataset


def _unragged(data: xr.DataArray, dataset: xr.Dataset, time: str) -> xr.DataArray:
    """Stations by times, if CF's ragged arrays lay the stations end to end."""
    for variable in dataset.variables.values():
        if data.dims == (variable.attrs.get("sample_dimension"),):
            (dim,), stations = (
                variable.dims,
                np.repeat(np.arange(variable.size), variable.values.astype(int)),
            )
        elif "instance_dimension" in variable.attrs and variable.dims == data.dims:
            dim, stations = variable.attrs["instance_dimension"], variable.values.astype(int)
        else:
            continue
        times, places = np.unique(data[time].values, return_inverse=True)
        if len(stations) != data.size or pd.Index(stations * len(times) + places).has_duplicates:
            raise DataError("this ragged array is not a time series at each station")
        count = dataset.sizes.get(dim, stations.max() + 1)
        require_memory(16.0 * count * len(times), "putting this ragged array on one time axis")
        values = np.full((count, len(times)), np.nan)
        values[stations, places] = data.values
        coords = {key: c.variable for key, c in dataset.coords.items() if c.dims == (dim,)}
        coords[time] = xr.Variable(time, times, data[time].attrs)
        return xr.DataArray(values, coords, (dim, time), data.name, data.attrs)
    return data


def _time_name(data: xr.DataArray, times: list[str], account: Account) -> str | None:
    wanted = account.flag("time")
    if wanted not in (None, "none"):
        return wanted
    own = [name for name in times if name in data.coords]
    single = [name for name in own if not data[name].ndim]
    found = time_candidates(data, guess=not single)
    if len(found) == 1 and found[0] in data.coords:
        return found[0]
    running = [n for n in own if data[n].ndim and (len(found) != 1 or data[n].dims == (found[0],))]
    if len({data[name].dims for name in running}) == 1:
        return running[0]
    if not found and single:
        return min(single, key=lambda name: ("valid" not in name, len(name)))
    return found[0] if len(found) == 1 else None


def _along_time(
    data: xr.DataArray, dataset: xr.Dataset, name: str | None
) -> tuple[xr.DataArray, str]:
    if name is None or name not in data.coords:
        return with_time_dimension(data, name)
    if not data[name].ndim:  # a file of one snapshot
        coords = {key: c.variable for key, c in data.coords.items() if key != name}
        coords[name] = xr.Variable(name, data[name].values[None], data[name].attrs)
        whole = xr.Dataset({data.name: lazy.as_one_snapshot(data.variable, name)}, coords)
        return whole[data.name], name
    return with_time_dimension(_unragged(data, dataset, name), name)


def read_grid(dataset: xr.Dataset, stored: int, unpack: Unpack, account: Account) -> Content:
    """From a dataset whose times are not decoded, and which takes ``stored`` bytes on disk."""
    if dataset.attrs.get("artifact") == "fit":
        raise DataError("this is a saved fit, not data")
    dataset = dataset.assign(
        {name: unpack(name, data.variable) for name, data in _fields(dataset).items()}
    )
    if account.options.weights in dataset.data_vars:
        dataset = dataset.set_coords(account.options.weights)
    dataset, times = with_times(dataset, account)
    dataset, inputs = _with_station_names(dataset, times), _named(dataset, "inputs", account)
    beside = inputs + _named(dataset, "errors", account)
    names = _named(dataset, "variable", account) or [
        _only_variable(dataset, times, beside, account)
    ]
    for name in names + inputs:
        require_plausible(dataset[name].nbytes, stored, ARRAY_RATIO)
    account.left_out |= {
        name: "not chosen" for name in _fields(dataset) if name not in names + beside
    }
    account.decisions["variables"] = names
    first, time = _along_time(
        dataset[names[0]], dataset, _time_name(dataset[names[0]], times, account)
    )
    others = [dataset[name] for name in names[1:] + inputs]
    arrays = [first, *(_along_time(data, dataset, time)[0] for data in others)]
    untimed = time not in first.coords or account.options.time == "none"
    if untimed:
        values, attrs = counted(first.sizes[time], account), {}
    else:
        account.time_source = repr(time) + account.time_source
        attrs = first[time].attrs
        values = with_given_step(first[time].values, str(attrs.get("units", "")), account)
    arrays = [data.assign_coords({time: (time, values, attrs)}) for data in arrays]
    return content_of(arrays[: len(names)], arrays[len(names) :], time, untimed, account)
