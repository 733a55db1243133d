"""The course of the rates, as a frame."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import Decomposition
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.rows import table_rows
from enkf_dmd.views.table import persons_unit


def rows_with_rates(fit: Fitted[Any]) -> dict[int, int]:
    """The lead mode of each row of the table, but for a level or a trend, which has no rate."""
    rows = table_rows(fit).items()
    leads = {n: x.lead for n, x in rows if x.lead is not None and not x.kind.endswith("trend")}
    return {number: lead for number, lead in leads.items() if fit.result.rates[lead]}


def history_numbers(fit: Fitted[Any]) -> tuple[Array, dict[str, Array]]:
    """The (n,) times as numbers, and each quantity (n, rows) of the `rows_with_rates`."""
    (steps, rates, spreads), modes = fit.rate_course(), list(rows_with_rates(fit).values())
    rates, spreads = (each[:, modes] / fit.clock.step for each in (rates, spreads))
    none, covariances = np.zeros(0), spreads.reshape(-1, 2, 1) ** 2 * np.eye(2)
    every = Decomposition(rates.ravel(), none, none, 0.0, none, np.where(np.eye(2), covariances, 0))
    names = "frequency", "frequency_std", "damping_ratio", "damping_ratio_std"
    columns = {name: getattr(every, name).reshape(rates.shape) for name in names}
    unit, length = persons_unit(fit)
    if unit == "s" and length != 1:
        columns |= {f"frequency_hz{x}": columns[f"frequency{x}"] * length for x in ("", "_std")}
    columns |= {"growth_rate": rates.real, "growth_rate_std": spreads[..., 0]}
    return fit.times_at(steps), columns


def history_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `Estimator.history`."""
    times, columns = history_numbers(fit)
    rows = np.array(list(rows_with_rates(fit)), int)
    labels = {
        "time": fit.layout.axis.index(times).repeat(len(rows)),
        "row": np.tile(rows, len(times)),
    }
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})
