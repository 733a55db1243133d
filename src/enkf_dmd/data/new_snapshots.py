"""Check that further snapshots belong to an existing fit, and put them in its order."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.snapshots import COUNTED, Snapshots, as_snapshots, numeric
from enkf_dmd.errors import DataError


def _mismatch(cause: str) -> DataError:
    return DataError(f"the new data do not match the fit: {cause}")


def _order(new: pd.Index, old: pd.Index, name: str) -> Array:
    """Where each of the fit's labels lies among the new ones."""
    if len(new) != len(old):
        raise _mismatch(f"{name} has {len(new)} entries, not {len(old)}")
    if pd.api.types.is_float_dtype(old) and pd.api.types.is_numeric_dtype(new):
        # Single and double precision copies of a grid must count as the same.
        order = np.argsort(new, kind="stable")[np.argsort(np.argsort(old, kind="stable"))]
        if np.allclose(new[order], old, rtol=2e-7, atol=0, equal_nan=True):
            return order
        raise _mismatch(f"the values of {name} differ")
    if new.equals(old):
        return np.arange(len(old))
    new, old = new.map(str), old.map(str)
    if absent := [label for label in old if label not in new]:
        raise _mismatch(f"{name} lacks {absent[0]!r}")
    return new.get_indexer(old)


def _positions(new: Layout, old: Layout) -> Array:
    """Where (d,) each sensor of ``old`` lies in ``new``."""
    if new.parts and old.parts:
        spans = {part.space.name: (part, rows.start) for part, rows in new.spans()}
        if {*spans} != {*(names := [part.space.name for part in old.parts])}:
            raise _mismatch(f"their variables are {list(spans)}, not {names}")
        pairs = zip((spans[name] for name in names), old.parts, strict=True)
        return np.concatenate([start + _positions(ours, part) for (ours, start), part in pairs])
    for what, ours, theirs in (
        ("units", old.units, new.units),
        ("time units", old.axis.unit, new.axis.unit),
    ):
        if ours and theirs and ours != theirs:
            raise _mismatch(f"their {what} are {theirs}, not {ours}")
    if new.space.size != old.space.size:
        raise _mismatch(f"they have {new.space.size} sensors, not {old.space.size}")
    places = np.arange(old.space.size)
    if "array" in (old.kind, new.kind) or not old.space.dims or not new.space.dims:
        return places
    if set(new.space.dims) != set(old.space.dims):
        raise _mismatch(f"their dimensions are {new.space.dims}, not {old.space.dims}")
    position = new.on_space(places).transpose(*old.space.dims).values
    for index, dim in enumerate(old.space.dims):
        if dim in old.space.indexes and dim in new.space.indexes:
            order = _order(new.space.get_index(dim), old.space.get_index(dim), str(dim))
            position = position.take(order, axis=index)
    if position.shape != old.space.shape:
        raise _mismatch(f"their shape is {position.shape}, not {old.space.shape}")
    return position.ravel()


def arranged(snapshots: Snapshots, layout: Layout) -> Array:
    """The (d, n) values, in the order of the sensors of ``layout``."""
    positions = _positions(snapshots.layout, layout)
    return np.concatenate(list(snapshots.slabs()))[positions]


def _labelled(data: Any, t: Any, layout: Layout) -> tuple[Snapshots, Array, Array | None]:
    time = layout.axis.name
    if isinstance(data, pd.Series) and layout.kind == "frame" and layout.space.size > 1:
        t, data = data.name if t is None else t, data.to_frame().T  # one row of a frame
    counted = t is None and data.attrs.get(COUNTED, False)
    if isinstance(data, xr.DataArray | xr.Dataset):
        space = {dim for part, _ in layout.spans() for dim in part.space.dims}
        if time not in data.dims and set(data.dims) == space:
            data = data.expand_dims(time)
        if t is None and time in data.dims:
            counted, t = counted or time not in data.coords, time
    snapshots = as_snapshots(data, t)
    values, axis = arranged(snapshots, layout), snapshots.layout.axis
    if counted and layout.axis.kind == "number":
        return snapshots, values, None
    if axis.kind == "number" != layout.axis.kind and (t is None or isinstance(t, str)):
        raise _mismatch(f"their times are numbers, not {layout.axis.kind}s")
    return snapshots, values, layout.axis.encode(axis.decode(snapshots.times))


def _bare(data: Any, t: Any, layout: Layout) -> tuple[Snapshots, Array, Array | None]:
    values, sensors = numeric(data), layout.space.size
    single = values.shape in (layout.space.shape, (sensors,))
    series = sensors == 1 and values.ndim < 2
    fields = values.ndim > 2 and np.prod(values.shape[:-1]) == sensors
    if single or series or fields:
        values = values.reshape(sensors, -1)
    if values.ndim != 2 or len(values) != sensors:
        raise _mismatch(f"their shape is {values.shape}, not ({sensors},) or ({sensors}, n)")
    times = None if t is None else layout.axis.encode(t)
    if times is not None and len(times) != values.shape[1]:
        raise DataError(f"there are {len(times)} times for {values.shape[1]} snapshots")
    return Snapshots(lambda: [values], np.zeros(0), layout), values, times


def new_snapshots(
    data: Any, t: Any, layout: Layout, following: Callable[[int], Array]
) -> tuple[Snapshots, Array]:
    """Those with their own sensors on the fit's time axis, and (d, n) values in the fit's order.

    If they have no times, they get the fit's ``following`` ones.
    """
    is_labelled = isinstance(data, xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series)
    found, values, times = (_labelled if is_labelled else _bare)(data, t, layout)
    if np.isinf(values).any():
        raise DataError("the new data contain infinite values; mark missing values as NaN")
    own = replace(found.layout, axis=layout.axis) if is_labelled else layout
    times = following(values.shape[1]) if times is None else times
    return replace(found, times=times, layout=own), values
