"""The table of modes as numbers: with a row for each rate, and with one for each pair."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.model import rows_of
from enkf_dmd.data.units import seconds_in
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.rows import listed_modes, pair_sizes, row_index, table_rows
from enkf_dmd.views.sizes import LASTING, LINES, Sizes

Columns = dict[str, tuple[Array, str, str]]  # values, long name and units

_ORDER = (
    "kind", "frequency", "frequency_hz", "period", "damping_ratio", "quality_factor", "amplitude",
    "share", "growth_rate", "slope", "phase", "confirmed", "doubt", "place",
)  # fmt: skip
NO_MODE = "no mode"  # why the background and a remainder are not confirmed
_YEAR = 365.25  # days
_UNDAMPED = (*LASTING, "growing")
# Each unit serves periods below that many of it.
_PERSONS_UNITS = (("s", 120), ("min", 120), ("hours", 48), ("days", 1500), ("years", np.inf))


def per(unit: str) -> str:
    """The reciprocal of a unit, as NetCDF writes it."""
    return f"{unit}-1" if unit else "1"


def unit_for(days: float) -> tuple[str, float]:
    """The unit in which a person gives that length of time, and the days that it has."""
    lengths = [((seconds_in(unit) or 1) / 86400, unit, most) for unit, most in _PERSONS_UNITS]
    return next((unit, length) for length, unit, most in lengths if abs(days) < most * length)


def persons_unit(fit: Fitted[Any]) -> tuple[str, float]:
    """The unit of time for rates, and its length in the fit's. Plain numbers keep theirs."""
    axis = fit.layout.axis
    if axis.kind == "number":
        return axis.short_unit, 1.0
    periods = fit.result.period[listed_modes(fit)]
    typical = next(iter(periods[np.isfinite(periods)]), 10 * fit.clock.median_step)
    return ("years", _YEAR) if typical > _YEAR / 3 else unit_for(typical)


def _with_errors(rows: Iterable[tuple[str, Array, Array | None, str, str]]) -> Columns:
    table = {}
    for name, values, spread, title, units in rows:
        title = title or name.replace("_", " ")
        table[name] = values, title, units
        if spread is not None:
            table[f"{name}_std"] = spread, f"standard error of the {title}", units
    return table


def mode_table(fit: Fitted[Any]) -> Columns:
    """Each quantity (r,) that describes a mode."""
    result, unit, trend = fit.result, fit.layout.axis.short_unit, fit.result.trend
    growth_std, frequency_std = (None, None) if result.rates_std is None else result.rates_std.T
    rows = [
        ("period", result.period, result.period_std, "", unit),
        ("growth_rate", result.rates.real, growth_std, "", per(unit)),
        ("angular_frequency", result.rates.imag, frequency_std, "", per(unit)),
        ("share", result.share, result.share_std, "share of the signal's variance", "1"),
        ("kind", np.array(result.kinds, object), None, "kind of mode", "1"),
        ("frequency", result.frequency, result.frequency_std, "frequency in cycles", per(unit)),
        ("damping_ratio", result.damping_ratio, result.damping_ratio_std, "", "1"),
    ]
    shown, length = persons_unit(fit)
    if shown == "s" and length != 1:
        spread = None if result.frequency_std is None else result.frequency_std * length
        rows.append(("frequency_hz", result.frequency * length, spread, "frequency", "Hz"))
    if trend is not None and trend.kind != "offset":
        first = np.where(np.arange(len(result.rates)) == trend.modes[0], 1, np.nan)
        slope, units = np.nanmean(trend.slope).real, f"{fit.layout.units} {per(unit)}".strip()
        title = "trend's last slope, averaged over the sensors"
        rows.append(("slope", first * slope, first * trend.mean_slope_std, title, units))
    return _with_errors(rows)


