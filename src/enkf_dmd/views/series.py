"""Panels over time: the fit and its forecast, the residuals, and rates that drift."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import SubFigure

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.events import LEVEL_SHIFT, ONSET, RATE_CHANGE
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.events import Listed, listed_events
from enkf_dmd.views.history import history_numbers
from enkf_dmd.views.listing import frequency_unit, one_unit
from enkf_dmd.views.rows import listed_modes
from enkf_dmd.views.style import COLOURS, band, limit_to, literal
from enkf_dmd.views.table import persons_unit, unit_for

_OUTLIER = "#D55E00"
_EVENT_STYLES: dict[str, Any] = {ONSET: "dotted", LEVEL_SHIFT: "dashdot", RATE_CHANGE: "dashed"}
_CLOSE_PERIODS, _CLOSE_STEPS = 3, (24, 150)  # on each side of the last snapshot, in a close-up
_USUAL = 0.98  # of the residuals, which set the range of their panel
_ROOM = 2  # times the largest of those


def over_time(axes: Axes, fit: Fitted[Any], times: Array) -> Array:
    """Label the horizontal axis, and give the (n,) times as it takes them."""
    axis = fit.layout.axis
    if axis.kind == "date":
        axes.xaxis.axis_date()
        axes.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
        axes.set_xlabel("date")
        return axis.decode(times)
    unit = axis.attributes["units"]
    if axis.kind == "duration":
        unit, length = unit_for(fit.times[-1] / 10)
        times = times / length
    has_unit = unit == "1" or {*"(["} & {*axis.name}
    axes.set_xlabel(literal(axis.name if has_unit else f"{axis.name} [{unit}]"))
    axes.locator_params("x", nbins=5)
    return times


def _where(fit: Fitted[Any]) -> str:
    return literal(fit.layout.describe_sensor(fit.traced_sensor)) + " (real part)" * (not fit.real)


def _dots(count: int) -> dict[str, Any]:
    return {"ms": 4 if count < 300 else 2, "color": COLOURS["data"], "rasterized": True}


class Traced(NamedTuple):
    """One sensor at the m snapshots and n later times, with NaN where a value is absent."""

    times: Array  # (m + n,)
    data: Array  # (m + n,) without the outliers
    outliers: Array  # (m + n,)
    mean: Array  # (m + n,)
    spread: Array | None  # (m + n,) of a measurement

    @classmethod
    def of(cls, fit: Fitted[Any], ahead: int) -> "Traced":
        """Its real part."""
        times, sensor = np.concatenate([fit.times, fit.following(ahead)]), fit.traced_sensor
        steps, outlying = fit.steps_at(times), np.pad(fit.outlier_mask(sensor)[0], (0, ahead))
        values, spread = np.append(np.real(fit.trace), np.full(ahead, np.nan)), None
        if fit.has_uncertainty:
            spread = np.asarray(fit.model.predict_std(steps, True, sensor))[0]
            spread = spread / (1 if fit.real else np.sqrt(2))
        mean = np.asarray(fit.model.predict(steps, sensor))[0].real
        data, outliers = (np.where(mask, values, np.nan) for mask in (~outlying, outlying))
        return cls(times, data, outliers, mean, spread)


def _mark_beyond(axes: Axes, x: Array, values: Array, label: str) -> None:
    """Crosses at the values, or at the panel's edge for those beyond it."""
    if (shown := values == values).any():
        low, high = axes.get_ylim()
        label += ", at the edge if beyond it" * bool(np.any((values < low) | (values > high)))
        y = np.clip(values[shown], low, high)
        axes.plot(x[shown], y, "x", ms=4, color=_OUTLIER, label=label, clip_on=False)


def _mark_events(axes: Axes, fit: Fitted[Any], events: list[Listed]) -> None:
    for kind, style in _EVENT_STYLES.items():
        if own := [event.time for event in events if event.kind == kind]:
            x, whole = over_time(axes, fit, np.array(own)), axes.get_xaxis_transform()
            axes.vlines(x, 0, 1, "0.3", style, lw=0.9, label=kind, transform=whole)


