"""The one figure that sums up a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from enkf_dmd.core.arrays import Z95, Array, bounded_exp
from enkf_dmd.core.checks import whole_number
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.modes import draw_mode
from enkf_dmd.views.style import COLOURS, SERIES, band, ellipse, literal, styled
from enkf_dmd.views.table import listed_modes, pair_sizes

_SHOWN_MODES = 3


def _time_axis(fit: Fitted[Any], times: Array) -> tuple[Array, str]:
    axis = fit.layout.axis
    if axis.kind == "date":
        return axis.decode(times), "date"
    unit = axis.attributes["units"]
    return times, literal(axis.name if unit == "1" or "(" in axis.name else f"{axis.name} [{unit}]")


def _per_time(fit: Fitted[Any]) -> str:
    return literal(fit.layout.axis.short_unit or "unit of time")


def _spectrum(axes: Axes, fit: Fitted[Any], modes: Array) -> None:
    axes.axhline(0, color="0.7", lw=0.6)
    rates, colour = fit.result.rates[modes], COLOURS[fit.estimator]
    axes.plot(rates.imag, rates.real, "o", ms=3, color=colour)
    for number, mode in enumerate(modes, 1):
        centre = fit.result.rates[mode].imag, fit.result.rates[mode].real
        axes.annotate(str(number), centre, xytext=(4, 4), textcoords="offset points", fontsize=8)
        if fit.result.rates_cov is not None:
            ellipse(axes, centre, fit.result.rates_cov[mode, ::-1, ::-1], colour)
            axes.errorbar(
                *centre, Z95 * np.sqrt(fit.result.rates_cov[mode, 0, 0]), color=colour, lw=0.6
            )
    axes.margins(0.1)
    axes.set(
        title="Spectrum" + ", with 95% ellipses" * fit.has_uncertainty,
        xlabel=f"angular frequency [rad / {_per_time(fit)}]",
        ylabel=f"growth rate [1 / {_per_time(fit)}]",
    )


def _series(fit_axes: Axes, residual_axes: Axes, fit: Fitted[Any], ahead: int) -> None:
    layout, colour = fit.layout, COLOURS[fit.estimator]
    past, data = np.array(fit.times), np.real(fit.trace)
    times = np.concatenate([past, fit.following(ahead)])
    steps, sensor = fit.clock.steps(times), fit.traced_sensor
    mean = fit.model.predict(steps, sensor)[0]
    spread = fit.model.predict_std(steps, True, sensor)[0] if fit.has_uncertainty else None
    (x, x_label), count, mean = _time_axis(fit, times), len(past), mean.real
    spread = None if spread is None else spread / (1 if fit.real else np.sqrt(2))
    dots: dict[str, Any] = {
        "ms": 4 if count < 300 else 2,
        "color": COLOURS["data"],
        "rasterized": True,
    }
    fit_axes.plot(x[:count], data, ".", label="data", **dots)
    fit_axes.plot(x[:count], mean[:count], color=colour, lw=0.9, label="fit")
    fit_axes.plot(x[count - 1 :], mean[count - 1 :], "--", color=colour, lw=0.9, label="forecast")
    residual_axes.plot(x[:count], data - mean[:count], ".", **dots)
    residual_axes.axhline(0, color="black", lw=0.6)
    if spread is not None:
        band(fit_axes, x, mean, spread, colour, "95% of measurements")
        band(residual_axes, x[:count], np.zeros(count), spread[:count], colour)
    low, high = fit_axes.get_ylim()  # a band that explodes must not flatten the data
    reach = 2 * (np.nanmax(data) - np.nanmin(data)) or np.inf
    low, high = max(low, np.nanmin(data) - reach), min(high, np.nanmax(data) + reach)
    fit_axes.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
    where = literal(layout.describe_sensor(fit.traced_sensor)) + " (real part)" * (not fit.real)
    fit_axes.set(title=f"Fit and forecast: {where}", xlabel=x_label, ylabel=literal(layout.label))
    fit_axes.legend(ncols=4, loc="upper left")
    residual_axes.set(title=f"Residuals: {where}", xlabel=x_label, ylabel="data − fit")


def _zoom_on_the_end(axes: Axes, values: Array) -> None:
    """A filter's first estimates are so loose that they would hide the rest."""
    low, high = np.quantile(values[len(values) // 2 :], [0.02, 0.98])
    if high > low:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))


