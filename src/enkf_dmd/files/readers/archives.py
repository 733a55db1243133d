"""Unpack compressed files and archives into the temporary folder."""

import atexit
import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

from enkf_dmd.errors import DataError
from enkf_dmd.files.paths import start_of
from enkf_dmd.files.readers.limits import ARCHIVE_RATIO, require_plausible
from enkf_dmd.files.readers.options import listing

ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_PIECE = 2**22  # bytes
_MOST_MEMBERS = 100_000


def _scratch() -> Path:
    """A folder that lasts as long as the process, since values are read lazily."""
    folder = tempfile.mkdtemp(prefix="enkf-dmd-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _inflate(path: Path, library: Any) -> Path:
    target = _scratch() / (path.stem if path.suffix in (".gz", ".bz2", ".xz") else path.name)
    with path.open("rb") as raw, library.open(raw) as source, target.open("wb") as out:
        while piece := source.read(_PIECE):
            require_plausible(out.tell() + len(piece), raw.tell(), ARCHIVE_RATIO)
            out.write(piece)
    return target


def _require_modest(sizes: list[int], path: Path) -> None:
    require_plausible(sum(sizes), path.stat().st_size, ARCHIVE_RATIO)
    if len(sizes) > _MOST_MEMBERS:
        raise DataError(f"it holds {len(sizes)} files, and the limit is {_MOST_MEMBERS}")


def zip_members(path: Path) -> list[str]:
    """The names in a zip file that is whole, and of a plausible size."""
    try:
        with zipfile.ZipFile(path) as archive:
            _require_modest([member.file_size for member in archive.infolist()], path)
            return archive.namelist()
    except zipfile.BadZipFile as error:
        raise DataError("this zip archive or spreadsheet is truncated or damaged") from error


def _data_files(folder: Path, notes: list[str]) -> list[Path]:
    """A Zarr store, or else all files of the same type as the largest."""
    if stores := [file.parent for mark in ZARR_MARKS for file in folder.rglob(mark)]:
        return [min(stores, key=lambda store: len(store.parts))]
    files = [file for file in folder.rglob("*") if file.is_file() and file.name[0] != "."]
    if not files:
        raise DataError("this archive is empty")
    prose = [file for file in files if file.name.lower().startswith(("readme", "licen"))]
    largest = max({*files} - {*prose} or files, key=lambda file: file.stat().st_size)
    kept = [file for file in {*files} - {*prose} | {largest} if file.suffix == largest.suffix]
    if others := sorted(file.name for file in {*files} - {*kept}):
        notes.append(f"left out of the archive: {listing(others, 5)}")
    return kept


def _unpack(path: Path, notes: list[str]) -> list[Path]:
    start = start_of(path, 262)
    for mark, library in _STREAMS.items():
        if start.startswith(mark):
            start = start_of(path := _inflate(path, library), 262)
            break
    if start[257:] == b"ustar":
        with tarfile.open(path) as tar:
            members = [member for member in tar if member.isfile()]
            _require_modest([member.size for member in members], path)
            tar.extractall(folder := _scratch(), members, filter="data")
        return _data_files(folder, notes)
    if not start.startswith(b"PK\x03\x04"):
        return [path]
    names = zip_members(path)
    if (
        "mimetype" in names
        or "[Content_Types].xml" in names
        or all(n.endswith(".npy") for n in names)
    ):
        return [path]  # a format of its own
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder := _scratch())
    return _data_files(folder, notes)


def unpack(path: Path, notes: list[str]) -> list[Path]:
    """The data files in a gzip, bzip2, xz, zip or tar file; any other is returned as it is."""
    try:
        return _unpack(path, notes) if path.is_file() else [path]
    except PermissionError:
        raise
    except (*_DAMAGE, RuntimeError) as error:  # the last is a password, or an unknown method
        raise DataError(f"it cannot be unpacked, and may be truncated ({error})") from error
