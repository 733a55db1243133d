"""A fitted general model: streaming, forecasts, uncertainty and what it stores."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, adjoint, chunks, energy
from enkf_dmd.core.estimates.autoregression import window_moments
from enkf_dmd.core.estimates.subspace import CanonicalVariates
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.fitted.events import LEVEL_SHIFT, Event
from enkf_dmd.core.fitted.model import Draw, Split
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.numerics.draws import gaussian, white_noise
from enkf_dmd.core.result import FEED_THROUGH, REMAINDER, Decomposition
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import ALARM, SURPRISED, Sensors, Surprise
from enkf_dmd.errors import DataError
from enkf_dmd.memory import require_memory
from enkf_dmd.models.linear.general.course import Past, ahead, bend, unseen_variance, whole_steps
from enkf_dmd.models.linear.general.filter import first_covariance, step_at
from enkf_dmd.models.linear.general.grid import LONG_GAP, Stretch, inputs_at, stretches_of
from enkf_dmd.models.linear.general.poles import Poles
from enkf_dmd.models.linear.general.realisation import system_of, tables
from enkf_dmd.models.linear.general.results import decompose, listing_order
from enkf_dmd.models.linear.general.shifts import Shifts
from enkf_dmd.models.linear.general.system import System, recursion

CROWDED = (
    "snapshots that fall on the same step as the one before are left out, as this model counts "
    "in whole steps; fit again with all the data"
)
_BATCH = 256  # snapshots between two estimates in a stream
_RECENT = 512  # snapshots that are kept without history, from which the state is found anew


@dataclass(kw_only=True)
class GeneralModel(WhitenedModel):
    """Time is in steps, and values are whitened.

    Attributes
    ----------
    moments, means : see `CanonicalVariates`
        Of all the windows so far.
    noise : (k,)
        The part of the innovations' variance that counts as sensor noise.
    belief : Belief
        The state that follows the last snapshot, at its whole step.
    inputs : HeldInputs or None
        All the inputs so far, or without history the latest.
    restarts : (records - 1,)
        Only while a fit is judged does a model hold several records.
    times, values : list
        Snapshots in the coordinates: all of them, or without history the latest.
    shifts : Shifts
    pending : int
        How many of the last snapshots are not in the moments yet.
    """

    name = "general"

    sensors: Sensors
    lift: Lift
    system: System
    poles: Poles
    moments: Array
    means: Array
    has_offset: bool
    stable: bool
    noise: Array
    belief: Belief
    inputs: HeldInputs | None
    restarts: Array = field(default_factory=lambda: np.zeros(0))
    keep_history: bool = True
    times: list[float]
    values: list[Array]
    shifts: Shifts
    pending: int = 0
    surprise: Surprise = field(default_factory=Surprise)

    @property
    def _constant(self) -> Array:
        """The one regressor of what the coordinates leave of the sensors."""
        return np.full(1, float(self.has_offset))

    def _stretches(self, count: int) -> list[Stretch]:
        """Of the last snapshots."""
        times, values = np.array(self.times[-count:]), np.array(self.values[-count:])
        return stretches_of(times, values, self.inputs, self.restarts)

    def forget_history(self) -> None:
        """See `WhitenedModel`."""
        self.keep_history = False
        self.times, self.values = self.times[-_RECENT:], self.values[-_RECENT:]
        self.inputs = self.inputs and self.inputs.between(self.times[0] - 1, self.inputs.times[-1])

    def _belief_at(self, step: int) -> Belief:
        """Before a snapshot at that step."""
        system, (start, state, error) = self.system, self.belief
        if step - start >= LONG_GAP:
            return Belief(step, system.centre, first_covariance(system))
        for inputs in inputs_at(self.inputs, np.arange(start, step)):
            state = system.transition @ state + system.input_gain @ inputs
            error = step_at(system, error, np.zeros(len(self.noise), bool))[1]
        return Belief(step, state, error)

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`."""
        values, warnings = self.sensors.known(values[:, :1])
        values = values - self.shifts.at(times[:1])
        system, step = self.system, round(float(times[0]))
        coordinates = self.lift.coordinates(values)[0]
        if not (seen := coordinates == coordinates).any():
            return 1, warnings
        if step < self.belief.time:
            return 1, [*warnings, CROWDED]
        _, state, error = self._belief_at(step)
        (inputs,), own = inputs_at(self.inputs, np.array([step])), coordinates
        expected = system.sensing @ state + system.direct(inputs)
        if whole_steps(times[:1])[1].any():  # move the snapshot to its step, along the forecast
            lead = system.free(state, times[:1] - step, lasting=True)[0] - state
            own = coordinates - system.sensing @ lead
        matrices, error = step_at(system, error, seen)
        innovation = np.where(seen, own - expected, 0)
        scaled, snapshot = (
            matrices.whitener @ innovation,
            (values[:, 0], coordinates, self._constant),
        )
        if np.abs(scaled).max() > limit or not self.lift.is_calm(*snapshot, limit):
            return 0, warnings
        state = system.transition @ state + system.input_gain @ inputs + matrices.gain @ innovation
        self.belief = Belief(step + 1, state, error)
        self.lift.absorb(*snapshot)
        self.times.append(float(step))
        self.values.append(own)
        self.pending += 1
        if self.pending == _BATCH:
            self._estimate_anew()
        return 1, warnings + [SURPRISED] * bool(
            self.surprise.observe(energy(scaled), seen.sum()) > ALARM
        )

    def _estimate_anew(self) -> None:
        """With the pending snapshots too, at the same lags and order."""
        length, first = (len(self.moments) - 1) // len(self.means), round(self.times[-self.pending])
        recent, self.pending = self._stretches(_RECENT), 0
        filled = [Past(self.system, each).filled for each in recent]
        news = [
            table[max(first - length + 1 - each.start, 0) :]
            for each, table in zip(filled, tables(filled, self.means), strict=True)
        ]
        moments = self.moments + window_moments(news, length)[0]
        try:
            variates = CanonicalVariates(moments, len(self.noise), self.means, self.has_offset)
            system = system_of(variates, self.system.order, self.stable)
            past = Past(system, recent[-1])
        except np.linalg.LinAlgError:  # the last estimate serves until the next batch
            self.moments = moments
        else:
            shrink = float(self.moments[-1, -1].real / variates.count)
            self.poles = self.poles.carried_to(self.system, system, shrink)
            self.system, self.moments = system, moments
            self.noise = np.minimum(self.noise, system.covariance.diagonal().real)
            self.belief = Belief(self.belief.time, past.states[-1], past.filter.error)
        if not self.keep_history:
            self.forget_history()

    def _pasts(self, steps: Array) -> list[tuple[Past, Array, Array]]:
        """Each stretch that holds some of the (h,) steps, with those and their places in it."""
        if not (steps < self.belief.time).any():
            return []
        if not self.keep_history and steps.min() < self.times[0]:
            raise DataError("this model keeps no history; fit it with keep_history=True")
        found = []
        for stretch in self._stretches(len(self.times)):
            places = (steps - stretch.start).astype(int)
            if (inside := (places >= 0) & (places < len(stretch.values))).any():
                found.append((Past(self.system, stretch), inside, places[inside]))
        return found

    def _at_steps(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """The states (h, n) as predicted, and the coordinates (h, k) as smoothed or predicted."""
        system, later = self.system, steps >= self.belief.time
        states, pasts = np.tile(system.centre, (len(steps), 1)), self._pasts(steps)
        states[later] = ahead(
            system, self.belief.mean, int(self.belief.time), steps[later], self.inputs
        )
        for past, inside, places in pasts:
            states[inside] = past.states[places]
        values = states @ system.sensing.T + system.direct(inputs_at(self.inputs, steps))
        for past, inside, places in pasts if smoothed else ():
            values[inside] = past.signal(self.noise)[places]
        return states, values

    def _at(self, times: Array, smoothed: bool = True) -> tuple[Array, Array]:
        """Modal amplitudes (h, n) and coordinates (h, k), between whole steps too."""
        (steps, fractions), system = whole_steps(times), self.system
        if not fractions.any():
            states, values = self._at_steps(steps, smoothed)
            return states @ system.modal[2].T, values
        both = np.concatenate([steps, steps + (fractions > 0)])
        (before, after), (early, late) = (np.split(x, 2) for x in self._at_steps(both, smoothed))
        bent, part = bend(system, before, after, fractions), fractions[:, None]
        amplitudes = (before + part * (after - before)) @ system.modal[2].T + bent
        return amplitudes, early + part * (late - early) + system.like_data(bent @ system.shapes.T)

    def _lifted(self, coordinates: Array, times: Array, rows: slice) -> Array:
        level = self.lift.coefficients(rows) + self.shifts.at(times, rows)
        return self.lift.loadings[rows] @ coordinates.T + level

    def signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self._lifted(self._at(times)[1], times, rows)

    def trusted_signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        coordinates = np.tile(self.system.offset, (len(times), 1))
        for past, inside, places in self._pasts(np.round(times)):
            coordinates[inside] = past.trusted(self.noise)[places]
        return self._lifted(coordinates, times, rows)

    def _from_parameters(self, steps: Array) -> Array:
        """A root (h, k, replicas) of what the system's own error adds: the replicas' scatter."""
        recent, forecasts = Past(self.system, self._stretches(_RECENT)[-1]).filled, []
        for each in self.poles.replicas:
            state = Past(each, recent).states[-1]
            states = ahead(each, state, int(self.belief.time), steps, self.inputs)
            forecasts.append(states @ each.sensing.T + each.direct(inputs_at(self.inputs, steps)))
        scatter = np.stack(forecasts, axis=2) - np.mean(forecasts, axis=0)[..., None]
        return scatter * np.sqrt(self.poles.inflation / len(forecasts))

    def _forecast_variance(self, steps: Array, rows: slice, with_parameters: bool) -> Array:
        """Of the sensors (rows, h) at later steps, but for the rest and the shifts."""
        system, leads, parts = self.system, steps - self.belief.time, []
        roots = self._from_parameters(steps) if with_parameters else np.zeros((len(steps), 1, 1))
        for part in chunks(len(steps), (system.order + len(self.noise)) ** 2):
            covariances = system.spread(self.belief.covariance, leads[part])
            covariances = covariances + roots[part] @ adjoint(roots[part])
            covariances += system.covariance - np.diag(self.noise)
            parts.append(self.lift.of_coordinates(covariances, rows))
        return np.hstack(parts)

    def next_variance(self, time: Array) -> Array:
        """See `WhitenedModel`. The system's own error adds little to one step."""
        return self._variance(time, slice(None), with_parameters=False)

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self._variance(times, rows, with_parameters=True)

    def _variance(self, times: Array, rows: slice, with_parameters: bool) -> Array:
        system, steps = self.system, np.round(times)
        variance = np.tile(unseen_variance(system), (len(steps), 1))
        for past, inside, places in self._pasts(steps):
            variance[inside] = past.variance(self.noise)[places]
        lifted = np.abs(self.lift.loadings[rows]) ** 2 @ variance.T
        if (later := steps >= self.belief.time).any():
            lifted[:, later] = self._forecast_variance(steps[later], rows, with_parameters)
        lifted += self.shifts.variance(steps, rows)
        return lifted + self.lift.variance(np.tile(self._constant, (len(steps), 1)), rows)

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        return np.abs(self.lift.loadings) ** 2 @ self.noise + self.lift.noise()

    def response(self, frequencies: Array) -> tuple[Array, Array]:
        """From inputs to sensors (d, u, n) at (n,) cycles a step, and its standard error."""
        angles, loadings = 2 * np.pi * frequencies, self.lift.loadings
        variance = self.poles.variance(np.array([x.response(angles) for x in self.poles.replicas]))
        values = np.einsum("dk,fku->duf", loadings, self.system.response(angles))
        spread = np.sqrt(np.einsum("dk,fku->duf", np.abs(loadings) ** 2, variance))
        shape = len(self.sensors.active), *values.shape[1:]
        values, spread = (self.sensors.unwhiten(x.reshape(len(x), -1)) for x in (values, spread))
        return values.reshape(shape), spread.reshape(shape)

    def decompose(self) -> Decomposition:
        """See `Model`."""
        return decompose(
            *(self.system, self.poles, self.sensors, self.lift, self.belief.mean),
            *(self.belief.time - 1, float(self.moments[-1, -1].real), self.has_offset),
            self.shifts.sizes.sum(axis=1),
        )

    def events(self, since: float = -np.inf) -> list[Event]:
        """See `WhitenedModel`."""
        shifts = zip(self.shifts.times, self.shifts.sizes.T, self.shifts.variances.T, strict=True)
        return [
            Event.whitened(t, LEVEL_SHIFT, x, v, self.sensors) for t, x, v in shifts if t >= since
        ]

    def _split(self, steps: Array, amplitudes: Array, coordinates: Array) -> Split:
        """Each pole gets of the unforeseen signal as much as it takes of an innovation."""
        system, order = self.system, listing_order(self.system, self.poles)
        direct = system.direct(inputs_at(self.inputs, steps))
        unforeseen = coordinates - direct - system.like_data(amplitudes @ system.shapes.T)
        effects = np.abs(system.shapes) ** 2 * energy(
            system.modal[2] @ system.gain @ system.root, 1
        )
        shares = (effects + TINY**2) / (effects + TINY**2).sum(axis=1, keepdims=True)

        def part(modes: Array, sensor: int | None) -> Array:
            poles, rows = (
                order[modes[modes >= self.has_offset] - self.has_offset],
                self._rows(sensor),
            )
            own = system.like_data(amplitudes[:, poles] @ system.shapes[:, poles].T)
            own = own + unforeseen * shares[:, poles].sum(axis=1)
            if self.has_offset and 0 in modes:
                return self._in_units(self._lifted(own + system.offset, steps, rows), sensor)
            return self._in_units(self.lift.loadings[rows] @ own.T, sensor)

        return part

    def split(self, steps: Array) -> Split:
        """See `Model`."""
        return self._split(steps, *self._at(steps))

    def remainder(self) -> str:
        """See `Model`."""
        if self.system.feedthrough.any():
            return FEED_THROUGH
        return REMAINDER * (not self.has_offset and bool(len(self.shifts.times)))

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """See `Model`. Times between two steps take the nearer one."""
        system, whole = self.system, np.round(steps)
        start = min(whole[0], self.belief.time)
        state = self._at_steps(np.array([start]), smoothed=False)[0][0]
        if start == self.belief.time:
            state = state + gaussian(rng, self.belief.covariance)[0]
        require_memory(48.0 * (whole[-1] - start) * system.order, "a simulation that long")
        inputs, places = inputs_at(self.inputs, np.arange(start, whole[-1] + 1)), whole - start
        innovations, places = gaussian(rng, system.covariance, len(inputs)), places.astype(int)
        pushes = innovations @ system.gain.T + inputs @ system.input_gain.T
        states, innovations = (
            recursion(system.transition, state, pushes)[places],
            innovations[places],
        )
        noise = innovations * self.noise / system.covariance.diagonal().real
        values = states @ system.sensing.T + system.direct(inputs[places]) + innovations - noise
        rest = white_noise(rng, (len(self.sensors.units), len(steps)), values.dtype)
        return Draw(
            self.sensors.unwhiten(self._lifted(values, whole, slice(None))),
            self.sensors.unwhiten(
                self.lift.loadings @ noise.T + np.sqrt(self.lift.noise())[:, None] * rest
            ),
            self._split(whole, states @ system.modal[2].T, values),
        )

    def regular(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        system, steps = self.system, np.round(steps)
        states = ahead(system, system.centre, int(steps.min()), steps, self.inputs)
        values = states @ system.sensing.T + system.direct(inputs_at(self.inputs, steps))
        return self._in_units(self._lifted(values, steps, self._rows(sensor)), sensor)

    def foreseen(self, steps: Array, sensor: int | None) -> Array:
        """See `Model`."""
        values = self._lifted(self._at(steps, smoothed=False)[1], steps, self._rows(sensor))
        return self._in_units(values, sensor)

    def random_density(self, frequencies: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        loadings, roots = (
            self.lift.loadings[rows],
            self.system.density_root(2 * np.pi * frequencies),
        )
        densities = roots @ adjoint(roots) - np.diag(self.noise)
        return np.array([np.sum(loadings @ each * loadings.conj(), 1).real for each in densities]).T

    def store(self) -> Arrays:
        """See `Model`."""
        return {
            **self.sensors.store(),
            **self.lift.store(),
            **self.system.store("system"),
            **self.poles.store(),
            **self.belief.store("belief"),
            **self.shifts.store(),
            "window_moments": self.moments,
            "window_means": self.means,
            "offset": self.has_offset,
            "noise": self.noise,
            "past_times": self.times,
            "past_values": self.values,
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
            system=System.restore(stored, "system"),
            poles=Poles.restore(stored),
            moments=stored["window_moments"],
            means=stored["window_means"],
            has_offset=bool(stored["offset"]),
            stable=settings.growth == "stable",
            noise=stored["noise"],
            belief=Belief.restore(stored, "belief"),
            inputs=HeldInputs.restore(stored),
            keep_history=settings.keep_history,
            times=as_list(stored["past_times"]),
            values=list(stored["past_values"]),
            shifts=Shifts.restore(stored),
            pending=int(stored["pending"]),
            surprise=Surprise(float(stored["surprise_level"])),
        )
