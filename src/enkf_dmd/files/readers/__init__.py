"""Read a user's file as labelled data. Anything decided on the way is told to ``note``."""

from pathlib import Path

import pandas as pd
import xarray as xr

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.matrices import read_matlab, read_numpy
from enkf_dmd.files.readers.netcdf import read_netcdf
from enkf_dmd.files.readers.options import Note, ReadOptions
from enkf_dmd.files.readers.table import read_table

__all__ = ["ReadOptions", "read"]

_BY_CONTENT = {
    b"CDF\x01": read_netcdf,
    b"CDF\x02": read_netcdf,
    b"CDF\x05": read_netcdf,
    b"\x89HDF": read_netcdf,
    b"\x93NUMPY": read_numpy,
    b"MATLAB 5": read_matlab,
    b"MATLAB 7": read_matlab,
}
_BY_SUFFIX = {
    ".nc": read_netcdf,
    ".nc4": read_netcdf,
    ".npy": read_numpy,
    ".npz": read_numpy,
    ".mat": read_matlab,
}
_REFUSED = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x80\x04": "a pickle, which is never opened",
    b"\x80\x05": "a pickle, which is never opened",
}


def read(path: Path, options: ReadOptions, note: Note) -> xr.DataArray | pd.DataFrame:
    """Open NetCDF, CSV, TSV, .npy, .npz or .mat data; large NetCDF values stay on disk."""
    if not path.is_file():
        raise DataError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise DataError(f"{path} is empty")
    readers = [reader for mark, reader in _BY_CONTENT.items() if start.startswith(mark)]
    reader = readers[0] if readers else _BY_SUFFIX.get(path.suffix.lower())
    for mark, what in _REFUSED.items():
        if reader is None and start.startswith(mark):
            raise DataError(f"{path} is {what}")
    try:
        return (reader or read_table)(path, options, note)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
