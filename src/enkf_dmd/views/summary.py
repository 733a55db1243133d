"""The one figure that sums up a fit."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from enkf_dmd.core.arguments import whole_number
from enkf_dmd.fitted import Fitted
from enkf_dmd.spectra.spectral_modes import broadband_peaks
from enkf_dmd.views.equations import has_equations
from enkf_dmd.views.history import rows_with_rates
from enkf_dmd.views.mode_panels import (
    WIDTH,
    draw_mac,
    draw_modes,
    drawable,
    drawable_mac,
    mac_height,
    modes_height,
)
from enkf_dmd.views.portrait import draw_portrait
from enkf_dmd.views.rows import listed_modes, table_rows
from enkf_dmd.views.series import Traced, close_up, draw_history, draw_residuals, draw_series
from enkf_dmd.views.spectra import draw_power, draw_rates, draw_response
from enkf_dmd.views.spectral_panels import draw_spectral_modes, spectral_height
from enkf_dmd.views.style import styled

_SHOWN_MODES, _SHOWN_COURSES = 12, 8

Strip = tuple[float, Callable[[SubFigure], None]]  # its height in inches, and what draws it


def _overview(fit: Fitted[Any], forecast: int | None) -> list[Strip]:
    """A fit with inputs has no forecast, as that needs a plan. An interpolated one has no data."""
    modes = listed_modes(fit)
    rows = list(rows_with_rates(fit))[: _SHOWN_COURSES * fit.time_varying]
    course: Strip = 0.5 + 1.3 * len(rows), partial(draw_history, fit=fit, rows=rows)
    courses = [course] * bool(rows)
    if not fit.keep_history:
        return courses or [(2.8, lambda strip: draw_rates(strip.subplots(), fit, modes))]
    count = len(fit.times)
    ahead = max(count // 5, 1) if forecast is None else whole_number(forecast, "forecast", 1)
    traced, has_data = Traced.of(fit, 0 if fit.inputs else ahead), not np.isnan(fit.trace).all()

    def whole(strip: SubFigure) -> None:
        title = (
            "Interpolated signal" if not has_data else "Fit" + " and forecast" * (not fit.inputs)
        )
        draw_series(axes := strip.subplots(), fit, traced, slice(None), title)
        strip.legend(*axes.get_legend_handles_labels(), ncols=7, loc="outside lower center")

    def details(strip: SubFigure) -> None:
        left, right = strip.subplots(1, 2)
        draw_series(left, fit, traced, close_up(fit), "Close-up of the end")
        draw_residuals(right, fit, traced)

    def spectra(strip: SubFigure) -> None:
        left, right = strip.subplots(1, 2)
        draw_power(left, fit, modes[:_SHOWN_MODES])
        draw_rates(right, fit, modes)

    strips: list[Strip] = [(2.8, whole), (2.4, details), (2.8, spectra)]
    strips = strips if has_data else strips[:1]
    if fit.time_varying:
        strips += courses
    elif has_equations(fit):
        strips.append((4.0, partial(draw_portrait, fit=fit, ahead=ahead)))
    elif fit.inputs and not fit.is_selection:
        strips.append((2.3, lambda strip: draw_response(list(strip.subplots(1, 2)), fit)))
    return strips


def _stacked(strips: list[Strip]) -> Figure:
    heights = [height for height, _ in strips]
    figure = Figure(figsize=(WIDTH, sum(heights)))
    areas = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for area, (_, draw) in zip(areas, strips, strict=True):
        draw(area)
    return figure


@styled
def plot_overview(fit: Fitted[Any], forecast: int | None = None) -> Figure:
    """`plot_summary` without the modes."""
    return _stacked(_overview(fit, forecast))


@styled
def plot_summary(fit: Fitted[Any], forecast: int | None = None) -> Figure:
    """See `Estimator.plot_summary`."""
    strips, likeness = _overview(fit, forecast), drawable_mac(fit)
    if peaks := broadband_peaks(fit):
        draw = partial(draw_spectral_modes, fit=fit, peaks=peaks)
        strips.append((spectral_height(fit, peaks), draw))
    if rows := dict(islice(drawable(table_rows(fit)).items(), _SHOWN_MODES)):
        strips.append((modes_height(fit, len(rows)), partial(draw_modes, fit=fit, rows=rows)))
    if likeness is not None:
        strips.append((mac_height(likeness), lambda strip: draw_mac(strip.subplots(), likeness)))
    return _stacked(strips)
