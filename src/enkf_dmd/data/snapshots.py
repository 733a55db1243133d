"""Turn arrays, DataArrays and frames into one form: sensors by time, with their labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.sensors.blocks import RemoteSlabs, Slabs
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.mesh import MESH
from enkf_dmd.data.slabs import variable_slabs
from enkf_dmd.data.time_axis import TimeAxis, holds_dates, require_increasing
from enkf_dmd.errors import DataError

TIME_NAMES = ("time", "t", "times", "date", "datetime", "timestamp", "year", "valid_time")
TIME_DIMENSION = "enkf_dmd_time_dimension"  # encoding key: a reader has already found the time
GUESSED_AXIS = "enkf_dmd_guessed_axis"  # attribute: nothing said which of two axes is time
COUNTED = "enkf_dmd_counted"  # attribute: the file had no times, so its snapshots were counted
_NARROW = 20  # times as many sensors as snapshots
_FEW, _CHANNELS = 16, 64  # snapshots that a field seldom has, and channels that a logger may have


@dataclass(frozen=True)
class Snapshots:
    """Data that may not have been read yet."""

    slabs: Slabs
    times: Array
    layout: Layout
    order: Array | None = None  # where each snapshot stood, if they were sorted
    guessed_axis: bool = False

    def doubt_the_axis(self, is_sound: bool) -> list[str]:
        """A warning, if an array may have time down its rows; a sound fit speaks against that."""
        sensors, count = self.layout.space.size, len(self.times)
        narrow = sensors >= _NARROW * count and count <= (_FEW if is_sound else _CHANNELS)
        warning = (
            f"the array was taken as {count} snapshots of {sensors} sensors; if time runs down its "
            "rows, transpose it (--time 0), and if not, give the times (--time 1)"
        )
        return [warning] * (self.guessed_axis and narrow)


def numeric(values: Any) -> Array:
    """An array of numbers, with NaN for masked values, and no copy where none is needed."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
        values = np.asarray(values)
        if values.dtype == object:
            values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"the data must be an array of numbers: {error}") from None
    if values.dtype.kind not in "biufc":
        raise DataError(f"the data must be numbers, not {values.dtype} values")
    return values.astype(np.float32) if values.dtype.kind == "b" else values


def time_candidates(data: xr.DataArray, guess: bool = True) -> list[str]:
    """Names of the dimensions, or one-dimensional coordinates, that look most like time.

    With ``guess``, the only dimension of a series counts whatever its name.
    """
    names = list(dict.fromkeys([*data.dims, *(k for k, v in data.coords.items() if v.ndim == 1)]))
    tests = (
        lambda name: data[name].dtype.kind != "m" and holds_dates(data[name].variable),
        lambda name: (
            data[name].attrs.get("axis") == "T"
            or data[name].attrs.get("standard_name") == "time"
            or " since " in str(data[name].attrs.get("units"))
        ),
        lambda name: str(name).lower() in TIME_NAMES or data[name].dtype.kind == "m",
        lambda name: guess and data.ndim == 1,
    )
    for test in tests:
        by_dimension: dict[Any, str] = {}
        for name in filter(test, names):
            by_dimension.setdefault(data[name].dims[0], str(name))
        found = [name for name in by_dimension.values() if data[name].size > 1]
        if by_dimension:
            return found or list(by_dimension.values())
    return []


def with_time_dimension(data: xr.DataArray, name: str | None) -> tuple[xr.DataArray, str]:
    """Find the time coordinate, and make it a dimension."""
    if name is None and data.encoding.get(TIME_DIMENSION) in data.dims:
        name = data.encoding[TIME_DIMENSION]
    if name is None:
        found = time_candidates(data)
        if len(found) != 1:
            choices = ", ".join(map(str, found or data.dims))
            raise DataError(
                f"cannot tell which dimension is time; name one of {choices} (--time, or t=)"
            )
        name = found[0]
    if name not in data.dims:
        if name not in data.coords or data[name].ndim != 1:
            choices = ", ".join(map(str, data.dims))
            raise DataError(f"there is no time axis {name!r}; the dimensions are {choices}")
        data = data.swap_dims({data[name].dims[0]: name})
    return data, name


def _from_data_array(data: xr.DataArray, t: Any) -> Snapshots:
    named = t is None or isinstance(t, str)
    if not named and not time_candidates(data):
        data, name = data, str(data.dims[-1])
    else:
        data, name = with_time_dimension(data, t if named else None)
    numeric(np.zeros(0, data.dtype))
    labels = data[name].values if named else t
    axis = TimeAxis.describe(labels, name, str(data[name].attrs.get("units", "")))
    times = _encode(axis, labels, data.sizes[name])
    order = np.argsort(times, kind="stable")
    sizes = {dim: size for dim, size in data.sizes.items() if dim != name}
    coords = {
        key: xr.Variable(value.dims, value.values, value.attrs)
        if key not in data.indexes
        else value.variable
        for key, value in data.coords.items()
        if name not in value.dims
    }
    space = Layout.blank_space(sizes, coords, data.name, data.attrs)
    mesh, size = data.encoding.get(MESH) or (None, 0)
    whole = space.ndim and len(space) == size  # a selection of the cells no longer fits it
    layout = Layout("xarray", space, axis, data.dims.index(name), mesh=mesh if whole else None)
    return Snapshots(
        variable_slabs(data.variable, name, order),
        times[order],
        layout,
        order,
        bool(data.attrs.get(GUESSED_AXIS)),
    )


