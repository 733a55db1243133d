"""Arrays whose values are read, masked and joined only when a part is asked for.

Readers are plain functions with their arguments, so a worker on another machine can run them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from enkf_dmd.core.arrays import Array
from enkf_dmd.files.readers import codes

Key = tuple[int | slice, ...]

LIMITS = ("valid_range", "valid_min", "valid_max")
_SAMPLED, _SAMPLED_SNAPSHOTS = 400_000, 6


class _Values(BackendArray):
    def __init__(self, read: Callable[[Key], Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.read, self.shape, self.dtype = read, shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.BASIC
        part = indexing.explicit_indexing_adapter(key, self.shape, support, self.read)
        return np.asarray(part, self.dtype)


def lazy_like(
    model: xr.Variable, read: Callable[[Key], Array], dtype: Any, sizes: Any = None
) -> xr.Variable:
    """A variable described like ``model``, whose parts come from ``read``."""
    sizes = sizes or model.sizes
    values = indexing.LazilyIndexedArray(_Values(read, tuple(sizes.values()), dtype))
    return xr.Variable(tuple(sizes), values, dict(model.attrs), dict(model.encoding))


def with_values(data: xr.DataArray, variable: xr.Variable) -> xr.DataArray:
    """``data``'s labels on another variable."""
    return data.to_dataset(name="_").assign(_=variable)["_"].rename(data.name)


def _read_masked(source: xr.Variable, missing: list[float], valid: Any, key: Key) -> Array:
    values = codes.without_codes(source[key].values, missing)
    return np.where((values < valid[0]) | (values > valid[1]), np.nan, values) if valid else values


def masked(
    source: xr.Variable, missing: list[float], valid: tuple[float, float] | None = None
) -> xr.Variable:
    """NaN in place of the ``missing`` codes, and of what lies outside the ``valid`` range."""
    if not missing and not valid:
        return source
    read = partial(_read_masked, source, missing, valid)
    return lazy_like(source, read, np.result_type(source.dtype, np.float32))


def within_stated_range(variable: xr.Variable) -> xr.Variable:
    """NaN outside CF's valid range. Limits in the type of packed values are packed too."""
    attrs, encoding = variable.attrs, variable.encoding
    stated = [np.asarray(attrs[key]) for key in LIMITS if key in attrs]
    ends = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    limits = np.ravel(attrs.get("valid_range", ends))
    if limits.dtype.kind not in "iuf" or len(limits) != 2 or not np.isfinite(limits).any():
        return variable
    if "scale_factor" in encoding and all(each.dtype.kind in "iu" for each in stated):
        # Half a step more, as unpacking rounds.
        limits = (np.sort(limits) + [-0.5, 0.5]) * encoding["scale_factor"]
        limits += encoding.get("add_offset", 0)
    return masked(variable, [], (float(limits.min()), float(limits.max())))


def _read_snapshot(source: xr.Variable, key: Key) -> Array:
    return source[key[1:]].values[None][key[0]]


def as_one_snapshot(source: xr.Variable, time: str) -> xr.Variable:
    """The variable with a first dimension of length one."""
    read = partial(_read_snapshot, source)
    return lazy_like(source, read, source.dtype, {time: 1, **source.sizes})


def _read_joined(sources: list[xr.Variable], axis: int, key: Key) -> Array:
    starts = np.cumsum([0, *(source.shape[axis] for source in sources)])
    wanted = np.atleast_1d(np.arange(starts[-1])[key[axis]])
    whole = [slice(k, k + 1) if not isinstance(k, slice) else k for k in key]
    parts = []
    for source, start, end in zip(sources, starts, starts[1:], strict=False):
        own = wanted[(wanted >= start) & (wanted < end)] - start
        if len(own) or not len(wanted):
            step = int(own[1] - own[0]) if len(own) > 1 else 1
            whole[axis] = slice(own[0], own[-1] + 1, step) if len(own) else slice(0)
            parts.append(source[tuple(whole)].values)
    dropped = tuple(slice(None) if isinstance(k, slice) else 0 for k in key)
    return np.concatenate(parts, axis)[dropped]


def joined(sources: list[xr.Variable], time: str) -> xr.Variable:
    """Variables with the same dimensions, one after the other in time."""
    first = sources[0]
    sizes = {**first.sizes, time: sum(source.sizes[time] for source in sources)}
    read = partial(_read_joined, sources, first.dims.index(time))
    return lazy_like(first, read, np.result_type(*(source.dtype for source in sources)), sizes)


def sample(variable: xr.Variable, time: str) -> Array:
    """All values as (sensors, m) if they are few; else some sensors at a few times."""
    count = variable.sizes[time]
    if variable.size > _SAMPLED:
        kept = max(_SAMPLED * count // variable.size, _SAMPLED_SNAPSHOTS)
        # Single snapshots, as most large files are packed snapshot by snapshot.
        cuts: dict[Any, Any] = {time: slice(None, None, max(count // kept, 1))}
        for dim in variable.dims:
            if dim != time and (excess := variable.isel(cuts).size // _SAMPLED) > 1:
                cuts[dim] = slice(None, None, excess)
        variable = variable.isel(cuts)
    values = np.moveaxis(variable.values, variable.dims.index(time), -1)
    return values.reshape(-1, values.shape[-1])
