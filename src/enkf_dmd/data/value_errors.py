"""The standard errors that a user gives for single values."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.sensors.whitening import is_wrong_noise
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.snapshots import numeric
from enkf_dmd.errors import DataError

_NEGLIGIBLE_GAIN = 0.02  # of a variance: no error bar is known that well
_FINEST = np.finfo(float).eps ** 0.5  # of a typical error: the others' weights vanish beside it

ErrorColumns = dict[str, str]  # for each sensor, the column or variable that holds its errors


def with_their_sensors(
    errors: Any, layout: Layout, known: ErrorColumns | None
) -> tuple[Any, ErrorColumns | None]:
    """Labelled errors in the order of the sensors, and which column is whose.

    A column goes with the sensor of its name, or that it is ``known`` to go with, or in its place.
    """
    if isinstance(errors, xr.DataArray):
        theirs, ours = errors.indexes, layout.space.indexes
        same = [x for x in ours if x in theirs and ours[x].is_unique and {*ours[x]} == {*theirs[x]}]
        return errors.sel({dim: ours[dim].to_numpy() for dim in same}), None
    if not isinstance(errors, pd.DataFrame | xr.Dataset):
        return errors, None
    names = layout.sensor_names() if layout.kind != "xarray" else []
    sensors = list(map(str, [part.space.name for part in layout.parts] or names))
    columns = {str(name): name for name in errors}
    if len(columns) != len(sensors):
        return errors, None
    if {*columns} == {*sensors}:
        known = {name: name for name in sensors}
    elif not (known and {*known} == {*sensors} and {*known.values()} == {*columns}):
        known = dict(zip(sensors, columns, strict=True))
    return errors[[columns[known[name]] for name in sensors]], known


def _unlabelled(errors: Any, times: Array, layout: Layout) -> tuple[Any, Array | None]:
    """With time along the last axis, and the order of their own times if they have any."""
    axis, own = layout.axis, None
    if isinstance(errors, xr.Dataset):
        errors = errors.to_dataarray("sensor")
    if isinstance(errors, xr.DataArray):
        shared = [dim for dim in (*layout.space.dims, axis.name) if dim in errors.dims]
        own = errors[axis.name].values if axis.name in errors.coords else None
        errors = errors.transpose(..., *shared).values
    elif isinstance(errors, pd.DataFrame | pd.Series):
        timed = not isinstance(errors.index, pd.RangeIndex) and len(errors) == len(times)
        own, errors = errors.index if timed else None, errors.to_numpy(float, na_value=np.nan).T
    if own is None:
        return errors, None
    order = np.argsort(own := axis.encode(own), kind="stable")
    if len(own) != len(times) or not np.allclose(own[order], times, rtol=1e-12, atol=1e-9):
        raise DataError("the errors' times are not those of the data")
    return errors, order


def error_table(errors: Any, times: Array, layout: Layout, order: Array | None = None) -> Array:
    """The errors as (d, m). Those that have no times are put in the data's ``order``."""
    errors, own_order = _unlabelled(errors, times, layout)
    values, shape = numeric(errors), (layout.space.size, len(times))
    if np.iscomplexobj(values):
        raise DataError("errors must be real: give the standard error of each complex value")
    along_time = values.ndim > 0 and values.shape[-1] == shape[1]
    if values.size == np.prod(shape) and (along_time or 1 in shape):
        values = values.reshape(shape)
    elif not values.ndim or (values.size == shape[1] and along_time):
        values = np.broadcast_to(values.ravel(), shape)
    else:
        raise DataError(f"the errors have shape {values.shape}, not {shape} or ({shape[1]},)")
    order = order if own_order is None else own_order
    return (values if order is None else values[:, order]).astype(float)


def require_usable(errors: Array, values: Array, times: Array, layout: Layout) -> Array:
    """The (d, m) errors with NaN in the gaps; raise unless each value has a positive one."""
    seen = values == values
    for sensor, snapshot in np.argwhere(seen & ~((errors > 0) & (errors < np.inf)))[:1]:
        raise DataError(
            f"the error of {layout.describe_sensor(sensor)} at {layout.axis.show(times[snapshot])} "
            f"is {errors[sensor, snapshot]:g}; each value needs a finite, positive error"
        )
    return np.where(seen, errors, np.nan)


def typical_errors(errors: Array) -> Array:
    """About the median (d,) of each sensor's errors; one for a sensor with no value.

    Their ratios are those of the sensors' mean precisions, which vary far less by chance.
    """
    table = pd.DataFrame(errors.T)
    least = table.min()
    effective = least * ((least / table) ** 2).mean() ** -0.5
    return (effective * (table.median() / effective).median()).fillna(1.0).to_numpy()


def are_worth_weighing(errors: Array) -> bool:
    """Whether weights by (d, m) errors would lower the variance of any sensor's mean noticeably."""
    squares = pd.DataFrame((errors / np.fmax.reduce(errors, axis=1, keepdims=True)).T) ** 2
    return bool((squares.mean() * (1 / squares).mean() > 1 + _NEGLIGIBLE_GAIN).any())


def relative_errors(errors: Array, typical: Array) -> Array:
    """The (d, m) errors over the (d,) typical ones, and one in the gaps."""
    relative = np.nan_to_num(errors / typical[:, None], nan=1.0)
    if relative.min() < _FINEST:
        raise DataError(
            f"an error of {errors.flat[relative.argmin()]:g} is too small to be weighed against "
            "its sensor's other errors; check it"
        )
    return np.minimum(relative, _FINEST**-2)


def scatter_note(ratios: Array, count: float) -> list[str]:
    """A note, if the (d,) noise levels over the typical errors are clearly not one."""
    ratio = max(float(np.nanmedian(ratios)), TINY)
    text = (
        f"the values scatter {ratio:.2g} times as much as their errors say; the error bars "
        "follow the scatter"
    )
    return [text] * bool(is_wrong_noise(ratio**2, 1, count))
