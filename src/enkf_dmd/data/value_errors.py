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
        if isinstance(errors, pd.DataFrame) and {*errors} == {*layout.sensor_names()}:
            errors = errors[list(layout.sensor_names())]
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
    effective = (table**-2).mean() ** -0.5
    return (effective * (table.median() / effective).median()).fillna(1.0).to_numpy()


def are_worth_weighing(errors: Array) -> bool:
    """Whether weights by (d, m) errors would lower the variance of any sensor's mean noticeably."""
    squares = pd.DataFrame((errors / np.fmax.reduce(errors, axis=1, keepdims=True)).T) ** 2
    return bool((squares.mean() * (1 / squares).mean() > 1 + _NEGLIGIBLE_GAIN).any())


def relative_errors(errors: Array, typical: Array) -> Array:
    """The (d, m) errors over the (d,) typical ones, and one in the gaps."""
    return np.nan_to_num(errors / typical[:, None], nan=1.0)


def scatter_note(ratios: Array, count: float) -> list[str]:
    """A note, if the (d,) noise levels over the typical errors are clearly not one."""
    ratio = max(float(np.nanmedian(ratios)), TINY)
    text = (
        f"the values scatter {ratio:.2g} times as much as their errors say; the error bars "
        "follow the scatter"
    )
    return [text] * bool(is_wrong_noise(ratio**2, 1, count))
