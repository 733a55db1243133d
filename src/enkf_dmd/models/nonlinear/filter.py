"""The extended Kalman filter and smoother of a polynomial field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.judging.whiteness import is_white
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import SAME_TIME, HeldInputs
from enkf_dmd.errors import DataError
from enkf_dmd.models.nonlinear.polynomial import Field, kernels

PRIOR = 1 / 3**2  # precision of a coefficient: a slope of 3 in one step could not be sampled
FIRST_SPREAD = 1.0  # variance of a record's first state about its first values
_LONGEST_GAP = 1e6  # steps, which take seconds in every pass, and cannot be interrupted
_CALL = 1e5  # the work of a pass, whatever its size


@dataclass(frozen=True)
class Series:
    """Time is in steps, and each coordinate is of about unit size.

    Attributes
    ----------
    times : (m,)
    values : (m, c)
        Of the first c of the k coordinates, with NaN in gaps. The others are hidden.
    restarts : (records - 1,)
        The times at which a new record begins.
    starts, spread : (records, k), (k,)
        The mean and the variance of each record's first state.
    inputs : HeldInputs or None
        They are the last u coordinates, which have no slope and no variance.
    """

    times: Array
    values: Array
    restarts: Array
    starts: Array
    spread: Array
    inputs: HeldInputs | None = None

    @classmethod
    def of(
        cls,
        times: Array,
        values: Array,
        restarts: Array,
        size: int = 0,
        inputs: HeldInputs | None = None,
    ) -> "Series":
        """With a diffuse start for ``size`` coordinates, near each record's first values."""
        more = inputs.values.shape[1] if inputs else 0
        size, records = size or values.shape[1], np.searchsorted(restarts, times + SAME_TIME)
        starts = np.zeros((len(restarts) + 1, size + more))
        for record, column in np.ndindex(len(starts), values.shape[1]):
            own = values[records == record, column]
            starts[record, column] = next(iter(own[own == own]), 0)
        return cls(
            times, values, restarts, starts, np.repeat([FIRST_SPREAD, 0], [size, more]), inputs
        )

    @cached_property
    def drive(self) -> Array:
        """The inputs (m, u) from each snapshot to the next."""
        if self.inputs is None:
            return np.zeros((len(self.times), 0))
        return self.inputs.values[self.inputs.places(self.times)]

    @cached_property
    def firsts(self) -> Array:
        """The place of each record's first snapshot."""
        return np.append(0, np.searchsorted(self.times, self.restarts - SAME_TIME))

    @cached_property
    def gaps(self) -> Array:
        """The time (m,) since the snapshot before; -1 where a record begins."""
        gaps = np.diff(self.times, prepend=0)
        gaps[self.firsts] = -1
        return gaps

    @cached_property
    def count(self) -> int:
        """Values in all."""
        return int(np.sum(self.values == self.values))


@dataclass(frozen=True)
class System:
    """A field, the (c,) variances of the sensor noise, and the (k,) of process noise a step."""

    field: Field
    noise: Array
    process: Array


class State(NamedTuple):
    """What the filter knows: a mean (k,), its covariance, and its (k, p) slope in some terms."""

    mean: Array
    covariance: Array
    lever: Array


class Smoothed(NamedTuple):
    """`State` at each of m snapshots, given all of them."""

    means: Array
    covariances: Array
    levers: Array


