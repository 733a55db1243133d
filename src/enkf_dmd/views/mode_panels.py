"""A panel for each row of the table, and the matrix of the shapes' likeness."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.listing import (
    frequency_unit,
    one_unit,
    percent,
    period_text,
    plus_minus,
    thinks_in_periods,
)
from enkf_dmd.views.modes import draw_variables, in_phase, is_map, scalar_fields
from enkf_dmd.views.rows import Row
from enkf_dmd.views.series import over_time
from enkf_dmd.views.sizes import LASTING, Sizes, mac_frame
from enkf_dmd.views.style import SERIES, literal, styled
from enkf_dmd.views.table import persons_unit

WIDTH = 10  # inches
_SHOWN_PERIODS = 5  # of an oscillation that only repeats
_WRITTEN, _TICKED = (
    12,
    20,
)  # modes up to which a matrix has a figure in each cell, and all its ticks


def _title(fit: Fitted[Any], number: int, row: Row) -> str:
    parts, result = [row.kind], fit.result
    if row.lead is not None and (frequency := result.frequency[row.lead]):
        unit, length = frequency_unit(fit), persons_unit(fit)[1]
        error = 0.0 if result.frequency_std is None else result.frequency_std[row.lead]
        in_cycles = f"{plus_minus(frequency * length, error * length)} {unit}".strip()
        period = period_text(fit, 1 / frequency, error / frequency / frequency)
        plain = in_cycles if unit.endswith("Hz") else f"frequency {in_cycles}"
        parts.append(f"period {period}" if thinks_in_periods(fit) else plain)
    parts.append(f"share {percent(result.share[row.modes].sum())}")
    said = re.sub(r" ± [^ ,]+", "", ", ".join(parts))  # an error only sets the digits here
    return literal(f"Mode {number}: {said}")


def _draw_course(axes: Axes, fit: Fitted[Any], row: Row, sizes: Sizes) -> None:
    times, course = fit.past_times(), sizes.course(row, 0).real
    if row.kind in LASTING and row.lead is not None and fit.result.rates[row.lead].imag:
        shown = times >= min(
            times[-1] - _SHOWN_PERIODS * fit.result.period[row.lead], times[-3:][0]
        )
        times, course = times[shown], course[shown]
    axes.plot(over_time(axes, fit, times), course, color=SERIES[0], lw=0.8)
    axes.set_ylabel(literal(f"its part [{fit.layout.units}]" if fit.layout.units else "its part"))


def _draw_shape(panel: SubFigure, fit: Fitted[Any], row: Row, sizes: Sizes) -> None:
    """At the amplitude that the table gives."""
    result, layout, mode, trend = fit.result, fit.layout, row.lead, fit.result.trend
    assert mode is not None
    if trend is not None and trend.kind != "offset" and mode == trend.modes[0]:
        if not np.nan_to_num(trend.slope).any():
            draw_variables(panel, layout, trend.level, None, not fit.real, SERIES[0], "last level")
            return
        slope, spread = (x * persons_unit(fit)[1] for x in (trend.slope, trend.slope_std))
        name = literal(f"last slope, per {one_unit(fit)}")
        draw_variables(panel, layout, slope, spread, not fit.real, SERIES[0], name)
        return
    shape, size = np.asarray(result.modes[:, mode]), sizes.of(row)
    weight = np.nan_to_num(size.amplitude, nan=1.0) / (shape[size.sensor] or 1)
    values: Array = shape * weight
    errors = (
        None if result.modes_std is None else np.asarray(result.modes_std[:, mode]) * abs(weight)
    )
    oscillates, name = bool(result.rates[mode].imag) or not fit.real, "value"
    if oscillates and (real := in_phase(values, errors)) is not None:
        values, oscillates, name = real, False, "signed shape"
        errors = None if errors is None else errors / np.sqrt(2)
    draw_variables(panel, layout, values, errors, oscillates, SERIES[0], name)


def drawable(rows: dict[int, Row]) -> dict[int, Row]:
    """Those that are a mode, and not the background or a remainder."""
    return {number: row for number, row in rows.items() if row.lead is not None}


def _columns(fit: Fitted[Any]) -> int:
    return 1 if is_map(fit.layout) else 2


def modes_height(fit: Fitted[Any], count: int) -> float:
    """The inches that so many panels need."""
    variables = len(scalar_fields(fit.layout))
    each = 1.7 if fit.layout.space.size == 1 else 2.8 if is_map(fit.layout) else 2.3
    return each * variables * -(-count // _columns(fit))


def panels_for(area: Figure | SubFigure, fit: Fitted[Any], count: int) -> Array:
    """A grid with room for so many shapes."""
    columns = _columns(fit)
    return area.subfigures(-(-count // columns), columns, squeeze=False).ravel()


def draw_modes(area: Figure | SubFigure, fit: Fitted[Any], rows: dict[int, Row]) -> None:
    """The `drawable` rows, in a grid."""
    panels, sizes = panels_for(area, fit, len(rows)), Sizes(fit)
    for panel, (number, row) in zip(panels, rows.items(), strict=False):
        panel.suptitle(_title(fit, number, row), fontsize=9)
        if fit.layout.space.size == 1:
            _draw_course(panel.subplots(), fit, row, sizes)
        else:
            _draw_shape(panel, fit, row, sizes)


@styled
def plot_modes(fit: Fitted[Any], rows: dict[int, Row]) -> Figure:
    """See `Estimator.plot_modes`."""
    if not (rows := drawable(rows)):
        raise DataError("there is no mode to draw")
    draw_modes(figure := Figure(figsize=(WIDTH, modes_height(fit, len(rows)))), fit, rows)
    return figure


def drawable_mac(fit: Fitted[Any]) -> pd.DataFrame | None:
    """The `mac_frame`, unless there are no two shapes to compare."""
    likeness = mac_frame(fit)
    return likeness if len(likeness) > 1 and fit.layout.space.size > 1 else None


def mac_height(likeness: pd.DataFrame) -> float:
    """The inches that `draw_mac` needs."""
    return min(1.7 + 0.3 * len(likeness), 6)


def draw_mac(axes: Axes, likeness: pd.DataFrame) -> None:
    """A `mac_frame`."""
    picture = axes.imshow(likeness.to_numpy(), cmap="Blues", vmin=0, vmax=1)
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.05, 0, 0.05, 1)), label="MAC")
    places = range(0, len(likeness), len(likeness) // (_TICKED + 1) + 1)
    names = [str(likeness.index[place]) for place in places]
    axes.set_xticks(places, names)
    axes.set_yticks(places, names)
    axes.set(title="Likeness of the shapes", xlabel="mode", ylabel="mode")
    for (y, x), value in np.ndenumerate(likeness.to_numpy()) if len(likeness) <= _WRITTEN else ():
        colour = "white" if value > 0.6 else "black"
        axes.text(x, y, f"{value:.2f}", ha="center", va="center", fontsize=7, color=colour)


@styled
def plot_mac(likeness: pd.DataFrame) -> Figure:
    """`draw_mac` by itself."""
    draw_mac((figure := Figure(figsize=(WIDTH, mac_height(likeness)))).subplots(), likeness)
    return figure
