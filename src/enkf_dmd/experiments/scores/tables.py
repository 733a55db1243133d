"""Tables of saved results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.experiments.scores.printed import sample_cells
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.scores.verdicts import STATISTICS

_SUMMARY = {
    "failed": "mean",
    "rate_error": "median",
    "kept_error_over_bound": "rms",
    "lost": "mean",
    "coverage": "mean",
    "local_rate_error": "median",
    "filtered_frequency_error": "median",
    "local_rate_coverage": "mean",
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
    label, values = run.label(method), run.values(score, method)
    if not len(values):
        return {}
    printed = [
        row["paper"]
        for row in run.block.get("printed", [])
        if (row["method"], row["score"], row["mode"]) == (method, score, mode)
    ]
    return sample_cells(label, values if mode is None else values[:, mode], *printed[:1])


def eigenvalues(run: SavedExperiment) -> pd.DataFrame:
    """The true eigenvalues and each method's."""
    rates, rows = run.truth().rates, []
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
    for suffix, formula in (("", "printed"), ("_per_entry", "per entry")):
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
    truth, rows = run.truth(), []
    assert truth.rates is not None and truth.contributions is not None
    for mode in range(len(truth.rates) // 2):
        transform = 2 * np.fft.fft2(truth.contributions[:, mode].reshape(truth.grid))
        place = np.unravel_index(np.abs(transform).argmax(), truth.grid)
        rate = truth.rates[mode]
        rows.append([mode + 1, *place, rate.real, rate.imag, transform[place].real])
    return pd.DataFrame(rows, columns=["mode", "I", "J", "damping", "frequency", "initial value"])


def summary(runs: Sequence[SavedExperiment]) -> pd.DataFrame:
    """A row for each case, level and method."""
    rows = []
    for run in runs:
        name, levels = run.levels()
        for level, value in enumerate(levels):
            for method in run.methods:
                row: dict[str, float | str] = {
                    "case": run.folder.name,
                    "level": f"{name} {value:g}",
                    "method": run.label(method),
                }
                row["runs"] = len(run.values("failed", method, level))
                for score, statistic in _SUMMARY.items():
                    values = run.values(score, method, level)
                    title = f"{score.replace('_', ' ')} ({statistic})"
                    row[title] = STATISTICS[statistic](values) if len(values) else np.nan
                rows += [row] * bool(row["runs"])
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def forecast_scores(backtest: xr.Dataset) -> pd.DataFrame:
    """The RMSE of each method's forecasts of the held-out end, and the coverage of the bands."""
    count, units = backtest["count"].sum(), backtest["measured"].attrs["units"]
    errors = np.sqrt(backtest["squared_error"].sum("time", skipna=False) / count)
    coverage = np.full(len(errors), np.nan)
    coverage[0] = backtest["covered"].sum(skipna=False) / count
    title = "RMSE" if units == "1" else f"RMSE [{units}]"
    return pd.DataFrame({"method": backtest["method"], title: errors, "95% bands cover": coverage})
