"""Bare matrices: NumPy's .npy and .npz, and MATLAB's .mat. Nothing is unpickled."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from scipy import io

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.snapshots import COUNTED, TIME_DIMENSION, TIME_NAMES
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.options import Note, ReadOptions, choose
from enkf_dmd.memory import require_memory

_READ_ERRORS = (
    ValueError,
    OSError,
    EOFError,
    TypeError,
    IndexError,
    zlib.error,
    zipfile.BadZipFile,
)


def _is_vector(array: Array) -> bool:
    return array.size > 1 and array.size == max(array.shape)


def _times(arrays: Mapping[str, Array], options: ReadOptions) -> str | None:
    """The name of the vector of times."""
    if options.time is None:
        names = [
            k for k, v in arrays.items() if k.lower() in (*TIME_NAMES, "tspan") and _is_vector(v)
        ]
        names = [name for name in names if name != options.variable and len(arrays) > 1]
        return choose(names, "vector of times", "--time") if names else None
    if options.time in arrays:
        return options.time
    if options.time != "none" and not options.time.lstrip("-").isdigit():
        raise DataError(f"--time takes an axis number, or one of {', '.join(arrays)}")
    return None


def _time_axis(shape: tuple[int, ...], times: Array | None, options: ReadOptions) -> int:
    if options.time and options.time.lstrip("-").isdigit():
        if not -len(shape) <= int(options.time) < len(shape):
            raise DataError(f"--time {options.time} is not an axis of an array of shape {shape}")
        return int(options.time) % len(shape)
    axes = [
        axis
        for axis, size in enumerate(shape)
        if (size > 1 if times is None else size == times.size)
    ]
    if not axes:
        raise DataError(f"no axis of the data, of shape {shape}, has the length of the times")
    return axes[-1]


def _label(arrays: Mapping[str, Array], options: ReadOptions, note: Note) -> xr.DataArray:
    arrays = {
        k: v for k, v in arrays.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iufc"
    }
    time_name = _times(arrays, options)
    others = [name for name, array in arrays.items() if name != time_name and array.size > 1]
    if options.variable and options.variable not in others:
        raise DataError(
            f"there is no array {options.variable!r}; --variable takes {', '.join(others)}"
        )
    matrices = [name for name in others if not _is_vector(arrays[name])]
    name = options.variable or choose(matrices or others, "numeric array", "--variable")
    values, times = arrays[name], None if time_name is None else arrays[time_name].ravel()
    axis = _time_axis(values.shape, times, options)
    step = options.dt
    if times is None and step is None and "dt" in arrays and arrays["dt"].size == 1:
        step = float(arrays["dt"].real.item())
    if times is None and step is not None:
        times = step * np.arange(values.shape[axis])
    if values.ndim > 1 and time_name is None:
        note(
            f"axis {axis} of {values.shape} is time, with step {step or 1}; "
            "--time and --dt change that"
        )
    dims = ["sensor"] if values.ndim == 2 else [f"axis_{i}" for i in range(values.ndim - 1)]
    dims.insert(axis, "time")
    data = xr.DataArray(values, {} if times is None else {"time": times}, dims, name)
    data.encoding[TIME_DIMENSION] = "time"
    data.attrs[COUNTED] = time_name is None
    return data


def read_numpy(path: Path, options: ReadOptions, note: Note) -> xr.DataArray:
    """An array whose last axis is time, unless the options or a vector of times say otherwise."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            arrays = {options.variable or "data": loaded}
        else:
            with loaded:
                require_memory(sum(item.file_size for item in loaded.zip.infolist()), "loading it")
                arrays = dict(loaded)
    except DataError:
        raise
    except _READ_ERRORS as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise DataError("it is not a plain numeric array, and nothing is unpickled") from error
        raise DataError(f"this NumPy file is truncated or damaged ({error})") from error
    return _label(arrays, options, note)


def _hdf5_arrays(path: Path) -> dict[str, Array]:
    """The numeric variables of a version 7.3 file, which stores them transposed."""
    arrays = {}
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        require_memory(
            sum(16.0 * variable.size for variable in file.variables.values()), "loading it"
        )
        for name, variable in file.variables.items():
            if getattr(variable, "MATLAB_class", "") not in ("char", "cell"):
                values = variable[...].T
                arrays[name] = (
                    values["real"] + 1j * values["imag"] if values.dtype.names else values
                )
    return arrays


def read_matlab(path: Path, options: ReadOptions, note: Note) -> xr.DataArray:
    """A matrix of a .mat file of any version, with the times in ``t`` or the step in ``dt``."""
    try:
        if io.matlab.matfile_version(path)[0] == 2:
            arrays = _hdf5_arrays(path)
        else:
            sizes = [np.prod(shape, dtype=float) for _, shape, _ in io.whosmat(path)]
            require_memory(16 * sum(sizes), "loading it")
            arrays = io.loadmat(path)
    except DataError:
        raise
    except (*_READ_ERRORS, io.matlab.MatReadError, RuntimeError) as error:
        raise DataError(f"this MATLAB file is truncated or damaged ({error})") from error
    fields = {
        f"{name}.{field}" if field in arrays else field: value[field].item()
        for name, value in arrays.items()
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
        for field in value.dtype.names
    }
    return _label(arrays | fields, options, note)
