"""The table of modes: as numbers, and as people read it, with one row for a pair."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.fitted import Fitted


def per(unit: str) -> str:
    """The reciprocal of a unit, as NetCDF writes it."""
    return f"{unit}-1" if unit else "1"


def mode_table(fit: Fitted[Any]) -> dict[str, tuple[Array, str, str]]:
    """Values (r,), long name and units of each quantity that describes a mode."""
    result, unit = fit.result, fit.layout.axis.short_unit
    growth_std, frequency_std = (None, None) if result.rates_std is None else result.rates_std.T
    table = {}
    for name, values, spread, units in (
        ("period", result.period, result.period_std, unit),
        ("growth_rate", result.rates.real, growth_std, per(unit)),
        ("angular_frequency", result.rates.imag, frequency_std, per(unit)),
        ("share", result.share, result.share_std, "1"),
    ):
        title = "share of the signal's variance" if name == "share" else name.replace("_", " ")
        table[name] = values, title, units
        if spread is not None:
            table[f"{name}_std"] = spread, f"standard error of the {title}", units
    return table


def mode_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """`mode_table` as a frame, with a row for each mode."""
    columns = {name: values for name, (values, _, _) in mode_table(fit).items()}
    return pd.DataFrame(columns).rename_axis("mode")


def pair_sizes(fit: Fitted[Any]) -> Array:
    """Two for each (r,) half of a conjugate pair, else one."""
    rates = fit.result.rates
    return 1 + ((rates.imag != 0) & np.isin(rates.conj(), rates) & fit.real)


def listed_modes(fit: Fitted[Any]) -> Array:
    """Indices of the modes, with one half of each conjugate pair, by falling share."""
    sizes = pair_sizes(fit)
    kept = np.flatnonzero((sizes == 1) | (fit.result.rates.imag > 0))
    return kept[np.argsort(-(fit.result.share * sizes)[kept], kind="stable")]


def plus_minus(value: float, error: float | None) -> str:
    """A value, rounded at the second digit of its error."""
    if error is None or not np.isfinite(error) or error <= 0:
        return f"{value:.6g}"
    size = int(np.floor(np.log10(max(abs(value), error))))
    digits = min(size - int(np.floor(np.log10(error))) + 1, 9)
    if -4 < size < 6 and digits - size <= 9:
        places = max(digits - size, 0)
        return f"{value:.{places}f} ± {error:.{places}f}"
    return f"{value:.{max(digits, 1)}e} ± {error:.1e}"


def mode_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """Period, growth rate and share of the signal, as text."""
    table, unit = mode_frame(fit), fit.layout.axis.short_unit
    table[table.columns[table.columns.str.startswith("share")]] *= 100 * pair_sizes(fit)[:, None]
    if not fit.real:  # the two senses of rotation differ
        table["period"] *= np.where(fit.result.rates.imag < 0, -1, 1)
    titles = {
        "period": f"period [{unit}]" if unit else "period",
        "growth_rate": f"growth rate [1/{unit}]" if unit else "growth rate",
        "share": "share of signal [%]",
    }
    rows = [
        [
            "none" if np.isinf(row[key]) else plus_minus(row[key], row.get(f"{key}_std"))
            for key in titles
        ]
        for _, row in table.loc[listed_modes(fit)].iterrows()
    ]
    listing = pd.DataFrame(rows, columns=list(titles.values()))
    listing.insert(0, "mode", range(1, len(rows) + 1))
    return listing


def describe_fit(fit: Fitted[Any]) -> str:
    """One line on what was fitted."""
    layout, times = fit.layout, fit.times
    sensors, kind = layout.space.size, "time-varying " * fit.time_varying + fit.estimator
    span = f"{len(times)} snapshots from {layout.axis.show(times[0])} " * fit.keep_history
    return (
        f"{kind}, rank {len(fit.result.rates)}: {sensors} sensor{'s' * (sensors > 1)}, "
        f"{span}to {layout.axis.show(times[-1])}"
    )
