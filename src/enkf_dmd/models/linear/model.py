"""A fitted structural model: streaming, forecasts, uncertainty and what it stores."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, chunks, energy
from enkf_dmd.core.fitted.events import Event
from enkf_dmd.core.fitted.model import Draw, Split
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.whitened import Later, WhitenedModel
from enkf_dmd.core.numerics.draws import gaussian
from enkf_dmd.core.result import FEED_THROUGH, Decomposition
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import ALARM, SURPRISED, Sensors, Surprise
from enkf_dmd.errors import DataError
from enkf_dmd.models.linear.component import listed
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.estimates import Estimates, Past
from enkf_dmd.models.linear.on_sensors import OnSensors, Spread
from enkf_dmd.models.linear.results import decompose
from enkf_dmd.models.linear.simulation import disturbances
from enkf_dmd.models.linear.smoothing import Smoothing
from enkf_dmd.models.linear.statespace import forcing
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import system_of, transfer
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.storage import restore_tracker, store_tracker
from enkf_dmd.models.linear.structural.retuning import BATCH, retuned
from enkf_dmd.models.linear.tracker import Tracker


@dataclass(kw_only=True)
class LinearModel(WhitenedModel):
    """Time is in steps, and values are whitened.

    Attributes
    ----------
    regressor_errors : (j, 2, 2)
        Of the rate of each term with regressors, at the fit, for the parts that are held fixed.
    varying : Spread
        Of `OnSensors.varying`, for the shares.
    noise_given : bool
    first_time : float
    growth : {"free", "stable", "zero"}
    band : (lowest, highest) or None
        Angular frequencies outside which a mode is background.
    inputs : HeldInputs or None
        All the inputs so far, or without history the latest.
    restarts : (records - 1,)
        As in `Series`. Only while a fit is judged does a model hold several records.
    times, values : list
        Snapshots in the coordinates: all of them, or without history those that are pending.
    relative_errors : list or None
        Of each of those values, if the fit was given any.
    pending : int
        How many of the last snapshots have not yet tuned the parameters.
    """

    name = "driven"
    errors_include_size = True

    sensors: Sensors
    lift: Lift
    tracker: Tracker
    errors: ParameterErrors
    regressor_errors: Array
    varying: Spread
    noise_given: bool
    first_time: float
    growth: str
    band: tuple[float, float] | None = None
    inputs: HeldInputs | None
    restarts: Array = field(default_factory=lambda: np.zeros(0))
    keep_history: bool = True
    times: list[float]
    values: list[Array]
    relative_errors: list[Array] | None = None
    pending: int = 0
    surprise: Surprise = field(default_factory=Surprise)

    def _series(self, count: int) -> Series:
        """The last snapshots."""
        given = self.tracker.structure.noise if self.noise_given else None
        times, values = np.array(self.times[-count:]), np.array(self.values[-count:])
        inputs = self.inputs and self.inputs.between(times[0], times[-1])
        rules = Rules(growth=self.growth)
        errors = np.array(self.relative_errors[-count:]) if self.relative_errors else None
        known = given, rules, inputs, self.restarts, errors
        return Series(times, values, self.tracker.whole_steps, *known)

    def record(self) -> Series:
        """All the snapshots so far."""
        if not self.keep_history:
            raise DataError("this model keeps no history; fit it with keep_history=True")
        return self._series(len(self.times))

    def _blank(self, times: Array, start: float) -> Series:
        """No values at these times, and the inputs that act from ``start`` on."""
        inputs = self.inputs and self.inputs.between(start, times.max(initial=start))
        values = np.zeros((len(times), 0), self.lift.means.dtype)
        return Series(
            times, values, self.tracker.whole_steps, inputs=inputs, restarts=self.restarts
        )

    def _smoothing(self, times: Array) -> Smoothing:
        return Smoothing(self.tracker, self.record(), times)

    def _view(self, rows: slice = slice(None)) -> OnSensors:
        return OnSensors(self.tracker, self.lift, rows)

    def forget_history(self) -> None:
        """See `WhitenedModel`."""
        self.keep_history, self.times, self.values = False, [], []
        self.relative_errors = None if self.relative_errors is None else []
        self.inputs = self.inputs and self.inputs.between(
            max(self.tracker.belief.time - BATCH, self.inputs.times[0]), self.inputs.times[-1]
        )

    def stand_for(self, joint: WhitenedModel) -> None:
        """See `WhitenedModel`. The shares, too, are those of all the records."""
        assert isinstance(joint, LinearModel)
        super().stand_for(joint)
        self.varying = joint.varying

    def _forced(self, times: Array) -> Array:
        """What inputs add (n, h) to the amplitudes, from the last snapshot on."""
        return forcing.forced_amplitudes(
            self.tracker.system, self._blank(times, self.tracker.belief.time)
        )

    def _rate_noise(self) -> Array:
        """The variance (h,) that the error of its rate adds in a step to an undriven amplitude."""
        tracker, structure = self.tracker, self.tracker.structure
        variance, now = np.zeros(len(tracker.system.rates)), tracker.belief.time
        if len(free := structure.undriven):
            rates, sizes = tracker.system.rates[free], tracker.amplitudes(np.array([now]))[0, free]
            memory = 1 / (np.abs(rates.real) + 1 / (now - self.first_time + 1))
            errors = self.errors.rates[structure.owners[free]].trace(0, 1, 2)
            variance[free] = np.abs(sizes) ** 2 * errors * memory
        return variance

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`."""
        return self.absorb_later(Later(values, times), limit)

    def absorb_later(self, later: Later, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`."""
        (values, warnings), now = self.sensors.known(later.values[:, :1]), later.steps[:1]
        coordinates, time = self.lift.coordinates(values)[0], float(now[0])
        errors, own = np.ones(len(coordinates)), np.ones(len(values))
        if later.errors is not None:
            own = later.errors[self.sensors.active, 0]
            (coordinates,), (errors,) = self.lift.weighted(values, own[:, None])
        count = int(np.sum(coordinates == coordinates)) * (1 if self.tracker.design.real else 2)
        if not count:
            return 1, warnings
        forced = self._forced(now)[0]
        tracker, scaled = self.tracker.absorb(
            coordinates, errors, time, forced, self._rate_noise(), self.growth
        )
        view, amplitudes = OnSensors(tracker, self.lift, slice(None)), tracker.amplitudes(now)
        states = len(forced) - tracker.system.direct
        amplitudes[0, states:] = forced[states:]
        snapshot = values[:, 0], coordinates, view.regressors(now, amplitudes)[0]
        if np.abs(scaled).max() > limit or not self.lift.is_calm(*snapshot, limit * own):
            return 0, warnings
        self.tracker, self.varying = tracker, self.varying.adding(view.varying(now, amplitudes))
        self.lift.absorb(*snapshot, own)
        self.times.append(time)
        self.values.append(coordinates)
        if later.errors is not None and self.relative_errors is None:
            self.relative_errors = [np.ones(len(errors))] * (len(self.times) - 1)
        if self.relative_errors is not None:
            self.relative_errors.append(errors)
        self.pending += 1
        if self.pending >= max(BATCH, 4 * tracker.design.size):
            batch, self.pending = self._series(self.pending), 0
            self.tracker, self.errors = retuned(tracker, self.errors, batch, time - self.first_time)
            if not self.keep_history:
                self.forget_history()
        return 1, warnings + [SURPRISED] * bool(
            self.surprise.observe(energy(scaled), count) > ALARM
        )

    def _is_ahead(self, times: Array) -> Array:
        """Which (n,) times need no smoother."""
        return (times >= self.tracker.belief.time) | (not self.tracker.structure.amplitudes)

    def _amplitudes(self, times: Array) -> Array:
        tracker, ahead = self.tracker, self._is_ahead(times)
        amplitudes = np.empty((len(times), len(tracker.system.rates)), complex)
        amplitudes[ahead] = tracker.amplitudes(times[ahead]) + self._forced(times[ahead])
        if not ahead.all():
            amplitudes[~ahead] = self._smoothing(times[~ahead]).amplitudes()
        return amplitudes

    def signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self._view(rows).signal(times, self._amplitudes(times))

    def _from_rates(self, times: Array) -> Array:
        """What the error of the modes' rates adds (n, k, k) to a forecast's covariance."""
        tracker, modes = self.tracker, self.tracker.structure.amplitudes_in(Role.STATE)
        levers = tracker.amplitudes(times)[:, modes] * (times - tracker.belief.time)[:, None]
        effects = levers[:, None, :, None] * tracker.system.loadings[:, modes, None] * [1, 1j]
        effects = effects.real if tracker.design.real else effects
        spread = self.errors.rates[tracker.structure.owners[modes]]
        return np.einsum("nkja,jab,nljb->nkl", effects, spread, effects.conj())

    def _from_response(self, times: Array) -> Array:
        """What the error of the response to the inputs adds (n, c) to the variance."""
        assert self.inputs is not None
        tracker, design = self.tracker, self.tracker.design
        series = self._blank(times, self.inputs.times[0])
        columns = design.columns(design.basis(times), len(tracker.structure.noise))

        def signal(structure: Structure, change: Array) -> Array:
            system = system_of(structure, tracker.whole_steps)
            return forcing.response(system, series) + np.tensordot(change, columns, 1)

        return self.errors.variance(tracker.structure, signal)

    def response(self, frequencies: Array) -> tuple[Array, Array]:
        """From inputs to sensors (d, u, n) at (n,) cycles a step, and its standard error."""
        assert self.inputs is not None
        tracker, real, angles = self.tracker, self.tracker.design.real, 2 * np.pi * frequencies
        shape = len(self.sensors.active), self.inputs.values.shape[1], len(angles)
        if not tracker.structure.input_count:
            return np.zeros(shape, complex), np.full(shape, np.nan)

        def in_coordinates(structure: Structure, _: Array) -> Array:
            system = system_of(structure, tracker.whole_steps)
            return forcing.frequency_response(system, system.loadings.T, angles, real)

        view = self._view()
        values = forcing.frequency_response(tracker.system, view.shapes, angles, real)
        variance = self.errors.variance(tracker.structure, in_coordinates)
        variance = np.abs(self.lift.loadings) ** 2 @ variance.reshape(len(variance), -1)
        weights = forcing.frequency_response(tracker.system, view.to_shapes, angles, real)
        weights = np.pad(weights.reshape(len(weights), -1).T, [(0, 0), (tracker.design.size, 0)])
        spread = np.sqrt(variance + self.lift.variance(weights, slice(None)))
        values = self.sensors.unwhiten(values.reshape(spread.shape))
        return values.reshape(shape), self.sensors.unwhiten(spread).reshape(shape)

    def _forecast_variance(self, times: Array, rows: slice) -> Array:
        """Of the sensors (rows, n) from now on, but for the rest and the response to inputs."""
        tracker, count, parts = self.tracker, len(self.tracker.structure.noise), []
        joining = np.kron(np.eye(count), [1] if tracker.design.real else [1, 1j])
        for part in chunks(len(times), joining.size + joining.shape[1] * len(tracker.belief.mean)):
            covariances = joining @ tracker.covariance(times[part]) @ adjoint(joining)
            covariances = covariances + self._from_rates(times[part])
            parts.append(self.lift.of_coordinates(covariances, rows))
        return np.hstack(parts)

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        tracker, ahead = self.tracker, self._is_ahead(times)
        channels = np.zeros((len(times), len(tracker.system.noise)))
        if not ahead.all():
            channels[~ahead] = self._smoothing(times[~ahead]).variance()
        if tracker.structure.input_count:
            channels += self._from_response(times)
        parts = 1 if tracker.design.real else 2
        coordinates = channels.reshape(len(times), len(tracker.structure.noise), parts).sum(axis=2)
        variance = np.abs(self.lift.loadings[rows]) ** 2 @ coordinates.T
        if ahead.any():
            variance[:, ahead] += self._forecast_variance(times[ahead], rows)
        if self.lift.has_rest:
            regressors = self._view(rows).regressors(times, self._amplitudes(times))
            variance += self.lift.variance(regressors, rows)
        return variance

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        noise = self.tracker.structure.noise * (1 if self.tracker.design.real else 2)
        return np.abs(self.lift.loadings) ** 2 @ noise + self.lift.noise()

    def noise_at(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        noise, system = super().noise_at(times, rows), self.tracker.system
        return noise * system.noise_factor(times) if system.noise_growth else noise

    def _estimates(self) -> Estimates:
        errors, rules = (self.errors, self.regressor_errors, self.varying), Rules(band=self.band)
        return Estimates(self._view(), self.sensors, *errors, self.first_time, rules)

    def decompose(self) -> Decomposition:
        """See `Model`."""
        return decompose(self._estimates())

    def events(self, since: float = -np.inf) -> list[Event]:
        """See `WhitenedModel`."""
        terms = [
            x for x in listed(self.tracker.structure) if x.is_event and vars(x)["time"] >= since
        ]
        variance = partial(self.signal_variance, rows=slice(None))
        past = Past(np.array(self.times if terms else ()), self._amplitudes, variance)
        return sorted(event for term in terms for event in term.events(self._estimates(), past))

    def seasonal_frequencies(self) -> Array:
        """See `WhitenedModel`."""
        return np.array(
            [x for term in listed(self.tracker.structure) for x in term.tied_frequencies()]
        )

    def _split(self, steps: Array, amplitudes: Array) -> Split:
        """The trend's first mode stands for all of it, and either half of a pair for both."""
        structure, groups = self.tracker.structure, self.tracker.design.groups
        parts = [part for term in listed(structure) for part in term.parts(structure)]
        parts = [each for each in parts for _ in range(1 + each.paired)]

        def part(modes: Array, sensor: int | None) -> Array:
            regressors = [j for mode in modes for j in parts[mode].regressors]
            random = np.unique([j for mode in modes for j in parts[mode].amplitudes]).astype(int)
            places = np.flatnonzero(groups[regressors].any(axis=0)), random
            values = self._view(self._rows(sensor)).signal(steps, amplitudes, *places)
            return self._in_units(values, sensor)

        return part

    def split(self, steps: Array) -> Split:
        """See `Model`."""
        return self._split(steps, self._amplitudes(steps))

    def remainder(self) -> str:
        """See `Model`."""
        return FEED_THROUGH * bool(self.tracker.system.direct)

    def _undisturbed(self, times: Array) -> Array:
        """The amplitudes (n, h) if no process noise came after the first of these past times."""
        system, start = self.tracker.system, self.inputs.times[0] if self.inputs else times[0]
        amplitudes, free = self._amplitudes(times), self.tracker.structure.undriven
        course = forcing.forced_amplitudes(system, self._blank(times, start))
        course += (amplitudes[0] - course[0]) * system.turns(times - times[0])
        course[:, free] = amplitudes[:, free]
        return course

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """See `Model`."""
        tracker, model = self.tracker, self
        if steps[0] >= (now := tracker.belief.time):
            mean = tracker.belief.mean + gaussian(rng, tracker.belief.covariance)[0]
            model = replace(
                self, tracker=replace(tracker, belief=tracker.belief._replace(mean=mean))
            )
        amplitudes = model._amplitudes(steps) if steps[0] >= now else self._undisturbed(steps)
        amplitudes += disturbances(tracker, min(steps[0], now), steps, rng)
        signal = self.sensors.unwhiten(model._view().signal(steps, amplitudes))
        return Draw(signal, self.random_noise(steps, rng, signal), model._split(steps, amplitudes))

    def regular(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        free, start = self.tracker.structure.undriven, self.inputs.times[0] if self.inputs else 0.0
        amplitudes = forcing.forced_amplitudes(self.tracker.system, self._blank(steps, start))
        if len(free):
            amplitudes[:, free] = self._amplitudes(steps)[:, free]
        return self._in_units(self._view(self._rows(sensor)).signal(steps, amplitudes), sensor)

    def foreseen(self, steps: Array, sensor: int | None) -> Array | None:
        """See `Model`."""
        if not self.tracker.structure.is_driven:
            return None
        amplitudes = self._smoothing(steps).amplitudes(foreseen=True)
        return self._in_units(self._view(self._rows(sensor)).signal(steps, amplitudes), sensor)

    def random_density(self, frequencies: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        system = self.tracker.system
        sensing = self._view(rows).shapes.T @ system.packing.to_complex
        sensing = sensing.real if self.tracker.design.real else sensing
        span = self.tracker.belief.time - self.first_time + 1
        return transfer(system, sensing, 2 * np.pi * frequencies, span)

    def store(self) -> Arrays:
        """See `Model`."""
        shape = len(self.times), len(self.tracker.structure.noise)
        values = np.array(self.values, self.lift.means.dtype).reshape(shape)
        return {
            **self.sensors.store(),
            **self.lift.store(),
            **store_tracker(self.tracker),
            **self.errors.store(),
            "regressor_covariances": self.regressor_errors,
            "varying_count": self.varying.snapshots,
            "varying_mean": self.varying.mean,
            "varying_squares": self.varying.squares,
            "noise_given": self.noise_given,
            "band": self.band,
            "first_time": self.first_time,
            "past_times": self.times,
            "past_values": values,
            "past_errors": None
            if self.relative_errors is None
            else np.reshape(self.relative_errors, values.shape),
            "pending": self.pending,
            **(self.inputs.store() if self.inputs else {}),
            "surprise_level": self.surprise.level,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`."""
        return cls(
            sensors=Sensors.restore(stored),
            lift=Lift.restore(stored),
            tracker=restore_tracker(stored),
            errors=ParameterErrors.restore(stored),
            regressor_errors=stored["regressor_covariances"],
            varying=Spread(
                snapshots=int(stored["varying_count"]),
                mean=stored["varying_mean"],
                squares=stored["varying_squares"],
            ),
            noise_given=bool(stored["noise_given"]),
            first_time=float(stored["first_time"]),
            growth=settings.growth,
            band=tuple(stored["band"]) if "band" in stored else None,
            inputs=HeldInputs.restore(stored),
            keep_history=settings.keep_history,
            times=as_list(stored["past_times"]),
            values=as_list(stored["past_values"]),
            relative_errors=list(stored["past_errors"]) if "past_errors" in stored else None,
            pending=int(stored["pending"]),
            surprise=Surprise(float(stored["surprise_level"])),
        )
