"""Forecasts as NetCDF variables and as CSV."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.netcdf import described, write_dataset, write_text
from enkf_dmd.files.saved_fit import stamp_with_settings, storable_space
from enkf_dmd.fitted import Fitted
from enkf_dmd.memory import require_memory


def _forecast(fit: Fitted[Any], steps: int) -> tuple[Array, dict[str, Array]]:
    """Times (n,) and the (d, n) values of each variable."""
    require_memory(40.0 * steps * (fit.layout.space.size + 20), f"a forecast of {steps} steps")
    times = fit.following(steps)
    ahead = fit.clock.steps(times)
    values = {"forecast": fit.model.predict(ahead)}
    if fit.has_uncertainty:
        values["forecast_std"] = fit.model.predict_std(ahead, include_noise=True)
    return times, values


def forecast_dataset(fit: Fitted[Any], steps: int, time: str) -> xr.Dataset:
    """The next ``steps`` snapshots, over a dimension named ``time``."""
    layout, (times, values) = fit.layout, _forecast(fit, steps)
    space, coords, _ = storable_space(layout)
    coords[time] = xr.Variable(time, times, {"long_name": "time"} | layout.axis.attributes)
    name = layout.space.attrs.get("long_name") or layout.space.name or "the data"
    titles = {
        "forecast": f"forecast of {name}",
        "forecast_std": "standard deviation of a measurement about the forecast",
    }
    order = list(space)
    order.insert(layout.time_position, time)
    variables = {
        key: described(
            [*space, time], array.reshape(*layout.space.shape, steps), titles[key], layout.units
        ).transpose(*order)
        for key, array in values.items()
    }
    return xr.Dataset(variables, coords)


def as_spreadsheet_text(name: object) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    text = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
    risky = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"-?[\d.]+(_std)?", text)
    return "'" + text if risky else text


def forecast_frame(fit: Fitted[Any], steps: int) -> pd.DataFrame:
    """A row for each time, and each sensor's forecast followed by its ``_std``."""
    layout, (times, values) = fit.layout, _forecast(fit, steps)
    mean = values["forecast"]
    parts = {"_real": mean.real, "_imag": mean.imag} if np.iscomplexobj(mean) else {"": mean}
    parts |= {"_std": values["forecast_std"]} if "forecast_std" in values else {}
    names = [
        as_spreadsheet_text(name) + suffix for name in layout.sensor_names() for suffix in parts
    ]
    table = np.stack(list(parts.values()), axis=1).reshape(len(names), steps)
    return pd.DataFrame(
        table.T, layout.axis.index(times).rename(as_spreadsheet_text(layout.axis.name)), names
    )


def write_forecast(fit: Fitted[Any], steps: int, path: Path) -> None:
    """Write NetCDF or CSV, by the suffix of ``path``."""
    if path.suffix.lower() == ".csv":
        write_text(forecast_frame(fit, steps).to_csv(lineterminator="\n"), path)
    elif path.suffix.lower() in (".nc", ".nc4"):
        dataset = stamp_with_settings(forecast_dataset(fit, steps, "time"), "forecast", fit)
        write_dataset(dataset, path)
    else:
        raise DataError(f"cannot write {path}: a forecast must end in .nc or .csv")
