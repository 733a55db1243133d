"""Join the files of one record in time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.data.snapshots import COUNTED, TIME_DIMENSION
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Content, Data
from enkf_dmd.files.readers.arrays import lazy


def arrays_of(data: xr.DataArray | xr.Dataset) -> list[xr.DataArray]:
    """Each variable."""
    return [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())


def time_index(data: Data) -> pd.Index:
    """The times of what a reader gave."""
    if isinstance(data, pd.DataFrame):
        return data.index
    first = arrays_of(data)[0]
    return first.get_index(first.encoding[TIME_DIMENSION])


def _traits(content: Content) -> dict[str, Any]:
    """What must agree among the files."""
    data, index = content.data, time_index(content.data)
    traits = {
        "kind of times": (
            data.attrs[COUNTED],
            index.dtype.kind.replace("i", "f"),
            str(getattr(index, "tz", "")),
        ),
        "calendar": getattr(index, "calendar", ""),
        "inputs": None if content.inputs is None else sorted(content.inputs),
    }
    if isinstance(data, pd.DataFrame):
        return traits | {"columns": sorted(data), "time unit": data.attrs["time_unit"]}
    arrays = arrays_of(data)
    return traits | {
        "variables": [array.name for array in arrays],
        "units": [array.attrs.get("units") for array in arrays],
        "time unit": data[index.name].attrs.get("units"),
        "dimensions": [
            [(dim, size * (dim != index.name)) for dim, size in a.sizes.items()] for a in arrays
        ],
    }


def _require_alike(contents: dict[str, Content]) -> None:
    (name, first), *others = contents.items()
    expected, time = _traits(first), time_index(first.data).name
    for other, content in others:
        for what in (key for key, value in _traits(content).items() if expected.get(key) != value):
            raise DataError(f"{other} and {name} cannot be joined: they differ in their {what}")
        for dim, ours in getattr(first.data, "indexes", {}).items():
            theirs = content.data.get_index(dim)
            close = ours.dtype.kind == "f" and dim != time and np.allclose(ours, theirs, 2e-7, 0)
            if dim != time and not (close or ours.equals(theirs)):
                raise DataError(f"{other} and {name} cannot be joined: their {dim} differs")


def _joined_arrays(parts: list[xr.DataArray | xr.Dataset], index: pd.Index) -> Data:
    first, time = parts[0], str(index.name)
    coords = {key: c.variable for key, c in first.coords.items() if time not in c.dims}
    coords[time] = xr.Variable(time, index, first[time].attrs)
    variables = {
        same[0].name: lazy.joined([array.variable for array in same], time)
        for same in zip(*map(arrays_of, parts), strict=True)
    }
    whole = xr.Dataset(variables, coords, first.attrs)
    return whole[first.name] if isinstance(first, xr.DataArray) else whole


def _news(contents: dict[str, Content], notes: list[str]) -> dict[str, Any]:
    """Which snapshots of each file are not in those before it. Only exact repeats may overlap."""
    kept: dict[str, Any] = {}
    ends = {name: time_index(content.data).max() for name, content in contents.items()}
    for name, content in contents.items():
        index = time_index(content.data)
        kept[name] = np.ones(len(index), bool)
        for other in (other for other in kept if other != name and ends[other] >= index.min()):
            theirs = time_index(contents[other].data)
            shared = index.isin(theirs)
            ours, before = (
                _take(content.data, shared),
                _take(contents[other].data, theirs.isin(index)),
            )
            if shared.any() and not ours.equals(before):
                raise DataError(
                    f"{other} and {name} both hold time {index[shared][0]}, with other values; if "
                    "they are separate runs, give --separate-records"
                )
            kept[name] &= ~shared
        if not kept[name].all():
            notes.append(f"{name} repeats {np.sum(~kept[name])} snapshots, which count once")
    return kept


def _take(data: Data, rows: Any) -> Any:
    if rows.all():
        return data
    if isinstance(data, pd.DataFrame):
        return data[rows]
    return data.isel({time_index(data).name: np.flatnonzero(rows)})


def join(contents: dict[str, Content], notes: list[str]) -> Content:
    """By their times or, if they have none, in the order given."""
    _require_alike(contents)
    counted = next(iter(contents.values())).data.attrs[COUNTED]
    parts = list(contents.values())
    if not counted:
        contents = dict(sorted(contents.items(), key=lambda item: time_index(item[1].data).min()))
        parts = [
            Content(_take(c.data, rows), None if c.inputs is None else c.inputs[rows])
            for c, rows in zip(contents.values(), _news(contents, notes).values(), strict=True)
            if rows.any()
        ]
    first, *others = (time_index(part.data) for part in parts)
    index = first.append(others).rename(first.name)
    if counted:
        steps = [each[1] - each[0] for each in (first, *others) if len(each) > 1] or [1.0]
        if not np.allclose(steps, steps[0]):
            raise DataError("the files cannot be joined: their steps differ")
        index = pd.Index(np.arange(len(index)) * steps[0], name=first.name)
    inputs = (
        None if parts[0].inputs is None else pd.concat([p.inputs for p in parts]).set_axis(index)
    )
    if not isinstance(parts[0].data, pd.DataFrame):
        return Content(_joined_arrays([part.data for part in parts], index), inputs)
    frame = pd.concat([part.data for part in parts]).set_axis(index)
    frame.attrs = parts[0].data.attrs
    return Content(frame, inputs)
