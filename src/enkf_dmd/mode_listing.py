"""The table of modes as people read it: one row for a pair, and each number with its error."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.estimators.base import Estimator
from enkf_dmd.numerics.arrays import Array


def pair_sizes(model: Estimator[Any]) -> Array:
    """Two for each (r,) half of a conjugate pair, else one."""
    rates = model.rates
    return 1 + ((rates.imag != 0) & np.isin(rates.conj(), rates) & model._record.real)


def listed_modes(model: Estimator[Any]) -> Array:
    """Indices of the modes, with one half of each conjugate pair, by falling share."""
    sizes = pair_sizes(model)
    kept = np.flatnonzero((sizes == 1) | (model.rates.imag > 0))
    return kept[np.argsort(-(model.result.share * sizes)[kept], kind="stable")]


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


def mode_listing(model: Estimator[Any]) -> pd.DataFrame:
    """Period, growth rate and share of the signal, as text."""
    table, unit = model.summary(), model._layout.axis.short_unit
    table[table.columns[table.columns.str.startswith("share")]] *= 100 * pair_sizes(model)[:, None]
    if not model._record.real:  # the two senses of rotation differ
        table["period"] *= np.where(model.rates.imag < 0, -1, 1)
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
        for _, row in table.loc[listed_modes(model)].iterrows()
    ]
    listing = pd.DataFrame(rows, columns=list(titles.values()))
    listing.insert(0, "mode", range(1, len(rows) + 1))
    return listing


def describe_fit(model: Estimator[Any]) -> str:
    """One line on what was fitted."""
    layout, times = model._layout, model._record.times
    sensors, kind = layout.space.size, "time-varying " * model.time_varying + type(model).__name__
    span = f"{len(times)} snapshots from {layout.axis.show(times[0])} " * model.keep_history
    return (
        f"{kind}, rank {len(model.rates)}: {sensors} sensor{'s' * (sensors > 1)}, "
        f"{span}to {layout.axis.show(times[-1])}"
    )
