"""Tell a file's format from its first bytes or, failing that, from its name."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

from enkf_dmd.errors import DataError
from enkf_dmd.files.paths import start_of
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.archives import ZARR_MARKS, zip_members
from enkf_dmd.files.readers.arrays.matlab import read_matlab
from enkf_dmd.files.readers.arrays.netcdf import read_netcdf, read_zarr
from enkf_dmd.files.readers.arrays.plain import read_hdf5, read_numpy, read_wav
from enkf_dmd.files.readers.instruments import (
    comtrade_configuration,
    read_comtrade,
    read_edf,
    read_tdms,
    read_uff,
)
from enkf_dmd.files.readers.tables import read_sheet
from enkf_dmd.files.readers.tables.delimited import read_delimited
from enkf_dmd.files.readers.tables.sheet import Sheet
from enkf_dmd.files.readers.tables.workbooks import read_parquet, read_xlsx

Reader = Callable[[Path, Account], Content | Sheet]

_BY_CONTENT: dict[bytes, Reader] = {
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), read_netcdf),
    **dict.fromkeys((b"MATLAB 5", b"MATLAB 7"), read_matlab),
    **dict.fromkeys((b"RIFF", b"RIFX", b"RF64"), read_wav),
    b"\x89HDF": read_hdf5,
    b"\x93NUMPY": read_numpy,
    b"PAR1\x15": read_parquet,
}
_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys((".nc", ".nc4"), read_netcdf),
    **dict.fromkeys((".h5", ".hdf5"), read_hdf5),
    **dict.fromkeys((".npy", ".npz"), read_numpy),
    ".mat": read_matlab,
    ".parquet": read_parquet,
}
_BY_PATTERN: dict[bytes, Reader] = {
    rb"TDSm": read_tdms,
    rb" {4}-1 *\r?\n +\d+(b[^\n]*| *)\r?\n": read_uff,
    rb"(?s)(0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.\w\w\d\d\.": read_edf,
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or locked spreadsheet; save it as xlsx or CSV",
    rb"\x80[\x04\x05]": "a pickle, which is never opened",
    rb"GRIB": "GRIB; convert it to NetCDF",
    rb"(?s)[\d ]{6}[DRQM][ \0].{12}[\x07\x08\xb0-\xff]|MS\x03": "miniSEED; convert it with ObsPy",
    rb"(?s)T\0?i\0?t\0?l\0?e\0?:.{,480}P\0?l\0?o\0?t\0?n": "a SPICE raw file; export it as text",
    rb"SIMPLE  = ": "FITS; export its table as CSV with Astropy",
    rb"MDF {5}|UnFinMF ": "an ASAM MDF file; convert it to Parquet with asammdf",
    rb"ABF[ 2]": "an Axon file; convert it with pyABF",
    rb"TDSh": "the index of a TDMS file; name the .tdms file itself",
    rb"fLaC\0|OggS\0|ID3[\x02-\x04]": "compressed sound; convert it to WAV",
    rb"SQLite format": "an SQLite database; export a table as CSV",
    rb"(?s)% ?Model:.*COMSOL.*?@ t=([^\s,]+)[\s,].*@ t=(?!\1[\s,])": (
        "a COMSOL export with a column for each time; export VTU files, or a table of probes"
    ),
    rb"(?i)(![^\n]*\n|\s)*# *[kmg]?hz +[syzhg] ": "a Touchstone file, of a response in frequency",
    rb"%PDF-": "a PDF document",
}
_SIGNATURE = 4096  # bytes


def reader_of(path: Path) -> Reader:
    """For a file that holds a stretch of time."""
    if path.is_dir():
        if not any((path / mark).exists() for mark in ZARR_MARKS):
            raise DataError("it is a folder, and no Zarr store; name its files, or a pattern")
        return read_zarr
    start = start_of(path, _SIGNATURE)
    if not start:
        raise DataError("it is empty")
    if start.startswith(b"PK\x03\x04"):
        if "mimetype" in (names := zip_members(path)):
            raise DataError("it is an OpenDocument spreadsheet; save it as xlsx or CSV")
        return read_xlsx if "[Content_Types].xml" in names else read_numpy
    readers = [reader for mark, reader in _BY_CONTENT.items() if start.startswith(mark)]
    readers += [reader for mark, reader in _BY_PATTERN.items() if re.match(mark, start)]
    readers += [read_comtrade] * bool(comtrade_configuration(path))
    reader = readers[0] if readers else _BY_SUFFIX.get(path.suffix.lower())
    for mark, what in _REFUSED.items():
        if reader is None and re.match(mark, start):
            raise DataError(f"it is {what}")
    return reader or read_delimited


def read_file(path: Path, account: Account) -> Content:
    """One file that is not packed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' remarks on fill values and calendars
        found = reader_of(path)(path, account)
        return read_sheet(found, account) if isinstance(found, Sheet) else found
