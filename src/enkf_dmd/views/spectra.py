"""Panels over frequency: the power spectrum, and the response to inputs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.data.units import seconds_in
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.power import data_spectrum, frequency_response, model_spectrum
from enkf_dmd.views.style import COLOURS, SERIES, band, literal
from enkf_dmd.views.table import persons_unit

_POINTS = 400
_SMALLEST = 1e-280
_DECADES = 9  # of power that are shown: clean data fall to rounding
_WIDE = 100  # from the lowest frequency to the highest: a shorter log axis has too few labels
_CROWDED = 0.05  # of the range of frequencies: a stronger mode below that asks for a log axis


def frequency_label(fit: Fitted[Any]) -> str:
    """For an axis in cycles per `persons_unit`."""
    unit = persons_unit(fit)[0]
    per = "Hz" if seconds_in(unit) == 1 else f"cycles / {unit or 'unit of time'}"
    return literal(f"frequency [{per}]")


def draw_power(axes: Axes, fit: Fitted[Any], modes: Array) -> None:
    """The model's spectrum over the data's on the traced sensor, with the ``modes`` numbered."""
    frequencies, measured = data_spectrum(fit)
    if not measured.max() < 1 / _SMALLEST or 0 < np.nanmax(np.abs(fit.trace)) < _SMALLEST**0.5:
        axes.set_axis_off()
        axes.set_title("No power spectrum: the squares of these values are out of a float's range")
        return
    first = 4 * (frequencies[1] - frequencies[0])  # below it, taking out the mean has cut the power
    kept, length = np.abs(frequencies) >= first * (len(frequencies) > 16), persons_unit(fit)[1]
    frequencies, measured = frequencies[kept], measured[kept] / length
    modelled = model_spectrum(fit, frequencies, fit.traced_sensor)[0] / length
    axes.plot(frequencies * length, measured, color=COLOURS["data"], lw=0.8, label="data")
    axes.plot(frequencies * length, modelled, color=COLOURS[fit.estimator], label="model")
    peaks = fit.result.frequency[modes]
    for number, peak in enumerate(peaks, 1):
        if peak and frequencies[0] <= peak <= frequencies[-1]:
            place = peak * length, np.interp(peak, frequencies, modelled)
            axes.annotate(str(number), place, xytext=(3, 3), textcoords="offset points", fontsize=8)
    top, where = measured.max() or 1.0, literal(fit.layout.describe_sensor(fit.traced_sensor))
    bottom = max(np.quantile(measured, 0.02) / 5, top / 10**_DECADES)
    axes.set(yscale="log", ylim=(bottom, 10 * top), xlabel=frequency_label(fit))
    axes.set(title=f"Power spectrum: {where}", ylabel="power / frequency")
    wide = fit.real and 0 < _WIDE * frequencies[0] < frequencies[-1]
    if wide and len(peaks) and peaks[:2].min() < _CROWDED * frequencies[-1]:
        axes.set_xscale("log")
    axes.legend(ncols=2, loc="upper right")


def draw_response(pair: list[Axes], fit: Fitted[Any]) -> None:
    """Gain and phase from each input to the traced sensor, with 95% bands."""
    assert fit.inputs is not None
    cycles = np.linspace(0 if fit.real else -0.5, 0.5, _POINTS + 2)[1:-1] / fit.clock.step
    values, spreads = (each[fit.traced_sensor] for each in frequency_response(fit, cycles))
    x, where = cycles * persons_unit(fit)[1], literal(fit.layout.describe_sensor(fit.traced_sensor))
    for name, value, spread, colour in zip(
        fit.inputs.labels, values, spreads, SERIES, strict=False
    ):
        gain, phase = np.abs(value), np.degrees(np.unwrap(np.angle(value)))
        spread = spread / np.sqrt(2)
        pair[0].plot(x, gain, color=colour, label=" " + literal(name))
        pair[1].plot(x, phase, color=colour)
        band(pair[0], x, gain, spread, colour)
        band(
            pair[1], x, phase, np.degrees(np.minimum(spread / (gain + 1e-300), np.pi / Z95)), colour
        )
    if np.any(values):
        pair[0].set(
            yscale="log", ylim=(np.abs(values[values != 0]).min() / 2, 3 * np.abs(values).max())
        )
    pair[0].set(title=f"Frequency response, with 95% bands: {where}", ylabel="gain")
    pair[1].set(title="Its phase", ylabel="phase [°]")
    pair[0].legend(ncols=3, loc="upper right")
    for axes in pair:
        axes.set_xlabel(frequency_label(fit))
