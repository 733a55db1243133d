"""A user's file in the workflow: fit it, and test forecasts of its held-out end."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.data.records import Record
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.loading import build, fit_records, load
from enkf_dmd.estimators.parametric import ParametricDMD, fit_run
from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.stages import naive
from enkf_dmd.files.netcdf import described, stamp, write_dataset
from enkf_dmd.files.readers import Reading, ReadOptions, read
from enkf_dmd.files.readers.account import Content
from enkf_dmd.memory import require_memory
from enkf_dmd.views.rows import listed_modes


def _read(block: Block, sources: list[Path]) -> Reading:
    reading = read(sources, ReadOptions.of(block), separate=block["separate_records"])
    print("\n".join(reading.description + [f"note: {note}" for note in reading.notes]))
    return reading


def write_fit(block: Block, sources: list[Path], path: Path) -> None:
    """Fit all of the files, as ``enkf-dmd fit`` would."""
    model, reading = build(block), _read(block, sources)
    if block.get("is_run"):
        model = fit_run(model, partial(fit_records, records=reading.records))
    else:
        fit_records(model, reading.records)
    write_dataset(model.to_dataset().assign_attrs(reading.attributes()), path)


def write_interpolated(parameters: Any, at: Any, runs: list[Path], path: Path) -> None:
    """The model of a sweep at one value, from the fits of its runs."""
    fits: list[Any] = list(map(load, runs))
    ParametricDMD().combine(fits, parameters).at(at).save(path)


def _season(model: Estimator[Any], count: int) -> int:
    """Steps in the strongest period that the record holds twice; 1 if there is none."""
    periods = model.result.period[listed_modes(model._fitted)] / model.dt
    return next((round(period) for period in periods if 2 <= period <= count / 2), 1)


def _fold(
    model: Estimator[Any],
    simple: dict[str, Array],
    later: Array,
    times: Array,
    plan: Block,
    whole: Estimator[Any],
) -> xr.Dataset:
    """Errors of the model and of ``simple`` forecasts on (d, n) values, labelled like ``whole``."""
    layout, sensor = whole._fitted.layout, whole._fitted.traced_sensor
    forecasts = np.array([model.forecast(times, **plan), *simple.values()])
    spread = (
        model.forecast(times, True, **plan)[1] if model.has_uncertainty else later.real * np.nan
    )
    errors = np.abs(forecasts - later)
    known = np.isfinite(later) & np.isfinite(forecasts[0])
    covered = np.sum(errors[0] <= Z95 * spread, axis=0) * (1.0 if model.has_uncertainty else np.nan)
    squares = np.where(known, errors**2, 0).sum(axis=1)
    units, where, table = layout.units, layout.describe_sensor(sensor), ("method", "time")
    squared = units and f"({units})^2"
    variables = {
        "squared_error": described(table, squares, "squared error, summed over sensors", squared),
        "count": described("time", known.sum(axis=0, dtype="i4"), "sensors with a value"),
        "covered": described("time", covered, "values inside the 95% band"),
        "forecast": described(table, forecasts[:, sensor].real, f"forecast: {where}", units),
        "forecast_std": described("time", spread[sensor], "its standard deviation", units),
        "measured": described("time", later[sensor].real, f"data: {where}", units),
    }
    names = np.array([type(model).__name__, *simple], object)
    coords = {
        "method": described("method", names, "forecasting method"),
        "time": xr.Variable("time", times, {"long_name": "time"} | layout.axis.attributes),
    }
    return xr.Dataset(variables, coords)


def _plain(record: Content, whole: Estimator[Any]) -> dict[str, Array]:
    """A record's (d, m) values, (m,) times, and any (k, m) inputs and (d, m) errors, unlabelled."""
    found, layout = Record.of(record.data, None, record.inputs, record.errors), whole._fitted.layout
    parts = {"records": found.values_like(layout), "times": found.snapshots.times}
    beside = {"inputs": found.inputs and found.inputs[0], "errors": found.errors_like(layout)}
    return parts | {name: values for name, values in beside.items() if values is not None}


def write_backtest(block: Block, sources: list[Path], fit_path: Path, path: Path) -> None:
    """Forecast the last ``folds`` stretches of ``horizon`` steps, each from the data before.

    Of several records the last is tested. Inputs count as known in advance.
    """
    whole = load(fit_path)
    layout = whole._fitted.layout
    require_memory(32.0 * layout.space.size * len(whole.times), "testing forecasts of this file")
    *others, last = (_plain(each, whole) for each in _read(block, sources).records)
    values, times, inputs = last["records"], last["times"], last.get("inputs")
    folds, horizon = block["folds"], block["horizon"] or max(len(times) // (5 * block["folds"]), 1)
    first, season = len(times) - folds * horizon, block["season"]
    if first < 4:
        raise DataError(
            f"{folds} folds of horizon {horizon} leave too few of {len(times)} snapshots"
        )

    model: Any = build(block)
    parts: list[xr.Dataset] = []
    for start in range(first, len(times), horizon):
        past, held = slice(start), slice(start, start + horizon)
        new = slice(start - horizon, start) if parts and model.time_varying else past
        given = {key: last[key][..., new] for key in ("inputs", "errors") if key in last}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            if new is not past:
                model.update(values[:, new], times[new], **given)
            elif others:
                model.fit_many(
                    **{key: [*(x[key] for x in others), last[key][..., past]] for key in last}
                )
            else:
                model.fit(values[:, past], times[past], **given)
        plan = {} if inputs is None else {"inputs": inputs[:, held]}
        season = season or _season(model, start)
        simple = naive.forecasts(
            values[:, past], times[past], times[held], season, len(model.rates)
        )
        parts.append(_fold(model, simple, values[:, held], times[held], plan, whole))
    used = {**block, "horizon": horizon, "season": season}
    write_dataset(stamp(xr.concat(parts, "time"), "backtest", used, None), path)