def _from_dataset(data: xr.Dataset, t: Any) -> Snapshots:
    parts = []
    for name, variable in data.data_vars.items():
        try:
            parts.append(_from_data_array(variable, t))
        except DataError as error:
            raise DataError(f"variable {name!r} of the Dataset: {error}") from error
        if parts[-1].layout.axis != parts[0].layout.axis:
            raise DataError(f"variable {name!r} of the Dataset has another time axis; drop it")
    if not parts:
        raise DataError("the data are empty")

    def slabs() -> Iterator[Array]:
        for part in parts:
            yield from part.slabs()

    layout = Layout.stacked([part.layout for part in parts])
    remote = [part.slabs.array for part in parts if isinstance(part.slabs, RemoteSlabs)]
    whole: Slabs = RemoteSlabs(np.concatenate(remote)) if len(remote) == len(parts) else slabs
    return Snapshots(whole, parts[0].times, layout, parts[0].order)


def _time_column(frame: pd.DataFrame) -> Any:
    """The column that holds the times, if the index is only a row count."""
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        return None
    dated = [name for name in frame if holds_dates(frame[name])]
    named = [name for name in frame if str(name).lower() in TIME_NAMES]
    return next(iter(dated + named), None) if frame.shape[1] > 1 else None


def _from_pandas(data: pd.DataFrame | pd.Series, t: Any) -> Snapshots:
    frame = data.to_frame() if isinstance(data, pd.Series) else data
    if not frame.columns.is_unique:
        raise DataError(f"two columns are named {frame.columns[frame.columns.duplicated()][0]!r}")
    t = _time_column(frame) if t is None else t
    if isinstance(t, str):
        if t not in frame:
            raise DataError(f"there is no column {t!r}; there are {', '.join(map(str, frame))}")
        frame, t = frame.set_index(t), None
    for column in frame:
        if not pd.api.types.is_numeric_dtype(frame[column].infer_objects()):
            raise DataError(f"column {column!r} is not numeric; drop it, or name it as the time")
    labels = frame.index if t is None else t
    axis = TimeAxis.describe(
        labels, str(frame.index.name or "time"), frame.attrs.get("time_unit", "")
    )
    times = _encode(axis, labels, len(frame))
    order = np.argsort(times, kind="stable")
    kind = complex if any(map(pd.api.types.is_complex_dtype, frame.dtypes)) else float
    values = frame.to_numpy(dtype=kind, na_value=np.nan)[order].T
    if isinstance(data, pd.Series):
        layout = Layout("series", Layout.blank_space({}, name=data.name), axis, 0)
    else:
        columns = {"sensor": frame.columns.to_flat_index().to_numpy()}
        layout = Layout("frame", Layout.blank_space({"sensor": len(values)}, columns), axis, 0)
    return Snapshots(lambda: [values], times[order], layout, order)


def _from_array(data: Any, t: Any) -> Snapshots:
    values = np.atleast_2d(numeric(data))
    values = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
    labels = np.arange(values.shape[1]) if t is None else t
    axis = TimeAxis.describe(labels)
    layout = Layout("array", Layout.blank_space({"sensor": len(values)}), axis, 1)

    def slabs() -> Iterator[Array]:
        yield values

    return Snapshots(
        slabs,
        _encode(axis, labels, values.shape[1]),
        layout,
        None,
        t is None and np.ndim(data) == 2,
    )


def _encode(axis: TimeAxis, labels: Any, count: int) -> Array:
    times = axis.encode(labels)
    if len(times) != count:
        raise DataError(
            f"there are {len(times)} times for {count} snapshots; an array is (sensors, snapshots)"
        )
    return times


def as_snapshots(data: Any, t: Any = None) -> Snapshots:
    """Read the labels of ``data``. Labelled snapshots are put in time order."""
    if isinstance(data, xr.Dataset):
        snapshots = _from_dataset(data, t)
    elif isinstance(data, xr.DataArray):
        snapshots = _from_data_array(data, t)
    elif isinstance(data, pd.DataFrame | pd.Series):
        snapshots = _from_pandas(data, t)
    else:
        snapshots = _from_array(data, t)
    if not snapshots.layout.space.size or not len(snapshots.times):
        raise DataError("the data are empty")
    require_increasing(snapshots.times, snapshots.layout.axis)
    return snapshots
