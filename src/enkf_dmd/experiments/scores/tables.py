"""Tables of saved results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri

from enkf_dmd.experiments.levels import NOISE, at_level, coordinate_name, coordinates, describe
from enkf_dmd.experiments.scores.printed import sample_cells, statistic_cells
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.files.netcdf import read_artifact

_PER_ENTRY = "_per_entry"
#: The scores that sum up an experiment, each with its statistic over the seeds.
SUMMARY = {
    "failed": "mean",
    "rate_error": "median",
    "kept_error_over_bound": "rms",
    "lost": "mean",
    "coverage": "mean",
    "error_in_stds": "median",
    "mode_error": "median",
    "spectral_error": "median",
    "local_rate_error": "median",
    "filtered_frequency_error": "median",
    "local_rate_coverage": "mean",
    "filtered_koopman_error": "median",
    "fitted_error": "median",
    "prediction_rmse": "median",
    "prediction_error": "median",
    "prediction_coverage": "mean",
    "tracking_error": "median",
    "seconds": "median",
}


def _cells(
    run: SavedExperiment, method: str, score: str, mode: int | None = None
) -> dict[str, float | str]:
    """A method's median with its spread, and the paper's number for it."""
    label, values = run.label(method), run.values(score, method, run.level)
    if not len(values):
        return {}
    printed = [
        row["paper"]
        for row in run.block.get("printed", [])
        if (row["method"], row["mode"]) == (method, mode)
        and row["score"].removesuffix(_PER_ENTRY) == score.removesuffix(_PER_ENTRY)
    ]
    return sample_cells(label, values if mode is None else values[:, mode], *printed[:1])


def eigenvalues(run: SavedExperiment) -> pd.DataFrame:
    """The true eigenvalues and each method's."""
    rates, rows = run.truth(run.level).rates, []
    for mode, rate in enumerate([] if rates is None else rates):
        row: dict[str, float | str] = {"true": np.exp(rate * (run.times[1] - run.times[0])).real}
        for method in run.methods:
            row |= _cells(run, method, "eigenvalue", mode)
        rows.append(row)
    return pd.DataFrame(rows)


def rmse(run: SavedExperiment) -> pd.DataFrame:
    """Errors of reconstruction and prediction, by the paper's formula and for each entry."""
    noisy = [name for name in run.methods if not run.block["methods"][name]["noise_free"]]
    rows = []
    for suffix, formula in (("", "printed"), (_PER_ENTRY, "per entry")):
        for score, title in (
            ("reconstruction_rmse", "reconstruction, final estimate"),
            ("running_rmse", "reconstruction, running estimate"),
            ("prediction_rmse", "prediction"),
        ):
            row: dict[str, float | str] = {"RMSE of": title, "formula": formula}
            for method in noisy:
                row |= _cells(run, method, score + suffix)
            rows.append(row)
    return pd.DataFrame(rows)


def fourier_parameters(run: SavedExperiment) -> pd.DataFrame:
    """The waves, as a transform of the simulated system finds them."""
    truth, rows = run.truth(run.level), []
    assert truth.rates is not None and truth.contributions is not None
    for mode in range(len(truth.rates) // 2):
        transform = 2 * np.fft.fft2(truth.contributions[:, mode].reshape(truth.grid))
        place = np.unravel_index(np.abs(transform).argmax(), truth.grid)
        rate = truth.rates[mode]
        rows.append([mode + 1, *place, rate.real, rate.imag, transform[place].real])
    return pd.DataFrame(rows, columns=["mode", "I", "J", "damping", "frequency", "initial value"])


def mode_errors(run: SavedExperiment) -> pd.DataFrame:
    """The error of each method's modes at each level, beside the least that is possible."""
    rows = []
    for level in [run.level] if run.has_level else range(len(run.block["noise"])):
        for method in run.methods:
            row: dict[str, Any] = at_level(run.axes, level) | {"method": run.label(method)}
            for score in ("mode_error", "mode_error_floor", "mode_error_over_floor"):
                row |= statistic_cells(score, "median", run.values(score, method, level))
            rows.append(row)
    return pd.DataFrame(rows)


def inference(run: SavedExperiment) -> pd.DataFrame:
    """The candidates that explain the paper's baseline, and each formula's best that does not."""
    found, infer = read_artifact(run.folder / "inference.nc"), run.block["infer"]
    table = found["distance"].to_dataframe("squared distance").reset_index()
    values = [", ".join(f"{x:g}" for x in each) for each in found["value"].values]
    table = table.assign(candidate=[f"({values[each]})" for each in table["candidate"]])
    limit = chdtri(len(infer["eigenvalues"]) + len(infer["rmse"]), 0.05)
    table = table.sort_values("squared distance", kind="stable")
    fits = table["squared distance"] <= limit
    table[f"within the 95% limit of {limit:.1f}"] = np.where(fits, "yes", "no")
    return pd.concat([table[fits], table[~fits].groupby("formula").head(1)])


def _level_cells(run: SavedExperiment, method: str, level: int) -> dict[str, Any]:
    """What a level is to a method: without what the method does not depend on."""
    block, values = run.block["methods"][method], at_level(coordinates(run.block), level)
    names = [coordinate_name(entry, run.block["vary"]) for entry in block["vary"]]
    own = {name: values[name] for name in [NOISE] * (not block["noise_free"]) + names}
    return {"level": describe({name: own[name] for name in run.axes if name in own})} | own


def summary(runs: Sequence[SavedExperiment]) -> pd.DataFrame:
    """A row for each case, level and method; a method that lacks a setting has it once."""
    labels, rows = [], []
    for run in runs:
        for level in range(len(run.block["noise"])):
            for method in (x for x in run.methods if level in run.block["methods"][x]["levels"]):
                labels.append({"case": run.folder.name} | _level_cells(run, method, level))
                count = len(run.values("failed", method, level))
                rows.append({"method": run.label(method), "runs": count})
                for score, statistic in SUMMARY.items():
                    rows[-1] |= statistic_cells(score, statistic, run.values(score, method, level))
    scores = pd.DataFrame(rows).dropna(axis=1, how="all")
    return pd.concat([pd.DataFrame(labels, dtype=object), scores], axis=1)


def forecast_scores(backtest: xr.Dataset) -> pd.DataFrame:
    """The RMSE of each method's forecasts of the held-out end, and the coverage of the bands."""
    count, units = backtest["count"].sum(), backtest["measured"].attrs["units"]
    errors = np.sqrt(backtest["squared_error"].sum("time", skipna=False) / count)
    coverage = np.full(len(errors), np.nan)
    coverage[0] = backtest["covered"].sum(skipna=False) / count
    title = "RMSE" if units == "1" else f"RMSE [{units}]"
    return pd.DataFrame({"method": backtest["method"], title: errors, "95% bands cover": coverage})
