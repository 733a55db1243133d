"""Find the degree and the terms of a field, on given coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics import effort
from enkf_dmd.models.nonlinear import descent
from enkf_dmd.models.nonlinear.descent import PROCESS_NOISE, Tuned
from enkf_dmd.models.nonlinear.filter import Series, System, Trial, smoothed
from enkf_dmd.models.nonlinear.polynomial import Field, monomials, monomials_for, widened
from enkf_dmd.models.nonlinear.subsets import Prior, Subset, best_subsets

HIGHEST_DEGREE = 5  # that is sought by default
MOST_TERMS = 400  # that one field may choose from; a step's work grows with their square
_VALUES_FOR_EACH_TERM = 2
_PATIENCE = 2  # degrees without a gain, as a symmetric field has no even terms
_CHOICES = 4  # rounds of choosing terms and tuning them
_TRIED = 3  # subsets, in case the quadratic has misjudged the best
_WALLS = 10  # times the size of the data
_UNBOUNDED = 1e30  # the wall of an input
_RUNAWAY = 5.0  # nats against a field that blows up, as real systems seldom do
_RUNAWAY_SHARE = 0.05  # or that for each value: no field of a long, real record is exact
_REVIVED = 1e-3  # of the sensor noise: process noise that a descent can grow from
_HIDDEN_SPREAD = 0.1  # variance of a hidden first state about its last estimate


@dataclass(frozen=True)
class Problem:
    """A series, and what is known of its field.

    Attributes
    ----------
    noise : (c,) or None
        Its variances, if the user gave them.
    degree : int or None
        The highest, if the user gave it.
    mixed : bool
        Whether the coordinates are arbitrary mixtures, in which no linear term is truly zero.
    chained : bool
        Whether each coordinate is the slope of the one before, so that only the last has a field.
    """

    series: Series
    noise: Array | None
    degree: int | None
    mixed: bool
    chained: bool = False

    @property
    def size(self) -> int:
        """The coordinates that are not inputs."""
        return len(self.series.spread) - self.series.drive.shape[1]

    def candidates(self, degree: int) -> Array:
        """The (k, J) terms that a field of that degree may have."""
        size, width = self.size, len(self.series.spread)
        terms = np.zeros((width, len(monomials(width, degree).last)), bool)
        terms[self.chained * (size - 1) : size] = True
        terms[:size, size + 1 : width + 1] = True  # in a chain, these give the plant its zeros
        return terms

    def affords(self, degree: int) -> bool:
        """Whether the terms of that degree are few enough to choose from."""
        count = int(self.candidates(degree).sum())
        return count <= min(MOST_TERMS, self.series.count / _VALUES_FOR_EACH_TERM)

    def prior(self, candidates: Array) -> Prior:
        """Over the (k, J) terms that are marked."""
        degrees = monomials_for(*candidates.shape).degrees[np.nonzero(candidates)[1]]
        return Prior(degrees, self.mixed & (degrees == 1), np.log(self.series.count) / 2)


@dataclass(frozen=True)
class Found:
    """A tuned field with its chosen terms."""

    problem: Problem
    tuned: Tuned

    @property
    def system(self) -> System:
        """With room for the terms of the degree that was last tried."""
        return self.tuned.trial.system

    @cached_property
    def candidates(self) -> Array:
        """The (k, J) terms that it has room for."""
        return self.problem.candidates(int(self.system.field.monomials.degrees[-1]))

    @cached_property
    def runs_away(self) -> bool:
        """Whether nonlinear terms drive it to the walls within the length of its records."""
        field, series = self.system.field, self.problem.series
        leads = np.linspace(0, np.ptp(series.times), 20)
        path = field.path(self.tuned.trial.state.mean, leads, series.inputs)
        return field.degree > 1 and field.hits_the_walls(path)

    @cached_property
    def criterion(self) -> float:
        """Minus the penalised log-likelihood."""
        prior = self.problem.prior(self.candidates)(self.tuned.terms[self.candidates])
        if self.runs_away:
            prior += max(_RUNAWAY, _RUNAWAY_SHARE * self.problem.series.count)
        return self.tuned.trial.cost + prior + PROCESS_NOISE * np.count_nonzero(self.system.process)

    def widened(self, degree: int) -> "Found":
        """The same, with room for just the terms up to a degree."""
        system = replace(self.system, field=self.system.field.of_degree(degree))
        terms = widened(self.tuned.terms, system.field.coefficients.shape[1])
        trial = Trial(self.problem.series, system, terms)
        return Found(self.problem, self.tuned._replace(trial=trial, terms=terms))

    def subsets(self, afresh: bool = False) -> list[Subset]:
        """The plausible sets of terms near its own; if ``afresh``, also those far from them."""
        candidates, present = self.candidates, self.system.field.coefficients[self.candidates]
        equations = Trial(self.problem.series, self.system, candidates).normal_equations(candidates)
        if not np.isfinite(equations[0]).all():
            return []
        own = self.tuned.terms[candidates]
        starts = [own, np.zeros_like(own), np.ones_like(own)][: 3 if afresh else 1]
        return best_subsets(*equations, present, self.problem.prior(candidates), starts)

    def describe(self) -> str:
        """For the record of the search."""
        noise = ", process noise" * bool(self.system.process.any())
        return f"{self.problem.size} coordinates, {self.tuned.terms.sum()} terms{noise}"


def _tuned(problem: Problem, system: System, terms: Array, tolerance: float = 0.2) -> Found:
    """At the end, without the process noise that it can do without."""
    known = problem.noise is not None
    found = descent.tuned(problem.series, system, terms, known, tolerance)
    if system.process.any() and np.isfinite(found.trial.cost):
        quiet = descent.without_idle_process_noise(found.trial)
        if np.count_nonzero(quiet.process) < np.count_nonzero(system.process):
            found = descent.tuned(problem.series, quiet, terms, known, tolerance)
    return Found(problem, found)


def _with_subset(found: Found, subset: Subset) -> Found:
    coefficients, terms = found.system.field.coefficients.copy(), found.candidates.copy()
    coefficients[found.candidates], terms[found.candidates] = subset.coefficients, subset.chosen
    system = replace(found.system, field=found.system.field.with_coefficients(coefficients))
    return _tuned(found.problem, system, terms)


def _pruned(start: Found, best: Found | None) -> Found:
    """Choose terms near a ``start`` and tune them, for as long as that beats the ``best``."""
    for done in range(_CHOICES):
        own, better = start.tuned.terms[start.candidates], None
        for subset in start.subsets(afresh=not done)[:_TRIED]:
            if effort.is_spent() or np.array_equal(subset.chosen, own):
                break
            if (found := _with_subset(start, subset)).criterion < start.criterion:
                better = found
                break
        if better is None:
            break
        start = better
    return start if best is None or start.criterion < best.criterion else best


def _dense(found: Found) -> Found:
    """With all the terms that it has room for, and with process noise to find its way by."""
    system, problem = found.system, found.problem
    process = np.maximum(system.process, _REVIVED * system.noise.min()) * found.candidates[:, 0]
    return _tuned(problem, replace(system, process=process), found.candidates, tolerance=1.0)


def _settled(found: Found, finely: bool = False) -> Found:
    """With the integration, and the start of any hidden coordinate, brought up to date."""
    problem, series = found.problem, found.problem.series
    if not np.isfinite(found.criterion):
        return found
    system = descent.resolved(series, found.system, finely)
    if (seen := series.values.shape[1]) < problem.size:
        starts, spread = series.starts.copy(), series.spread.copy()
        starts[:, seen:] = smoothed(series, system).means[series.firsts, seen:]
        spread[seen : problem.size] = _HIDDEN_SPREAD
        problem = replace(problem, series=replace(series, starts=starts, spread=spread))
    elif system.field.substeps == found.system.field.substeps and not finely:
        return found
    again = _tuned(problem, system, found.tuned.terms, 0.01 if finely else 0.2)
    return again if np.isfinite(again.criterion) else found


def random_walk(problem: Problem) -> System:
    """No field at all. Its filter follows any record, so every descent can begin here."""
    series, size = problem.series, problem.size
    steps = np.nanmean(np.diff(series.values, axis=0)[series.gaps[1:] > 0] ** 2, axis=0)
    steps = np.nan_to_num(steps, nan=1.0) + descent.LEAST_NOISE
    reach = _WALLS * (1 + np.nanmax(np.abs(series.values)))
    width, inputs = len(series.spread), (0, series.drive.shape[1])
    reaches = np.pad(np.full(size, reach), inputs, constant_values=_UNBOUNDED)
    field = Field(np.zeros((width, width + 1)), 2.0, np.outer([-1, 1], reaches))
    noise = steps / 8 if problem.noise is None else problem.noise
    return System(field, noise, np.pad(np.resize(steps, size), inputs))


def best_field(problem: Problem, start: System) -> Found:
    """From that of the ``start``, raise the degree for as long as that pays."""
    first = int(start.field.monomials.degrees[-1])
    terms = problem.candidates(1) if first == 1 else start.field.coefficients != 0
    best = _pruned(_settled(_tuned(problem, start, terms)), None)
    idle, top = 0, problem.degree or HIGHEST_DEGREE
    for degree in progress.track(range(first + 1, top + 1), "choosing terms"):
        hopeless = effort.is_spent() or not np.isfinite(best.criterion)
        if hopeless or not problem.affords(degree) or (idle == _PATIENCE and not problem.degree):
            break
        wider = best.widened(degree)
        # Process noise may stand for missing terms, too far off for the quadratic to see.
        found = _pruned(_dense(wider), wider) if wider.system.process.any() else wider
        found = _pruned(wider, found) if found is wider else found
        gains = found.criterion < wider.criterion - 1e-3
        idle = 0 if gains and found.system.field.degree == degree else idle + 1
        best = _settled(found) if gains else wider
    return best


def finished(found: Found) -> Found:
    """Tuned to the end, with room for any terms that the data cannot rule out."""
    found = _settled(found, finely=True)
    wanted = min(found.system.field.degree + _PATIENCE, found.system.field.monomials.degrees[-1])
    return found.widened(int(wanted))
