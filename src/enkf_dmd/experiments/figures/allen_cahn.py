"""A field over time: open-loop forecasts, and tracking beside them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.figures.common import DATA, TRUTH, is_ours, line
from enkf_dmd.experiments.runs import scored_times
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.stages.peers import Record
from enkf_dmd.experiments.systems import Truth
from enkf_dmd.views.style import COLOURS, band, literal, shared_legend, styled

_SHOWN_TIMES = 4
_MAPS_IN_A_ROW = 5


def _tracks(run: SavedExperiment, method: str) -> bool:
    return run.block["methods"][method]["fit_until"] is None


def _estimate(run: SavedExperiment, method: str, fit: Record) -> Array:
    return fit["filtered"] if _tracks(run, method) and "filtered" in fit else fit["fitted"]


def _fits(run: SavedExperiment) -> dict[str, Record]:
    return {method: fit for method, fit in run.shown_fits(run.level) if "fitted" in fit}


def _maps(run: SavedExperiment, truth: Truth, fits: dict[str, Record]) -> dict[str, Array]:
    estimates = {run.label(method): _estimate(run, method, fit) for method, fit in fits.items()}
    return {"truth": truth.state, **estimates}


def _draw_map(axes: Axes, truth: Truth, values: Array, limit: float) -> AxesImage:
    x, y = truth.axes or map(np.arange, truth.grid)
    return axes.imshow(
        values.reshape(truth.grid).T,
        origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(x[0], x[-1], y[0], y[-1]),
    )  # fmt: skip


@styled
def fields(run: SavedExperiment) -> Figure:
    """A row of maps for the truth and for each method, from ``score_from`` on."""
    truth, scored = run.truth(run.level), scored_times(run.times, run.block["score_from"])
    steps = np.linspace(scored.argmax(), len(scored) - 1, _SHOWN_TIMES).round().astype(int)
    rows, limit = _maps(run, truth, _fits(run)), np.abs(truth.state[:, scored]).max()
    figure = Figure(figsize=(9, 0.8 + 1.9 * len(rows)))
    grid = figure.subplots(len(rows), len(steps), sharex=True, sharey=True, squeeze=False)
    for panels, (label, values) in zip(grid, rows.items(), strict=True):
        for axes, step in zip(panels, steps, strict=True):
            image = _draw_map(axes, truth, values[:, step], limit)
        panels[0].set_ylabel(f"{literal(label)}\n$y$")
    for top, bottom, step in zip(grid[0], grid[-1], steps, strict=True):
        top.set_title(f"t = {run.times[step]:g}")
        bottom.set_xlabel("$x$")
    figure.colorbar(image, ax=grid, label="$u$", extend="both", pad=0.01, aspect=30)
    figure.suptitle(literal(run.title(run.level)))
    return figure


def _curves(errors: Axes, series: Axes, run: SavedExperiment, fits: dict[str, Record]) -> None:
    """The relative errors, and the point of the largest swing."""
    truth, data = run.truth(run.level).state, run.data(run.level)
    scored = scored_times(run.times, run.block["score_from"])
    times, point = run.times[scored], np.abs(truth[:, scored]).max(axis=1).argmax()

    def relative(values: Array) -> Array:
        return (np.linalg.norm(values - truth, axis=0) / np.linalg.norm(truth, axis=0))[scored]

    errors.plot(times, relative(data), color=COLOURS["data"])
    series.plot(run.times, data[point], **DATA)
    series.plot(run.times, truth[point], **TRUTH)
    banded = set()
    for method, fit in fits.items():
        estimate, tracks = _estimate(run, method, fit), _tracks(run, method)
        style = line(run, method)
        style.update({} if tracks else {"ls": ":", "lw": 1.6})
        errors.plot(times, relative(estimate), **style)
        series.plot(times, estimate[point, scored], **style)
        if is_ours(run, method) and not tracks and run.estimator(method) not in banded:
            spread, label = fit["fitted_std"][point, scored], f"95% interval of {style['label']}"
            band(series, times, estimate[point, scored], spread, style["color"], label)
            banded.add(run.estimator(method))
    low, high = np.nanmin(data[point]), np.nanmax(data[point])
    errors.set(xlabel="time", ylabel="relative error", yscale="log")
    series.set(
        xlabel="time",
        ylabel="$u$ where $|u|$ is largest",
        ylim=(low - 0.2 * (high - low), 2 * high - low),
    )


@styled
def comparison(run: SavedExperiment) -> Figure:
    """Each method's last map, over its error and its course in time."""
    truth, fits = run.truth(run.level), _fits(run)
    last = {"noisy data": run.data(run.level)} | _maps(run, truth, fits)
    rows = -(-len(last) // _MAPS_IN_A_ROW)
    figure = Figure(figsize=(10, 4.4 + 2 * rows))
    maps, curves = figure.subfigures(2, 1, squeeze=False, height_ratios=[2 * rows, 3])[:, 0]
    for place, (label, values) in enumerate(last.items(), 1):
        axes = maps.add_subplot(rows, -(-len(last) // rows), place)
        image = _draw_map(axes, truth, values[:, -1], np.abs(truth.state[:, -1]).max())
        axes.set(xticks=[], yticks=[], title=literal(label).replace(", ", ",\n"))
    maps.colorbar(image, ax=maps.axes, label=f"$u$ at t = {run.times[-1]:g}", extend="both")
    errors, series = curves.subplots(1, 2)
    _curves(errors, series, run, fits)
    figure.suptitle(literal(run.title(run.level)))
    shared_legend(figure, 3)
    return figure