def draw_series(axes: Axes, fit: Fitted[Any], traced: Traced, shown: slice, title: str) -> None:
    """The data, the fit and the forecast at some of the times."""
    times, data, outliers, mean = (each[shown] for each in traced[:4])
    x, colour, last = over_time(axes, fit, times), COLOURS[fit.estimator], fit.times[-1]
    if (data == data).any():
        axes.plot(x, data, ".", label="data", **_dots(len(x)))
    axes.plot(x[times <= last], mean[times <= last], color=colour, lw=0.9, label="fit")
    if times[-1] > last:
        later = times >= last
        axes.plot(x[later], mean[later], "--", color=colour, lw=0.9, label="forecast")
    if traced.spread is not None:
        band(axes, x, mean, traced.spread[shown], colour, "95% of measurements")
    limit_to(axes, np.append(data, mean[times <= last]), room=2)
    _mark_beyond(axes, x, outliers, "outlier")
    _mark_events(axes, fit, [x for x in listed_events(fit) if x.time >= times[0]])
    label = literal(fit.layout.part_of(fit.traced_sensor)[0].label)
    axes.set(title=f"{title}: {_where(fit)}", ylabel=label)


def close_up(fit: Fitted[Any]) -> slice:
    """The snapshots and later times that hold a few periods on each side of the last."""
    periods = fit.result.period[listed_modes(fit)] / fit.clock.median_step
    reach = _CLOSE_PERIODS * next(iter(periods[np.isfinite(periods)]), 0)
    reach, count = int(np.clip(reach, *_CLOSE_STEPS)), len(fit.times)
    return slice(max(count - reach, 0), count + reach)


def draw_residuals(axes: Axes, fit: Fitted[Any], traced: Traced) -> None:
    """Driven modes can pass through every value, so they are judged a step ahead."""
    count, foreseen = len(fit.times), fit.model.foreseen(fit.past_steps(), fit.traced_sensor)
    x = over_time(axes, fit, traced.times[:count])
    errors = traced.data[:count] - (traced.mean[:count] if foreseen is None else foreseen[0].real)
    axes.plot(x, errors, ".", **_dots(count))
    axes.axhline(0, color="black", lw=0.6)
    if traced.spread is not None and foreseen is None:
        band(axes, x, np.zeros(count), traced.spread[:count], COLOURS[fit.estimator])
    reach = _ROOM * np.nanquantile(np.abs(errors), _USUAL, method="lower")
    if reach:
        axes.set_ylim(-reach, reach)
        _mark_beyond(axes, x, np.where(np.abs(errors) > reach, errors, np.nan), "")
    label = "data − fit" if foreseen is None else "data − one-step forecast"
    beyond = "; × lies beyond the edge" * bool(reach and np.nanmax(np.abs(errors)) > reach)
    axes.set(title=f"Residuals{beyond}", ylabel=label)


def draw_history(area: SubFigure, fit: Fitted[Any], rows: list[int]) -> None:
    """The frequency and the damping of the first `rows_with_rates`, with bands and changes."""
    (times, columns), events = history_numbers(fit), listed_events(fit)
    per, length, colour = literal(one_unit(fit)), persons_unit(fit)[1], COLOURS[fit.estimator]
    grid = area.subplots(len(rows), 2, sharex=True, squeeze=False)
    for column, (row, pair) in enumerate(zip(rows, grid, strict=True)):
        parts = [("frequency", length, f"frequency [{literal(frequency_unit(fit)) or 'cycles'}]")]
        damped = np.all(columns["damping_ratio"][:, column] > 0)
        parts.append(
            ("damping_ratio", 100, "damping [%]")
            if damped
            else ("growth_rate", length, f"growth per {per}")
        )
        for axes, (name, factor, label) in zip(pair, parts, strict=True):
            values, spread = (columns[x][:, column] * factor for x in (name, f"{name}_std"))
            axes.plot(x := over_time(axes, fit, times), values, color=colour)
            if np.isfinite(spread).any():
                band(axes, x, values, spread, colour)
                limit_to(axes, values[:, None] + np.nanmedian(spread) * np.array([-2, 2]), room=0.5)
            _mark_events(axes, fit, [each for each in events if each.row == row])
            axes.set(title=f"Mode {row}: {label}", xlabel=axes.get_xlabel() * (row == rows[-1]))