def _history(pair: list[Axes], fit: Fitted[Any], modes: Array) -> None:
    rates, spread = fit.rate_history(smoothed=fit.time_varying)
    x, x_label = _time_axis(fit, np.array(fit.times))
    kind = "Local" if fit.time_varying else "Running estimate of the"
    for part, (axes, name, unit) in enumerate(
        zip(pair, ("growth rate", "angular frequency"), ("1", "rad"), strict=True)
    ):
        for number, (mode, colour) in enumerate(zip(modes, SERIES, strict=False), 1):
            values = (rates.imag if part else rates.real)[:, mode]
            axes.plot(x, values, color=colour, label=f"mode {number}")
            if spread is not None:
                band(axes, x, values, spread[:, mode, part], colour)
        if len(modes) and not fit.time_varying:
            _zoom_on_the_end(axes, (rates.imag if part else rates.real)[:, modes])
        axes.set(title=f"{kind} {name}", xlabel=x_label, ylabel=f"{unit} / {_per_time(fit)}")
    if len(modes):
        pair[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _mode(panel: SubFigure, fit: Fitted[Any], mode: int, number: int) -> None:
    result, layout, colour = fit.result, fit.layout, SERIES[number - 1]
    weight, rate = result.amplitudes[mode] * pair_sizes(fit)[mode], result.rates[mode]
    period = (
        f"period {result.period[mode]:.5g} {layout.axis.short_unit}"
        if rate.imag
        else "no oscillation"
    )
    share = result.share[mode] * pair_sizes(fit)[mode]
    panel.suptitle(
        literal(f"Mode {number}: {period.strip()}, {share:.1%} of the signal"), fontsize=9
    )
    if layout.space.size > 1:
        spread = None if result.modes_std is None else result.modes_std[:, mode] * abs(weight)
        oscillates = bool(rate.imag) or not fit.real
        draw_mode(panel, layout, result.modes[:, mode] * weight, spread, oscillates, colour)
        return
    times = np.array(fit.times)
    curve = weight * result.modes[0, mode] * bounded_exp(rate * (times - result.reference_time))
    x, x_label = _time_axis(fit, times)
    axes = panel.subplots()
    axes.plot(x, curve.real, color=colour, lw=0.8)
    axes.set(xlabel=x_label, ylabel="at its last rate" if fit.time_varying else "contribution")


@styled
def plot_summary(fit: Fitted[Any], forecast: int | None = None) -> Figure:
    """See `Estimator.plot_summary`."""
    count, modes = len(fit.past_times()), listed_modes(fit)
    ahead = max(count // 5, 1) if forecast is None else whole_number(forecast, "forecast", 1)
    shown = modes[:_SHOWN_MODES]
    heights = [2.6, 2.4, 2.1] + [2.0 if fit.layout.space.size > 1 else 1.5] * len(shown)
    figure = Figure(figsize=(10, sum(heights)))
    top, middle, rates, *panels = figure.subfigures(
        len(heights), 1, squeeze=False, height_ratios=heights
    )[:, 0]
    spectrum_axes, residual_axes = middle.subplots(1, 2)
    _series(top.subplots(), residual_axes, fit, ahead)
    _spectrum(spectrum_axes, fit, modes)
    _history(list(rates.subplots(1, 2)), fit, shown)
    for number, (panel, mode) in enumerate(zip(panels, shown, strict=True), 1):
        _mode(panel, fit, mode, number)
    return figure
