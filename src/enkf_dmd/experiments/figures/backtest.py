"""Forecasts of a file's held-out end."""

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from enkf_dmd.views.style import COLOURS, SERIES, band, literal, shared_legend, styled


@styled
def forecasts(backtest: xr.Dataset) -> Figure:
    """One sensor's forecasts, and the RMSE over all sensors against the lead."""
    horizon = json.loads(backtest.attrs["parameters"])["horizon"]
    times, units = (
        xr.decode_cf(backtest[["time"]])["time"].values,
        backtest["measured"].attrs["units"],
    )
    label = "date"
    if times.dtype.kind != "M":
        times, label = backtest["time"].values, f"time [{backtest['time'].attrs['units']}]"
    unit = "" if units == "1" else literal(f" [{units}]")
    counts = backtest["count"].values.reshape(-1, horizon).sum(axis=0)

    figure = Figure(figsize=(10, 6.2))
    series, errors = figure.subplots(2, 1)
    series.plot(
        times, backtest["measured"], ".", ms=4, color=COLOURS["data"], label="held-out data"
    )
    for index, method in enumerate(map(str, backtest["method"].values)):
        colour = COLOURS.get(method.replace("exact DMD", "ExactDMD"), SERIES[index - 1])
        name = method + " (ours)" * (method == "KalmanDMD")
        squares = backtest["squared_error"].values[index].reshape(-1, horizon).sum(axis=0)
        rmse = np.sqrt(squares / np.where(counts, counts, np.nan))
        style = {"color": colour, "lw": 0.8 if index else 1.6}
        errors.plot(np.arange(1, horizon + 1), rmse, ".-", ms=3, label=name, **style)
        for start in range(0, len(times), horizon) if method != "climatology" else ():
            fold = slice(start, start + horizon)
            mean = backtest["forecast"].values[index, fold]
            series.plot(times[fold], mean, **style)
            if not index:
                band(
                    series,
                    times[fold],
                    mean,
                    backtest["forecast_std"].values[fold],
                    colour,
                    "its 95% band",
                )
    low, high = float(backtest["measured"].min()), float(backtest["measured"].max())
    if high > low:
        series.set_ylim(low - (high - low) / 3, high + (high - low) / 3)
    series.set(
        xlabel=literal(label),
        ylabel="value" + unit,
        title=literal(backtest["forecast"].attrs["long_name"]),
    )
    errors.set(xlabel="lead [steps]", ylabel="RMSE over all sensors" + unit, yscale="log")
    shared_legend(figure, 4)
    return figure
