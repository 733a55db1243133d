"""Forecasts as NetCDF variables and as CSV."""

import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.model import Model
from enkf_dmd.errors import DataError
from enkf_dmd.files.labels import stored_spaces, time_coordinate
from enkf_dmd.files.netcdf import described, write_dataset
from enkf_dmd.files.paraview import write_series
from enkf_dmd.files.safe import write_text
from enkf_dmd.files.saved_fit import stamp_with_settings
from enkf_dmd.fitted import Fitted
from enkf_dmd.memory import require_memory


@dataclass(frozen=True)
class Forecast:
    """The (d, n) mean and standard deviation, if there is one, at (n,) times."""

    fit: Fitted[Any]
    times: Array
    values: dict[str, Array]

    @classmethod
    def of(cls, fit: Fitted[Any], times: Array, model: Model | None = None) -> "Forecast":
        """From the fit's model, or from a copy that knows the planned inputs."""
        model, ahead = model or fit.model, fit.steps_at(times)
        values = {"forecast": model.predict(ahead)}
        if fit.has_uncertainty:
            values["forecast_std"] = model.predict_std(ahead, include_noise=True)
        return cls(fit, times, values)


def next_times(fit: Fitted[Any], steps: int) -> Array:
    """The next (steps,) times, if there is room for a forecast of them."""
    require_memory(40.0 * steps * (fit.sensors_held + 20), f"a forecast of {steps} steps")
    return fit.following(steps)


def forecast_dataset(forecast: Forecast, time: str) -> xr.Dataset:
    """Each variable's forecast, over a dimension named ``time``."""
    whole, *parts = stored_spaces(forecast.fit.layout)
    coords, variables = {time: time_coordinate(time, forecast.times, whole.layout.axis)}, {}
    for stored in parts or [whole]:
        layout, order = stored.layout, stored.dims
        name = layout.space.attrs.get("long_name") or layout.space.name or "the data"
        titles = {
            "forecast": f"forecast of {name}",
            "forecast_std": "standard deviation of a measurement about the forecast",
        }
        order.insert(layout.time_position, time)
        for key, array in forecast.values.items():
            values = array[stored.rows].reshape(*layout.space.shape, len(forecast.times))
            variable = described([*stored.dims, time], values, titles[key], layout.units)
            variables[stored.key(key)] = variable.transpose(*order)
        coords |= stored.coords
    return xr.Dataset(variables, coords)


def as_spreadsheet_text(name: object) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    text = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
    risky = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"-?[\d.]+(_std)?", text)
    return "'" + text if risky else text


def forecast_frame(forecast: Forecast) -> pd.DataFrame:
    """A row for each time, and each sensor's forecast followed by its ``_std``."""
    layout, times, values = forecast.fit.layout, forecast.times, forecast.values
    mean = values["forecast"]
    parts = {"_real": mean.real, "_imag": mean.imag} if np.iscomplexobj(mean) else {"": mean}
    parts |= {"_std": values["forecast_std"]} if "forecast_std" in values else {}
    names: dict[str, None] = {}
    own = list(map(as_spreadsheet_text, layout.sensor_names()))
    taken = {*own, as_spreadsheet_text(layout.axis.name)}
    for sensor, suffix in product(own, parts):
        name = sensor + suffix
        while name in names or (suffix and name in taken):  # a sensor may itself be named y_std
            name += "_"
        names[name] = None
    table = np.stack(list(parts.values()), axis=1).reshape(len(names), len(times))
    return pd.DataFrame(
        table.T, layout.axis.index(times).rename(as_spreadsheet_text(layout.axis.name)), list(names)
    )


def write_forecast(forecast: Forecast, path: Path) -> None:
    """Write NetCDF, CSV or a series for ParaView, by the suffix of ``path``."""
    if path.suffix.lower() == ".csv":
        write_text(forecast_frame(forecast).to_csv(lineterminator="\n"), path)
    elif path.suffix.lower() in (".nc", ".nc4"):
        dataset = stamp_with_settings(forecast_dataset(forecast, "time"), "forecast", forecast.fit)
        write_dataset(dataset, path)
    elif path.suffix.lower() == ".pvd":
        frames = (
            (time, {f"_{name}": x[:, place] for name, x in forecast.values.items()})
            for place, time in enumerate(forecast.times)
        )
        write_series(forecast.fit.layout, frames, path)
    else:
        raise DataError(f"cannot write {path}: a forecast must end in .nc or .csv, or in .pvd")
