"""The one figure that sums up a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.core.checks import whole_number
from enkf_dmd.core.events import LEVEL_SHIFT, ONSET
from enkf_dmd.data.mesh import points_of
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.equations import has_equations
from enkf_dmd.views.events import event_times
from enkf_dmd.views.modes import SHOWN_VARIABLES, draw_variables
from enkf_dmd.views.portrait import draw_portrait
from enkf_dmd.views.spectra import draw_power, draw_response, frequency_label
from enkf_dmd.views.style import COLOURS, SERIES, band, ellipse, literal, styled
from enkf_dmd.views.table import listed_kind, listed_modes, pair_sizes, persons_unit

_SHOWN_MODES = 3
_NUMBERED_MODES = 12
_LASTING = ("steady", "season", "overtone", "offset", "drifting", "limit cycle")
_OUTLIER = "#D55E00"
_EVENT_STYLES: dict[str, Any] = {ONSET: "dotted", LEVEL_SHIFT: "dashdot"}


def _time_axis(fit: Fitted[Any], times: Array) -> tuple[Array, str]:
    axis = fit.layout.axis
    if axis.kind == "date":
        return axis.decode(times), "date"
    unit = axis.attributes["units"]
    return times, literal(
        axis.name if unit == "1" or {*"(["} & {*axis.name} else f"{axis.name} [{unit}]"
    )


def _per_time(fit: Fitted[Any]) -> str:
    return literal(persons_unit(fit)[0] or "unit of time")


def _where(fit: Fitted[Any]) -> str:
    return literal(fit.layout.describe_sensor(fit.traced_sensor)) + " (real part)" * (not fit.real)


def _dots(count: int) -> dict[str, Any]:
    return {"ms": 4 if count < 300 else 2, "color": COLOURS["data"], "rasterized": True}


def _spectrum(axes: Axes, fit: Fitted[Any], modes: Array) -> None:
    result, colour = fit.result, COLOURS[fit.estimator]
    factors = persons_unit(fit)[1] * np.array([1 / (2 * np.pi), 1])
    points = np.column_stack([result.rates.imag, result.rates.real]) * factors
    axes.axhline(0, color="0.7", lw=0.6)
    axes.plot(*points[modes].T, "o", ms=3, color=colour)
    for number, mode in enumerate(modes, 1):
        x, y = points[mode]
        if number <= _NUMBERED_MODES:
            axes.annotate(
                str(number), (x, y), xytext=(4, 4), textcoords="offset points", fontsize=8
            )
        if result.rates_cov is not None:
            covariance = result.rates_cov[mode, ::-1, ::-1] * np.outer(factors, factors)
            ellipse(axes, (x, y), covariance, colour)
            axes.errorbar(x, y, Z95 * np.sqrt(covariance[1, 1]), color=colour, lw=0.6)
    axes.margins(0.1)
    axes.set(
        title="Spectrum of rates" + ", with 95% ellipses" * fit.has_uncertainty,
        xlabel=frequency_label(fit),
        ylabel=f"growth rate [1 / {_per_time(fit)}]",
    )


def _residuals(
    axes: Axes, fit: Fitted[Any], data: Array, mean: Array, spread: Array | None
) -> None:
    """Driven modes can pass through every value, so they are judged a step ahead."""
    x, x_label = _time_axis(fit, np.array(fit.times))
    foreseen = fit.model.foreseen(fit.past_steps(), fit.traced_sensor)
    axes.plot(x, data - (mean if foreseen is None else foreseen.real), ".", **_dots(len(x)))
    axes.axhline(0, color="black", lw=0.6)
    if spread is not None and foreseen is None:
        band(axes, x, np.zeros(len(x)), spread[: len(x)], COLOURS[fit.estimator])
    label = "data − fit" if foreseen is None else "data − one-step forecast"
    axes.set(title=f"Residuals: {_where(fit)}", xlabel=x_label, ylabel=label)


def _series(fit_axes: Axes, residual_axes: Axes, fit: Fitted[Any], ahead: int) -> None:
    layout, colour = fit.layout, COLOURS[fit.estimator]
    past, outlying = np.array(fit.times), fit.outlier_mask(fit.traced_sensor)[0]
    data = np.where(outlying, np.nan, np.real(fit.trace))
    times = np.concatenate([past, fit.following(ahead)])
    steps, sensor = fit.clock.steps(times), fit.traced_sensor
    mean = fit.model.predict(steps, sensor)[0]
    spread = fit.model.predict_std(steps, True, sensor)[0] if fit.has_uncertainty else None
    (x, x_label), count, mean = _time_axis(fit, times), len(past), mean.real
    spread = None if spread is None else spread / (1 if fit.real else np.sqrt(2))
    fit_axes.plot(x[:count], data, ".", label="data", **_dots(count))
    fit_axes.plot(x[:count], mean[:count], color=colour, lw=0.9, label="fit")
    if ahead:
        fit_axes.plot(
            x[count - 1 :], mean[count - 1 :], "--", color=colour, lw=0.9, label="forecast"
        )
    _residuals(residual_axes, fit, data, mean[:count], spread)
    if spread is not None:
        band(fit_axes, x, mean, spread, colour, "95% of measurements")
    low, high = fit_axes.get_ylim()  # a band that explodes must not flatten the data
    reach = 2 * (np.nanmax(data) - np.nanmin(data)) or np.inf
    low, high = max(low, np.nanmin(data) - reach), min(high, np.nanmax(data) + reach)
    if outlying.any():
        shown = np.clip(np.real(fit.trace)[outlying], low, high)
        label = "outlier" + " (at the edge if beyond it)" * bool(np.isin(shown, [low, high]).any())
        fit_axes.plot(x[:count][outlying], shown, "x", ms=4, color=_OUTLIER, label=label)
    when = _time_axis(fit, event_times(fit))[0]
    for kind, style in _EVENT_STYLES.items():
        if len(own := when[np.array([event.kind == kind for event in fit.events], bool)]):
            fit_axes.vlines(own, low, high, "0.3", style, lw=0.9, label=kind)
    fit_axes.set_ylim(low - 0.02 * (high - low), high + 0.2 * (high - low))  # room for the legend
    title = "Fit and forecast" if ahead else "Fit"
    fit_axes.set(
        title=f"{title}: {_where(fit)}",
        xlabel=x_label,
        ylabel=literal(layout.part_of(fit.traced_sensor)[0].label),
    )
    fit_axes.legend(ncols=7, loc="upper left")


def _without_data(fit: Fitted[Any], ahead: int, modes: Array, height: float) -> Figure:
    """Of an interpolated model, which has only its signal and its modes to show."""
    figure = Figure(figsize=(10, 2.6 + height * len(modes)))
    heights = [2.6] + [height] * len(modes)
    top, *panels = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    times, sensor = np.concatenate([fit.times, fit.following(ahead)]), fit.traced_sensor
    (x, x_label), steps, axes = _time_axis(fit, times), fit.clock.steps(times), top.subplots()
    mean, colour = fit.model.predict(steps, sensor)[0].real, SERIES[0]
    axes.plot(x, mean, color=colour, lw=0.9)
    band(axes, x, mean, fit.model.predict_std(steps, False, sensor)[0], colour)
    title = f"Interpolated signal, with its 95% band: {_where(fit)}"
    axes.set(title=title, xlabel=x_label, ylabel=literal(fit.layout.part_of(sensor)[0].label))
    for number, (panel, mode) in enumerate(zip(panels, modes, strict=True), 1):
        _mode(panel, fit, mode, number)
    return figure


def _history(pair: list[Axes], fit: Fitted[Any], modes: Array) -> None:
    rates, spread = fit.rate_history(smoothed=True)
    (x, x_label), length = _time_axis(fit, np.array(fit.times)), persons_unit(fit)[1]
    for part, (axes, name, unit) in enumerate(
        zip(pair, ("growth rate", "angular frequency"), ("1", "rad"), strict=True)
    ):
        for number, (mode, colour) in enumerate(zip(modes, SERIES, strict=False), 1):
            values = (rates.imag if part else rates.real)[:, mode] * length
            axes.plot(x, values, color=colour, label=f"mode {number}")
            if spread is not None:
                band(axes, x, values, spread[:, mode, part] * length, colour)
        axes.set(title=f"Local {name}", xlabel=x_label, ylabel=f"{unit} / {_per_time(fit)}")
    if len(modes):
        pair[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _mode(panel: SubFigure, fit: Fitted[Any], mode: int, number: int) -> None:
    result, layout, colour = fit.result, fit.layout, SERIES[number - 1]
    (unit, length), rate, halves = persons_unit(fit), result.rates[mode], pair_sizes(fit)[mode]
    period = f", period {result.period[mode] / length:.5g} {unit}".rstrip() if rate.imag else ""
    title = f"Mode {number}: {listed_kind(fit, mode)}{period}"
    panel.suptitle(literal(f"{title}, {result.share[mode] * halves:.1%} of the signal"), fontsize=9)
    if layout.space.size == 1:
        x, x_label = _time_axis(fit, np.array(fit.times))
        axes = panel.subplots()
        axes.plot(
            x, halves * fit.model.course(mode, fit.past_steps(), 0).real, color=colour, lw=0.8
        )
        axes.set(xlabel=x_label, ylabel="at its last rate" if fit.time_varying else "contribution")
    elif (
        result.trend is not None and result.trend.kind != "offset" and mode == result.trend.modes[0]
    ):
        slope, spread = result.trend.slope * length, result.trend.slope_std * length
        name = f"last slope, per {_per_time(fit)}"
        draw_variables(panel, layout, slope, spread, not fit.real, colour, name)
    else:
        weight = result.amplitudes[mode] * halves
        if result.kinds[mode] not in _LASTING and result.reference_time > fit.clock.origin:
            weight = _usual_weight(fit, mode) * halves  # its last amplitude is a matter of chance
        errors = None if result.modes_std is None else result.modes_std[:, mode] * abs(weight)
        oscillates = bool(rate.imag) or not fit.real
        draw_variables(panel, layout, result.modes[:, mode] * weight, errors, oscillates, colour)


def _usual_weight(fit: Fitted[Any], mode: int) -> complex:
    """The mode's RMS amplitude, with the phase that makes its largest entry positive."""
    shape = fit.result.modes[:, mode]
    sensor = int(np.nanargmax(np.abs(shape)))
    course = fit.model.course(mode, fit.past_steps(), sensor)
    mean_square = np.mean(np.abs(course) ** 2) * (
        pair_sizes(fit)[mode] if np.isrealobj(course) else 1
    )
    return complex(np.sqrt(mean_square) / (shape[sensor] or 1))


