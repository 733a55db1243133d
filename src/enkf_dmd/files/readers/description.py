"""Say what was read."""

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.data.snapshots import TIME_DIMENSION
from enkf_dmd.data.units import seconds_in
from enkf_dmd.files.readers.account import Account, Content, Data
from enkf_dmd.files.readers.arrays import lazy
from enkf_dmd.files.readers.joining import arrays_of, time_index
from enkf_dmd.files.readers.options import listing
from enkf_dmd.files.readers.times.spacing import regular_steps, steps_of
from enkf_dmd.views.words import count_of

_SHOWN = 8  # names


def _step(data: Data, index: pd.Index) -> str:
    times = np.sort((index.tz_convert(None) if getattr(index, "tz", None) else index).to_numpy())
    if len(times) < 2:
        return ""
    step = float(np.median(steps_of(times)))
    if times.dtype.kind in "iuf":
        framed = isinstance(data, pd.DataFrame)
        unit = data.attrs["time_unit"] if framed else data[index.name].attrs.get("units", "")
    else:
        unit = next((name for name in ("days", "h", "min") if step >= (seconds_in(name) or 1)), "s")
        step /= seconds_in(unit) or 1
    shown = f"{step:.6g} {'day' if (step, unit) == (1, 'days') else unit}".strip()
    others = int(np.sum(~regular_steps(times)))
    return f", step {shown}" + f" ({count_of(others, 'other step')})" * bool(others)


def _time(data: Data, source: str) -> str:
    index = time_index(data)
    ends = (index.min(), index.max())
    first, last = (
        f"{t:.12g}" if index.dtype.kind in "iuf" else str(t).removesuffix(" 00:00:00") for t in ends
    )
    span = f"{count_of(len(index), 'snapshot')} from {first} to {last}"
    return f"time from {source}: {span}{_step(data, index)}"


def _with_grid(array: xr.DataArray) -> str:
    time = array.encoding[TIME_DIMENSION]
    grid = ", ".join(f"{dim}: {size}" for dim, size in array.sizes.items() if dim != time)
    return f"{array.name} [{grid}]" if grid else str(array.name)


def _sensors(data: Data) -> str:
    if isinstance(data, pd.DataFrame):
        sensors, names, whole = data.shape[1], listing(data, _SHOWN), True
        share = sum(column.isna().sum() for _, column in data.items()) / data.size
    else:
        arrays, count = arrays_of(data), len(time_index(data))
        samples = [lazy.sample(array.variable, array.encoding[TIME_DIMENSION]) for array in arrays]
        sensors = sum(array.size for array in arrays) // count
        whole = sum(sample.size for sample in samples) == sensors * count
        share = np.average([np.mean(s != s) for s in samples], weights=[a.size for a in arrays])
        names = ", ".join(map(_with_grid, arrays))
    gaps = round(share * sensors * len(time_index(data)))
    missing = f"{count_of(gaps, 'value')} ({share:.1%})" if whole else f"about {share:.1%}"
    return f"{count_of(sensors, 'sensor')} ({names}); " + (
        f"missing: {missing}" if share else "nothing missing" + " in a sample" * (not whole)
    )


def describe(name: str, content: Content, account: Account) -> list[str]:
    """Two lines on the time and the sensors, and a third if anything was left out."""
    lines = [
        f"read {name} ({account.form}); {_time(content.data, account.time_source)}",
        _sensors(content.data),
    ]
    if content.inputs is not None:
        lines[1] += f"; inputs: {listing(content.inputs, _SHOWN)}"
    if account.left_out:
        left = (f"{column} ({why})" for column, why in account.left_out.items())
        lines.append(f"left out: {listing(left, _SHOWN)}")
    return lines
