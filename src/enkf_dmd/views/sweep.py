"""The modes of a sweep against its parameters."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from enkf_dmd.core.arrays import Z95
from enkf_dmd.data.parameters import Parameters
from enkf_dmd.models.parametric.kriging import interpolate
from enkf_dmd.views.style import SERIES, band, literal, styled


@styled
def plot_sweep(table: pd.DataFrame, parameters: Parameters, unit: str) -> Figure:
    """Of `ParametricDMD.summary`. With one parameter the interpolation is drawn too."""
    names, per = parameters.names, literal(unit or "unit of time")
    figure = Figure(figsize=(10, 3.4 * len(names)))
    grid = figure.subplots(len(names), 2, squeeze=False)
    titles = {"frequency": f"frequency [cycles / {per}]", "growth_rate": f"growth rate [1 / {per}]"}
    for column, (pair, name) in enumerate(zip(grid, names, strict=True), 1):
        for axes, (part, title) in zip(pair, titles.items(), strict=True):
            axes.set(xlabel=literal(name), ylabel=title)
            for (number, own), colour in zip(table.groupby("mode"), SERIES, strict=False):
                x, y, spread = (
                    v.to_numpy() for v in (own.iloc[:, column], own[part], own[f"{part}_std"])
                )
                axes.errorbar(
                    x, y, Z95 * spread, fmt="o", ms=4, color=colour, label=f"mode {number}"
                )
                if len(names) == 1 and len(own) > 1:
                    known = parameters.scaled(x[:, None]), y[:, None], spread[:, None] ** 2
                    dense = np.linspace(x.min(), x.max(), 25)
                    found = [
                        interpolate(*known, each) for each in parameters.scaled(dense[:, None])
                    ]
                    mean, variance = np.hstack(found).reshape(2, -1)
                    axes.plot(dense, mean, color=colour)
                    band(axes, dense, mean, np.sqrt(variance), colour)
    if len(table):
        grid[0, 1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
