"""A user's file in the workflow: fit it, and test forecasts of its held-out end."""

import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.data.netcdf import described, stamp, write_dataset
from enkf_dmd.data.new_snapshots import new_snapshots
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.loading import build, load
from enkf_dmd.experiments import naive
from enkf_dmd.experiments.runs import Block
from enkf_dmd.memory import require_memory
from enkf_dmd.mode_listing import listed_modes
from enkf_dmd.numerics.arrays import Z95, Array
from enkf_dmd.readers import ReadOptions, read


def _read(block: Block, source: Path) -> Any:
    names = [field.name for field in fields(ReadOptions)]
    options = {name: block[name] for name in names if block.get(name) is not None}
    texts: Block = {name: value if name == "dt" else str(value) for name, value in options.items()}
    return read(source, ReadOptions(**texts), lambda note: print(f"note: {note}"))


def _model(block: Block) -> Estimator[Any]:
    return build(block["method"], block["rank"], block["noise"], block["time_varying"])


def write_fit(block: Block, source: Path, path: Path) -> None:
    """Fit the whole file, as ``enkf-dmd fit`` would."""
    _model(block).fit(_read(block, source)).save(path)


def _season(model: Estimator[Any], count: int) -> int:
    """Steps in the strongest period that the record holds twice; 1 if there is none."""
    periods = model.result.period[listed_modes(model)] / model.dt
    return next((round(period) for period in periods if 2 <= period <= count / 2), 1)


def write_backtest(block: Block, source: Path, fit_path: Path, path: Path) -> None:
    """Forecast the last ``folds`` stretches of ``horizon`` steps, each from the data before."""
    whole = load(fit_path)
    layout, sensor = whole._layout, whole._record.traced_sensor
    require_memory(32.0 * layout.space.size * len(whole.times), "testing forecasts of this file")
    values, times = new_snapshots(_read(block, source), None, layout)
    times = np.array(whole._record.times) if times is None else times
    folds, horizon = block["folds"], block["horizon"] or max(len(times) // (5 * block["folds"]), 1)
    first, season = len(times) - folds * horizon, block["season"]
    if first < 4:
        raise DataError(
            f"{folds} folds of horizon {horizon} leave too few of {len(times)} snapshots"
        )

    squares: dict[str, list[Array]] = {}
    traces: dict[str, list[Array]] = {}
    covered, spreads, counts, model = [], [], [], _model(block)
    for start in range(first, len(times), horizon):
        past, later = values[:, :start], values[:, start : start + horizon]
        seen, ahead = times[:start], times[start : start + horizon]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            if start > first and model.time_varying:  # constant rates are fitted anew
                model.update(past[:, -horizon:], seen[-horizon:])
            else:
                model.fit(past, seen)
        season = season or _season(model, start)
        forecasts = {type(model).__name__: model.forecast(ahead)}
        forecasts |= naive.forecasts(past, seen, ahead, season, len(model.rates))
        known = np.isfinite(later) & np.isfinite(past).any(axis=1, keepdims=True)
        counts.append(known.sum(axis=0))
        for name, forecast in forecasts.items():
            errors = np.where(known, np.abs(forecast - later), 0)
            squares.setdefault(name, []).append(np.sum(errors**2, axis=0))
            traces.setdefault(name, []).append(forecast[sensor].real)
        spread = model.forecast(ahead, True)[1] if model.has_uncertainty else later.real * np.nan
        inside = np.abs(forecasts[type(model).__name__] - later) <= Z95 * spread
        covered.append(inside.sum(axis=0) if model.has_uncertainty else counts[-1] * np.nan)
        spreads.append(spread[sensor])

    units, where = layout.units, layout.describe_sensor(sensor)
    table, join = ("method", "time"), np.concatenate
    total, trace = ([join(each) for each in kept.values()] for kept in (squares, traces))
    squared = units and f"({units})^2"
    variables = {
        "squared_error": described(table, total, "squared error, summed over sensors", squared),
        "count": described("time", join(counts).astype("i4"), "sensors with a value"),
        "covered": described("time", join(covered) * 1.0, "values inside the 95% band"),
        "forecast": described(table, trace, f"forecast: {where}", units),
        "forecast_std": described("time", join(spreads), "its standard deviation", units),
        "measured": described("time", values[sensor, first:].real, f"data: {where}", units),
    }
    coords = {
        "method": described("method", np.array(list(squares), object), "forecasting method"),
        "time": xr.Variable("time", times[first:], {"long_name": "time"} | layout.axis.attributes),
    }
    used = {**block, "horizon": horizon, "season": season}
    write_dataset(stamp(xr.Dataset(variables, coords), "backtest", used, None), path)
