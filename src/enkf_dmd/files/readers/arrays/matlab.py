"""MATLAB's .mat files of any version."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.arrays.matrices import read_arrays, unlabelled
from enkf_dmd.files.readers.arrays.plain import READ_ERRORS, hdf5_nodes
from enkf_dmd.files.readers.limits import ARCHIVE_RATIO, ARRAY_RATIO, require_plausible
from enkf_dmd.memory import require_memory

_COMPRESSED = 15  # the type of an element
_OBJECT = 0xDD000000  # the first word of a reference to an object
_MOST_CELLS = 1000


def _unpacked_size(path: Path, version: int) -> int:
    """Bytes that the file's values take, found without unpacking them."""
    if version == 2:
        import h5py

        with h5py.File(path) as hdf5:
            return sum(getattr(node, "nbytes", 0) for node in hdf5_nodes(hdf5).values())
    total = 0
    with path.open("rb") as file:
        tag = "<II" if file.read(128).endswith(b"IM") else ">II"
        while version and len(head := file.read(8)) == 8:
            (kind, size), start = struct.unpack(tag, head), file.tell()
            if kind == _COMPRESSED:
                total += struct.unpack(tag, zlib.decompressobj().decompress(file.read(1024), 8))[1]
            file.seek(start + size)
    require_plausible(total, path.stat().st_size, ARCHIVE_RATIO)
    return max(total, path.stat().st_size)


def _leaves(value: Any, name: str, size: int) -> Iterator[tuple[str, Array]]:
    """The numbers in structs and cells, by names such as ``run.signals.2``."""
    if isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        value = np.array(value)
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value[:_MOST_CELLS], 1)
        for key, inner in items:
            if not str(key).startswith(("_", "#")):
                yield from _leaves(inner, f"{name}.{key}".lstrip("."), size)
    elif sparse.issparse(value):
        require_plausible(8.0 * value.shape[0] * value.shape[1], size, ARRAY_RATIO)
        yield name, value.toarray()
    elif (
        (array := np.asarray(value)).dtype.kind in "iufc"
        and array.size
        and array.flat[0] != _OBJECT
    ):
        yield name, array


def read_matlab(path: Path, account: Account) -> Content:
    """A matrix at any depth, with the times in a vector such as ``t``, or the step in ``dt``."""
    from pymatreader import read_mat

    try:
        require_memory(3.0 * _unpacked_size(path, io.matlab.matfile_version(path)[0]), "loading it")
        content = read_mat(path, ignore_fields=["#subsystem#"])
    except DataError:
        raise
    except (*READ_ERRORS, io.matlab.MatReadError, AssertionError) as error:
        raise DataError(f"this MATLAB file is truncated or damaged ({error})") from error
    arrays = {
        name: unlabelled(values) for name, values in _leaves(content, "", path.stat().st_size)
    }
    if not any(array.size > 1 for array in arrays.values()):
        raise DataError(
            "it holds no numeric array; objects such as tables and timeseries cannot be read, "
            "so save their values and times as plain arrays"
        )
    account.form = "MATLAB"
    return read_arrays(dict(sorted(arrays.items())), account)
