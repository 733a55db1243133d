"""Conventions of every file that this package writes."""

import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd._version import __version__
from enkf_dmd.errors import DataError
from enkf_dmd.files.safe import PathLike, replacing

FORMAT_VERSION = 6
_STATE = ("state_", "record_", "episode_")
_GUARDED = ("parameters", "layout", "checks", "confirmations", "search_steps", "events")
_SMALL = 2**18  # values: a larger array's index is a vanishing part of it
_LARGEST_CHUNK = 2**31  # bytes, within the limit of HDF5


def stamp(
    dataset: xr.Dataset, kind: str, parameters: dict[str, Any], seed: int | None
) -> xr.Dataset:
    """Add the attributes that say what a file is and how it was made."""
    return dataset.assign_attrs(
        Conventions="CF-1.11",
        title=f"enkf-dmd {kind}",
        history=f"written by enkf-dmd {__version__}",
        artifact=kind,
        format_version=np.int32(FORMAT_VERSION),
        package_version=__version__,
        parameters=json.dumps(parameters, default=lambda value: np.asarray(value).tolist()),
        seed="none" if seed is None else str(seed),
    )


def described(dims: Any, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    """A variable with the two attributes that every variable carries."""
    return xr.Variable(dims, values, {"long_name": long_name, "units": units or "1"})


def split_complex(dataset: xr.Dataset) -> xr.Dataset:
    """Replace each complex variable by ``<name>_real`` and ``<name>_imag``."""
    result = dataset.copy()
    for name, variable in dataset.data_vars.variables.items():
        if variable.dtype.kind == "c":
            del result[name]
            for part, word in (("real", "real"), ("imag", "imaginary")):
                title = f"{variable.attrs.get('long_name', name)}, {word} part"
                values = getattr(variable.data, part)
                attrs = variable.attrs | {"long_name": title}
                result[f"{name}_{part}"] = xr.Variable(variable.dims, values, attrs)
    return result


def join_complex(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `split_complex`."""
    result = dataset.copy()
    for key in map(str, dataset.data_vars):
        name = key.removesuffix("_real")
        if name != key and f"{name}_imag" in dataset:
            real = dataset[key].variable
            values = real.values.astype(np.result_type(real.dtype, np.complex64))
            values.imag = dataset[f"{name}_imag"].values
            title = str(real.attrs.get("long_name", name)).removesuffix(", real part")
            result = result.drop_vars([key, f"{name}_imag"])
            result[name] = xr.Variable(real.dims, values, real.attrs | {"long_name": title})
    return result


def _true_cause(scratch: Path) -> str | None:
    """What the system says to a plain write of the same file."""
    try:
        with scratch.open("ab") as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error.strerror
    return None


def _checksummed(variable: xr.Variable) -> dict[str, Any]:
    """The encoding that gives each chunk of an array of numbers a checksum."""
    if not (variable.ndim and variable.size and variable.dtype.kind in "biuf"):
        return {}
    # A chunk that spans several of dask's blocks is read and summed anew for each of them.
    block = tuple(max(sizes) for sizes in variable.chunks or ())
    fits = block and math.prod(block) * variable.dtype.itemsize < _LARGEST_CHUNK
    return {"fletcher32": True} | ({"chunksizes": block} if fits else {})


def _checksum(dataset: xr.Dataset) -> str:
    """Of a fit's state. NetCDF's own checksums leave out scalars, text and the index of chunks."""
    total = zlib.crc32(json.dumps([dataset.attrs.get(name) for name in _GUARDED]).encode())
    for name in sorted(x for x in map(str, dataset.variables) if x.startswith(_STATE)):
        if dataset.variables[name].size <= _SMALL:
            values = dataset.variables[name].values
            numbers = values.dtype.kind in "biuf"
            plain = np.nan_to_num(values.astype("<f8")).tobytes() if numbers else b""
            total = zlib.crc32(plain or json.dumps(values.ravel().tolist()).encode(), total)
    return f"{total:08x}"


def write_dataset(dataset: xr.Dataset, path: PathLike) -> None:
    """Write plain NetCDF-4 atomically, with checksums."""
    dataset = split_complex(dataset)
    if dataset.attrs.get("artifact") == "fit":
        dataset = dataset.assign_attrs(checksum=_checksum(dataset))
    encoding = {
        name: _checksummed(variable)
        | ({"_FillValue": None} if name in dataset.coords else {})  # CF allows them no gaps
        for name, variable in dataset.variables.items()
    }
    with replacing(path) as scratch:
        try:
            dataset.to_netcdf(scratch, engine="netcdf4", format="NETCDF4", encoding=encoding)
        except (RuntimeError, PermissionError) as error:  # how the library reports a full disk
            raise DataError(f"cannot write {path}: {_true_cause(scratch) or error}") from error


def read_artifact(path: PathLike) -> xr.Dataset:
    """Load a file that this package wrote, with times left as numbers."""
    try:
        dataset = xr.load_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False
        )
    except FileNotFoundError:
        raise
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        raise DataError(
            f"{path} is not a readable NetCDF file: it is damaged or cut short"
        ) from error
    if "artifact" not in dataset.attrs or "format_version" not in dataset.attrs:
        raise DataError(f"{path} was not written by enkf-dmd")
    if dataset.attrs["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {dataset.attrs['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}; upgrade enkf-dmd"
        )
    if "checksum" in dataset.attrs and dataset.attrs["checksum"] != _checksum(dataset):
        raise DataError(f"{path} is damaged or incomplete: its state does not match its checksum")
    return join_complex(dataset)