class Trial:
    """A system, filtered over a series, with slopes in the ``terms`` (k, J) that are marked.

    The gains count as fixed in those slopes. They then depend on earlier snapshots alone, so a
    descent along them has no bias. With a ``state``, the series goes on from it.

    Attributes
    ----------
    innovations, weights : (m, c)
        Scaled to unit variance, and the factors that did so; zero in gaps.
    slopes : (m * c, p)
        Of the scaled forecasts.
    state : State
        After the last snapshot.
    """

    def __init__(
        self,
        series: Series,
        system: System,
        terms: Array | None = None,
        state: State | None = None,
        tracked: bool = False,
    ) -> None:
        self.series, self.system, field = series, system, system.field
        size, gaps = len(system.process), series.gaps if state is None else series.times
        if gaps.max(initial=0) > _LONGEST_GAP:
            raise DataError(
                f"a gap of {gaps.max():.3g} steps is too long to integrate the equations across; "
                "take the data after it as a record of their own, with apply or fit_many"
            )
        pairs = np.zeros((0, 2), int) if terms is None else np.argwhere(terms)
        state = state or State(np.zeros(size), np.zeros((size, size)), np.zeros((size, len(pairs))))
        mean, covariance = state.mean.copy(), state.covariance.copy()
        tangents = np.hstack([np.eye(size), state.lever])
        self._track = np.zeros((len(gaps) * tracked, size, 3 * size + 1 + len(pairs)))
        self.innovations, self.weights, slopes = kernels().filter_pass(
            *(field.packed, np.ascontiguousarray(pairs), system.noise, system.process, gaps),
            *(np.ascontiguousarray(series.values), series.drive, series.starts, series.spread),
            *(mean, covariance, tangents, self._track),
        )
        self.slopes = slopes.reshape(self.innovations.size, len(pairs))
        self.state = State(mean, (covariance + covariance.T) / 2, tangents[:, size:])
        stage = 12 * field.coefficients.size + 4 * size**2 * (len(pairs) + 2 * size) + 300
        effort.spend(_CALL + np.abs(gaps).sum() * field.substeps * stage / 2)
        effort.spend(self.slopes.size * len(pairs) / 20)

    @property
    def log_weights(self) -> Array:
        """Zero in a gap."""
        return np.log(self.weights + (self.weights == 0))

    @cached_property
    def plain_cost(self) -> float:
        """Minus the log-likelihood, without its log(2 pi); infinite if the filter failed."""
        cost = energy(self.innovations) / 2 - self.log_weights.sum()
        failed = not np.isfinite(cost) or np.count_nonzero(self.weights) < self.series.count
        return np.inf if failed else float(cost)

    @property
    def cost(self) -> float:
        """With the coefficients' prior."""
        return self.plain_cost + PRIOR * energy(self.system.field.coefficients) / 2

    @property
    def is_white(self) -> bool:
        """Whether the innovations are."""
        seen = self.innovations.shape[1]
        return is_white(self.innovations.T, seen, self.series.count / seen)

    def normal_equations(self, terms: Array) -> tuple[Array, Array]:
        """The information (p, p) in the trial's terms, and minus the cost's gradient (p,)."""
        information = self.slopes.T @ self.slopes + PRIOR * np.eye(self.slopes.shape[1])
        own = self.system.field.coefficients[terms]
        return information, self.innovations.ravel() @ self.slopes - PRIOR * own

    @property
    def predicted(self) -> Array:
        """The states (m, k) just before each snapshot, of a trial that was ``tracked``."""
        return self._track[..., 3 * len(self.system.process)]

    def smoothed(self) -> Smoothed:
        """Of a trial that was ``tracked`` (Durbin and Koopman, 2012, section 4.4)."""
        size, shape = len(self.system.process), (*self.innovations.shape, self.slopes.shape[1])
        news = np.concatenate([self.innovations[..., None], -self.slopes.reshape(shape)], axis=2)
        r, N = kernels().backward_pass(self._track, self.weights, news)
        errors = self._track[..., :size]
        both = self._track[..., 3 * size :] + errors @ r
        return Smoothed(both[..., 0], errors - errors @ N @ errors, both[..., 1:])


def smoothed(series: Series, system: System, terms: Array | None = None) -> Smoothed:
    """The states at the snapshots, given all of them."""
    return Trial(series, system, terms, tracked=True).smoothed()


def with_times(series: Series, times: Array) -> tuple[Series, Array]:
    """One record with empty snapshots at (n,) further times within it, and their (n,) places."""
    after = np.minimum(np.searchsorted(series.times, times - SAME_TIME), len(series.times) - 1)
    times = np.where(np.abs(series.times[after] - times) < SAME_TIME, series.times[after], times)
    grid, places = np.unique(np.append(series.times, times), return_inverse=True)
    values = np.full((len(grid), series.values.shape[1]), np.nan)
    values[places[: len(series.times)]] = series.values
    return replace(series, times=grid, values=values), places[len(series.times) :]
