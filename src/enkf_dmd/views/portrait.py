"""The phase portrait of a nonlinear fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from enkf_dmd.fitted import Fitted
from enkf_dmd.views.equations import attractor_of, coordinates
from enkf_dmd.views.style import COLOURS, literal

_GRID = 40
_FINER = 4  # points of a path for each step
_MOST_POINTS = 20_000


def _coordinates(fit: Fitted[Any]) -> list[Any]:
    """Without the inputs."""
    return [each[: fit.model.size] for each in coordinates(fit)]


def _plane(axes: Axes, fit: Fitted[Any], ahead: int, pair: list[int]) -> None:
    model, (names, factors, offsets) = fit.model, _coordinates(fit)
    first, last, colour = model.times[0], model.times[-1], COLOURS[fit.estimator]

    def shown(states: Any) -> Any:
        return (states[:, : model.size] * factors + offsets)[:, pair].T

    def path(start: float, end: float) -> Any:
        count = min(int(_FINER * (end - start)) + 2, _MOST_POINTS)
        return shown(model.states(np.linspace(start, end, count)))

    if max(pair) < len(model.values[0]):
        values = np.pad(model.values, [(0, 0), (0, len(model.hidden))])
        axes.plot(*shown(values), ".", ms=2, color=COLOURS["data"], label="data", rasterized=True)
    axes.plot(*path(first, last), color=colour, lw=0.8, label="fit")
    if not fit.inputs:
        axes.plot(*path(last, last + ahead), "--", color="black", lw=0.8, label="forecast")
    axes.plot(*shown(model.state.mean[None]), "o", color="black", ms=4, label="last state")
    region = model.region[:, : model.size]
    low, high = region + 0.2 * np.ptp(region, axis=0) * [[-1], [1]]
    if model.size == 2:
        grid = np.stack(np.meshgrid(*np.linspace(low, high, _GRID).T), axis=-1).reshape(-1, 2)
        flow = (model.usual_field.slope(grid) * factors).T.reshape(2, _GRID, _GRID)
        places = shown(grid).reshape(2, _GRID, _GRID)
        axes.streamplot(
            places[0],
            places[1],
            flow[0],
            flow[1],
            color="0.8",
            linewidth=0.5,
            arrowsize=0.6,
            zorder=0,
        )
    (x, y), labels = shown(np.array([low, high])), [literal(names[j]) for j in pair]
    axes.set(xlim=x, ylim=y, xlabel=labels[0], ylabel=labels[1])


def _line(axes: Axes, fit: Fitted[Any]) -> None:
    model, ((name,), (factor,), (offset,)) = fit.model, _coordinates(fit)
    low, high = model.region[:, 0]
    states = np.linspace(1.25 * low - 0.25 * high, 1.25 * high - 0.25 * low, 200)
    slopes = model.usual_field.slope(states[:, None])[:, 0] * factor / fit.clock.step
    axes.axvspan(low * factor + offset, high * factor + offset, color="0.92", label="data")
    axes.axhline(0, color="0.6", lw=0.6)
    axes.plot(states * factor + offset, slopes, color=COLOURS[fit.estimator], label="fit")
    axes.set(xlabel=literal(name), ylabel=literal(f"slope of {name}"))


def draw_portrait(panel: Any, fit: Fitted[Any], ahead: int) -> None:
    """The first coordinate against each of the next two, or against its own slope."""
    size = fit.model.size
    row = panel.subplots(1, 2 if size > 2 else 1, squeeze=False)[0]
    for other, axes in enumerate(row, 1):
        _line(axes, fit) if size == 1 else _plane(axes, fit, ahead, [0, other])
    row[0].set_title(
        f"Phase portrait: {attractor_of(fit)}" + " under the mean inputs" * bool(fit.inputs)
    )
    row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
