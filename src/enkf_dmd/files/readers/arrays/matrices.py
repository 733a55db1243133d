"""Choose the data and the times among bare arrays that have only names."""

import os
import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.snapshots import GUESSED_AXIS
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.arrays.checked import content_of
from enkf_dmd.files.readers.arrays.grid_times import decoded_times
from enkf_dmd.files.readers.options import choose, listing, split_names
from enkf_dmd.files.readers.times.names import mentions_time, names_only_time
from enkf_dmd.files.readers.times.spacing import (
    counted,
    counts_evenly,
    refuse_a_spectrum,
    runs_one_way,
    steps_of,
    with_given_step,
)

#: By their full names, such as ``run.X`` or ``tasks/u``. Their dimensions' names mean nothing.
Arrays = Mapping[str, xr.Variable]

_SPATIAL = re.compile(r"([xyzr])\1?\w?|lon\w*|lat\w*|pos\w*|depth|grid\w*", re.IGNORECASE)
_LONG_ENOUGH = 8  # values: fewer may step evenly by chance
_FEW_COLUMNS = 20
_NO_DYNAMICS = 3  # snapshots, which one oscillation passes through whatever they are


def unlabelled(values: Array) -> xr.Variable:
    """An entry of `Arrays`."""
    return xr.Variable([f"axis_{axis}" for axis in range(values.ndim)], values)


def _leaf(name: str) -> str:
    return re.split("[./]", name)[-1]


def _is_vector(array: xr.Variable) -> bool:
    return array.size > 1 and array.size == max(array.shape)


def _nearest(names: list[str], other: str) -> list[str]:
    """Those in the same struct or group as ``other``, or as close to it as any."""
    shared = {
        n: len(os.path.commonprefix([re.split("[./]", x)[:-1] for x in (n, other)])) for n in names
    }
    return [name for name in names if shared[name] == max(shared.values())]


def _find(arrays: Arrays, wanted: str, flag: str) -> str:
    found = [name for name in arrays if name == wanted.lstrip("/")]
    if found := found or [name for name in arrays if re.search(f"[./]{re.escape(wanted)}$", name)]:
        return choose(found, f"array {wanted!r}", flag)
    raise DataError(f"there is no array {wanted!r}; {flag} takes {listing(arrays)}")


def _is_time(name: str, array: xr.Variable) -> bool:
    if not _is_vector(array) or array.dtype.kind == "c":
        return False
    if array.dtype.kind in "Mm" or names_only_time(_leaf(name)):
        return True
    if not mentions_time(_leaf(name)) or array.dtype.kind not in "iuf":
        return False
    values = array.values.ravel()
    return bool(counts_evenly(values) if _leaf(name) == "T" else np.all(steps_of(values) > 0))


def _scalar(arrays: Arrays, names: tuple[str, ...], near: str) -> float | None:
    found = [
        n
        for n, a in arrays.items()
        if _leaf(n).lower() in names and a.size == 1 and a.dtype.kind in "iuf"
    ]
    values = [float(arrays[name].values.item()) for name in _nearest(found, near)]
    return values[0] if values and values[0] > 0 else None


def _axis(shape: tuple[int, ...], count: int | None, given: int | None) -> int:
    if given is not None and len(shape) > 1:
        if not -len(shape) <= given < len(shape):
            raise DataError(f"--time {given} is not an axis of an array of shape {shape}")
        return given % len(shape)
    axes = [axis for axis, size in enumerate(shape) if (size == count if count else size > 1)]
    if not axes:
        raise DataError(f"no axis of the data, of shape {shape}, has the length of the times")
    return axes[-1]


def _time_vector(arrays: Arrays, name: str, clocks: list[str], axis: int | None) -> str | None:
    shape = arrays[name].shape
    lengths = shape if axis is None else [shape[_axis(shape, None, axis)]]
    fitting = [clock for clock in clocks if arrays[clock].size in lengths and clock != name]
    plain = [clock for clock in fitting if names_only_time(_leaf(clock))]
    if fitting:
        return choose(_nearest(plain or fitting, name), "vector of times", "--time")
    if axis is None and any(names_only_time(_leaf(clock)) for clock in clocks if clock != name):
        raise DataError(
            f"no axis of the data, of shape {shape}, has the length of the times; see --time"
        )
    for other, array in arrays.items() if axis is None else ():
        fits = _is_vector(array) and array.size in (shape[-1], max(shape)) and other != name
        unknown = fits and array.dtype.kind in "iuf" and not _SPATIAL.fullmatch(_leaf(other))
        if unknown and runs_one_way(array.values.ravel()):
            refuse_a_spectrum(_leaf(other))
        if unknown and array.size >= _LONG_ENOUGH and counts_evenly(array.values.ravel()):
            raise DataError(f"{other!r} may hold the times; give --time {other} or --time none")
    return None


def _times_within(data: xr.Variable) -> int | None:
    """The axis along which a matrix's first row or column counts evenly, as Simulink's does."""
    if data.ndim != 2 or min(data.shape) < 2 or data.dtype.kind == "c":
        return None
    for axis in (1, 0) if data.shape[1] < min(_FEW_COLUMNS, data.shape[0] / 4) else (1,):
        first, second = (data[(row, slice(None))[:: 2 * axis - 1]].values for row in (0, 1))
        if len(first) >= _LONG_ENOUGH and counts_evenly(first) and not counts_evenly(second):
            return axis
    return None


