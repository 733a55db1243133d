"""NumPy's .npy and .npz, HDF5 that is not NetCDF, and WAV. Nothing is unpickled."""

import struct
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.archives import zip_members
from enkf_dmd.files.readers.arrays import lazy
from enkf_dmd.files.readers.arrays.matrices import read_arrays, unlabelled
from enkf_dmd.files.readers.arrays.netcdf import read_netcdf
from enkf_dmd.files.readers.limits import ARRAY_RATIO, require_plausible
from enkf_dmd.memory import require_memory

READ_ERRORS = (
    ValueError, OSError, EOFError, TypeError, IndexError, KeyError, RuntimeError,
    struct.error, zlib.error, zipfile.BadZipFile,
)  # fmt: skip
_CF_ATTRIBUTES = (
    "units",
    "calendar",
    "long_name",
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
)


def _read_mapped(path: Path, key: lazy.Key) -> Array:
    return np.load(path, mmap_mode="r")[key]


def read_numpy(path: Path, account: Account) -> Content:
    """One array, the fields of a structured one, or all those of an archive."""
    account.form = "NumPy"
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            with loaded:
                zip_members(path)
                require_memory(sum(item.file_size for item in loaded.zip.infolist()), "loading it")
                arrays = {name: unlabelled(values) for name, values in loaded.items()}
        elif loaded.dtype.names:
            arrays = {name: unlabelled(loaded[name]) for name in loaded.dtype.names}
        else:
            read = partial(_read_mapped, path.absolute())
            on_disk = lazy.lazy_like(unlabelled(loaded), read, loaded.dtype)
            arrays = {account.options.variable or "data": on_disk}
    except DataError:
        raise
    except READ_ERRORS as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise DataError("it is not a plain numeric array, and nothing is unpickled") from error
        raise DataError(f"this NumPy file is truncated or damaged ({error})") from error
    return read_arrays(arrays, account)


def hdf5_nodes(file: Any) -> dict[str, Any]:
    """All groups and arrays of an open file, if the arrays are of a plausible size."""
    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    declared = sum(getattr(node, "nbytes", 0) for node in nodes.values())
    require_plausible(declared, Path(file.filename).stat().st_size, ARRAY_RATIO)
    return nodes


def _read_hdf5_part(path: Path, name: str, key: lazy.Key) -> Array:
    import h5py

    with h5py.File(path) as file:
        return file[name][key]


def _hdf5_arrays(path: Path, name: str, node: Any) -> dict[str, xr.Variable]:
    if node.dtype.names:  # a table
        require_memory(2.0 * node.nbytes, "loading it")
        return {f"{name}/{field}": unlabelled(node[field]) for field in node.dtype.names}
    attrs = {key: np.ravel(node.attrs[key])[0] for key in _CF_ATTRIBUTES if key in node.attrs}
    model = unlabelled(np.broadcast_to(0, node.shape))
    model.attrs = {
        k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in attrs.items()
    }
    model.attrs |= {key: node.attrs[key] for key in lazy.LIMITS if key in node.attrs}
    model.encoding["zlib"] = bool(node.compression)
    packed = lazy.lazy_like(model, partial(_read_hdf5_part, path.absolute(), name), node.dtype)
    decoded = xr.decode_cf(
        xr.Dataset({"_": packed}),
        decode_times=False,
        decode_timedelta=False,
        concat_characters=False,
    )
    return {name: lazy.within_stated_range(decoded.variables["_"])}


def read_hdf5(path: Path, account: Account) -> Content:
    """Arrays at any depth. A file that names its dimensions is read as NetCDF."""
    import h5py

    try:
        with h5py.File(path) as file:
            nodes = {} if "_NCProperties" in file.attrs else hdf5_nodes(file)
            marks = {key for node in nodes.values() for key in node.attrs}
            if "pandas_type" in marks:
                raise DataError("it is a pandas store; save the frame as Parquet or CSV")
            nested = any(isinstance(node, h5py.Group) for node in nodes.values())
            named = "DIMENSION_LIST" in marks or (account.options.time or "").startswith("phony")
            arrays: dict[str, xr.Variable] = {}
            flat = not nested and (named or account.earlier.get("unnamed_dimensions"))
            for name, node in {} if flat or "_Netcdf4Dimid" in marks else nodes.items():
                if isinstance(node, h5py.Dataset) and node.shape is not None:
                    arrays |= _hdf5_arrays(path, name, node)
    except DataError:
        raise
    except READ_ERRORS as error:
        raise DataError(f"this HDF5 or NetCDF file is truncated or damaged ({error})") from error
    account.form = "HDF5"
    return read_arrays(arrays, account) if arrays else read_netcdf(path, account)


def read_wav(path: Path, account: Account) -> Content:
    """Each channel as a sensor, in fractions of full scale."""
    from scipy.io import wavfile

    require_memory(10.0 * path.stat().st_size, "loading it")
    with path.open("rb") as file:
        mark = file.read(4)
        declared = int.from_bytes(file.read(4), "big" if mark == b"RIFX" else "little")
    if path.stat().st_size < declared < 2**31 - 2**20:  # a stream leaves the largest size there
        raise DataError("this WAV file is truncated")
    try:
        rate, values = wavfile.read(path)
    except (*READ_ERRORS, UnboundLocalError, ZeroDivisionError) as error:
        raise DataError(f"this WAV file is damaged, or is not plain PCM ({error})") from error
    if values.dtype.kind in "iu":
        full = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / full - (values.dtype.kind == "u")
    account.form = "WAV"
    return read_arrays({"sound": unlabelled(values.T)}, account, rate)
