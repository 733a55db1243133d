"""The values of the parameters in a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError


def _numbers(values: Any, what: str) -> Array:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise DataError(f"{what} must be finite numbers, as many for each run")
    return numbers


@dataclass(frozen=True)
class Parameters:
    """The q names, and the (n, q) values of n runs."""

    names: list[str]
    values: Array

    @classmethod
    def of(cls, given: Any, runs: int) -> Self:
        """From (n,) or (n, q) numbers, or from a frame or a mapping with a column for each."""
        names = None
        if isinstance(given, Mapping | pd.DataFrame):
            names = list(map(str, given))
            given = _numbers([given[name] for name in given], "the parameters").T
        values = np.atleast_1d(_numbers(given, "the parameters"))
        if len(values) != runs:
            raise DataError(f"there are {len(values)} values of the parameters for {runs} runs")
        if runs < 2:
            raise DataError("a sweep needs at least 2 runs")
        width = (values := values.reshape(runs, -1)).shape[1]
        names = names or [f"parameter {k + 1}" if width > 1 else "parameter" for k in range(width)]
        for name in np.array(names)[np.ptp(values, axis=0) == 0]:
            raise DataError(f"{name} is the same in all runs, so there is nothing to interpolate")
        return cls(names, values)

    def point(self, given: Any) -> Array:
        """One (q,) value, from numbers or by name."""
        if isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(self.names):
            given = [given[name] for name in self.names]
        if isinstance(given, Mapping) or np.size(given) != len(self.names):
            raise DataError(f"give one value for each of: {', '.join(self.names)}")
        return _numbers(given, "the parameters").ravel()

    def scaled(self, values: Array) -> Array:
        """(..., q) values, with the runs' range of each as its unit."""
        return (values - self.values.min(axis=0)) / np.ptp(self.values, axis=0)

    def covers(self, point: Array) -> bool:
        """Whether a (q,) value lies in the convex hull of the runs."""
        from scipy.optimize import nnls

        rows = np.vstack([self.scaled(self.values).T, np.ones(len(self.values))])
        return bool(nnls(rows, np.append(self.scaled(point), 1))[1] < 1e-9)

    def describe(self, point: Array) -> str:
        """A (q,) value in words."""
        return ", ".join(f"{name} = {x:g}" for name, x in zip(self.names, point, strict=True))
