"""The model's terms on the whitened sensors: lifted from the coordinates, with the rest added."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.models.driven.lift import Lift
from enkf_dmd.models.driven.tracker import Tracker

_ALL = slice(None)


class TrendSpread(NamedTuple):
    """Running sums for the variance in time of the trend in each of the k coordinates."""

    snapshots: int
    mean: Array
    squares: Array

    def adding(self, levels: Array) -> "TrendSpread":
        """With (n, k) more values."""
        count, mean = self.snapshots + len(levels), levels.mean(axis=0)
        apart = np.abs(mean - self.mean) ** 2 * self.snapshots * len(levels) / count
        squares = self.squares + energy(levels - mean, axis=0) + apart
        return TrendSpread(count, self.mean + (mean - self.mean) * len(levels) / count, squares)


class OnSensors:
    """Of some ``rows`` of the active sensors, which are d below."""

    def __init__(self, tracker: Tracker, lift: Lift, rows: slice) -> None:
        self.tracker, self.lift, self._rows = tracker, lift, rows
        system, first = tracker.system, len(tracker.terms.modes)
        self.trend_amplitudes = slice(first, first + tracker.terms.trend_amplitudes)
        #: The (h, n) map from the rest's coefficients on the random terms to their shapes.
        self.to_shapes = (
            system.packing.to_complex if tracker.design.real else np.eye(len(system.rates))
        )

    def regressors(self, times: Array, amplitudes: Array) -> Array:
        """What the rest is regressed on (n, j), given the random terms' (n, h) amplitudes."""
        random = amplitudes @ self.to_shapes
        random = random.real if self.tracker.design.real else random
        return np.hstack([self.tracker.design.basis(times), random])

    @cached_property
    def _rest(self) -> Array:
        return self.lift.coefficients(self._rows).T

    @cached_property
    def coefficients(self) -> Array:
        """Of the regressors (p, d)."""
        lifted = self.tracker.coefficients @ self.lift.loadings[self._rows].T
        return lifted + self._rest[: len(lifted)]

    @cached_property
    def shapes(self) -> Array:
        """What a unit of each random amplitude adds (h, d)."""
        lifted = (self.lift.loadings[self._rows] @ self.tracker.system.loadings).T
        return lifted + self.to_shapes @ self._rest[self.tracker.design.size :]

    def signal(
        self, times: Array, amplitudes: Array, regular: slice = _ALL, random: slice = _ALL
    ) -> Array:
        """The signal (d, n) of all the terms, or of some regressors and some amplitudes."""
        design = self.tracker.design
        values = self.coefficients[regular].T @ design.basis(times)[:, regular].T
        shapes, amplitudes = self.shapes[random].T, amplitudes[:, random].T
        if not design.real:
            return values + shapes @ amplitudes
        return values + shapes.real @ amplitudes.real - shapes.imag @ amplitudes.imag

    def trend(self, times: Array, amplitudes: Array) -> Array:
        """The trend (n, k) in the coordinates."""
        tracker, random = self.tracker, self.trend_amplitudes
        design, regular = tracker.design, slice(tracker.design.trend_size)
        levels = design.basis(times)[:, regular] @ tracker.coefficients[regular]
        levels = levels + amplitudes[:, random] @ tracker.system.loadings[:, random].T
        return levels.real if design.real else levels
