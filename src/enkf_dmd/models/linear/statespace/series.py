"""The few series that the filter sees. A complex one is two real channels, side by side."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.rules import SAME_TIME, HeldInputs, Rules
from enkf_dmd.core.whole_steps import STEP_SLACK

_LEAST_NOISE = 1e-12  # of the variance: a covariance filter resolves no less
_OVERTONE_REACH = 4  # times the highest fundamental, if that is beyond half a cycle a step
_ROUNDING = 1e-26  # of the mean square


def as_channels(values: Array, real: bool) -> Array:
    """Turn (..., k) values into (..., c) real ones; of real data only the real part counts."""
    if real:
        return np.ascontiguousarray(values.real)
    return np.ascontiguousarray(values, complex).view(float)


def from_channels(channels: Array, real: bool) -> Array:
    """Undo `as_channels`."""
    return channels if real else np.ascontiguousarray(channels).view(complex)


def joined(covariances: Array, real: bool) -> Array:
    """Those (..., k, k) of the values, from those (..., c, c) of their channels."""
    if real:
        return covariances
    joining = np.kron(np.eye(covariances.shape[-1] // 2), [1, 1j])
    return joining @ covariances @ joining.conj().T


def filter_times(times: Array, whole_steps: bool) -> Array:
    """The times as the filter counts them, so that even steps share their gains."""
    whole = np.round(times)
    return np.where(whole_steps & (np.abs(times - whole) < STEP_SLACK), whole, times)


@dataclass(frozen=True)
class Series:
    """Time is in steps.

    Attributes
    ----------
    times : (m,)
    values : (m, k)
        NaN in gaps.
    whole_steps : bool
        Whether the model gets its process noise at whole steps, or all the time.
    given_noise : (k,) or None
        Variance of each channel, if the user gave it.
    inputs : HeldInputs or None
    restarts : (records - 1,)
        The times at which a new record begins, with no memory of the last.
    errors : (m, k) or None
        The standard deviation of each value's noise, over that of its coordinate.
    is_excerpt : bool
        Whether it may be too short to show the level and the spread of its system.
    """

    times: Array
    values: Array
    whole_steps: bool
    given_noise: Array | None = None
    rules: Rules = Rules()
    inputs: HeldInputs | None = None
    restarts: Array = field(default_factory=lambda: np.zeros(0))
    errors: Array | None = None
    is_excerpt: bool = False

    @property
    def is_several(self) -> bool:
        """Whether it holds more records than one."""
        return bool(len(self.restarts))

    @property
    def needs_free_modes(self) -> bool:
        """Whether modes without process noise are more than regressors can describe."""
        return self.inputs is not None or self.is_several

    @property
    def has_background(self) -> bool:
        """Whether modes may lie outside the band."""
        return self.whole_steps and (self.rules.band or (0, 0))[0] < np.pi

    @property
    def highest_frequency(self) -> float:
        """Of any harmonic that is sought."""
        top = max([(self.rules.band or (0, 0))[1], *self.rules.frequencies])
        return _OVERTONE_REACH * top if top > np.pi + 1e-9 else np.pi

    def records(self, times: Array) -> Array:
        """The record (n,) to which each time belongs."""
        return np.searchsorted(self.restarts, times + SAME_TIME)

    @cached_property
    def longest(self) -> float:
        """The span of the longest record."""
        return max(np.diff([self.times[0], *self.restarts, self.times[-1]]).max(), 1.0)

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
    def precisions(self) -> Array:
        """One over the (m, c) squared `errors`, and zero in a gap."""
        relative = 1.0 if self.errors is None else self.errors.repeat(self.parts, axis=1) ** -2.0
        return np.where(self.seen, relative, 0.0)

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
        """The distinct gaps (u,), and the one (m,) before each snapshot; -1 before a record."""
        return self._steps(self.times)

    @cached_property
    def input_steps(self) -> tuple[Array, Array]:
        """The same for the times of the inputs."""
        assert self.inputs is not None
        return self._steps(self.inputs.times)

    def _steps(self, times: Array) -> tuple[Array, Array]:
        gaps = np.append(0, np.diff(filter_times(times, self.whole_steps)))
        gaps[1:][np.diff(self.records(times)) > 0] = -1
        return np.unique(gaps, return_inverse=True)

    @cached_property
    def mean_square(self) -> Array:
        """Of each (k,) sensor's channels."""
        return self._by_sensor(self.channels**2) + _ROUNDING

    @cached_property
    def mean(self) -> Array:
        """Of each (c,) channel."""
        return self.channels.sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1)

    @cached_property
    def variance(self) -> Array:
        """Of each (k,) sensor's channels."""
        return self._by_sensor(self.seen * (self.channels - self.mean) ** 2)

    @cached_property
    def least_noise(self) -> Array:
        """The smallest (k,) noise variance that is tried."""
        return _LEAST_NOISE * self.variance + _ROUNDING * self.mean_square

    def _by_sensor(self, squares: Array) -> Array:
        means = squares.sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1)
        return means.reshape(self.sensors, -1).mean(axis=1)

    def part(self, index: slice) -> "Series":
        """Some of the snapshots."""
        times = self.times[index]
        inputs = self.inputs and self.inputs.between(times[0], times[-1])
        restarts = self.restarts[(self.restarts > times[0]) & (self.restarts <= times[-1])]
        values, errors = self.values[index], None if self.errors is None else self.errors[index]
        return replace(
            self, times=times, values=values, inputs=inputs, restarts=restarts, errors=errors
        )
