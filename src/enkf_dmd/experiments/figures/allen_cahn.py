"""A field over time: open-loop forecasts beside tracking."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from enkf_dmd.experiments.figures.common import DATA, TRUTH, is_ours, line
from enkf_dmd.experiments.runs import scored_times
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.views.style import COLOURS, band, literal, shared_legend, styled

_SHOWN_TIMES = 4
_FORECASTS = (":", "--")


@styled
def fields(run: SavedExperiment) -> Figure:
    """Maps from ``score_from`` on, the relative errors, and the point of the largest swing."""
    truth, data, times = run.truth(), run.data(), run.times
    first = int(np.sum(~scored_times(times, run.block["score_from"])))
    steps = np.linspace(first, len(times) - 1, _SHOWN_TIMES).round().astype(int)
    point, size = (
        np.abs(truth.state[:, first:]).max(axis=1).argmax(),
        np.linalg.norm(truth.state, axis=0),
    )
    limit = np.abs(truth.state[:, first:]).max()

    figure = Figure(figsize=(max(11, 1.3 * len(run.methods) + 2.6), 8.8))
    maps, curves = figure.subfigures(2, 1, squeeze=False, height_ratios=[2.1, 1])[:, 0]
    errors, series = curves.subplots(1, 2)
    errors.plot(
        times[first:],
        (np.linalg.norm(data - truth.state, axis=0) / size)[first:],
        color=COLOURS["data"],
    )
    series.plot(times, data[point], **DATA)
    series.plot(times, truth.state[point], **TRUTH)
    columns = {"truth": truth.state, "noisy data": data}
    forecasts = Counter[str]()
    for method, fit in run.shown_fits():
        tracking = run.block["methods"][method]["fit_until"] is None
        estimate = fit["filtered"] if tracking and "filtered" in fit else fit["fitted"]
        columns[run.label(method)] = estimate
        style = line(run, method) | {
            "ls": "-" if tracking else _FORECASTS[forecasts[run.colour(method)] % 2]
        }
        forecasts[run.colour(method)] += not tracking
        relative = np.linalg.norm(estimate.astype(float) - truth.state, axis=0) / size
        errors.plot(times[first:], relative[first:], **style)
        series.plot(times[first:], estimate[point, first:], **style)
        if is_ours(run, method) and not tracking and forecasts[run.colour(method)] == 1:
            spread = fit["fitted_std"][point, first:]
            band(
                series,
                times[first:],
                estimate[point, first:],
                spread,
                style["color"],
                f"95% interval of {run.estimator(method)}",
            )
    low, high = np.nanmin(data[point]), np.nanmax(data[point])
    errors.set(xlabel="time", ylabel="relative error", yscale="log")
    series.set(
        xlabel="time",
        ylabel="$u$ where $|u|$ is largest",
        ylim=(low - 0.2 * (high - low), 2 * high - low),
    )

    grid = maps.subplots(len(steps), len(columns), sharex=True, sharey=True, squeeze=False)
    for panels, step in zip(grid, steps, strict=True):
        for axes, values in zip(panels, columns.values(), strict=True):
            image = axes.imshow(
                values[:, step].reshape(truth.grid).T,
                origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(0, 2 * np.pi) * 2,
            )  # fmt: skip
        panels[0].set(ylabel=f"t = {times[step]:g}\n$y$", yticks=[0, 3, 6])
    for top, bottom, label in zip(grid[0], grid[-1], columns, strict=True):
        top.set_title(literal(label).replace(", ", ",\n"), fontsize=8)
        bottom.set(xlabel="$x$", xticks=[0, 3, 6])
    maps.colorbar(image, ax=grid, label="$u$", extend="both", pad=0.01, aspect=40)
    figure.suptitle(literal(run.title()))
    shared_legend(figure, 4)
    return figure