def line_table(fit: Fitted[Any], sensors: slice) -> Columns:
    """If periods were given: amplitude and phase (sensors, r) of each line; NaN for other modes."""
    result, sizes = fit.result, pair_sizes(fit)
    if not fit.settings.get("periods") or result.modes_std is None or result.rates_std is None:
        return {}
    rates, back = result.rates, fit.clock.origin - result.reference_time
    weights = np.where(np.isin(result.kinds, LINES), result.amplitudes * sizes, np.nan)
    values = result.modes[sensors] * weights * np.exp(1j * rates.imag * back)
    spread = result.modes_std[sensors] * np.abs(weights) / np.sqrt(2)
    # The phase is best known in mid-record, and an error of the frequency turns it from there.
    turned = result.rates_std[:, 1] * (fit.times[-1] - fit.clock.origin) / 2
    angle = np.minimum(np.hypot(spread / (np.abs(values) + 1e-300), turned), np.pi)
    title = "phase of the cosine at the first snapshot"
    return _with_errors(
        [
            ("amplitude", np.abs(values), spread, "amplitude of the line", fit.layout.units),
            ("phase", np.angle(values, deg=True), np.degrees(angle), title, "degree"),
        ]
    )


def mode_frame(fit: Fitted[Any], sensor: int | None = None) -> pd.DataFrame:
    """`mode_table`, and the `line_table` of one sensor, with a row for each mode."""
    lines = line_table(fit, rows_of(fit.traced_sensor if sensor is None else sensor))
    columns = {name: values.ravel() for name, (values, _, _) in (mode_table(fit) | lines).items()}
    return pd.DataFrame(columns).rename_axis("mode")


def row_frame(fit: Fitted[Any], sensor: int | None = None) -> pd.DataFrame:
    """`Estimator.table`, with the ``place`` of each amplitude's sensor for its label."""
    rows, sizes = table_rows(fit), Sizes(fit)
    each = pd.DataFrame({name: values for name, (values, _, _) in mode_table(fit).items()})
    frame = each.reindex([-1 if row.lead is None else row.lead for row in rows.values()])
    frame = frame.set_axis(row_index(rows)).drop(columns="angular_frequency")
    frame["kind"] = [row.kind for row in rows.values()]
    frame["share"] = [
        fit.result.share[x.modes].sum() if len(x.modes) else np.nan for x in rows.values()
    ]
    damped = (frame["damping_ratio"] > 0) & ~frame["kind"].isin(_UNDAMPED)
    frame["quality_factor"] = 0.5 / frame["damping_ratio"].where(damped)
    found = np.reshape([sizes.of(row, sensor) for row in rows.values()], (-1, 3))
    places, frame["amplitude"] = found[:, 0].astype(int), found[:, 1]
    if fit.has_uncertainty:
        frame["share_std"] *= [
            1 if x.lead is None else pair_sizes(fit)[x.lead] for x in rows.values()
        ]
        frame["quality_factor_std"] = 2 * frame["quality_factor"] ** 2 * frame["damping_ratio_std"]
        frame["amplitude_std"] = found[:, 2]
    for (number, row), place in zip(rows.items(), places, strict=True):
        for name, (values, _, _) in line_table(fit, rows_of(place)).items():
            if row.lead is not None and name.startswith("phase"):
                frame.loc[number, name] = float(values[0, row.lead])
    of_modes, frame["place"] = fit.doubts, places
    doubts = [NO_MODE if row.lead is None else of_modes[row.lead] for row in rows.values()]
    frame["confirmed"] = pd.array([None if x is None else not x for x in doubts], "boolean")
    frame["doubt"] = pd.array([doubt or "" for doubt in doubts], str)
    return frame[[x for name in _ORDER for x in (name, f"{name}_std") if x in frame]]


def labelled_table(fit: Fitted[Any], sensor: int | None) -> pd.DataFrame:
    """See `Estimator.table`."""
    frame = row_frame(fit, sensor)
    places = frame.pop("place").to_numpy()
    if fit.layout.space.size > 1:
        labels = pd.Series(list(fit.layout.sensor_names()[places]), frame.index, object)
        frame["sensor"] = labels.where(frame["amplitude"].notna(), None)
    return frame
