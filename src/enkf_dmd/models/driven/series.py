"""The few series that the filter sees. A complex one is two real channels, side by side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array

_LATTICE_SLACK = 0.12  # steps: months, and times that were rounded, still count as whole steps
_LEAST_NOISE = 1e-12  # of the variance: a covariance filter resolves no less
_ROUNDING = 1e-26  # of the mean square


def as_channels(values: Array, real: bool) -> Array:
    """Turn (..., k) values into (..., c) real ones; of real data only the real part counts."""
    if real:
        return np.ascontiguousarray(values.real)
    return np.ascontiguousarray(values, complex).view(float)


def from_channels(channels: Array, real: bool) -> Array:
    """Undo `as_channels`."""
    return channels if real else np.ascontiguousarray(channels).view(complex)


def near_lattice(times: Array) -> bool:
    """Whether all times are close to whole steps."""
    return bool(np.abs(times - np.round(times)).max() < _LATTICE_SLACK)


def kick_times(times: Array, lattice: bool) -> Array:
    """The times as the driven terms count them, so that even steps share their gains."""
    whole = np.round(times)
    return np.where(lattice & (np.abs(times - whole) < _LATTICE_SLACK), whole, times)


@dataclass(frozen=True)
class Series:
    """Time is in steps.

    Attributes
    ----------
    times : (m,)
    values : (m, k)
        NaN in gaps.
    lattice : bool
        Whether the model takes its kicks at whole steps, or all the time.
    given_noise : (k,) or None
        Variance of each channel, if the user gave it.
    """

    times: Array
    values: Array
    lattice: bool
    given_noise: Array | None = None

    @property
    def real(self) -> bool:
        """Whether the values are."""
        return self.values.dtype.kind != "c"

    @property
    def parts(self) -> int:
        """Channels for each sensor."""
        return 1 if self.real else 2

    @property
    def sensors(self) -> int:
        """k."""
        return self.values.shape[1]

    @cached_property
    def span(self) -> float:
        """From the first time to the last."""
        return max(float(self.times[-1] - self.times[0]), 1.0)

    @cached_property
    def seen(self) -> Array:
        """Which (m, c) channels have a value."""
        return np.repeat(self.values == self.values, self.parts, axis=1)

    @cached_property
    def count(self) -> int:
        """Real numbers in all."""
        return int(self.seen.sum())

    @cached_property
    def channels(self) -> Array:
        """The (m, c) values, with zeros in the gaps."""
        return np.where(self.seen, as_channels(self.values, self.real), 0.0)

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """The distinct gaps (u,), and the one (m,) before each snapshot."""
        times = kick_times(self.times, self.lattice)
        return np.unique(np.diff(times, prepend=times[0]), return_inverse=True)

    @cached_property
    def mean_square(self) -> Array:
        """Of each (k,) sensor's channels."""
        return self._by_sensor(self.channels**2) + _ROUNDING

    @cached_property
    def variance(self) -> Array:
        """Of each (k,) sensor's channels."""
        mean = self.channels.sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1)
        return self._by_sensor(self.seen * (self.channels - mean) ** 2)

    @cached_property
    def least_noise(self) -> Array:
        """The smallest (k,) noise variance that is tried."""
        return _LEAST_NOISE * self.variance + _ROUNDING * self.mean_square

    def _by_sensor(self, squares: Array) -> Array:
        means = squares.sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1)
        return means.reshape(self.sensors, -1).mean(axis=1)

    def part(self, index: slice) -> "Series":
        """Some of the snapshots."""
        return replace(self, times=self.times[index], values=self.values[index])
