"""What the reader of each format gives: a list of snapshots that can be loaded one by one."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from enkf_dmd.errors import DataError


class Snapshot(NamedTuple):
    """Its fields, a `fingerprint` of where they lie, and its time if the file states one."""

    fields: Mapping[str, xr.Variable]
    geometry: int
    time: float | None = None


class Entry(NamedTuple):
    """A snapshot's name in messages, how to load it, and its time if a list of them says so."""

    name: str
    load: Callable[[], Snapshot]
    time: float | None = None


class Series(NamedTuple):
    """Entries, the coordinates of their points or cells by name, and any packed mesh."""

    entries: list[Entry]
    coords: Mapping[str, Mapping[str, xr.Variable]] = {}  # by dimension
    mesh: bytes | None = None
    time_unit: str = ""


def fingerprint(*arrays: ArrayLike) -> int:
    """A checksum. Single precision is enough, and a solver may write either."""
    total = 0
    for array in map(np.asarray, arrays):
        kind = np.float32 if array.dtype.kind == "f" else np.int64
        total = zlib.crc32(np.ascontiguousarray(array + 0, kind).tobytes(), total)
    return total


def start_of(path: Path, count: int = 4096) -> bytes:
    """A file's first bytes; none for a folder."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(count)


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put a file's name before any complaint about its data."""
    try:
        yield
    except DataError as error:
        if str(error).startswith(f"{name}: "):
            raise
        raise DataError(f"{name}: {error}") from error