def _labelled(
    variable: xr.Variable, name: str, axis: int, times: xr.Variable, suffix: str
) -> xr.DataArray:
    space = ["sensor"] if variable.ndim == 2 else [f"axis_{i}" for i in range(variable.ndim - 1)]
    variable = variable.copy(deep=False)
    variable.dims = [
        *(dim + suffix for dim in space[:axis]),
        "time",
        *(dim + suffix for dim in space[axis:]),
    ]
    return xr.Dataset({name: variable}, {"time": times})[name]


def _names(arrays: Arrays, flag: str, account: Account) -> list[str]:
    return [_find(arrays, name, f"--{flag}") for name in split_names(account.flag(flag), arrays)]


def _numbered_inputs(arrays: Arrays, account: Account) -> list[int]:
    """The places, from 0, of inputs that lie in the matrix of the data."""
    names = split_names(account.flag("inputs"), arrays)
    return list(map(int, names)) if all(x.isdecimal() and x not in arrays for x in names) else []


def _split_off(data: xr.DataArray, places: list[int], skipped: int) -> list[xr.DataArray]:
    """The matrix without some series, and then each of those. Its first may have been the time."""
    count = data.sizes.get("sensor", 0) + skipped
    if not all(skipped <= place < count for place in places) or len({*places}) >= count - skipped:
        raise DataError(
            f"--inputs takes the names of arrays, or some of a matrix's {count} series by their "
            "places from 0"
        )
    rest = [place - skipped for place in range(skipped, count) if place not in places]
    inputs = [data.isel(sensor=x - skipped).rename(str(x)) for x in dict.fromkeys(places)]
    return [data.isel(sensor=rest), *inputs]


def _require_room_for_time(shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and 1 < shape[1] <= _NO_DYNAMICS < shape[0]:
        raise DataError(
            f"an array of shape {shape} would be {shape[1]} snapshots, which show no dynamics; if "
            "time runs down its rows give --time 0, and otherwise --time 1"
        )


def _only_array(arrays: Arrays, taken: list[str], account: Account) -> str:
    others = [
        name
        for name, a in arrays.items()
        if name not in taken and a.size > 1 and a.dtype.kind in "iufc"
    ]
    known = [name for name in others if name in account.earlier.get("variables", ())]
    matrices = [name for name in others if not _is_vector(arrays[name])]
    return choose(known or matrices or others, "numeric array", "--variable")


def read_arrays(arrays: Arrays, account: Account, rate: float | None = None) -> Content:
    """The last axis is time, unless the flags, a vector of times or a ``rate`` in Hz say more."""
    arrays, wanted = dict(arrays), account.flag("time")
    axis = int(wanted) if wanted and wanted not in arrays and wanted.lstrip("-").isdigit() else None
    clocks = [name for name, array in arrays.items() if len(arrays) > 1 and _is_time(name, array)]
    given = (
        [_find(arrays, wanted, "--time")] if wanted not in (None, "none") and axis is None else []
    )
    among = _numbered_inputs(arrays, account)
    inputs = [] if among else _names(arrays, "inputs", account)
    errors = _names(arrays, "errors", account)
    names = _names(arrays, "variable", account) or [
        _only_array(arrays, clocks + given + inputs + errors, account)
    ]
    first, times, skipped = names[0], None, 0
    clock = next(iter(given), None) or (
        _time_vector(arrays, first, clocks, axis) if wanted != "none" else None
    )
    if clock:
        vector = xr.Variable("time", arrays[clock].values.ravel(), arrays[clock].attrs)
        times, account.time_source = decoded_times(vector, account), repr(clock)
    elif not wanted and not rate and (axis := _times_within(arrays[first])) is not None:
        across = arrays[first].dims[1 - axis]
        times = xr.Variable("time", arrays[first].isel({across: 0}).values)
        arrays[first] = arrays[first].isel({across: slice(1, None)})
        account.time_source, skipped = f"the first {'row' if axis else 'column'}", 1
    shape = arrays[first].shape
    if axis is None and first.endswith("signals.values") and len(shape) == 2:
        axis = 0  # even if it is square
    if guessed := axis is None and times is None and not rate and not account.earlier:
        _require_room_for_time(shape)
    axis = _axis(shape, None if times is None else times.size, axis)
    if untimed := times is None and not rate:
        frequency = _scalar(arrays, ("fs", "samplerate", "sample_rate", "srate"), first)
        step = _scalar(arrays, ("dt",), first) or (1 / frequency if frequency else None)
        times = xr.Variable("time", counted(shape[axis], account, step))
    elif times is None:
        times = xr.Variable("time", counted(shape[axis], account, 1 / (rate or 1)), {"units": "s"})
    else:
        times = times.copy(
            data=with_given_step(times.values, times.attrs.get("units", ""), account)
        )
    account.time_source += f", along axis {axis} of {shape}" * (len(shape) > 1)
    account.decisions["variables"] = names
    used = (*names, *inputs, *errors, clock)
    account.left_out |= {
        name: "not chosen" for name, a in arrays.items() if name not in used and a.size > 1
    }
    found: list[xr.DataArray] = []
    for name in names + inputs:
        same, label = arrays[name].shape == arrays[first].shape, _leaf(name)
        own = axis if same else _axis(arrays[name].shape, times.size, None)
        label = name if sum(_leaf(other) == label for other in names + inputs) > 1 else label
        found.append(_labelled(arrays[name], label, own, times, "" if same else f"_{len(found)}"))
    if among:
        found[0], *inner = _split_off(found[0], among, skipped)
        found += inner
    found[0].attrs[GUESSED_AXIS] = int(guessed and len(shape) == 2)
    return content_of(
        found[: len(names)], found[len(names) :], "time", untimed or bool(rate), account
    )
