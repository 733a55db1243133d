"""The last steps that every array takes: codes for missing values, several variables, inputs."""

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.data.snapshots import COUNTED, TIME_DIMENSION
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers import codes
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.arrays import lazy
from enkf_dmd.files.readers.times.spacing import refuse_a_spectrum

_MOST_INPUTS = 1000


def _checked(data: xr.DataArray, time: str, counted: bool, account: Account) -> xr.DataArray:
    if not data.size:
        raise DataError(f"variable {data.name!r} is empty")
    given = account.codes()
    data = lazy.with_values(data, lazy.masked(data.variable, codes.as_numbers(given)))
    if "none" not in given:
        values = lazy.sample(data.variable, time)
        # Zeros and sensors that never change are walls and land, and do no harm.
        harmless = np.all(values == values[:, :1], axis=1)
        harmless[harmless] = ~codes.is_usual_code(values[harmless, 0].real)
        values = values[~harmless] * 1.0
        codes.refuse_codes(values[values != 0], f"variable {data.name!r}")
    data.attrs[COUNTED], data.encoding[TIME_DIMENSION] = counted, time
    return data


def _input_columns(data: xr.DataArray, time: str) -> pd.DataFrame:
    if data.size > _MOST_INPUTS * data.sizes[time]:
        raise DataError(f"--inputs: {data.name!r} is a field, and holds too many series")
    values = data.transpose(time, ...).values.reshape(data.sizes[time], -1)
    names = [f"{data.name} {number + 1}" for number in range(values.shape[1])]
    return pd.DataFrame(values, data.get_index(time), names if names[1:] else [str(data.name)])


def content_of(
    variables: list[xr.DataArray],
    inputs: list[xr.DataArray],
    time: str,
    counted: bool,
    account: Account,
) -> Content:
    """From arrays that each have the dimension ``time``."""
    if not account.options.time:
        refuse_a_spectrum(time)
    for data in (*variables, *inputs):
        if time not in data.dims:
            raise DataError(f"variable {data.name!r} does not run along the time, {time!r}")
    variables, inputs = (
        [_checked(data, time, counted, account) for data in group] for group in (variables, inputs)
    )
    driving = pd.concat([_input_columns(data, time) for data in inputs], axis=1) if inputs else None
    if len(variables) == 1:
        return Content(variables[0], driving)
    together = xr.Dataset({data.name: data for data in variables}, attrs={COUNTED: counted})
    return Content(together, driving)
