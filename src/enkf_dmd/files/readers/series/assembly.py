"""A series as labelled arrays, whose snapshots are read only when they are asked for."""

import re
import warnings
from functools import partial

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.mesh import MESH
from enkf_dmd.data.slabs import BY_SNAPSHOT
from enkf_dmd.errors import DataError, naming
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.arrays import lazy
from enkf_dmd.files.readers.arrays.checked import content_of
from enkf_dmd.files.readers.options import choose, listing, split_names
from enkf_dmd.files.readers.series.columns import name_and_unit
from enkf_dmd.files.readers.series.order import in_time
from enkf_dmd.files.readers.series.snapshot import Entry, Series, Snapshot

_GLANCE = 4  # snapshots
_FEWEST_LEVELS = 16  # of single precision, that the widest change must span


def _field(snapshot: Snapshot, name: str) -> xr.Variable:
    """By its name or, as ``U:0``, one component of a vector."""
    fields = snapshot.fields
    for form in (str, str.casefold, lambda label: name_and_unit(label)[0].casefold()):
        for own in (own for own in fields if form(own) == form(name)):
            return fields[own]
    if (part := re.fullmatch(r"(.+):(\d+)", name)) and part[1] in fields:
        vector = fields[part[1]]
        if int(part[2]) < vector.sizes.get("component", 0):
            return vector.isel(component=int(part[2]))
    raise DataError(f"there is no variable {name!r}; --variable takes {listing(fields)}")


def _read(
    entries: list[Entry], name: str, geometry: int, like: xr.Variable, key: lazy.Key
) -> Array:
    wanted = np.arange(len(entries))[key[0]]
    values = np.empty((wanted.size, *like.values[key[1:]].shape), like.dtype)
    for row, place in enumerate(wanted.flat):
        with naming(entries[place].name), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            snapshot = entries[place].load()
            if snapshot.geometry != geometry or _field(snapshot, name).shape != like.shape:
                raise DataError(
                    f"its mesh differs from that of {entries[0].name}; resample all the "
                    "snapshots onto one mesh"
                )
            values[row] = _field(snapshot, name).values[key[1:]]
    return values if wanted.ndim else values[0]


def _array(series: Series, first: Snapshot, name: str, time: xr.Variable) -> xr.DataArray:
    field = _field(first, name)
    kind = np.result_type(field.dtype, np.float32)
    like = xr.Variable(field.dims, np.broadcast_to(np.zeros((), kind), field.shape), field.attrs)
    read = partial(_read, series.entries, name, first.geometry, like)
    values = lazy.lazy_like(like, read, kind, {"time": time.size, **field.sizes})
    values.encoding |= {BY_SNAPSHOT: True, MESH: series.mesh and (series.mesh, len(field))}
    coords = {key: x for dim in field.dims for key, x in series.coords.get(str(dim), {}).items()}
    coords = {key + "_" * (key == name): x for key, x in coords.items()}
    return xr.Dataset({name: values}, coords | {"time": time})[name]


def _require_precision(data: xr.DataArray) -> None:
    """Raise if rounding to single precision has taken much of what changes in time."""
    some = data[np.unique(np.linspace(0, len(data) - 1, _GLANCE).astype(int))].values
    change = np.nanmax(np.ptp(some, axis=0))
    if len(some) == _GLANCE and change < _FEWEST_LEVELS * np.spacing(np.nanmax(np.abs(some))):
        raise DataError(
            f"{data.name!r} hardly changes beside its size, and VTK reads this format in single "
            "precision; subtract its mean first, or write it as VTK in double precision"
        )


def assemble(series: Series, account: Account) -> Content:
    """The chosen variables, with a first dimension ``time``."""
    entries, times, is_counted = in_time(series.entries, account)
    with naming(entries[0].name):
        first = entries[0].load()
        if account.earlier.get("geometry", first.geometry) != first.geometry:
            raise DataError("its mesh differs from that of the fit")
        names = split_names(account.flag("variable"), first.fields)
        names = names or account.earlier.get("variables", [])
        names = names or [choose(first.fields, "variable", "--variable")]
        time = xr.Variable("time", times, {"units": series.time_unit} if series.time_unit else {})
        arrays = [_array(series._replace(entries=entries), first, name, time) for name in names]
        if len({dim for array in arrays for dim in array.dims} & {"point", "cell"}) > 1:
            raise DataError("--variable mixes values at points and in cells; choose one kind")
        for array in arrays if series.is_rounded else ():
            _require_precision(array)
        weights = account.options.weights
        if weights and weights in first.fields:
            arrays = [x.assign_coords({weights: first.fields[weights]}) for x in arrays]
    account.decisions |= {"variables": names, "geometry": first.geometry}
    account.left_out |= {
        name: "not chosen"
        for name in first.fields
        if not {name.casefold(), name_and_unit(name)[0].casefold()} & {*map(str.casefold, names)}
    }
    return content_of(arrays, [], "time", is_counted, account)
