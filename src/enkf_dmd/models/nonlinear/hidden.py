"""Further coordinates for a record that shows too few: its slopes, or its delays (Takens, 1981)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.models.nonlinear import descent
from enkf_dmd.models.nonlinear.filter import Series, System, smoothed
from enkf_dmd.models.nonlinear.search import Problem, best_field, random_walk

_DECORRELATED = 0.5  # autocorrelation at the delay: about a sixth of a cycle
_LONGEST = 0.15  # of a record, for all the delays together


class Start(NamedTuple):
    """A problem, a system to begin from, and the `NonlinearModel.hidden` of its coordinates."""

    problem: Problem
    system: System
    hidden: Array


def _delay(series: Series, count: int) -> int:
    """In snapshots: long enough to show something new, and short enough to be related."""
    rows = interpolate_gaps(series.values[:, :1].T, series.times)[0]
    rows, longest = rows - rows.mean(), np.diff([*series.firsts, len(rows)]).max()
    lags = range(1, max(int(_LONGEST * longest / count), 1) + 1)
    correlations = np.array([rows[lag:] @ rows[:-lag] for lag in lags])
    return lags[np.append(correlations[:-1] < _DECORRELATED * correlations[0], True).argmax()]


def _resized(series: Series, values: Array, size: int) -> Series:
    return Series.of(series.times, values, series.restarts, size, series.inputs)


def _with_delays(series: Series, size: int) -> tuple[Series, Array]:
    """As if later values of the first coordinate were further sensors, and their leads."""
    count = size - series.values.shape[1]
    leads = _delay(series, count) * np.arange(1, count + 1)
    columns = np.full((len(series.times), count), np.nan)
    for first, last in zip(series.firsts, [*series.firsts[1:], len(series.times)], strict=True):
        times, values = series.times[first:last], series.values[first:last, 0]
        if np.any(seen := values == values):
            later = times[:, None] + leads
            columns[first:last] = np.interp(later, times[seen], values[seen], right=np.nan)
    return _resized(series, np.hstack([series.values, columns]), size), leads


def _chained(problem: Problem, linear: System, size: int) -> Start:
    """Each hidden coordinate is the slope of the one before, with the rates of a linear fit."""
    series, rates = (
        problem.series,
        np.linalg.eigvals(linear.field.coefficients[:size, 1 : size + 1]),
    )
    unit = float(np.clip(np.abs(rates).mean(), 1 / np.ptp(series.times), 2))
    coefficients = unit * np.eye(size, size + 1, 2)
    coefficients[-1, 1:] = -unit * np.poly(rates / unit).real[:0:-1]
    coefficients = np.pad(coefficients, (0, series.drive.shape[1]))
    process = np.eye(len(coefficients))[size - 1] * (linear.process.max() + 0.01 * unit)
    system = System(linear.field.with_coefficients(coefficients), linear.noise[:1], process)
    own = _resized(series, series.values, size)
    hidden = np.column_stack([np.arange(1, size), unit ** -np.arange(1.0, size)])
    return Start(replace(problem, series=own, mixed=False, chained=True), system, hidden)


def hidden_starts(problem: Problem, size: int) -> Iterator[Start]:
    """For ``size`` coordinates, of which the problem's are the first."""
    series, seen = problem.series, problem.series.values.shape[1]
    delayed, leads = _with_delays(series, size)
    noise = (
        None if problem.noise is None else np.append(problem.noise, [problem.noise[0]] * len(leads))
    )
    shown = Problem(delayed, noise, problem.degree and min(problem.degree, 3), mixed=True)
    linear = descent.tuned(delayed, random_walk(shown), shown.candidates(1), noise is not None)
    if seen == 1:
        yield _chained(problem, linear.trial.system, size)
        if series.inputs is not None:  # a later value would hang on later inputs too
            return
    found = best_field(replace(shown, degree=shown.degree or 3), linear.trial.system)
    starts = smoothed(delayed, found.system).means[series.firsts]
    own = replace(_resized(series, series.values, size), starts=starts)
    system = replace(found.system, noise=found.system.noise[:seen])
    system = replace(system, field=system.field.of_degree(system.field.degree))
    hidden = np.column_stack([leads, np.ones(len(leads))])
    yield Start(replace(problem, series=own, mixed=True), system, hidden)
