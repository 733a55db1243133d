"""Each score of an experiment against each thing that it varies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.figures.common import against_level, label_levels, line, marker, places
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.scores.tables import SUMMARY
from enkf_dmd.experiments.scores.verdicts import STATISTICS
from enkf_dmd.views.style import literal, shared_legend, styled

_HONEST = {"coverage": 0.95, "error_in_stds": 1.0}  # by the end of a score's name


def _statistic(run: SavedExperiment, score: str, method: str, level: int) -> Array:
    """The seeds' scores or, if their median is not what counts, the one number that does."""
    values, name = run.values(score, method, level), SUMMARY[score]
    return values if name == "median" or not len(values) else np.array([STATISTICS[name](values)])


def _panel(axes: Axes, run: SavedExperiment, score: str, name: str) -> None:
    x, chosen = places(run.axes[name]), run.sweep(name, run.level)
    sweeps = {tuple(run.sweep(name, level)) for level in range(len(x))} - {tuple(chosen)}
    for method in run.methods:
        style: dict[str, Any] = line(run, method) | {"marker": marker(run, method)}
        samples = [_statistic(run, score, method, level) for level in range(len(x))]
        against_level(axes, x[chosen], [samples[level] for level in chosen], **style)
        middles = np.array([np.median(each) if len(each) else np.nan for each in samples])
        for sweep in sorted(sweeps):
            levels = sorted(sweep, key=x.__getitem__)
            axes.plot(x[levels], middles[levels], color=style["color"], lw=0.6, alpha=0.35)
    for ending, value in _HONEST.items():
        if score.endswith(ending):
            axes.axhline(value, color="black", ls="--", lw=0.7, label="honest error bars")
    label_levels(axes, name, run.axes[name])


@styled
def scores(run: SavedExperiment) -> Figure:
    """A row for each score and a column for each axis; the bold curves pass through one level."""
    found = {
        x: run.scores[x].sel({"method": run.methods}).values for x in SUMMARY if x in run.scores
    }
    found = {x: each[np.isfinite(each)] for x, each in found.items()}
    shown = [x for x, each in found.items() if each.any() or (x != "failed" and each.size)]
    # With a single axis, the scores are laid side by side.
    columns = len(run.axes) if len(run.axes) > 1 else 3
    panels = [(score, name) for score in shown for name in run.axes]
    rows = max(-(-len(panels) // columns), 1)
    figure = Figure(figsize=(max(10, 2.6 * columns), 1.2 + 2.1 * rows))
    first: dict[str, Axes] = {}
    for place, (score, name) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place, sharey=first.get(score))
        if first.setdefault(score, axes) is axes:
            positive = SUMMARY[score] != "mean" and found[score].min() > 0
            axes.set(ylabel=score.replace("_", " "), yscale="log" if positive else "linear")
        _panel(axes, run, score, name)
    title = run.title(run.level).replace(run.block["title"] + ",", "Bold curves pass through", 1)
    figure.suptitle(literal(run.block["title"] + f"\n{title}" * (len(run.axes) > 1)))
    shared_legend(figure, 4)
    return figure
