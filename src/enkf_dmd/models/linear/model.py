"""A fitted linear model: streaming, forecasts, uncertainty and what it stores."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd.core.arrays import Array, adjoint, chunks, energy
from enkf_dmd.core.fitted.events import Event, RateChange
from enkf_dmd.core.fitted.field import Field
from enkf_dmd.core.fitted.model import Draw, Split
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.whitened import Later, WhitenedModel, calm_run
from enkf_dmd.core.judging.confirmation import Modes
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.judging.whiteness import is_white
from enkf_dmd.core.numerics.draws import gaussian
from enkf_dmd.core.result import BACKGROUND, FEED_THROUGH, Decomposition
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import ALARM, SURPRISED, Sensors, Surprise
from enkf_dmd.core.state_space import StateSpace
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.errors import DataError
from enkf_dmd.models.linear import lattice, matrices
from enkf_dmd.models.linear.component import listed
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.estimates import Estimates, Past
from enkf_dmd.models.linear.moving.monitor import WINDOW, Monitor
from enkf_dmd.models.linear.moving.watch import constancy, in_mid_record, watched
from enkf_dmd.models.linear.on_sensors import OnSensors, Spread
from enkf_dmd.models.linear.results import decompose
from enkf_dmd.models.linear.simulation import disturbances
from enkf_dmd.models.linear.smoothing import Smoothing
from enkf_dmd.models.linear.statespace import forcing
from enkf_dmd.models.linear.statespace.run import Run
from enkf_dmd.models.linear.statespace.series import Series, from_channels, joined
from enkf_dmd.models.linear.statespace.system import cross_density, transfer
from enkf_dmd.models.linear.storage import restore_tracker, store_tracker
from enkf_dmd.models.linear.structural.retuning import Scoring
from enkf_dmd.models.linear.tracker import Tracker
from enkf_dmd.models.linear.tuner import BATCH, Tuner

_LEAD_IN = 2 * BATCH  # the last snapshots, which are kept even without history
_CHECKED = 4096  # the last snapshots of an update, which stand for more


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
        Snapshots in the coordinates: all of them, or without history the latest.
    relative_errors : list or None
        Of each of those values, if the fit was given any.
    pending : int
        How many of the last snapshots have not yet tuned the parameters.
    monitor : Monitor or None
        What the latest snapshots say of the rates.
    """

    sensors: Sensors
    lift: Lift
    tracker: Tracker
    tuner: Tuner = field(default_factory=Scoring)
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
    monitor: Monitor | None = None
    surprise: Surprise = field(default_factory=Surprise)

    @property
    def name(self) -> str:
        """See `Model`."""
        return self.tuner.name

    @property
    def errors_include_size(self) -> bool:
        """See `Model`."""
        return not self._is_discrete

    @property
    def weighs_errors(self) -> bool:
        """See `WhitenedModel`. In a discrete model the sensors' noise may be in the states."""
        return not self._is_discrete

    @property
    def is_held(self) -> bool:
        """See `Model`. Of the discrete models with inputs, only such a one has no feed-through."""
        system = self.tracker.system
        return self._is_discrete and bool(system.gains.size) and not system.direct

    def state_spaces(
        self, now: float, real: bool, rng: np.random.Generator
    ) -> Iterator[StateSpace]:
        """See `Model`."""
        return matrices.state_spaces(self, rng)

    def drawn(self, rng: np.random.Generator) -> Tracker:
        """The tracker, with parameters that are drawn by their errors."""
        return self.tuner.drawn(self.tracker, self.errors, rng)

    @property
    def _is_discrete(self) -> bool:
        return self.tracker.structure.is_discrete

    def step_of(self, times: Array) -> Array:
        """The (n,) times at which the filter counts snapshots."""
        return np.round(times) if self._is_discrete else times

    def _series(self, count: int) -> Series:
        """The last snapshots."""
        given = self.tracker.structure.noise if self.noise_given else None
        times, values = np.array(self.times[-count:]), np.array(self.values[-count:])
        errors = np.array(self.relative_errors[-count:]) if self.relative_errors else None
        known = given, Rules(growth=self.growth), self._inputs(times[0], times[-1]), self.restarts
        series = Series(times, values, self.tracker.whole_steps, *known, errors)
        return lattice.record(series) if self._is_discrete else series

    def _inputs(self, start: float, end: float) -> HeldInputs | None:
        between = lattice.held if self._is_discrete else HeldInputs.between
        return self.inputs and between(self.inputs, start, end)

    def record(self, since: float = -np.inf) -> Series:
        """All the snapshots so far, or without history the tuner's, if they go back that far."""
        if not (self.keep_history or (self.tuner.lead_in and since >= self.times[0])):
            raise DataError("this model keeps no history; fit it with keep_history=True")
        return self._series(len(self.times))

    def _blank(self, times: Array, start: float) -> Series:
        """No values at these times, and the inputs that act from ``start`` on."""
        inputs = self._inputs(start, times.max(initial=start))
        values = np.zeros((len(times), 0), self.lift.means.dtype)
        return Series(
            times, values, self.tracker.whole_steps, inputs=inputs, restarts=self.restarts
        )

    def _smoothing(self, times: Array) -> Smoothing:
        record = self.record(times.min(initial=np.inf))
        return Smoothing(self.with_its_past(record.times[0]), record, self.step_of(times))

    def with_its_past(self, since: float) -> Tracker:
        """The tracker, with terms that hold from that time on."""
        return self.tracker

    def _view(self, rows: slice = slice(None)) -> OnSensors:
        return OnSensors(self.tracker, self.lift, rows)

    def forget_history(self) -> None:
        """See `WhitenedModel`."""
        first = max(len(self.times) - _LEAD_IN, 0)
        self.keep_history, self.times, self.values = False, self.times[first:], self.values[first:]
        self.monitor = self.monitor and self.monitor.last(WINDOW)
        self.relative_errors = self.relative_errors and self.relative_errors[first:]
        if self.inputs:
            start = min([self.tracker.belief.time - BATCH, *self.times[:1]])
            self.inputs = self.inputs.between(
                max(start, self.inputs.times[0]), self.inputs.times[-1]
            )

    def stand_for(self, joint: WhitenedModel) -> None:
        """See `WhitenedModel`. The shares, too, are those of all the records."""
        assert isinstance(joint, LinearModel)
        super().stand_for(joint)
        self.varying = joint.varying

    def _forced(self, times: Array, start: float) -> Array:
        """What inputs add (n, h) to the amplitudes, from ``start`` on."""
        return forcing.forced_amplitudes(self.tracker.system, self._blank(times, start))

    @property
    def _span(self) -> float:
        """Of the record so far. Gaps do not count for undriven modes, which lose their phase."""
        span = self.tracker.belief.time - self.first_time
        return min(span, self.varying.snapshots) if len(self.tracker.structure.undriven) else span

    def _rate_noise(self) -> Array:
        """The variance (h,) that the error of its rate adds in a step to an undriven amplitude."""
        tracker, structure = self.tracker, self.tracker.structure
        variance, now = np.zeros(len(tracker.system.rates)), tracker.belief.time
        if len(free := structure.undriven):
            rates, sizes = tracker.system.rates[free], tracker.amplitudes(np.array([now]))[0, free]
            memory = 1 / (np.abs(rates.real) + 1 / (self._span + 1))
            errors = self.errors.rates[structure.owners[free]].trace(0, 1, 2)
            variance[free] = np.abs(sizes) ** 2 * errors * memory
        return variance

    @property
    def _batch(self) -> int:
        """Snapshots from one renewal of the parameters to the next."""
        return max(BATCH, 4 * self.tracker.design.size)

    def _block(self, later: Later) -> Later:
        """The first snapshot, and any more that the filter can take in the same pass."""
        if self.lift.has_rest or not self.tracker.takes_blocks:
            return later.part(0, 1)
        later = later.part(0, max(self._batch - self.pending, 1))
        odd = np.sum(~np.isnan(later.values[self.sensors.active]), axis=0) == 0
        if self._is_discrete:
            gaps = np.diff(later.steps, prepend=self.tracker.belief.time)
            odd |= (later.steps % 1 != 0) | (gaps > lattice.LONG_GAP)
        return later.part(0, max(calm_run(odd[:, None], 0), 1))

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`. A snapshot off its step is moved there, along the forecast."""
        tracker, (values, time, _) = self.tracker, self._block(Later(values, times))
        if self._is_discrete:
            if (step := np.round(time))[0] <= tracker.belief.time:
                return 1, [lattice.CROWDED] * bool(np.any(values[:, 0] == values[:, 0]))
            if not are_whole_steps(time):
                values = values + self.predict(step) - self.predict(time)
            if step[0] - tracker.belief.time > lattice.LONG_GAP:
                tracker = tracker.anew(float(step[0]))
        return self._absorb(tracker, Later(values, self.step_of(time)), limit)

    def absorb_later(self, later: Later, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`."""
        if not self.weighs_errors:
            return super().absorb_later(later, limit)
        return self._absorb(self.tracker, self._block(later), limit)

    def _absorb(self, tracker: Tracker, block: Later, limit: float) -> tuple[int, list[str]]:
        (values, warnings), times = self.sensors.known(block.values), block.steps
        coordinates = self.lift.coordinates(values)
        errors, own = np.ones(coordinates.shape), np.ones(values.shape)
        if block.errors is not None:
            own = block.errors[self.sensors.active]
            coordinates, errors = self.lift.weighted(values, own)
        counts = np.sum(coordinates == coordinates, axis=1) * (1 if tracker.design.real else 2)
        if not counts[0]:
            return 1, warnings
        forced, before = self._forced(times, tracker.belief.time), tracker
        tracker, scaled, states = before.absorb(
            coordinates, errors, times, forced, self._rate_noise(), self.growth
        )
        if 0 < (calm := calm_run(scaled, limit)) < len(times):
            return self._absorb(before, block.part(0, calm), limit)
        view, amplitudes = OnSensors(tracker, self.lift, slice(None)), states + forced
        snapshot = values[:, 0], coordinates[0], view.regressors(times[:1], amplitudes[:1])[0]
        if not calm or not self.lift.is_calm(*snapshot, limit * own[:, 0]):
            return 0, warnings
        self.tracker, self.varying = tracker, self.varying.adding(view.varying(times, amplitudes))
        self.lift.absorb(*snapshot, own[:, 0])
        self._keep(times, coordinates, None if block.errors is None else errors)
        if self.pending >= self._batch:
            self._renew()
            self.pending = 0
            if not self.keep_history:
                self.forget_history()
        excess = map(self.surprise.observe, energy(scaled, axis=1).tolist(), counts.tolist())
        return len(times), warnings + [SURPRISED] * (max(excess) > ALARM)

    def _keep(self, times: Array, coordinates: Array, errors: Array | None) -> None:
        usual = np.ones(coordinates.shape)
        if errors is not None and self.relative_errors is None:
            self.relative_errors = [usual[0]] * len(self.times)
        if self.relative_errors is not None:
            self.relative_errors += list(usual if errors is None else errors)
        self.times += times.tolist()
        self.values += list(coordinates)
        self.pending += len(times)

    def _renew(self) -> None:
        """The parameters, after a batch. They are watched first, while it is still news to them."""
        new, span = self.pending, self._span
        self.monitor = watched(self.monitor, self.tracker, self.errors, self._recent(new), new)
        batch = self._series(max(new, self.tuner.lead_in))
        found = self.tuner.retuned(self.tracker, self.errors, batch, new, span)
        self.tracker, self.errors, self.tuner = found
        self.varying = self.varying.for_modes(self.tracker)

    def _recent(self, least: int = 0) -> Series:
        return self._series(max(least, _LEAD_IN))

    def _watch_checks(self, step: float) -> list[Check]:
        return [constancy(self.monitor, step)] if self.monitor else []

    def recent_evidence(self, later: Later | None, count: int, step: float) -> Evidence:
        """See `WhitenedModel`."""
        recent = self._recent(min(count, _CHECKED))
        system, channels = in_mid_record(self.with_its_past(recent.times[0]), recent)
        run = Run(system, recent)
        scaled, weights = run.track(channels).innovations, run.filter.weights.max(axis=0)
        errors = np.where(recent.seen, scaled, np.nan) / np.where(weights > 0, weights, 1)
        rows = from_channels(scaled, recent.real).T
        return Evidence(
            times=recent.times,
            values=recent.values,
            errors=from_channels(errors, recent.real),
            white=is_white(rows, len(rows), recent.count / scaled.shape[1]),
            exact=bool(np.all(system.noise <= 10 * recent.least_noise.max())),
            log_likelihood=np.nan,
            checks=self._watch_checks(step),
        )

    def rate_changes(self) -> list[RateChange]:
        """See `Model`."""
        return self.monitor.rate_changes() if self.monitor else []

    def _is_ahead(self, times: Array) -> Array:
        """Which (n,) times need no smoother."""
        return (times >= self.tracker.belief.time) | (not self.tracker.structure.amplitudes)

    def _at_steps(self, times: Array) -> Array:
        tracker, ahead = self.tracker, self._is_ahead(times)
        amplitudes, later = np.empty((len(times), len(tracker.system.rates)), complex), times[ahead]
        amplitudes[ahead] = tracker.amplitudes(later) + self._forced(later, tracker.belief.time)
        if not ahead.all():
            amplitudes[~ahead] = self._smoothing(times[~ahead]).amplitudes()
        return amplitudes

    def _amplitudes(self, times: Array) -> Array:
        if self._is_discrete:
            return lattice.between(self._at_steps, self.tracker.system.rates, times)
        return self._at_steps(times)

    def signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self._view(rows).signal(times, self._amplitudes(times))

    def trusted_signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`. The fit of a discrete model seeks no onsets."""
        if not self._is_discrete:
            return self.signal(times, rows)
        return (
            self.signal(times, rows) + self.lift.loadings[rows] @ self._smoothing(times).excused().T
        )

    def response(self, frequencies: Array) -> tuple[Array, Array]:
        """From inputs to sensors (d, u, n) at (n,) cycles a step, and its standard error."""
        assert self.inputs is not None
        tracker, real, angles = self.tracker, self.tracker.design.real, 2 * np.pi * frequencies
        shape = len(self.sensors.active), self.inputs.values.shape[1], len(angles)
        if not tracker.structure.input_count:
            return np.zeros(shape, complex), np.full(shape, np.nan)
        view, size = self._view(), shape[1] * shape[2]
        values = forcing.frequency_response(tracker.system, view.shapes, angles, real)
        variance = self.tuner.response_variance(tracker, self.errors, angles)
        variance = np.abs(self.lift.loadings) ** 2 @ variance.reshape(len(variance), size)
        weights = forcing.frequency_response(tracker.system, view.to_shapes, angles, real)
        weights = np.pad(weights.reshape(len(weights), size).T, [(0, 0), (tracker.design.size, 0)])
        spread = np.sqrt(variance + self.lift.variance(weights, slice(None)))
        values = self.sensors.unwhiten(values.reshape(spread.shape))
        return values.reshape(shape), self.sensors.unwhiten(spread).reshape(shape)

    def _forecast_variance(self, times: Array, rows: slice, estimated: bool) -> Array:
        """Of the sensors (rows, n) from now on, with the error of what was ``estimated`` or not."""
        tracker, channels, parts = self.tracker, len(self.tracker.system.noise), []
        for part in chunks(len(times), channels * (channels + len(tracker.belief.mean))):
            covariances = joined(tracker.covariance(times[part]), tracker.design.real)
            if estimated:
                later = self._blank(times[part], tracker.belief.time)
                more = self.tuner.forecast_covariance(tracker, self.errors, self._recent, later)
                covariances = covariances + more
            parts.append(self.lift.of_coordinates(covariances, rows))
        return np.hstack(parts)

    def _lifted(self, channels: Array, rows: slice) -> Array:
        """The variance (rows, n) of the sensors, from (n, c) independent ones of the channels."""
        coordinates = channels.reshape(len(channels), len(self.tracker.structure.noise), -1)
        return np.abs(self.lift.loadings[rows]) ** 2 @ coordinates.sum(axis=2).T

    def _smoothed_variance(self, times: Array, rows: slice) -> Array:
        return self._lifted(self._smoothing(times).variance(), rows)

    def _variance(self, times: Array, rows: slice, estimated: bool) -> Array:
        tracker, times = self.tracker, self.step_of(times)
        ahead = self._is_ahead(times)
        variance = np.zeros((len(self.lift.loadings[rows]), len(times)))
        if not ahead.all():
            variance[:, ~ahead] = self._smoothed_variance(times[~ahead], rows)
        if estimated and self.inputs and tracker.structure.input_count and len(times):
            at = self._blank(times, self.inputs.times[0])
            variance += self._lifted(self.tuner.forced_variance(tracker, self.errors, at), rows)
        if ahead.any():
            variance[:, ahead] += self._forecast_variance(times[ahead], rows, estimated)
        if self.lift.has_rest:
            regressors = self._view(rows).regressors(times, self._amplitudes(times))
            variance += self.lift.variance(regressors, rows) + self._unmodelled()[rows, None]
        return variance

    def _unmodelled(self) -> Array:
        """The signal's variance (d,) outside the coordinates."""
        own = self.lift.loading_variance(self._coordinate_noise) if self._is_discrete else 0
        return self.lift.left_out() + own

    @property
    def _coordinate_noise(self) -> Array:
        return self.tracker.structure.noise * (1 if self.tracker.design.real else 2)

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self._variance(times, rows, estimated=True)

    def next_variance(self, time: Array) -> Array:
        """See `WhitenedModel`. The parameters' errors add little to one step."""
        return self._variance(time, slice(None), estimated=False)

    def estimates(self) -> tuple[ArrayLike, ...]:
        """See `Model`."""
        return self.tracker.belief.mean, self.tracker.belief.covariance, self.lift.squares

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        lifted = np.abs(self.lift.loadings) ** 2 @ self._coordinate_noise
        return lifted + self.lift.noise() - self.lift.left_out()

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

    def listed_modes(self) -> Modes:
        """All but the background, in the coordinates."""
        result, sensors = self.decompose(), self.sensors
        shapes = adjoint(self.lift.loadings) @ (
            result.modes[sensors.active] / sensors.units[:, None]
        )
        return Modes(result.rates, shapes, result.share).part(
            np.array(result.kinds, str) != BACKGROUND
        )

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
        course = self._forced(times, start)
        course += (amplitudes[0] - course[0]) * system.turns(times - times[0])
        course[:, free] = amplitudes[:, free]
        return course

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """See `Model`."""
        tracker, model, steps = self.tracker, self, self.step_of(steps)
        if self.is_held and steps[0] < tracker.belief.time:
            raise DataError("an unstable plant cannot be run again without its controller")
        if steps[0] >= (now := tracker.belief.time):
            mean = tracker.belief.mean + gaussian(rng, tracker.belief.covariance)[0]
            model = replace(
                self, tracker=replace(tracker, belief=tracker.belief._replace(mean=mean))
            )
        amplitudes = model._amplitudes(steps) if steps[0] >= now else self._undisturbed(steps)
        amplitudes += disturbances(tracker, min(steps[0], now), steps, rng)
        signal = self.sensors.unwhiten(model._view().signal(steps, amplitudes))
        return Draw(signal, self.random_noise(steps, rng, signal), model._split(steps, amplitudes))

    def _regular_amplitudes(self, steps: Array) -> Array:
        if self.is_held:  # its responses to the inputs and to the noise are each unbounded
            return self._amplitudes(steps)
        free, start = self.tracker.structure.undriven, self.inputs.times[0] if self.inputs else 0.0
        at = self._blank(self.step_of(steps), start)
        amplitudes = forcing.expected_amplitudes(self.tracker.system, at)
        if len(free):
            amplitudes[:, free] = self._amplitudes(steps)[:, free]
        return amplitudes

    def regular(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        values = self._view(self._rows(sensor)).signal(steps, self._regular_amplitudes(steps))
        return self._in_units(values, sensor)

    def field(self, steps: Array) -> Field:
        """The signal in the coordinates and the rest's regressors, at (m,) steps."""
        tracker, view, lift = self.tracker, self._view(), self.lift
        system, amplitudes = tracker.system, self._regular_amplitudes(steps)
        basis = np.hstack([lift.loadings, lift.coefficients(slice(None))])
        coordinates = tracker.regression(steps) + amplitudes @ system.loadings.T
        regular = np.hstack([coordinates, view.regressors(steps, amplitudes)]).T
        readings = [system.loadings, np.zeros((tracker.design.size, len(system.rates)))]
        sensing = np.vstack([*readings, view.to_shapes.T]) @ system.packing.to_complex
        if tracker.design.real:
            regular, sensing = regular.real, sensing.real
        span, used = tracker.belief.time - self.first_time + 1, np.flatnonzero(basis.any(axis=0))
        regular, sensing = regular[used], sensing[used]
        return Field(
            basis=self.sensors.unwhiten(basis[:, used]),
            regular=regular,
            density=lambda cycles: cross_density(system, sensing, 2 * np.pi * cycles, span),
        )

    def foreseen(self, steps: Array, sensor: int | None) -> Array | None:
        """See `Model`."""
        if not self.tracker.structure.is_driven:
            return None
        amplitudes = self._smoothing(steps).amplitudes(foreseen=True)
        return self._in_units(self._view(self._rows(sensor)).signal(steps, amplitudes), sensor)

    def random_density(self, frequencies: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        if self.is_held:
            return np.zeros(len(frequencies))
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
            **self.tuner.store(),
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
            **(self.monitor.store() if self.monitor else {}),
            **(self.inputs.store() if self.inputs else {}),
            "surprise_level": self.surprise.level,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Any, tuner: Tuner | None = None) -> Self:
        """See `Model`."""
        return cls(
            sensors=Sensors.restore(stored),
            lift=Lift.restore(stored),
            tracker=restore_tracker(stored),
            tuner=tuner or Scoring(),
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
            monitor=Monitor.restore(stored),
            surprise=Surprise(float(stored["surprise_level"])),
        )
