"""The signal at any times up to the last snapshot, given the whole record."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.models.linear.statespace.run import Run, Track
from enkf_dmd.models.linear.statespace.series import Series, as_channels, from_channels, joined
from enkf_dmd.models.linear.tracker import Tracker

_USUAL = 4.5  # median sizes, which are three standard deviations


def _track(tracker: Tracker, run: Run) -> Track:
    series = run.series
    return run.track(series.channels - as_channels(tracker.regression(series.times), series.real))


def refiltered(tracker: Tracker, series: Series) -> Tracker:
    """With the state that a series leads to, under the tracker's coefficients and their errors."""
    run, (states, fixed, _) = Run(tracker.system, series), tracker.slices
    mean, spread = tracker.belief.mean.copy(), tracker.belief.covariance[fixed, fixed]
    mean[states], lever = _track(tracker, run).last, np.eye(len(mean))[fixed]
    for j in np.flatnonzero(spread.diagonal()):
        column = as_channels(tracker.regression(series.times, lever[j, fixed]), series.real)
        run.filter.whiten(-column[None], state := np.zeros((1, states.stop)))
        lever[j, states] = state[0]
    covariance = lever.T @ spread @ lever
    covariance[states, states] += run.filter.covariance
    return replace(tracker, belief=tracker.belief._replace(mean=mean, covariance=covariance))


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
        self._run = Run(tracker.system, replace(series, times=grid, values=values, errors=errors))
        self._places = places[len(series.times) :]

    def amplitudes(self, foreseen: bool = False) -> Array:
        """All (n, h) of them; if ``foreseen``, from the earlier snapshots alone."""
        run, track = self._run, _track(self._tracker, self._run)
        return run.amplitudes(track.predicted if foreseen else run.smoothed(track))[self._places]

    def filtered(self) -> Array:
        """All (n, h) amplitudes, from the snapshots up to each."""
        run, track = self._run, _track(self._tracker, self._run)
        return run.amplitudes(track.predicted + run.filter.corrections(track.innovations))[
            self._places
        ]

    def misfit(self) -> tuple[float, float]:
        """The sum of the squared, scaled innovations, and that of their spreads' logarithms."""
        innovations = _track(self._tracker, self._run).innovations
        return float(np.sum(innovations**2)), self._run.filter.log_spread()

    def excused(self) -> Array:
        """What brings the signal (n, k) close to any value that came as no surprise.

        With no term for a blow, the smoother blames the values before it.
        """
        run, series, track = self._run, self._run.series, _track(self._tracker, self._run)
        values = series.values - self._tracker.regression(series.times)
        misfits, surprises = (
            np.nan_to_num(values - from_channels(run.signal(states), series.real))
            for states in (run.smoothed(track), track.predicted)
        )
        usual = np.abs(surprises) < _USUAL * np.median(np.abs(surprises), axis=0)
        most = _USUAL * np.median(np.abs(misfits), axis=0) + TINY
        return (usual * misfits * (1 - most / np.maximum(np.abs(misfits), most)))[self._places]

    def covariances(self) -> tuple[Array, Array]:
        """Those (u, k, k) of the coordinates, with the coefficients held, and each time's (n,)."""
        found, places = self._run.filter.reading().signal_covariances()
        used, places = np.unique(places[self._places], return_inverse=True)
        return joined(found[used], self._run.series.real), places

    def variance(self) -> Array:
        """Of the channels' signal (n, c)."""
        tracker, series, smoother = self._tracker, self._run.series, self._run.filter.reading()
        slopes = tracker.design.rate_columns(series.times, tracker.coefficients)
        fixed, variance = slice(tracker.slices[1].start, None), smoother.signal_variance()
        sizes, directions = np.linalg.eigh(tracker.belief.covariance[fixed, fixed])
        # The states take up part of any error in the regressors.
        for size, direction in zip(sizes[sizes > 0], directions.T[sizes > 0], strict=True):
            coefficients, corrections = np.split(direction, [len(direction) - len(slopes)])
            error = as_channels(tracker.regression(series.times, coefficients), series.real)
            error += np.tensordot(corrections, slopes, 1)
            variance += size * (error - smoother.signal(error)) ** 2
        return variance[self._places]
