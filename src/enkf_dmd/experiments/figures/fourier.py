"""The sparse Fourier system, and its modes and rates as each method finds them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.experiments.figures.common import colour, is_ours, line, marker
from enkf_dmd.experiments.runs import seen_times
from enkf_dmd.experiments.scores.bounds import modes_given_rates
from enkf_dmd.experiments.scores.metrics import matched
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.scores.tables import fourier_parameters
from enkf_dmd.views.style import SERIES, ellipse, literal, shared_legend, styled


def _shown_level(run: SavedExperiment) -> int:
    """Unless one was chosen, the noisiest, which is that of the paper's Figure 4."""
    return run.level if run.has_level else int(np.argmax(run.block["noise"]))


def _image(axes: Axes, values: Array, limit: float) -> AxesImage:
    return axes.imshow(values.T, origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit)


@styled
def system(run: SavedExperiment) -> Figure:
    """The coefficients in the Fourier domain, and noisy snapshots."""
    level, waves = _shown_level(run), fourier_parameters(run)
    fields = run.data(level).reshape(*run.truth(level).grid, -1)
    transform, reach = 2 * np.fft.fft2(fields, axes=(0, 1)), waves[["I", "J"]].values.max() + 3
    figure = Figure(figsize=(9, 6))
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    plane, series = top.subplots(1, 2, width_ratios=[1, 1.7])
    sizes = plane.imshow(np.abs(transform[:reach, :reach, 0]).T, origin="lower", cmap="Greys")
    top.colorbar(sizes, ax=plane, label="size at time 0")
    ticks = range(0, reach, reach // 7 + 1)
    plane.set(xlabel="wavenumber I", ylabel="wavenumber J", xticks=ticks, yticks=ticks)
    for index, (i, j) in enumerate(waves[["I", "J"]].values):
        hue = SERIES[index % len(SERIES)]
        plane.plot(i, j, "s", ms=13, mfc="none", color=hue)
        series.plot(run.times, transform[i, j].real, color=hue, label=f"({i}, {j})")
    series.set(xlabel="time", ylabel="real part of the coefficient")
    series.legend(title="(I, J)", loc="center left", bbox_to_anchor=(1, 0.5))
    panels = bottom.subplots(1, 3, sharey=True)
    for axes, step in zip(panels, np.linspace(0, len(run.times) - 1, 3).astype(int), strict=True):
        image = _image(axes, fields[..., step], np.abs(fields).max())
        axes.set(title=f"t = {run.times[step]:g}", xlabel="x [cells]")
    panels[0].set_ylabel("y [cells]")
    bottom.colorbar(image, ax=panels, label="state")
    figure.suptitle(literal(run.title(level)))
    return figure


@styled
def modes(run: SavedExperiment, floor: bool = False) -> Figure:
    """Real and imaginary parts of each mode, with its phase turned to match the truth.

    With ``floor``, a row shows what least squares finds when it is given the true rates.
    """
    level = _shown_level(run)
    truth = run.truth(level)
    assert truth.rates is not None and truth.contributions is not None
    count = len(truth.rates) // 2
    wanted = (truth.contributions / np.linalg.norm(truth.contributions, axis=0)).T[:count]
    rows, errors = {"truth": wanted}, {}
    if floor:
        seen = seen_times(run.times, run.block["fit_until"])
        best = modes_given_rates(run.data(level)[:, seen], run.times[seen], truth.rates)
        rows["least squares, true rates"] = (best / np.linalg.norm(best, axis=0)).T[:count]
    for method, fit in run.shown_fits(level):
        found = matched(truth.rates, fit["rates"], fit["modes"].T)[1][:count]
        turn = np.exp(1j * np.angle(np.sum(found.conj() * wanted, axis=1, keepdims=True)))
        rows[run.label(method)] = found * turn
        if is_ours(run, method):
            spreads = matched(truth.rates, fit["rates"], fit["modes_std"].T)[1][:count]
            errors[run.label(method)] = Z95 * spreads.mean(axis=1) / np.sqrt(2)
    figure = Figure(figsize=(11, 0.9 + 1.15 * len(rows)))
    grid = figure.subplots(len(rows), 2 * count, squeeze=False)
    for panels, (label, found) in zip(grid, rows.items(), strict=True):
        for column, axes in enumerate(panels):
            mode, imaginary = divmod(column, 2)
            values = (found.imag if imaginary else found.real)[mode].reshape(truth.grid)
            image = _image(axes, values, 1.5 * np.abs(wanted).max())
            axes.set(xticks=[], yticks=[])
            if label == "truth":
                axes.set_title(f"mode {mode + 1}, {'Im' if imaginary else 'Re'}")
            if label in errors:
                axes.set_xlabel(f"± {errors[label][mode]:.1e}", fontsize=8)
        panels[0].set_ylabel(literal(label).replace(", ", ",\n").replace(" (", "\n("), fontsize=8)
    figure.colorbar(image, ax=grid, label="entry of the unit-norm mode", pad=0.01, aspect=40)
    figure.suptitle(literal(run.title(level)))
    key = "x to the right, y upwards" + "; ± is the 95% error of an entry" * bool(errors)
    figure.supxlabel(key, fontsize=9)
    return figure


def _rates(axes: Axes, run: SavedExperiment, level: int) -> Array:
    """Draw those of positive frequency, and return the true ones."""
    true = run.truth(level).rates
    assert true is not None
    upper = true[true.imag >= 0]
    axes.plot(upper.imag, upper.real, "k+", ms=11, label="truth", zorder=5)
    for method, fit in run.shown_fits(level):
        kept, hue = fit["rates"].imag >= 0, colour(run, method)
        found = fit["rates"][kept]
        axes.plot(found.imag, found.real, marker(run, method), mfc="none", **line(run, method))
        if is_ours(run, method):
            for rate, covariance in zip(found, fit["rates_cov"][kept], strict=True):
                ellipse(axes, (rate.imag, rate.real), covariance[::-1, ::-1], hue)
                reach = Z95 * covariance[0, 0] ** 0.5
                axes.errorbar(rate.imag, rate.real, reach, color=hue, capsize=3)
    axes.set(xlabel="angular frequency", ylabel="growth rate", title=literal(run.title(level)))
    return upper


@styled
def rates(run: SavedExperiment) -> Figure:
    """The rates at one level."""
    figure = Figure(figsize=(9, 4))
    _rates(figure.subplots(), run, _shown_level(run))
    shared_legend(figure, 3)
    return figure


@styled
def rates_by_level(run: SavedExperiment) -> Figure:
    """Each level's rates: all of them, and close up."""
    levels = [run.level] if run.has_level else range(len(run.block["noise"]))
    figure = Figure(figsize=(9, 6.2))
    grid = figure.subplots(2, len(levels), squeeze=False)
    for level, (whole, close) in zip(levels, grid.T, strict=True):
        _rates(whole, run, level)
        whole.set_yscale("symlog", linthresh=0.1)
        whole.margins(y=0.15)
        upper = _rates(close, run, level)
        reach = np.ptp(upper.real) or 0.05
        close.set(
            title="close up",
            xlim=(0, 1.1 * upper.imag.max()),
            ylim=(upper.real.min() - 2 * reach, upper.real.max() + reach),
        )
    shared_legend(figure, 3)
    return figure
