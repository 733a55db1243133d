"""Fit the nonlinear model: choose the coordinates, find their field, and judge the result."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, energy, invert_gram
from enkf_dmd.core.fitted import history
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.judging.verdict import Check, budget_check, convergence
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import Coordinates
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import MISFIT, WRONG_NOISE, Surprise, is_misfit, is_wrong_noise
from enkf_dmd.errors import DataError
from enkf_dmd.models.nonlinear.descent import LEAST_NOISE
from enkf_dmd.models.nonlinear.filter import Series, System, Trial, smoothed, with_times
from enkf_dmd.models.nonlinear.hidden import Start, hidden_starts
from enkf_dmd.models.nonlinear.judgement import future_check, unlisted
from enkf_dmd.models.nonlinear.model import Coefficients, NonlinearModel
from enkf_dmd.models.nonlinear.observation import (
    MOST_COORDINATES,
    Directions,
    Observation,
    directions_of,
)
from enkf_dmd.models.nonlinear.search import (
    MOST_TERMS,
    Found,
    Problem,
    best_field,
    finished,
    random_walk,
)
from enkf_dmd.models.nonlinear.slaving import Slaving, best_slaving, masters_first
from enkf_dmd.models.nonlinear.subsets import averaged

_MOST_HIDDEN = 3  # coordinates in all, that are tried by default for a single series
_FEWEST = 12  # snapshots
_UNEXPLAINED = 0.25  # of the directions that stand out: with more left, the coordinates are too few
_UNSETTLED = 1.0  # nats that a last round may gain
_POSSIBLE = 1e-3  # probability of a term
_RELINEARISED = 3  # times that the first state of another record is estimated


@dataclass(frozen=True)
class _Candidate:
    """A field on the first ``count`` directions, and what it makes of the others."""

    directions: Directions
    count: int
    observation: Observation
    found: Found
    hidden: Array
    times: Array

    @cached_property
    def course(self) -> Array:
        """The smoothed states, with any inputs."""
        return np.nan_to_num(smoothed(self.found.problem.series, self.found.system).means)

    @property
    def states(self) -> Array:
        """At the directions' times, without the inputs."""
        problem = self.found.problem
        return self.course[problem.series.times.searchsorted(self.times), : problem.size]

    @cached_property
    def slaved(self) -> Slaving:
        return best_slaving(self.directions.values[:, self.count :], self.states)

    @property
    def spans_the_data(self) -> bool:
        """Whether the other directions are functions of its coordinates, and it stays bounded."""
        noise = np.median(self.found.system.noise * self.observation.scales**2)
        slaved = self.slaved.left.size and self.slaved.explains(self.directions.values, noise)
        return bool(slaved) and not self.found.runs_away

    @property
    def plain_cost(self) -> float:
        """Of the whitened directions that it observes."""
        series = self.found.problem.series
        counts = np.sum(series.values == series.values, axis=0)
        return self.found.tuned.trial.plain_cost + float(counts @ np.log(self.observation.scales))

    @property
    def is_exact(self) -> bool:
        """Whether its field is bounded, needs no process noise, and leaves white noise."""
        found = self.found
        return found.tuned.trial.is_white and not (found.system.process.any() or found.runs_away)

    @property
    def is_complete(self) -> bool:
        """Whether that holds for all that stands out."""
        return self.count == self.directions.clear and self.is_exact

    @cached_property
    def criterion(self) -> float:
        """Of all the directions, so that it compares with that of any other count."""
        if not np.isfinite(own := self.found.criterion):
            return np.inf
        return own - self.found.tuned.trial.plain_cost + self.plain_cost + self.slaved.criterion


def _series(
    times: Array, values: Array, restarts: Array, size: int, inputs: HeldInputs | None
) -> Series:
    """With an empty snapshot wherever only the inputs have a value."""
    series = Series.of(times, values, restarts, size, inputs)
    return series if inputs is None else with_times(series, inputs.times)[0]