@styled
def plot_summary(fit: Fitted[Any], forecast: int | None = None) -> Figure:
    """See `Estimator.plot_summary`. A fit with inputs has no forecast, as that needs a plan."""
    count, modes = len(fit.past_times()), listed_modes(fit)
    ahead = max(count // 5, 1) if forecast is None else whole_number(forecast, "forecast", 1)
    shown, extra = modes[:_SHOWN_MODES], fit.time_varying or fit.inputs is not None
    each = (
        2.0 * max(len(fit.layout.parts[:SHOWN_VARIABLES]), 1) if fit.layout.space.size > 1 else 1.5
    )
    each *= 1.4 if points_of(fit.layout.part_of(0)[0].space) is not None else 1
    if np.isnan(fit.trace).all() and fit.has_uncertainty:
        return _without_data(fit, ahead, shown, each)
    heights = [2.6, 2.4, 2.3] + [2.3] * extra + [4.0] * has_equations(fit) + [each] * len(shown)
    figure = Figure(figsize=(10, sum(heights)))
    top, power, middle, *panels = figure.subfigures(
        len(heights), 1, squeeze=False, height_ratios=heights
    )[:, 0]
    spectrum_axes, residual_axes = middle.subplots(1, 2)
    _series(top.subplots(), residual_axes, fit, 0 if fit.inputs else ahead)
    draw_power(power.subplots(), fit, modes[:_NUMBERED_MODES])
    _spectrum(spectrum_axes, fit, modes)
    if fit.time_varying:
        _history(list(panels.pop(0).subplots(1, 2)), fit, shown)
    elif has_equations(fit):
        draw_portrait(panels.pop(0), fit, ahead)
    elif fit.inputs:
        draw_response(list(panels.pop(0).subplots(1, 2)), fit)
    for number, (panel, mode) in enumerate(zip(panels, shown, strict=True), 1):
        _mode(panel, fit, mode, number)
    return figure
