"""How much each sensor counts in a mode's share: the volume of its cell, for example."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.snapshots import numeric
from enkf_dmd.errors import DataError

AREA = "area"
_LATITUDE, _LONGITUDE = ("lat", "latitude", "degrees_north"), ("lon", "longitude", "degrees_east")


def _angle(space: xr.DataArray, marks: tuple[str, ...]) -> xr.DataArray | None:
    for dim in (dim for dim in space.dims if dim in space.coords):
        said = (dim, *(space[dim].attrs.get(key) for key in ("units", "standard_name")))
        if {str(each).lower() for each in said} & {*marks}:
            return space[dim]
    return None


def has_latitudes(space: xr.DataArray) -> bool:
    """Whether the areas of its cells can be computed."""
    return _angle(space, _LATITUDE) is not None


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - inner[0], inner, 2 * centres[-1] - inner[-1]]


def _areas(space: xr.DataArray) -> xr.DataArray:
    """On the unit sphere, of cells that meet halfway between their centres."""
    north, east = _angle(space, _LATITUDE), _angle(space, _LONGITUDE)
    if north is None:
        raise DataError("weights='area' needs a grid with a dimension of latitude")
    bands = np.abs(np.diff(np.sin(np.radians(np.clip(_edges(north.values * 1.0), -90, 90)))))
    areas = xr.DataArray(bands, dims=north.dims)
    if east is not None:
        widths = np.abs(np.diff(np.radians(_edges(np.unwrap(east.values, period=360)))))
        areas = areas * xr.DataArray(widths, dims=east.dims)
    return areas


def _labelled(weights: xr.DataArray, space: xr.DataArray) -> Array:
    if extra := set(weights.dims) - set(space.dims):
        raise DataError(f"the weights have a dimension {extra.pop()!r} that the sensors lack")
    try:
        shared = {
            dim: space[dim]
            for dim in weights.dims
            if {dim} <= {*space.indexes} & {*weights.indexes}
        }
        return weights.sel(shared).variable.set_dims(space.sizes).transpose(*space.dims).values
    except (KeyError, ValueError):
        raise DataError("the weights do not lie on the coordinates of the data") from None


def _on_space(weights: Any, layout: Layout) -> Array:
    space = layout.space
    if isinstance(weights, str):
        if weights not in space.coords and weights != AREA:
            known = ", ".join([*map(str, space.coords), *[AREA] * has_latitudes(space)]) or "none"
            raise DataError(
                f"there is no coordinate {weights!r} to take as weights; there is: {known}"
            )
        weights = space[weights] if weights in space.coords else _areas(space)
    if isinstance(weights, Mapping | pd.Series) and layout.kind == "frame":
        for name in (name for name in layout.sensor_names() if name not in weights):
            raise DataError(f"the weights have no entry for {name!r}")
        weights = [weights[name] for name in layout.sensor_names()]
    if isinstance(weights, xr.DataArray) and layout.kind == "xarray":
        weights = _labelled(weights, space)
    values = numeric(weights)
    if space.dims[-1:] == ("component",) and values.shape == space.shape[:-1]:
        values = np.broadcast_to(values[..., None], space.shape)
    if values.size != space.size or (values.ndim == space.ndim and values.shape != space.shape):
        raise DataError(
            f"the weights have shape {values.shape}, and one snapshot has {space.shape}"
        )
    return values.ravel()


def sensor_weights(weights: Any, layout: Layout) -> Array | None:
    """One (d,) for each sensor, from any form that `Estimator.fit` takes."""
    if weights is None:
        return None
    whole = isinstance(weights, np.ndarray | list) and np.size(weights) == layout.space.size
    if layout.parts and not whole:
        named = isinstance(weights, Mapping)
        for part in (x for x in layout.parts if named and x.space.name not in weights):
            raise DataError(f"the weights have no entry for {part.space.name!r}")
        own = [_on_space(weights[x.space.name] if named else weights, x) for x in layout.parts]
        values = np.concatenate(own)
    else:
        values = _on_space(weights, layout)
    if np.iscomplexobj(values) or np.any(values < 0) or np.isinf(values).any():
        raise DataError("the weights must be real and finite, and none may be negative")
    if not np.any(values > 0):
        raise DataError("the weights are all zero or missing")
    return np.nan_to_num(values * 1.0)
