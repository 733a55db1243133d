"""How a fitted model does on another record."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.fitted import Fitted


def _mean(values: Array) -> Array:
    """Over the times that have a value; NaN for a sensor with none."""
    counts = np.sum(values == values, axis=1)
    return np.where(counts > 0, np.nansum(values, axis=1), np.nan) / np.maximum(counts, 1)


class Validation(NamedTuple):
    """Values (d, n) at the (n,) times after the warm-up, for the ``fit`` on the whole record.

    The free run and its spread are NaN for a plant that cannot run free.
    """

    fit: Fitted[Any]
    times: Array
    values: Array
    one_step: Array
    free_run: Array
    spread: Array

    def frame(self) -> pd.DataFrame:
        """See `KalmanDMD.validate`."""
        guesses = self.one_step, self.free_run, _mean(self.values)[:, None]
        sizes = (np.sqrt(_mean(np.abs(self.values - each) ** 2)) for each in guesses)
        misses = np.abs(self.values - self.free_run)
        covered = _mean(np.where(misses == misses, misses <= Z95 * self.spread, np.nan))
        names = "one_step_error", "free_run_error", "spread", "coverage"
        columns = dict(zip(names, (*sizes, covered), strict=True))
        return pd.DataFrame(columns, self.fit.layout.sensor_names())
