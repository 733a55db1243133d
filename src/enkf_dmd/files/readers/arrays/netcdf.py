"""NetCDF 3 and 4, and Zarr."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from scipy.io import netcdf_file
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from enkf_dmd import optional
from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.arrays import lazy
from enkf_dmd.files.readers.arrays.grids import read_grid
from enkf_dmd.files.readers.limits import ARRAY_RATIO, require_plausible, stored_size
from enkf_dmd.files.readers.options import choose

_DAMAGED = "this NetCDF file is truncated or damaged"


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


def _group(path: Path, variable: str | None) -> str:
    """The group that holds the variable, or else the only one with any data."""
    with netCDF4.Dataset(path) as file:
        _require_whole(path, file)
        groups = _groups(file)
        longest = max((len(d) for g in groups for d in g.dimensions.values()), default=0)
        require_plausible(4.0 * longest, path.stat().st_size, ARRAY_RATIO)
        filled = {g.path: g for g in groups if set(g.variables) - set(g.dimensions)}
        if variable and "/" in variable:
            return variable.partition(",")[0].rpartition("/")[0] or "/"
        filled = {key: g for key, g in filled.items() if variable in g.variables} or filled
    if "/" in filled or not filled:
        return "/"
    return choose(filled, "group with data", "--variable GROUP/NAME")


def _open(path: Path, group: str) -> xr.Dataset:
    opened = partial(xr.open_dataset, path, engine="netcdf4", decode_cf=False, cache=False)
    dataset = opened(group=group, auto_complex=True)
    if group != "/":
        root = opened()
        shared = [dim for dim in dataset.dims if dim in root.coords and dim not in dataset.coords]
        dataset = dataset.assign_coords({dim: root[dim].variable for dim in shared})
    for variable in dataset.variables.values():
        # Values that were never written hold the library's default, which xarray keeps.
        unwritten = variable.dtype.kind in "fi" and variable.dtype.itemsize > 1
        if unwritten and variable.ndim < 2:
            default = variable.dtype.type(netCDF4.default_fillvals[variable.dtype.str[1:]])
            if np.any(variable.values == default):
                variable.attrs.setdefault("_FillValue", default)
    return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)


def _read_part(path: Path, name: str, dtype: Any, key: lazy.Key) -> Array:
    with NETCDF4_PYTHON_LOCK, warnings.catch_warnings(), netCDF4.Dataset(path) as file:
        warnings.simplefilter("ignore")  # of attributes that have the wrong type
        return np.ma.filled(np.ma.asarray(file[name][key]).astype(dtype, copy=False), np.nan)


def _unpacked(path: Path, group: str, name: str, variable: xr.Variable) -> xr.Variable:
    """The library masks and scales, except where files commonly mean something else."""
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    limits = [np.asarray(variable.attrs[key]).dtype for key in lazy.LIMITS if key in variable.attrs]
    if any(kind.kind == "f" and kind != stored for kind in limits):  # stated as real values
        return lazy.within_stated_range(variable)
    if variable.dtype.kind == "c" or (stored.itemsize == 1 and not limits):  # 255 is a value
        return variable
    dtype = np.result_type(variable.dtype, np.float32)
    read = partial(_read_part, path.absolute(), f"{group.rstrip('/')}/{name}", dtype)
    return lazy.lazy_like(variable, read, dtype)


def read_netcdf(path: Path, account: Account) -> Content:
    """The chosen variables, with their time as a dimension."""
    account.form = "NetCDF"
    try:
        group = _group(path, account.options.variable)
        unpack = partial(_unpacked, path, group)
        return read_grid(_open(path, group), path.stat().st_size, unpack, account)
    except (OSError, RuntimeError) as error:
        raise DataError(f"{_DAMAGED} ({getattr(error, 'strerror', None) or error})") from error


def read_zarr(path: Path, account: Account) -> Content:
    """The same for a Zarr store that names its dimensions, as xarray writes them."""
    zarr = optional.require("zarr", "reading Zarr", "formats")
    account.form, size = "Zarr", stored_size(path)
    group = (account.options.variable or "").partition(",")[0].rpartition("/")[0]
    try:
        for _, array in zarr.open_group(path, path=group, mode="r").arrays():
            require_plausible(array.nbytes * (array.ndim == 1), size, ARRAY_RATIO)
        dataset = xr.open_dataset(
            path.absolute(), engine="zarr", group=group or None, cache=False,
            decode_times=False, decode_timedelta=False,
        )  # fmt: skip
    except DataError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise DataError(f"this Zarr store is damaged, or names no dimensions ({error})") from error
    return read_grid(dataset, size, lambda _, variable: lazy.within_stated_range(variable), account)
