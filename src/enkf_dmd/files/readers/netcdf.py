"""NetCDF 3 and 4."""

import warnings
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from scipy.io import netcdf_file

from enkf_dmd.data.slabs import VALID_RANGE
from enkf_dmd.data.snapshots import (
    COUNTED,
    TIME_DIMENSION,
    TIME_NAMES,
    time_candidates,
    with_time_dimension,
)
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.options import Note, ReadOptions, choose
from enkf_dmd.memory import require_memory

_DAMAGED = "this NetCDF file is truncated or damaged"
_REFERENCES = ("bounds", "climatology", "ancillary_variables", "grid_mapping")


def _groups(group: netCDF4.Dataset) -> list[netCDF4.Dataset]:
    return [group, *(inner for child in group.groups.values() for inner in _groups(child))]


def _require_whole(path: Path, file: netCDF4.Dataset) -> None:
    """The NetCDF library reads the missing end of a classic file as zeros, without a word."""
    if file.disk_format != "NETCDF3":
        return
    if sum(v.size * v.dtype.itemsize for v in file.variables.values()) > path.stat().st_size:
        raise DataError(_DAMAGED)
    if file.data_model != "NETCDF3_64BIT_DATA":
        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, TypeError, IndexError) as error:
            raise DataError(_DAMAGED) from error


def _open(path: Path, variable: str | None) -> xr.Dataset:
    """The undecoded group that holds the variable, or else the only one with any data."""
    try:
        with netCDF4.Dataset(path) as file:
            _require_whole(path, file)
            groups = _groups(file)
            longest = max((len(d) for g in groups for d in g.dimensions.values()), default=0)
            require_memory(16.0 * longest, "its coordinates")
            filled = {g.path: g for g in groups if set(g.variables) - set(g.dimensions)}
            if variable and "/" in variable:
                group = variable.rpartition("/")[0] or "/"
            elif "/" in filled or not filled:
                group = "/"
            else:
                group = choose(filled, "group with data", "--variable GROUP/NAME")
        dataset = xr.open_dataset(path, engine="netcdf4", group=group, decode_cf=False, cache=False)
        if group != "/":
            root = xr.open_dataset(path, engine="netcdf4", decode_cf=False)
            shared = [
                dim for dim in dataset.dims if dim in root.coords and dim not in dataset.coords
            ]
            dataset = dataset.assign_coords({dim: root[dim].variable for dim in shared})
        return dataset
    except (OSError, RuntimeError) as error:
        raise DataError(f"{_DAMAGED} ({getattr(error, 'strerror', None) or error})") from error


def _decode(dataset: xr.Dataset) -> xr.Dataset:
    for variable in dataset.data_vars.variables.values():
        # Values that were never written hold the library's default, which xarray keeps.
        if variable.dtype.kind in "fi" and variable.dtype.itemsize > 1:
            default = netCDF4.default_fillvals[variable.dtype.str[1:]]
            variable.attrs.setdefault("_FillValue", variable.dtype.type(default))
    dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    for name, variable in dataset.variables.items():
        dated = " since " in str(variable.attrs.get("units"))
        if variable.ndim == 1 and (dated or str(name).lower() in TIME_NAMES):
            dataset = dataset.set_coords(name)
            try:
                dataset[name] = (
                    xr.coders.CFDatetimeCoder().decode(variable.to_base_variable()).load()
                )
            except (ValueError, OverflowError):
                continue  # "months since" has no fixed length, so such times stay numbers
    return dataset


def _variable(dataset: xr.Dataset, options: ReadOptions) -> str:
    helpers = {
        word
        for variable in dataset.variables.values()
        for key in _REFERENCES
        for word in str(variable.attrs.get(key, "")).split()
    }
    fields = {
        str(name): data
        for name, data in dataset.data_vars.items()
        if data.dtype.kind in "iuf" and data.ndim and name not in helpers and name != options.time
        if not str(name).endswith(("_bnds", "_bounds"))
    }
    if options.variable:
        name = options.variable.rpartition("/")[2]
        if name not in dataset.data_vars:
            raise DataError(f"there is no variable {name!r}; --variable takes {', '.join(fields)}")
        return name
    timed = [
        name
        for name, data in fields.items()
        if options.time in (*data.dims, *data.coords)
        or (time_candidates(data, guess=False) and not options.time)
    ] or list(fields)
    return choose(
        [name for name in timed if fields[name].ndim > 1] or timed, "numeric variable", "--variable"
    )


def _valid_range(data: xr.DataArray) -> tuple[float, float] | None:
    """CF's valid range, which is stated in packed values."""
    attrs, encoding = data.attrs, data.encoding
    limits = np.ravel(
        attrs.get("valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)])
    )
    if limits.dtype.kind not in "iuf" or len(limits) != 2 or not np.isfinite(limits).any():
        return None
    stated = [
        np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs
    ]
    if stated[0].dtype.kind in "iu":
        limits = (limits + [-0.5, 0.5]) * encoding.get("scale_factor", 1) + encoding.get(
            "add_offset", 0
        )
    return float(limits.min()), float(limits.max())


def read_netcdf(path: Path, options: ReadOptions, note: Note) -> xr.DataArray:
    """One variable, with its time as a dimension and its values still on disk."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray's remarks on fill values and calendars
        dataset = _open(path, options.variable)
        if dataset.attrs.get("artifact") == "fit":
            raise DataError("this is a saved fit, not data")
        dataset = _decode(dataset)
    data = dataset[_variable(dataset, options)]
    data, time = with_time_dimension(data, options.time or None)
    data.attrs[COUNTED] = time not in data.coords
    if time not in data.coords and options.dt:
        data = data.assign_coords({time: options.dt * np.arange(data.sizes[time])})
    elif time not in data.coords:
        note(f"{time} has no values, so time counts snapshots; --dt sets the step")
    data.encoding[VALID_RANGE] = _valid_range(data)
    data.encoding[TIME_DIMENSION] = time
    return data