@dataclass(frozen=True)
class NonlinearFit:
    """A fit, but for its values. ``noise`` is of the active sensors."""

    rank: int | None
    degree: int | None
    noise: Array | None
    restarts: Array
    inputs: HeldInputs | None = None

    def _problem(
        self, directions: Directions, count: int, times: Array
    ) -> tuple[Problem, Observation]:
        lift = Lift.of(directions.lift.loadings[:, :count], directions.lift.means)
        observation = Observation.of(lift, directions.values[:, :count])
        values = observation.scaled(directions.values[:, :count])
        series = _series(times, values, self.restarts, 0, self.inputs)
        noise = None if self.noise is None else observation.scales**-2 / (2 - observation.real)
        return Problem(series, noise, self.degree, not directions.own), observation

    def _starts(
        self, directions: Directions, times: Array
    ) -> Iterator[tuple[Directions, int, Observation, Start]]:
        """By a rising number of coordinates."""
        found, parts = directions.clear, 1 + np.iscomplexobj(directions.values)
        if self.rank or directions.own:
            counts = [min(self.rank or found, found)]
        else:
            counts = list(range(1, min(found, MOST_COORDINATES // parts) + 1))
        for count in counts:
            view = masters_first(directions, count)
            problem, observation = self._problem(view, count, times)
            if (self.rank or 0) <= count:
                yield (
                    view,
                    count,
                    observation,
                    Start(problem, random_walk(problem), np.zeros((0, 2))),
                )
        sizes = (
            [self.rank * parts]
            if self.rank
            else range(2, (_MOST_HIDDEN + 1) * (found * parts == 1))
        )
        for size in (size for size in sizes if size > problem.size):
            if len(times) >= _FEWEST * size:
                yield from (
                    (view, count, observation, start) for start in hidden_starts(problem, size)
                )

    def _require_room(self, problem: Problem) -> None:
        degree, terms = self.degree or 1, int(problem.candidates(self.degree or 1).sum())
        if not problem.affords(degree):
            most = (
                f"at most {MOST_TERMS} can be tried"
                if terms > MOST_TERMS
                else f"the record has only {problem.series.count} values"
            )
            raise DataError(
                f"a field of degree {degree} in {problem.size} coordinates has {terms} terms, and "
                f"{most}; give a lower rank or degree, or use more snapshots"
            )

    def _candidates(
        self, directions: Directions, times: Array, first: bool
    ) -> Iterator[_Candidate]:
        """With ever more coordinates, for as long as that is not hopeless."""
        best = None
        for view, count, observation, (problem, system, hidden) in self._starts(directions, times):
            if first and best is None:
                self._require_room(problem)
            elif (
                not problem.affords(self.degree or 1)
                or effort.is_spent()
                or best
                and _is_enough(best, problem.size)
            ):
                return
            new = _Candidate(view, count, observation, best_field(problem, system), hidden, times)
            # Data on a surface do not show how a field behaves off it, unless that field is exact.
            if best is None or not best.spans_the_data or new.is_exact:
                best = new if best is None or new.criterion < best.criterion else best
                yield new

    def _best(self, views: list[Directions], times: Array) -> _Candidate:
        tried: list[_Candidate] = []
        for directions in views:
            if not any(x.is_complete for x in tried):
                tried += self._candidates(directions, times, first=not tried)
        if not tried:
            raise DataError(f"too few snapshots for {self.rank} coordinates: {len(times)}")
        best = min(tried, key=lambda each: each.criterion)
        history.record(
            *(
                history.Step(
                    history.CHOICE,
                    f"degree {x.found.system.field.degree}",
                    x.found.describe(),
                    x.criterion,
                    x is best,
                )
                for x in tried
            )
        )
        return best

    def __call__(self, blocks: SensorBlocks) -> tuple[NonlinearModel, list[str]]:
        """The model, which holds all the records, and its warnings."""
        if (self.rank or 0) > MOST_COORDINATES:
            raise DataError(
                f"rank {self.rank} is too many coordinates: the most is {MOST_COORDINATES}"
            )
        if len(blocks.times) < _FEWEST:
            raise DataError(
                f"too few snapshots: {len(blocks.times)}, and a nonlinear fit needs {_FEWEST}"
            )
        views, budget = (
            directions_of(blocks, self.noise, self.rank),
            effort.Budget(effort.FULL),
        )
        with np.errstate(all="ignore"), history.recording() as steps:  # a poor trial may overflow
            with effort.within(budget):
                best = self._best(views, blocks.times)
            if not np.isfinite(best.criterion):
                raise DataError("no polynomial field follows this record; try KalmanDMD")
            best = replace(best, found=finished(best.found))
            model = _model(best, blocks)
        self._require_enough_coordinates(best, model)
        trial = best.found.tuned.trial
        checks = [
            convergence(best.found.tuned.gain < _UNSETTLED, poor=False),
            budget_check(budget.spent / budget.most),
            future_check(model),
        ]
        model.steps, model.evidence = (
            steps,
            _evidence(model, trial, best.plain_cost, blocks, checks),
        )
        level = energy(trial.innovations) / trial.series.count
        wrong = self.noise is not None and is_wrong_noise(level, 1, trial.series.count)
        return model, [WRONG_NOISE] * wrong + unlisted(model)

    def _require_enough_coordinates(self, best: _Candidate, model: NonlinearModel) -> None:
        values, lift = best.directions.values, best.directions.lift
        if self.rank or best.directions.clear <= MOST_COORDINATES:
            return
        signal = model.observation.polynomial(model.size).T @ lift.loadings.conj()
        left = np.nanvar(values - model.monomials(best.states) @ signal, axis=0).sum()
        if (share := left / np.nanvar(values, axis=0).sum()) > _UNEXPLAINED:
            raise DataError(
                f"the data need too many coordinates: a field of up to {MOST_COORDINATES} leaves "
                f"{share:.0%} of their signal unexplained; give a rank, or use KalmanDMD"
            )


def _is_enough(best: _Candidate, size: int) -> bool:
    """Whether so many coordinates are hopeless: two more were no gain, or nothing is left."""
    return size > best.found.problem.size + 2 or best.is_complete


def _coefficients(found: Found) -> Coefficients:
    """With the terms that the data cannot rule out, in the errors (Hoeting and others, 1999)."""
    chosen, candidates, trial = found.tuned.terms, found.candidates, found.tuned.trial
    own, subsets = chosen[candidates], found.subsets()
    covariance = np.zeros((len(own), len(own)))
    covariance[np.ix_(own, own)] = invert_gram(trial.normal_equations(chosen)[0])
    probabilities, square = 1.0 * own, covariance
    if subsets:
        probabilities, square = averaged(subsets, found.system.field.coefficients[candidates])
    kept, possible = own | (probabilities > _POSSIBLE), candidates.copy()
    possible[candidates], both = kept, np.ix_(kept, kept)
    return Coefficients(
        chosen, possible, probabilities[kept], covariance[both], (square - covariance)[both]
    )


def _model(best: _Candidate, blocks: SensorBlocks) -> NonlinearModel:
    series, system, states = best.found.problem.series, best.found.system, best.states
    observation, known = (
        replace(best.observation, terms=best.slaved.terms),
        _coefficients(best.found),
    )
    sensors, coordinates = best.directions.sensors, best.directions.values[:, : best.count]
    with_constant = replace(observation, terms=np.append(True, observation.terms[1:]))
    lift = observation.lift
    lift.regress(sensors.whitened(blocks), coordinates, with_constant.regressors(states))
    if observation.terms[0] or _has_constant(lift):
        observation = with_constant
    else:
        lift.regress(sensors.whitened(blocks), coordinates, observation.regressors(states))
    return NonlinearModel(
        sensors=sensors,
        observation=observation,
        system=system,
        coefficients=known,
        chained=best.found.problem.chained,
        hidden=best.hidden,
        state=Trial(series, system, known.possible).state,
        region=np.array([best.course.min(axis=0), best.course.max(axis=0)]),
        first=np.array([*series.starts, series.spread]),
        times=series.times.tolist(),
        values=list(series.values),
        inputs=series.inputs,
        restarts=series.restarts,
    )


def _has_constant(lift: Lift) -> bool:
    """Whether the first regressor of the rest is larger than noise would make it."""
    first = np.eye(1, lift.cross.shape[1])
    variances = lift.variance(first, slice(None))[:, 0] + TINY
    squares = np.sum(np.abs(lift.coefficients(slice(None))[:, 0]) ** 2 / variances)
    return lift.has_rest and bool(special.chdtrc(len(variances), squares) < FALSE_ALARM)


def _evidence(
    model: NonlinearModel, trial: Trial, cost: float, blocks: SensorBlocks, checks: list[Check]
) -> Evidence:
    series, weights = trial.series, trial.weights.max(axis=0)
    errors = np.where(trial.weights > 0, trial.innovations, np.nan) / np.where(
        weights > 0, weights, 1
    )
    observed = series.values[:, :: 2 - model.observation.real]
    clean = (
        np.all(trial.system.noise < 2 * LEAST_NOISE) and trial.system.process.sum() < LEAST_NOISE
    )
    return Evidence(
        times=series.times,
        values=series.values,
        errors=errors,
        white=trial.is_white,
        exact=bool(clean),
        log_likelihood=Coordinates(model.sensors, model.observation.lift, observed).log_likelihood(
            cost, blocks
        ),
        checks=checks,
    )


def restarted(
    model: NonlinearModel, blocks: SensorBlocks, inputs: HeldInputs | None
) -> tuple[NonlinearModel, list[str]]:
    """The same field after another record, and any warnings."""
    (whitened, warnings), observation = model.sensors.known(blocks.in_full()), model.observation
    values = observation.scaled(observation.lift.coordinates(whitened))
    if not (kept := ~np.isnan(values).all(axis=1)).any():
        raise DataError("the new record has no value on the sensors of the fit")
    times = blocks.all_times[kept]
    known = inputs and inputs.between(inputs.times[0], times[-1])
    series = _series(times, values[kept], np.zeros(0), model.size, known)
    reach = max(1.0, float(np.nanmax(np.abs(values))) / np.abs(model.region).max())
    field = replace(model.system.field, walls=reach * model.system.field.walls)
    system = System(field, model.system.noise, model.system.process)
    with np.errstate(all="ignore"):
        for _ in range(_RELINEARISED * bool(len(model.hidden))):
            series = replace(series, starts=np.nan_to_num(smoothed(series, system).means[:1]))
        trial = Trial(series, system, model.coefficients.possible)
    if not np.isfinite(trial.cost):
        raise DataError("the field cannot follow this record; it may be of another system")
    moved = replace(
        model,
        observation=copy.deepcopy(observation),
        system=system,
        state=trial.state,
        first=np.array([series.starts[0], series.spread]),
        times=series.times.tolist(),
        values=list(series.values),
        inputs=inputs,
        surprise=Surprise(),
    )
    cost = trial.plain_cost + np.sum(series.values == series.values, axis=0) @ np.log(
        observation.scales
    )
    moved.evidence = _evidence(moved, trial, float(cost), blocks, [future_check(moved)])
    errors = trial.slopes @ model.coefficients.root().T  # the field's own error is no misfit
    shared = trial.innovations.ravel() @ errors
    squares = energy(trial.innovations) - shared @ np.linalg.solve(
        np.eye(len(shared)) + errors.T @ errors, shared
    )
    return moved, warnings + [MISFIT] * is_misfit(squares, series.count) + unlisted(moved)
