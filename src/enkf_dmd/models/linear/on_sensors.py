"""The model's terms on the whitened sensors: lifted from the coordinates, with the rest added."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.tracker import Tracker

Places = slice | Array
_ALL = slice(None)


class Spread(NamedTuple):
    """Running sums for the variance in time of k series."""

    snapshots: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, levels: Array) -> "Spread":
        """Of (n, k) values."""
        mean = levels.mean(axis=0)
        return cls(len(levels), mean, energy(levels - mean, axis=0))

    def for_modes(self, tracker: Tracker) -> "Spread":
        """With a column for each coordinate and each mode, as a pair of poles may part or form."""
        structure = tracker.structure
        count = len(structure.noise) + len(structure.amplitudes_in(Role.STATE))
        mean, squares = (np.pad(x, (0, count))[:count] for x in (self.mean, self.squares))
        return Spread(self.snapshots, mean, squares)

    def adding(self, levels: Array) -> "Spread":
        """With (n, k) more values."""
        count, mean = self.snapshots + len(levels), levels.mean(axis=0)
        apart = np.abs(mean - self.mean) ** 2 * self.snapshots * len(levels) / count
        squares = self.squares + energy(levels - mean, axis=0) + apart
        return Spread(count, self.mean + (mean - self.mean) * len(levels) / count, squares)


class OnSensors:
    """Of some ``rows`` of the active sensors, which are d below."""

    def __init__(self, tracker: Tracker, lift: Lift, rows: slice) -> None:
        self.tracker, self.lift, self._rows = tracker, lift, rows
        system = tracker.system
        #: The (h, n) map from the rest's coefficients on the amplitudes to their shapes.
        self.to_shapes = each = np.eye(len(system.rates))
        if tracker.design.real:
            self.to_shapes = np.hstack(
                [system.packing.to_complex, each[:, len(each) - system.direct :]]
            )
        if system.is_discrete:  # its coordinates are all the directions that stand out
            self.to_shapes = each[:, :0]

    def regressors(self, times: Array, amplitudes: Array) -> Array:
        """What the rest is regressed on (n, j), given the (n, h) amplitudes."""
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
        """What a unit of each amplitude adds (h, d)."""
        lifted = (self.lift.loadings[self._rows] @ self.tracker.system.loadings).T
        return lifted + self.to_shapes @ self._rest[self.tracker.design.size :]

    def signal(
        self, times: Array, amplitudes: Array, regular: Places = _ALL, random: Places = _ALL
    ) -> Array:
        """The signal (d, n) of all the terms, or of some coefficients and some amplitudes."""
        design = self.tracker.design
        values = self.coefficients[regular].T @ design.basis(times)[:, regular].T
        shapes, amplitudes = self.shapes[random].T, amplitudes[:, random].T
        if not design.real:
            return values + shapes @ amplitudes
        return values + shapes.real @ amplitudes.real - shapes.imag @ amplitudes.imag

    def trend(self, times: Array, amplitudes: Array) -> Array:
        """The trend (n, k) in the coordinates."""
        tracker, random = self.tracker, self.tracker.structure.amplitudes_in(Role.TREND)
        design, regular = tracker.design, tracker.design.is_trend
        levels = design.basis(times)[:, regular] @ tracker.coefficients[regular]
        levels = levels + amplitudes[:, random] @ tracker.system.loadings[:, random].T
        return levels.real if design.real else levels

    def varying(self, times: Array, amplitudes: Array) -> Array:
        """What shares are measured on (n, k + modes): the trend, and the modes' amplitudes."""
        modes = amplitudes[:, self.tracker.structure.amplitudes_in(Role.STATE)]
        return np.hstack([self.trend(times, amplitudes), modes])
