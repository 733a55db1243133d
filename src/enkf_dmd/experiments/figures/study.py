"""Many seeds: errors against noise, lost modes, coverage and run time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from enkf_dmd.experiments.figures.common import (
    against_level,
    estimator_colour,
    label_levels,
    line_by_estimator,
    places,
)
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.views.style import literal, shared_legend, styled

Runs = Sequence[SavedExperiment]


def _panels(runs: Runs) -> tuple[Figure, list[tuple[Axes, SavedExperiment, str]]]:
    """One for each axis of each case."""
    axes_of = [(run, name) for run in runs for name in run.axes]
    columns = 2 if len(axes_of) == 4 else max(min(3, len(axes_of)), 1)
    rows = max(math.ceil(len(axes_of) / columns), 1)
    figure, panels = Figure(figsize=(10, 1.4 + 2.9 * rows)), []
    for place, (run, name) in enumerate(axes_of, 1):
        axes = figure.add_subplot(rows, columns, place, title=literal(run.block["title"]))
        label_levels(axes, name, run.axes[name])
        panels.append((axes, run, name))
    return figure, panels


def _sweeps(runs: Runs, score: str) -> list[SavedExperiment]:
    return [run for run in runs if score in run.scores and not run.block["vary"]]


def _errors(axes: Axes, run: SavedExperiment, name: str, score: str) -> None:
    levels = run.sweep(name, run.level)
    for method in run.methods:
        samples = [run.values(score, method, level) for level in levels]
        x = places(run.axes[name])[levels]
        against_level(axes, x, samples, **line_by_estimator(run, method))
    axes.set(ylabel=score.replace("_", " "), yscale="log")


def _error_panels(runs: Runs, score: str, legend_columns: int) -> Figure:
    figure, panels = _panels(runs)
    for axes, run, name in panels:
        _errors(axes, run, name, score)
    shared_legend(figure, legend_columns)
    return figure


@styled
def rate_errors(runs: Runs) -> Figure:
    """Median error of constant rates against the noise, over the Cramér-Rao bound."""
    sweeps = [run for run in _sweeps(runs, "rate_bound") if len(run.block["noise"]) > 1]
    figure, panels = _panels(sweeps)
    for axes, run, name in panels:
        _errors(axes, run, name, "rate_error")
        order = np.argsort(places(run.axes[name]))
        bounds = run.scores["rate_bound"].median(["method", "seed"]).values[order]
        axes.plot(
            places(run.axes[name])[order],
            bounds,
            "k_--",
            ms=16,
            lw=0.9,
            label="Cramér–Rao bound",
            zorder=5,
        )
    shared_legend(figure, 4)
    return figure


@styled
def drift_errors(runs: Runs) -> Figure:
    """Median error of a drifting rate, as each method has it on a snapshot's arrival."""
    return _error_panels(_sweeps(runs, "filtered_rate_error"), "filtered_rate_error", 4)


@styled
def spectral_errors(runs: Runs) -> Figure:
    """Median error of the leading spectral modes of a broadband flow."""
    return _error_panels(_sweeps(runs, "spectral_error"), "spectral_error", 4)


@styled
def forecast_errors(runs: Runs) -> Figure:
    """Median relative error of the forecasts, for systems that have no constant rates."""
    sweeps = [run for run in _sweeps(runs, "prediction_error") if "rate_error" not in run.scores]
    return _error_panels(sweeps, "prediction_error", 5)


@styled
def sensitivity(runs: Runs) -> Figure:
    """The error against each setting that a case varies."""
    varied = [run for run in runs if run.block["vary"]]
    figure, panels = _panels(varied)
    for axes, run, name in panels:
        steady = "eigenvalue_error" in run.scores
        _errors(axes, run, name, "eigenvalue_error" if steady else "filtered_frequency_error")
    shared_legend(figure, 4)
    return figure


@styled
def reliability(runs: Runs) -> Figure:
    """Lost modes and failures, coverage and run time, at each case's first level."""
    runs = _sweeps(runs, "rate_bound")
    heights = [len(run.methods) + 1.5 for run in runs] or [1]
    figure = Figure(figsize=(10, 0.8 + 0.24 * sum(heights)))
    grid = figure.subplots(len(heights), 3, sharex="col", squeeze=False, height_ratios=heights)
    for panels, run in zip(grid, runs, strict=False):
        for place, method in enumerate(run.methods):
            for axes, score in zip(panels, ("lost", "coverage", "seconds"), strict=True):
                values, timed = run.values(score, method, run.level), score == "seconds"
                if len(values):
                    value = float(np.median(values) if timed else 100 * values.mean())
                    bars = axes.barh(-place, value, color=estimator_colour(run, method))
                    axes.bar_label(
                        bars, [f"{value:.2g}" if timed else f"{value:.1f}"], padding=7, fontsize=7
                    )
        for axes in panels:
            axes.set(yticks=[], ylim=(0.4 - len(run.methods), 0.6))
        panels[0].set_yticks(
            -np.arange(len(run.methods)), [literal(run.label(m)) for m in run.methods]
        )
        panels[0].set_title(literal(run.title(run.level)), loc="left")
        panels[1].axvline(95, color="black", ls="--", lw=0.7)
    grid[-1, 0].set(xlabel="fits that lose a mode or fail [%]", xlim=(0, 120))
    grid[-1, 1].set(xlabel="coverage of 95% intervals [%]", xlim=(0, 120))
    grid[-1, 2].set(xlabel="median time of a fit [s]", xscale="log")
    grid[-1, 2].margins(x=0.15)
    return figure
