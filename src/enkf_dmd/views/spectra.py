"""Panels over frequency: the power spectrum, the rates, and the response to inputs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.fitted import Fitted
from enkf_dmd.spectra.power import data_spectrum, frequency_response, model_spectrum
from enkf_dmd.views.listing import frequency_unit, one_unit
from enkf_dmd.views.style import COLOURS, SERIES, band, literal, number_points
from enkf_dmd.views.table import persons_unit

_POINTS = 400
_FLATTENS = 20  # times the strong modes' growth rates
_SMALLEST = 1e-280
_DECADES = 9  # of power that are shown: clean data fall to rounding
_WIDE = 100  # from the lowest frequency to the highest: a shorter log axis has too few labels
_CROWDED = 0.05  # of the range of frequencies: a stronger mode below that asks for a log axis


def frequency_label(fit: Fitted[Any]) -> str:
    """For an axis in cycles per `persons_unit`."""
    unit = frequency_unit(fit)
    return literal(f"frequency [{unit if unit.endswith('Hz') else f'cycles / {one_unit(fit)}'}]")


def draw_rates(axes: Axes, fit: Fitted[Any], modes: Array) -> None:
    """The growth rate of (j,) ``modes`` against their frequency."""
    result, length = fit.result, persons_unit(fit)[1]
    x, y = result.frequency[modes] * length, result.rates.real[modes] * length
    errors = np.zeros((len(x), 2)) if result.rates_std is None else result.rates_std[modes]
    y_error, x_error = Z95 * errors.T * length / [[1], [2 * np.pi]]
    axes.axhline(0, color="0.7", lw=0.6)
    axes.errorbar(x, y, y_error, x_error, "o", ms=3, lw=0.8, color=COLOURS[fit.estimator])
    if width := np.ptp(ends := np.append(x, 0)):
        axes.set_xlim(ends.min() - 0.05 * width, ends.max() + 0.1 * width)
    reach, shares = np.abs(y) + y_error, result.share[modes]
    if (moving := (reach > 0) & (shares > 0)).any():
        usual = np.quantile(reach[moving], 0.5, weights=shares[moving], method="inverted_cdf")
        if reach.max() > _FLATTENS * usual:  # linear around the strong modes, and then logarithmic
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
            axes.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
    axes.margins(y=0.1)
    axes.locator_params("x", nbins=6)
    title = "Spectrum of rates" + ", with 95% intervals" * fit.has_uncertainty
    axes.set(title=title, xlabel=frequency_label(fit))
    axes.set_ylabel(literal(f"growth rate [1 / {one_unit(fit)}]"))
    number_points(axes, dict(enumerate(zip(x, y, strict=True), 1)))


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
    top, where = measured.max() or 1.0, literal(fit.layout.describe_sensor(fit.traced_sensor))
    bottom = max(np.quantile(measured, 0.02) / 5, top / 10**_DECADES)
    axes.set(
        yscale="log",
        ylim=(bottom, top * max(10, (top / bottom) ** 0.25)),
        xlabel=frequency_label(fit),
    )
    axes.set(title=f"Power spectrum: {where}", ylabel="power / frequency")
    wide = fit.real and 0 < _WIDE * frequencies[0] < frequencies[-1]
    if wide and len(peaks) and peaks[:2].min() < _CROWDED * frequencies[-1]:
        axes.set_xscale("log")
    heights = np.interp(peaks, frequencies, modelled)
    points = enumerate(zip(peaks * length, heights, strict=True), 1)
    number_points(axes, {number: point for number, point in points if point[0]})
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
