"""What the reader of each format gives: a list of snapshots that can be loaded one by one."""

import zlib
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike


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
    is_rounded: bool = False  # to single precision, by the library that reads it


def fingerprint(*arrays: ArrayLike) -> int:
    """A checksum. Single precision is enough, and a solver may write either."""
    total = 0
    for array in map(np.asarray, arrays):
        kind = np.float32 if array.dtype.kind == "f" else np.int64
        total = zlib.crc32(np.ascontiguousarray(array + 0, kind).tobytes(), total)
    return total
