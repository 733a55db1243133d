"""How large a mode is in the data's units, and how alike the modes' shapes are."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import TINY, Array, bounded_exp
from enkf_dmd.core.fitted.model import Split
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.rows import Row, pair_sizes, row_index, table_rows

LINES = ("steady", "season", "overtone")
LASTING = (*LINES, "limit cycle", "offset")
KEPT_GOING = ("driven", "red noise", "forced", "drifting")


class Size(NamedTuple):
    """A row's amplitude at one sensor, and its standard error; NaN where either is not known."""

    sensor: int
    amplitude: float
    error: float = np.nan


class Sizes:
    """Of the rows of one fit. The smoother runs once at most."""

    def __init__(self, fit: Fitted[Any]) -> None:
        self._fit = fit

    @cached_property
    def _split(self) -> Split:
        return self._fit.model.split(self._fit.past_steps())

    @cached_property
    def _largest(self) -> Array:
        modes = self._fit.result.modes
        return np.asarray(np.where(modes == modes, np.abs(modes), -1).argmax(axis=0))

    def course(self, row: Row, sensor: int) -> Array:
        """What the row has added (m,) to a sensor."""
        values = np.asarray(self._split(row.modes, sensor))[0]
        return values.real if self._fit.real else values

    def of(self, row: Row, sensor: int | None = None) -> Size:
        """At a sensor; by default at the one where the row is largest."""
        fit, result, mode = self._fit, self._fit.result, row.lead
        if mode is None or row.kind.endswith("trend"):
            return Size(fit.traced_sensor if sensor is None else sensor, np.nan)
        sensor = int(self._largest[mode]) if sensor is None else sensor
        entry, halves = complex(result.modes[sensor, mode]), pair_sizes(fit)[mode]
        ends = np.array([fit.clock.origin, fit.times[-1]]) - result.reference_time
        has_formula = result.reference_time < fit.times[-1] and row.kind not in KEPT_GOING
        if entry != entry or not (has_formula or row.kind in LASTING or fit.keep_history):
            return Size(sensor, np.nan)
        if not (has_formula or row.kind in LASTING):
            sizes = np.abs(self.course(row, sensor))
            top = sizes.max()
            usual = top * np.sqrt(halves * np.mean((sizes / (top or 1)) ** 2))
            return Size(sensor, (usual if row.kind in KEPT_GOING else top) or np.nan)
        leads = np.maximum(ends, 0)  # the formula holds from the reference time on
        leads = leads.mean(keepdims=True) if row.kind in LASTING else leads
        weight = (
            result.amplitudes[mode] * halves * bounded_exp(result.rates[mode].real * leads).max()
        )
        is_signed = row.kind == "offset" and fit.real
        amplitude = (entry * weight).real if is_signed else abs(entry * weight)
        if row.kind not in LASTING or result.modes_std is None or not fit.model.errors_include_size:
            return Size(sensor, amplitude)
        parts = 2 if result.rates[mode].imag or not fit.real else 1
        return Size(
            sensor, amplitude, float(result.modes_std[sensor, mode]) * abs(weight) / parts**0.5
        )


def mac_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `Estimator.mac`."""
    rates = fit.result.rates
    rows = {
        n: x.lead for n, x in table_rows(fit).items() if x.lead is not None and rates[x.lead].imag
    }
    shapes = np.nan_to_num(np.asarray(fit.result.modes[:, list(rows.values())]))
    weights = (
        1.0 if fit.weights is None else np.nan_to_num(fit.weights / fit.weights.max())[:, None]
    )
    products = np.abs(shapes.conj().T @ (shapes * weights))
    likeness = products**2 / (np.outer(products.diagonal(), products.diagonal()) + TINY**2)
    return pd.DataFrame(likeness, row_index(rows), row_index(rows))
