"""The signal at any times up to the last snapshot, given the whole record."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import forced_amplitudes, response
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.tracker import Tracker


class Smoothing:
    """Of a ``tracker`` that has seen the ``series``, at (n,) ``times``."""

    def __init__(self, tracker: Tracker, series: Series, times: Array) -> None:
        self._tracker = tracker
        nearest = np.minimum(
            np.searchsorted(series.times, times - SAME_TIME), len(series.times) - 1
        )
        times = np.where(
            np.abs(series.times[nearest] - times) < SAME_TIME, series.times[nearest], times
        )
        grid, places = np.unique(np.concatenate([series.times, times]), return_inverse=True)
        values = np.full((len(grid), series.sensors), np.nan, series.values.dtype)
        values[places[: len(series.times)]] = series.values
        errors = np.ones(values.shape)
        errors[places[: len(series.times)]] = 1.0 if series.errors is None else series.errors
        self._series = replace(series, times=grid, values=values, errors=errors)
        self._places = places[len(series.times) :]
        design = tracker.design
        self._columns = design.columns(design.basis(grid), series.sensors)

    def _filter(self, readout: Array) -> Filter:
        system = self._tracker.system
        return Filter(system, Schedule.of(system, self._series), readout=readout)

    def amplitudes(self, foreseen: bool = False) -> Array:
        """All (n, h) of them; if ``foreseen``, from the earlier snapshots alone."""
        tracker, series = self._tracker, self._series
        regular = np.tensordot(tracker.belief.mean[tracker.slices[1]], self._columns, 1)
        system = tracker.system
        random = series.channels - regular - response(system, series)
        smoother = self._filter(np.eye(len(system.walk)))
        states = smoother.tracked(random)[1] if foreseen else smoother.smooth(random)
        return (states @ system.packing.to_complex.T + forced_amplitudes(system, series))[
            self._places
        ]

    def variance(self) -> Array:
        """Of the channels' signal (n, c)."""
        tracker, series = self._tracker, self._series
        smoother, variance = self._filter(tracker.system.sensing), np.empty(series.channels.shape)
        smoother.smooth(series.channels, variance)
        slopes = tracker.design.rate_columns(series.times, tracker.coefficients)
        fixed = slice(tracker.slices[1].start, None)
        sizes, directions = np.linalg.eigh(tracker.belief.covariance[fixed, fixed])
        columns = np.concatenate([self._columns, slopes])
        # The states take up part of any error in the regressors.
        for size, direction in zip(sizes, directions.T, strict=True):
            error = np.tensordot(direction, columns, 1)
            variance += max(size, 0) * (error - smoother.smooth(error)) ** 2
        return np.abs(variance[self._places])
