"""The spectral modes of a broadband field: their energies, and the shapes at the peaks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from enkf_dmd.fitted import Fitted
from enkf_dmd.spectra.spectral_modes import Peaks
from enkf_dmd.views.listing import frequency_unit, percent
from enkf_dmd.views.mode_panels import WIDTH, modes_height, panels_for
from enkf_dmd.views.modes import draw_variables, in_phase
from enkf_dmd.views.spectra import frequency_label
from enkf_dmd.views.style import SERIES, literal, styled
from enkf_dmd.views.table import persons_unit

_ENERGIES_HEIGHT = 2.8  # inches
_DECADES = 6  # of energy that are shown


def _draw_energies(axes: Axes, fit: Fitted[Any], peaks: Peaks) -> None:
    length = persons_unit(fit)[1]
    x, y = peaks.frequencies * length, peaks.energies / length
    for rank, energies in enumerate(y.T):
        if energies.any():
            axes.semilogy(x, energies, color=SERIES[rank], label=f"rank {rank + 1}")
    for number, place in enumerate(peaks.places, 1):
        axes.plot(x[place], y[place, 0], "o", ms=4, color=SERIES[0])
        words = f"peak {number}", (x[place], y[place, 0]), (4, 4)
        axes.annotate(*words, textcoords="offset points", fontsize=8)
    axes.set_ylim(max(y[y > 0].min() / 2, y.max() / 10**_DECADES), 4 * y.max())
    axes.set(title="Energies of the spectral modes", xlabel=frequency_label(fit))
    axes.set_ylabel("energy per unit of frequency")
    axes.legend(loc="upper right")


def spectral_height(fit: Fitted[Any], peaks: Peaks) -> float:
    """The inches that `draw_spectral_modes` needs."""
    return _ENERGIES_HEIGHT + modes_height(fit, len(peaks.places))


def draw_spectral_modes(area: Figure | SubFigure, fit: Fitted[Any], peaks: Peaks) -> None:
    """Each shape is scaled to a largest entry of one."""
    heights = _ENERGIES_HEIGHT, modes_height(fit, len(peaks.places))
    top, bottom = area.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    _draw_energies(top.subplots(), fit, peaks)
    panels, unit = panels_for(bottom, fit, len(peaks.places)), frequency_unit(fit)
    for j, (panel, place) in enumerate(zip(panels, peaks.places, strict=False)):
        frequency, energies = peaks.frequencies[place] * persons_unit(fit)[1], peaks.energies[place]
        where, second = f"{frequency:.3g} {unit}".strip(), percent(energies[1] / energies[0])
        title = f"Peak {j + 1}: frequency {where}; rank 2 has {second} of its energy"
        panel.suptitle(literal(title), fontsize=9)
        shape = peaks.shapes[:, j, 0]
        shape = shape / shape[np.nanargmax(np.abs(shape))]
        real = in_phase(shape, None)
        shown = shape if real is None else real
        draw_variables(panel, fit.layout, shown, None, real is None, SERIES[0], "signed shape", "")


@styled
def plot_spectral_modes(fit: Fitted[Any], peaks: Peaks) -> Figure:
    """`draw_spectral_modes` by itself."""
    draw_spectral_modes(figure := Figure(figsize=(WIDTH, spectral_height(fit, peaks))), fit, peaks)
    return figure
