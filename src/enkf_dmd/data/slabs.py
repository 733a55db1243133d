"""Read a labelled array, which may lie on disk, a group of sensors at a time."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array, chunks
from enkf_dmd.core.sensors.blocks import RemoteSlabs, Slabs

SLAB_VALUES = 2**24  # read from disk at once
_REMOTE_SHARE = 2  # a worker holds several slabs at once, so they are smaller
_SPOOL_SHARE = 4  # so are those of a copy, which is turned in memory and is cheap to read
BY_SNAPSHOT = "enkf_dmd_by_snapshot"  # encoding key: each snapshot can only be read whole
_COMPRESSIONS = ("zlib", "szip", "zstd", "bzip2", "blosc", "compressors", BY_SNAPSHOT)


def _cuts(sizes: dict, snapshots: int) -> Iterator[dict]:
    """Selections that cover the sensors in order, each of at most about `SLAB_VALUES`."""
    if not sizes:
        yield {}
        return
    first, *rest = sizes
    inner = {dim: sizes[dim] for dim in rest}
    width = snapshots * int(np.prod(list(inner.values())))
    for part in chunks(sizes[first], width, SLAB_VALUES):
        for cut in _cuts(inner, snapshots) if width > SLAB_VALUES else [{}]:
            yield {first: part} | cut


def _rows(variable: xr.Variable, time: str) -> Array:
    values = np.moveaxis(variable.values, variable.dims.index(time), -1)
    return values.reshape(-1, values.shape[-1])


class _Spool:
    """An unpacked copy on disk, because each pass would else inflate the file once a slab."""

    def __init__(self, variable: xr.Variable, time: str) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._file.close)
        self._dtype, self._count = variable.dtype, variable.sizes[time]
        self._sensors = variable.size // self._count
        self._parts = chunks(self._count, self._sensors, SLAB_VALUES // _SPOOL_SHARE)
        for part in self._parts:
            self._file.write(np.ascontiguousarray(_rows(variable.isel({time: part}), time)).data)

    def __iter__(self) -> Iterator[Array]:
        for rows in chunks(self._sensors, self._count, SLAB_VALUES // _SPOOL_SHARE):
            slab = np.empty((rows.stop - rows.start, self._count), self._dtype)
            for part in self._parts:
                width = part.stop - part.start
                offset = part.start * self._sensors + rows.start * width
                self._file.seek(offset * self._dtype.itemsize)
                raw = self._file.read(len(slab) * width * self._dtype.itemsize)
                slab[:, part] = np.frombuffer(raw, self._dtype).reshape(-1, width)
            yield slab


def slab_chunks(variable: xr.Variable, time: str) -> dict:
    """Sizes of dask chunks that hold all times of consecutive sensors."""
    sizes = {dim: size for dim, size in variable.sizes.items() if dim != time}
    first = next(_cuts(sizes, variable.sizes[time] * _REMOTE_SHARE))
    return dict.fromkeys(variable.dims, -1) | {dim: part.stop for dim, part in first.items()}


def is_compressed(variable: xr.Variable) -> bool:
    """Whether reading a part unpacks whole chunks of the file."""
    return any(variable.encoding.get(name) for name in _COMPRESSIONS)


def _remote(variable: xr.Variable, time: str, order: Array) -> RemoteSlabs:
    rows = variable.chunk(slab_chunks(variable, time)).transpose(..., time).data
    rows = rows.reshape(-1, len(order))
    return RemoteSlabs(
        rows.map_blocks(np.take, order, axis=1, dtype=rows.dtype)
        if np.any(np.diff(order) < 0)
        else rows
    )


def variable_slabs(variable: xr.Variable, time: str, order: Array) -> Slabs:
    """Slabs (sensors, m) of ``variable``, with the snapshots taken in ``order`` (m,)."""
    if variable.chunks:
        return _remote(variable, time, order)
    sizes = {dim: size for dim, size in variable.sizes.items() if dim != time}
    shuffled = bool(np.any(np.diff(order) < 0))
    held: list[_Spool | list[Array]] = []

    def slabs() -> Iterator[Array]:
        if not held and variable.size <= SLAB_VALUES:
            held.append([_rows(variable, time)])
        elif not held and is_compressed(variable):
            held.append(_Spool(variable, time))
        fresh = (_rows(variable.isel(cut), time) for cut in _cuts(sizes, len(order)))
        for slab in held[0] if held else fresh:
            yield slab[:, order] if shuffled else slab

    return slabs
