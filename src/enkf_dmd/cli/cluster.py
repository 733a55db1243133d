"""Hand the reading and the sums of a fit to the workers of a dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd
import xarray as xr

from enkf_dmd import optional
from enkf_dmd.data.slabs import is_compressed, slab_chunks
from enkf_dmd.data.snapshots import TIME_DIMENSION
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers import Reading
from enkf_dmd.files.readers.account import Data

_WAIT = 15  # seconds for the scheduler to answer


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Within the block, dask's work goes to the scheduler at that address, if there is one."""
    if address is None:
        yield
        return
    distributed = optional.require("distributed", "--scheduler", "dask")
    try:
        client = distributed.Client(address, timeout=_WAIT)
    except (OSError, ValueError) as error:
        raise DataError(f"no dask scheduler answers at {address} ({error})") from error
    with client:
        try:
            yield
        except distributed.KilledWorker as error:
            raise DataError("the workers keep dying on one task; give them more memory") from error


def _chunked(data: xr.DataArray) -> xr.DataArray:
    """A packed file is read along its own chunks, and dask then sorts the values by sensor."""
    time = data.encoding[TIME_DIMENSION]
    own = dict.fromkeys(data.dims, -1) | {time: "auto"}
    by_time = (
        is_compressed(data.variable)
        and data.encoding.get("preferred_chunks", {}).get(time, 1) < data.sizes[time]
    )
    return data.chunk(own if by_time else slab_chunks(data.variable, time))


def _remote(data: Data) -> Data:
    if isinstance(data, pd.DataFrame):
        raise DataError("--scheduler is for arrays, such as NetCDF or Zarr; a table is read whole")
    if isinstance(data, xr.DataArray):
        return _chunked(data)
    return data.assign({name: _chunked(array) for name, array in data.items()})


def on_workers(reading: Reading) -> Reading:
    """The same reading, whose values the workers fetch."""
    return replace(
        reading, records=[each._replace(data=_remote(each.data)) for each in reading.records]
    )
