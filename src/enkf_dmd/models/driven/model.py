"""A fitted driven model: streaming, forecasts, uncertainty and what it stores."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import Decomposition
from enkf_dmd.core.sensors import ALARM, SURPRISED, Sensors, Surprise
from enkf_dmd.core.stored import Arrays, Stored, as_list
from enkf_dmd.core.whitened import WhitenedModel
from enkf_dmd.errors import DataError
from enkf_dmd.models.driven.descent import attempt, scoring_step
from enkf_dmd.models.driven.errors import RandomErrors
from enkf_dmd.models.driven.lift import Lift
from enkf_dmd.models.driven.on_sensors import OnSensors, TrendSpread
from enkf_dmd.models.driven.parameters import Derivatives, Parameters
from enkf_dmd.models.driven.results import decompose, parts_of
from enkf_dmd.models.driven.series import Series
from enkf_dmd.models.driven.smoothing import Smoothing
from enkf_dmd.models.driven.system import transfer
from enkf_dmd.models.driven.tracker import Tracker

_BATCH = 256  # snapshots for each step in the random terms: long beside the filter's memory
_BATCH_DAMPING = 4.0  # in units of the scales: no batch may move a vague parameter far


@dataclass(kw_only=True)
class DrivenModel(WhitenedModel):
    """Time is in steps, and values are whitened.

    Attributes
    ----------
    line_errors : (lines, 2, 2)
        Covariance of each line's rate at the fit, for the parts that the tracker holds fixed.
    noise_given : bool
    first_time : float
    times, values : list
        Snapshots in the coordinates: all of them, or without history those that are pending.
    pending : int
        How many of the last snapshots have not yet tuned the random terms.
    """

    name = "driven"

    sensors: Sensors
    lift: Lift
    tracker: Tracker
    errors: RandomErrors
    line_errors: Array
    trend_spread: TrendSpread
    noise_given: bool
    first_time: float
    keep_history: bool
    times: list[float]
    values: list[Array]
    pending: int = 0
    surprise: Surprise = field(default_factory=Surprise)

    def _series(self, count: int) -> Series:
        """The last snapshots."""
        given = self.tracker.terms.noise if self.noise_given else None
        times, values = np.array(self.times[-count:]), np.array(self.values[-count:])
        return Series(times, values, self.tracker.lattice, given)

    def _smoothing(self, times: Array) -> Smoothing:
        if not self.keep_history:
            raise DataError("this model keeps no history; fit it with keep_history=True")
        return Smoothing(self.tracker, self._series(len(self.times)), times)

    def _view(self, rows: slice = slice(None)) -> OnSensors:
        return OnSensors(self.tracker, self.lift, rows)

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`."""
        if limit < np.inf:
            return 0, []
        values, notes = self.sensors.known(values[:, :1])
        return 1, notes + self._absorb(values[:, 0], float(times[0]))

    def _absorb(self, values: Array, time: float) -> list[str]:
        coordinates, now = self.lift.coordinates(values), np.array([time])
        count = int(np.sum(coordinates == coordinates)) * (1 if self.tracker.design.real else 2)
        if not count:
            return []
        self.tracker, squares = self.tracker.absorb(coordinates, time)
        view, amplitudes = self._view(), self.tracker.amplitudes(now)
        self.trend_spread = self.trend_spread.adding(view.trend(now, amplitudes))
        self.lift.absorb(values, coordinates, view.regressors(now, amplitudes)[0])
        self.times.append(time)
        self.values.append(coordinates)
        self.pending += 1
        if self.pending >= max(_BATCH, 4 * self.tracker.design.size):
            self._retune()
        return [SURPRISED] * bool(self.surprise.observe(squares, count) > ALARM)

    def _retune(self) -> None:
        """One scoring step, on the pending snapshots as a record of their own."""
        series, terms = self._series(self.pending), self.tracker.terms
        self.pending = 0
        if not self.keep_history:
            self.times, self.values = [], []
        if not series.seen.any(axis=0).all() or (trial := attempt(series, terms)) is None:
            return
        parameters = Parameters(trial, span=self.tracker.belief.time - self.first_time)
        local = parameters.derivatives()
        information = self.errors.information + local.information
        step = scoring_step(parameters, Derivatives(local.gradient, information), _BATCH_DAMPING)
        step /= max(1.0, np.abs(step / parameters.scale).max(initial=0))
        self.errors = RandomErrors.of(parameters, information)
        self.tracker = self.tracker.retuned(parameters.terms(parameters.vector + step))

    def _amplitudes(self, times: Array) -> Array:
        tracker = self.tracker
        ahead = (times >= tracker.belief.time) | (not tracker.terms.is_driven)
        amplitudes = np.empty((len(times), len(tracker.system.rates)), complex)
        amplitudes[ahead] = tracker.amplitudes(times[ahead])
        if not ahead.all():
            amplitudes[~ahead] = self._smoothing(times[~ahead]).amplitudes()
        return amplitudes

    def signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self._view(rows).signal(times, self._amplitudes(times))

    def _from_rates(self, times: Array) -> Array:
        """What the error of the driven modes' rates adds (n, k) to a forecast's variance."""
        tracker, count = self.tracker, len(self.tracker.terms.modes)
        levers = tracker.amplitudes(times)[:, :count] * (times - tracker.belief.time)[:, None]
        effects = levers[:, None, :, None] * tracker.system.loadings[:, :count, None] * [1, 1j]
        effects = effects.real if tracker.design.real else effects
        return np.einsum(
            "nkja,jab,nkjb->nk", effects, self.errors.rates[:count], effects.conj()
        ).real

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        tracker = self.tracker
        ahead = (times >= tracker.belief.time) | (not tracker.terms.is_driven)
        channels = np.empty((len(times), len(tracker.system.noise)))
        channels[ahead] = tracker.variance(times[ahead])
        if not ahead.all():
            channels[~ahead] = self._smoothing(times[~ahead]).variance()
        coordinates = channels.reshape(len(times), len(tracker.terms.noise), -1).sum(axis=2)
        coordinates[ahead] += self._from_rates(times[ahead])
        variance = np.abs(self.lift.loadings[rows]) ** 2 @ coordinates.T
        if self.lift.has_rest:
            regressors = self._view(rows).regressors(times, self._amplitudes(times))
            variance += self.lift.variance(regressors, rows)
        return variance

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        noise = self.tracker.terms.noise * (1 if self.tracker.design.real else 2)
        return np.abs(self.lift.loadings) ** 2 @ noise + self.lift.noise()

    def decompose(self) -> Decomposition:
        """See `Model`."""
        return decompose(
            self._view(),
            self.sensors,
            self.errors,
            self.line_errors,
            self.trend_spread,
            self.first_time,
        )

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """The present rates throughout: they are constant, and tuned in batches."""
        result = self.decompose()
        assert result.rates_std is not None
        return np.tile(result.rates, (len(steps), 1)), np.tile(result.rates_std, (len(steps), 1, 1))

    def course(self, mode: int, steps: Array, sensor: int) -> Array:
        """See `Model`. The trend's first mode stands for all of it."""
        parts = parts_of(self.tracker)
        halves = [(part, 1 + part.paired) for part in parts for _ in range(1 + part.paired)]
        part, count = halves[mode]
        view, amplitudes = self._view(self._rows(sensor)), self._amplitudes(steps)
        values = view.signal(steps, amplitudes, part.regressors, part.amplitudes)
        return self._in_units(values, sensor)[0] / count

    def regular(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        none = np.zeros((len(steps), len(self.tracker.system.rates)))
        return self._in_units(self._view(self._rows(sensor)).signal(steps, none), sensor)

    def random_density(self, frequencies: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        system = self.tracker.system
        sensing = self._view(rows).shapes.T @ system.packing.to_complex
        sensing = sensing.real if self.tracker.design.real else sensing
        return transfer(system, sensing, 2 * np.pi * frequencies)

    def store(self) -> Arrays:
        """See `Model`."""
        values = np.array(self.values, self.lift.means.dtype)
        return {
            **self.sensors.store(),
            **self.lift.store(),
            **self.tracker.store(),
            **self.errors.store(),
            "line_covariances": self.line_errors,
            "trend_count": self.trend_spread.snapshots,
            "trend_mean": self.trend_spread.mean,
            "trend_squares": self.trend_spread.squares,
            "noise_given": self.noise_given,
            "first_time": self.first_time,
            "past_times": self.times,
            "past_values": values.reshape(len(self.times), len(self.tracker.terms.noise)),
            "pending": self.pending,
            "surprise_level": self.surprise.level,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`."""
        return cls(
            sensors=Sensors.restore(stored),
            lift=Lift.restore(stored),
            tracker=Tracker.restore(stored),
            errors=RandomErrors.restore(stored),
            line_errors=stored["line_covariances"],
            trend_spread=TrendSpread(
                snapshots=int(stored["trend_count"]),
                mean=stored["trend_mean"],
                squares=stored["trend_squares"],
            ),
            noise_given=bool(stored["noise_given"]),
            first_time=float(stored["first_time"]),
            keep_history=settings.keep_history,
            times=as_list(stored["past_times"]),
            values=as_list(stored["past_values"]),
            pending=int(stored["pending"]),
            surprise=Surprise(float(stored["surprise_level"])),
        )
