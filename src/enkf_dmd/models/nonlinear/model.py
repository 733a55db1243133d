"""A fitted nonlinear model: streaming, forecasts, uncertainty and what it stores."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd.core.arrays import Array, chunks, match
from enkf_dmd.core.fitted.model import Draw, Split, as_exponentials, rows_of
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.numerics.draws import covariance_root, gaussian
from enkf_dmd.core.result import REMAINDER, Decomposition
from enkf_dmd.core.rules import SAME_TIME, HeldInputs
from enkf_dmd.core.sensors.whitening import ALARM, SURPRISED, Sensors, Surprise
from enkf_dmd.models.nonlinear import koopman
from enkf_dmd.models.nonlinear.attractor import Attractor, find_attractor
from enkf_dmd.models.nonlinear.filter import (
    Series,
    Smoothed,
    State,
    System,
    Trial,
    smoothed,
    with_times,
)
from enkf_dmd.models.nonlinear.fixed_point import FixedPoint
from enkf_dmd.models.nonlinear.observation import Observation
from enkf_dmd.models.nonlinear.polynomial import Field, monomials_for

_MEMBERS = 200  # of an ensemble: its spread is then known to 5%, and exactly where it is linear
_LINEAR = 1e-4  # of the errors: an ensemble that small moves as their derivative does
_FARTHEST = 3  # times the size of the data, or of the forecast, that a member counts for
_GLANCE = 100  # snapshots that show how large each sensor's signal gets
_MARGIN = 0.25  # of the data's range in a coordinate, that a path may go beyond it
_REFERENCES = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # places in the record for an expansion to start


class Coefficients(NamedTuple):
    """What is known of a field's (k, J) coefficients, beside their values.

    Attributes
    ----------
    chosen, possible : (k, J) bool
        The field's own terms, and the p that it has or might have.
    probabilities : (p,)
    covariance, doubt : (p, p)
        Given the chosen terms, and what the choice of them adds.
    """

    chosen: Array
    possible: Array
    probabilities: Array
    covariance: Array
    doubt: Array

    def root(self) -> Array:
        """Independent errors (e, p) whose squares add up to both."""
        return covariance_root(self.covariance + self.doubt).T

    def on_field(self, errors: Array) -> Array:
        """(e, p) values as (e, k, J)."""
        table = np.zeros((len(errors), *self.possible.shape))
        table[:, self.possible] = errors
        return table


class _Side(NamedTuple):
    """The places of some times outside the record, and their leads from its state at that end."""

    places: Array
    leads: Array
    start: Callable[[], State]
    inputs: HeldInputs | None


def _even_draws(count: int) -> Array:
    """Gaussian (members, count) numbers whose mean is exactly zero, and whose covariance one."""
    # They are fixed: they are part of the algorithm, and must not make results vary.
    half = np.random.default_rng(0).standard_normal((max(_MEMBERS // 2, 2 * count), count))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


@dataclass(kw_only=True)
class NonlinearModel(WhitenedModel):
    """Time is in steps, and values are whitened.

    Attributes
    ----------
    hidden : (k - c, 2)
        What each coordinate that is not observed stands for: the first one's delay by so many
        steps, or else its slope of some order, times the factor in the second column.
    state : State
        At the last snapshot, with its slope in the possible terms.
    region : (2, k)
        The lowest and highest state in the data.
    first : (records + 1, k)
        The mean of each record's first state before any data, and the variance of them all.
    times, values : list
        The snapshots, in the observed coordinates.
    inputs : HeldInputs or None
        They are the last coordinates of each state.
    restarts : (records - 1,)
        As in `Series`. Only while a fit is judged does a model hold several records.
    """

    name = "nonlinear"
    takes_events = False

    sensors: Sensors
    observation: Observation
    system: System
    coefficients: Coefficients
    chained: bool
    hidden: Array
    state: State
    region: Array
    first: Array
    times: list[float]
    values: list[Array]
    inputs: HeldInputs | None = None
    restarts: Array = field(default_factory=lambda: np.zeros(0))
    surprise: Surprise = field(default_factory=Surprise)

    @property
    def size(self) -> int:
        """The coordinates that are not inputs."""
        return len(self.observation.scales) + len(self.hidden)

    @property
    def usual_inputs(self) -> Array:
        """Their (u,) means over the record."""
        return self.record().drive.mean(axis=0)

    @property
    def usual_field(self) -> Field:
        """The field without inputs that holds under those."""
        return self.system.field.held_at(self.usual_inputs)

    def last_record(self) -> Self:
        """With only that, on a clock of its own."""
        start, first = np.append(0, self.restarts)[-1], self.record().firsts[-1]
        inputs = self.inputs and self.inputs.after(start - 0.5)
        moved = replace(
            self,
            first=self.first[-2:],
            times=[time - start for time in self.times[first:]],
            values=self.values[first:],
            inputs=inputs and inputs._replace(times=inputs.times - start),
            restarts=np.zeros(0),
        )
        moved.stand_for(self)
        return moved

    def _inputs_from(self, time: float) -> HeldInputs | None:
        return self.inputs and self.inputs._replace(times=self.inputs.times - time)

    def record(self) -> Series:
        """All the snapshots so far."""
        times, values = np.array(self.times), np.array(self.values)
        start = self.first[:-1].copy(), self.first[-1].copy()
        return Series(times, values, self.restarts, *start, self.inputs)

    def forget_history(self) -> None:
        """It keeps its few coordinates of every snapshot."""

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`. The coefficients are further states of the filter."""
        (values, warnings), lift = self.sensors.known(values[:, :1]), self.observation.lift
        (coordinates,), known = lift.coordinates(values), self.coefficients
        seen = self.observation.scaled(coordinates[None])
        start, last = (self.first[:1], self.first[1]), self.times[-1]
        inputs = self.inputs and self.inputs.between(times[0], times[0])
        one = Series(times[:1] - last, seen, np.zeros(0), *start, inputs)
        trial = Trial(one, self.system, known.possible, self.state)
        shared = known.covariance @ trial.slopes.T
        total = np.eye(len(trial.slopes)) + trial.slopes @ shared
        if np.any(np.abs(trial.innovations[0]) > limit * np.sqrt(total.diagonal())):
            return 0, warnings
        weighted = np.linalg.solve(total, trial.innovations[0])
        step = shared @ weighted
        own = self.system.field.coefficients + known.on_field(step[None])[0]
        covariance = known.covariance - shared @ np.linalg.solve(total, shared.T)
        self.coefficients = known._replace(covariance=(covariance + covariance.T) / 2)
        self.system = replace(self.system, field=self.system.field.with_coefficients(own))
        self.state = trial.state._replace(mean=trial.state.mean + trial.state.lever @ step)
        regressors = self.observation.regressors(self.state.mean[None, : self.size])
        lift.absorb(values[:, 0], coordinates, regressors[0])
        self.times.append(float(times[0]))
        self.values.append(seen[0])
        if not one.count:
            return 1, warnings
        self.region = np.array(
            [
                np.minimum(self.region[0], self.state.mean),
                np.maximum(self.region[1], self.state.mean),
            ]
        )
        excess = self.surprise.observe(float(trial.innovations[0] @ weighted), one.count)
        return 1, warnings + [SURPRISED] * bool(excess > ALARM)

    def _inside(self, times: Array, terms: Array | None = None) -> Smoothed:
        series, places = with_times(self.record(), times)
        return Smoothed(*(each[places] for each in smoothed(series, self.system, terms)))

    def _outside(self, times: Array) -> list[_Side]:
        """Those after the record and before it."""
        first, last = self.times[0], self.times[-1]

        def earliest() -> State:
            return State(
                *(x[0] for x in self._inside(np.array([first]), self.coefficients.possible))
            )

        order = np.argsort(times, kind="stable")
        later, earlier = order[times[order] >= last], order[times[order] < first][::-1]
        sides = (
            _Side(later, times[later] - last, lambda: self.state, self._inputs_from(last)),
            _Side(earlier, times[earlier] - first, earliest, None),
        )
        return [side for side in sides if len(side[0])]

    def _within(self, times: Array) -> Array:
        return (times >= self.times[0]) & (times < self.times[-1])

    def states(self, times: Array) -> Array:
        """The likeliest (n, k) at any times."""
        states, within = np.empty((len(times), len(self.state.mean))), self._within(times)
        if within.any():
            states[within] = self._inside(times[within]).means
        for places, leads, start, inputs in self._outside(times):
            states[places] = self.system.field.path(start().mean, leads, inputs)
        return states

    def is_covered(self, states: Array, region: Array | None = None) -> Array:
        """Which (n, k) states lie in or near the data's region, or another (2, k) one."""
        low, high = self.region if region is None else region
        margin = _MARGIN * (high - low)
        return np.all((states > low - margin) & (states < high + margin), axis=1)

    def monomials(self, states: Array) -> Array:
        """Those (n, J) of (n, k) states that the sensors are made of."""
        count = max(len(self.observation.terms), self.size + 1)
        return monomials_for(self.size, count).at(states[:, : self.size])

    def signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self.observation.polynomial(self.size, rows) @ self.monomials(self.states(times)).T

    def _ensemble_squares(self, start: State, leads: Array, inputs: HeldInputs | None) -> Array:
        """The mean square (n, J, J) of the monomials, about those of the likeliest path."""
        system, root, own = (
            self.system,
            self.coefficients.root(),
            covariance_root(start.covariance).T,
        )
        draws, rng = _even_draws(len(root) + len(own)), np.random.default_rng(1)
        # Many fields move delays alike, and only a small step among them stays harmless.
        scale = _LINEAR if len(self.hidden) and not self.chained else 1.0
        draws, process = scale * draws, scale**2 * system.process
        errors = draws[:, : len(root)] @ root
        starts = start.mean + errors @ start.lever.T + draws[:, len(root) :] @ own
        centre = self.monomials(path := system.field.path(start.mean, leads, inputs))
        # One member that runs away must not make the band of all the others meaningless.
        reach = _FARTHEST * np.maximum(np.abs(self.region).max(axis=0), np.abs(path))
        total = np.zeros((len(leads), centre.shape[1], centre.shape[1]))
        for state, error in zip(starts, self.coefficients.on_field(errors), strict=True):
            member = system.field.with_coefficients(system.field.coefficients + error)
            apart = member.random_path(state, leads, process, rng, inputs) - path
            apart = self.monomials(path + np.clip(apart / scale, -reach, reach)) - centre
            total += apart[:, :, None] * apart[:, None]
        return total / len(starts)

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        table, within = self.observation.polynomial(self.size, rows), self._within(times)
        squares = np.zeros((len(times), table.shape[1], table.shape[1]))
        if within.any():
            means, covariances, levers = self._inside(times[within], self.coefficients.possible)
            errors = levers @ self.coefficients.root().T
            slopes = monomials_for(self.size, table.shape[1]).slopes(means[:, : self.size])
            slopes = np.pad(slopes, [(0, 0), (0, 0), (0, means.shape[1] - self.size)])
            squares[within] = (
                slopes @ (covariances + errors @ errors.swapaxes(1, 2)) @ slopes.swapaxes(1, 2)
            )
        for places, leads, start, inputs in self._outside(times):
            squares[places] = self._ensemble_squares(start(), leads, inputs)
        states = self.states(times)[:, : self.size]
        variance = self.observation.lift.variance(self.observation.regressors(states), rows)
        for part in chunks(len(times), table.size):
            variance[:, part] += np.abs(np.sum(table @ squares[part] * table.conj(), axis=2)).T
        # Nor may a high power of a coordinate, far from the data.
        past = self.monomials(self.states(np.array(self.times[:: len(self.times) // _GLANCE + 1])))
        sizes = np.maximum(
            np.abs(table @ past.T).max(axis=1)[:, None], np.abs(table @ self.monomials(states).T)
        )
        return np.minimum(variance, _FARTHEST**2 * (sizes**2 + self.noise_at(times, rows)))

    def estimates(self) -> tuple[ArrayLike, ...]:
        """See `Model`."""
        return *self.state, self.system.field.coefficients, self.coefficients.covariance

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        return self.observation.sensor_noise(self.system.noise)

    def foreseen(self, steps: Array, sensor: int | None) -> Array | None:
        """See `Model`."""
        if not self.system.process.any():
            return None
        series, places = with_times(self.record(), np.clip(steps, self.times[0], self.times[-1]))
        states = Trial(series, self.system, tracked=True).predicted[places]
        table = self.observation.polynomial(self.size, self._rows(sensor))
        return self._in_units(table @ self.monomials(states).T, sensor)

    def split(self, steps: Array) -> Split:
        """See `Model`. A term that decays, or that noise turns, holds from the reference time."""
        result = self.decompose()
        if self.inputs and isinstance(expansion := self.attractor().expansion, FixedPoint):
            return self._forced_split(result, expansion, steps)
        formula = as_exponentials(result, steps)
        changes = result.rates != 0 if self.system.process.any() else result.rates.real != 0

        def part(modes: Array, sensor: int | None) -> Array:
            moving, holds = changes[modes], steps >= result.reference_time - SAME_TIME
            return formula(modes[~moving], sensor) + formula(modes[moving], sensor) * holds

        return part

    def _forced_split(self, result: Decomposition, expansion: FixedPoint, steps: Array) -> Split:
        """Inputs keep the modes going, so each has the part of the state that lies along it."""
        rest, vectors = expansion.series[:, :1], expansion.series[:, 1:]
        along = np.linalg.lstsq(vectors, self.states(steps)[:, : self.size].T - rest, rcond=None)[0]
        along /= np.where(expansion.start == 0, np.inf, expansion.start)[:, None]
        courses = np.vstack([np.ones(len(steps)), along])[match(result.rates, expansion.rates)]

        def part(modes: Array, sensor: int | None) -> Array:
            return (
                result.modes[rows_of(sensor)][:, modes] * result.amplitudes[modes] @ courses[modes]
            )

        return part

    def remainder(self) -> str:
        """See `Model`."""
        return REMAINDER

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """See `Model`."""
        start = min(steps[0], self.times[-1])
        state, system = self.states(np.array([start]))[0], self.system
        if start == self.times[-1]:
            state = state + gaussian(rng, self.state.covariance)[0]
        path = system.field.random_path(
            state, steps - start, system.process, rng, self._inputs_from(start)
        )
        table = self.observation.polynomial(self.size)
        signal = self.sensors.unwhiten(table @ self.monomials(path).T)
        return Draw(signal, self.random_noise(steps, rng, signal), self.split(steps))

    def attractor(self) -> Attractor:
        """Where the record is heading. Under noise or inputs only its last state leads there."""
        first, span = self.times[0], self.times[-1] - self.times[0]
        is_pushed = self.system.process.any() or self.inputs is not None
        times = first + span * np.array(_REFERENCES[-1:] if is_pushed else _REFERENCES)
        times[-1] = self.times[-1]
        with np.errstate(all="ignore"):
            states = self.states(times)[:, : self.size]
            return find_attractor(self.usual_field, times, states, max(span, 1))

    def present_rates(self) -> Array:
        """See `Model`."""
        expansion = self.attractor().expansion
        return (
            np.zeros(0, complex) if expansion is None else expansion.rates[expansion.is_principal]
        )

    def decompose(self) -> Decomposition:
        """See `Model`."""
        roots = self.coefficients.on_field(self.coefficients.root())[:, : self.size]
        roots = roots @ self.system.field.collapsing(self.usual_inputs)
        states = self.states(np.array(self.times))[:, : self.size]
        known = self.observation, self.sensors, states, max(self.times[-1] - self.times[0], 1)
        with np.errstate(all="ignore"):
            result = koopman.decompose(self.attractor(), self.usual_field, roots, *known)
        kinds = ("forced" if x in ("ring-down", "decay") else x for x in result.kinds)
        return replace(result, named_kinds=tuple(kinds)) if self.inputs else result

    def store(self) -> Arrays:
        """See `Model`."""
        own = self.system.field
        return {
            **self.sensors.store(),
            **self.observation.store(),
            **{f"terms_{name}": x for name, x in self.coefficients._asdict().items()},
            **{f"last_{name}": x for name, x in self.state._asdict().items()},
            **{name: getattr(self, name) for name in ("chained", "hidden", "region", "first")},
            "field": own.coefficients,
            "substeps": own.substeps,
            "walls": own.walls,
            "noise": self.system.noise,
            "process": self.system.process,
            "past_times": self.times,
            "past_values": np.array(self.values),
            **(self.inputs.store() if self.inputs else {}),
            "surprise_level": self.surprise.level,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`."""
        own = Field(stored["field"], float(stored["substeps"]), stored["walls"])
        return cls(
            sensors=Sensors.restore(stored),
            observation=Observation.restore(stored),
            system=System(own, stored["noise"], stored["process"]),
            coefficients=Coefficients(*(stored[f"terms_{name}"] for name in Coefficients._fields)),
            chained=bool(stored["chained"]),
            hidden=stored["hidden"],
            state=State(*(stored[f"last_{name}"] for name in State._fields)),
            region=stored["region"],
            first=stored["first"],
            times=as_list(stored["past_times"]),
            values=list(stored["past_values"]),
            inputs=HeldInputs.restore(stored),
            surprise=Surprise(float(stored["surprise_level"])),
        )
