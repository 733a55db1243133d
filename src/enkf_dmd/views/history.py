"""The course of the rates, as a frame."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import Decomposition
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.rows import listed_modes


def history_numbers(fit: Fitted[Any]) -> tuple[Array, dict[str, Array]]:
    """The (n,) times as numbers, and each quantity (n, rows) of the listed modes."""
    (steps, rates, spreads), modes = fit.rate_course(), listed_modes(fit)
    rates, spreads = (each[:, modes] / fit.clock.step for each in (rates, spreads))
    none, covariances = np.zeros(0), spreads.reshape(-1, 2, 1) ** 2 * np.eye(2)
    every = Decomposition(rates.ravel(), none, none, 0.0, none, np.where(np.eye(2), covariances, 0))
    names = "frequency", "frequency_std", "damping_ratio", "damping_ratio_std"
    columns = {name: getattr(every, name).reshape(rates.shape) for name in names}
    columns |= {"growth_rate": rates.real, "growth_rate_std": spreads[..., 0]}
    return fit.times_at(steps), columns


def history_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `Estimator.history`."""
    times, columns = history_numbers(fit)
    count = columns["frequency"].shape[1]
    labels = {
        "time": fit.layout.axis.index(times).repeat(count),
        "row": np.tile(np.arange(1, count + 1), len(times)),
    }
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})
