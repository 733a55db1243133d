"""The table of modes as people read it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.judging.confirmation import DOUBTS
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.data.units import seconds_in
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.rows import is_background
from enkf_dmd.views.table import NO_MODE, persons_unit, row_frame, unit_for
from enkf_dmd.views.words import count_of

_FINEST_SHARE = 0.001  # percent: nobody reads further


def plus_minus(value: float, error: float | None) -> str:
    """A value, rounded at the second digit of its error."""
    if error is None or not np.isfinite(error) or error <= 0:
        return f"{value:.6g}"
    size = int(np.floor(np.log10(max(abs(value), error))))
    digits = min(size - int(np.floor(np.log10(error))) + 1, 9)
    if -4 < size < 6 and digits - size <= 9:
        places = max(digits - size, 0)
        return f"{value:.{places}f} ± {error:.{places}f}"
    return (f"{value:.{max(digits, 1)}e}" if value else "0") + f" ± {error:.1e}"


def thinks_in_periods(fit: Fitted[Any]) -> bool:
    """Whether a person would name a period, as for days and years, and not a frequency."""
    return (seconds_in(persons_unit(fit)[0]) or 0) > 1


def one_unit(fit: Fitted[Any]) -> str:
    """The `persons_unit` as it stands after "per"."""
    unit = persons_unit(fit)[0]
    return unit.removesuffix("s") if len(unit) > 3 and seconds_in(unit) else unit or "unit of time"


def frequency_unit(fit: Fitted[Any]) -> str:
    """That of frequencies in cycles for each `persons_unit`; empty if the times have none."""
    unit = persons_unit(fit)[0]
    return {1: "Hz", 1e-3: "kHz", 1e-6: "MHz"}.get(
        seconds_in(unit) or 0, f"1/{one_unit(fit)}" * bool(unit)
    )


def _period_unit(fit: Fitted[Any], period: float) -> tuple[str, float]:
    return persons_unit(fit) if fit.layout.axis.kind == "number" else unit_for(period)


def period_text(fit: Fitted[Any], period: float, error: float | None = None) -> str:
    """With its unit. Of dated data, each period gets the one that suits it."""
    unit, length = _period_unit(fit, period)
    return f"{plus_minus(period / length, error and error / length)} {unit}".rstrip()


def _titled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def rough(value: float, error: float = 0.0) -> str:
    """For a size, which without an error deserves few digits."""
    return plus_minus(value, error) if error > 0 else f"{float(f'{value:.3g}'):g}"


def _share(value: float, error: float) -> str:
    return (
        f"< {_FINEST_SHARE}"
        if value < _FINEST_SHARE
        else rough(value, error * (error > _FINEST_SHARE / 10))
    )


def percent(share: float) -> str:
    """A share in a sentence or a title."""
    return "under 0.1%" if share < 1e-3 else f"{100 * share:.{int(share < 0.1 or share > 0.99)}f}%"


def _cells(
    table: pd.DataFrame,
    name: str,
    factor: Any = 1,
    text: Callable[[float, float], str] = plus_minus,
) -> list[str]:
    blank = np.full(len(table), np.nan)
    values, errors = (np.array(table.get(key, blank)) * factor for key in (name, f"{name}_std"))
    pairs = zip(values + 0.0, np.abs(errors), strict=True)
    return [text(value, error) if np.isfinite(value) else "" for value, error in pairs]


def _marks(fit: Fitted[Any], table: pd.DataFrame) -> list[str]:
    """Empty for the estimators that never test their rows."""
    if fit.estimator != "KalmanDMD" or fit.time_varying:
        return []
    marks = table["confirmed"].map({True: "yes", False: "no: "}).fillna("unknown") + table["doubt"]
    return list(marks.where(table["doubt"] != NO_MODE, ""))


def doubt_meanings(fit: Fitted[Any], table: pd.DataFrame) -> list[str]:
    """A sentence for each reason that the listing gives for a row that is not confirmed."""
    given = set(table["doubt"]) if _marks(fit, table) else set()
    return [
        f'A row with "{name}" is not confirmed, as {text}.'
        for name, text in DOUBTS.items()
        if name in given
    ]


def mode_listing(fit: Fitted[Any], table: pd.DataFrame | None = None) -> pd.DataFrame:
    """The `row_frame` as text, in units that suit it, and without the columns that are empty."""
    table = row_frame(fit) if table is None else table
    (unit, length), size = persons_unit(fit), fit.layout.units
    sense = np.sign(table["frequency"].to_numpy())  # of rotation, in complex data
    sense = np.where(sense == 0, np.nan, sense)
    free = np.where(table["growth_rate"] == 0, np.nan, 1)  # or else it is held at zero
    sloped, count = np.where(table.get("slope", 0) == 0, np.nan, 1), int(is_background(fit).sum())
    periods = _cells(table, "period", sense, lambda *x: period_text(fit, *x))
    period = {"period": periods}
    if len(units := {_period_unit(fit, x)[0] for x in table["period"] if np.isfinite(x)}) == 1:
        (shared,) = units
        period = {_titled("period", shared): [x.removesuffix(f" {shared}") for x in periods]}
    frequency = {
        _titled("frequency", frequency_unit(fit)): _cells(
            table, "frequency", np.abs(sense) * length
        )
    }
    first, second = (period, frequency) if thinks_in_periods(fit) else (frequency, period)
    kinds = table["kind"].replace(BACKGROUND, f"{BACKGROUND} ({count_of(count, 'rate')})")
    columns = {
        "mode": list(map(str, table.index)),
        "kind": list(kinds),
        "confirmed": _marks(fit, table),
        **first,
        "damping [%]": _cells(table, "damping_ratio", 100 * free),
        "Q": _cells(table, "quality_factor", 1, rough),
        _titled("amplitude", size): _cells(table, "amplitude", 1, rough),
        "share [%]": _cells(table, "share", 100, _share),
        _titled("slope", f"{size or 1}/{one_unit(fit)}" * bool(unit)): _cells(
            table, "slope", length * sloped
        ),
        "phase [°]": _cells(table, "phase"),
        **second,
        _titled("growth rate", f"1/{one_unit(fit)}" * bool(unit)): _cells(
            table, "growth_rate", length * free
        ),
    }
    if fit.layout.space.size > 1:
        places = zip(table["place"], table["amplitude"], strict=True)
        columns["amplitude at"] = [fit.layout.describe_sensor(j) * (x == x) for j, x in places]
    return pd.DataFrame({title: cells for title, cells in columns.items() if any(cells)})


def describe_fit(fit: Fitted[Any]) -> str:
    """One line on what was fitted."""
    layout, times = fit.layout, fit.times
    parts = [count_of(layout.space.size, "sensor")]
    parts += [count_of(len(fit.inputs.scales), "input")] if fit.inputs else []
    span = f"{count_of(len(times), 'snapshot')} from {layout.axis.show(times[0])} "
    parts.append(f"{span * fit.keep_history}to {layout.axis.show(times[-1])}")
    return f"{'time-varying ' * fit.time_varying}{fit.estimator}: {', '.join(parts)}"


def describe_rank(fit: Fitted[Any]) -> str:
    """Why there are fewer rows than rates."""
    rank, trend = len(fit.result.rates), fit.result.trend
    reasons = ["an oscillation has two"] * (fit.real and bool(fit.result.rates.imag.any()))
    reasons += [f"the trend has {len(trend.modes)}"] if trend and len(trend.modes) > 1 else []
    why = f": {', and '.join(reasons)}" * bool(reasons)
    return f"The model has rank {rank}, which is its number of rates{why}."
