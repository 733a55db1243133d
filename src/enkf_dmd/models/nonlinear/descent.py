"""Tune a system: its coefficients by Gauss-Newton steps, and its variances by Fisher scoring.

Under ample process noise the filter can follow any record, so W = 0 is a safe start. That noise is
dropped at the end, unless it earns its place.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, solve_gram
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.numerics.descent import marquardt_step
from enkf_dmd.models.nonlinear.filter import Series, System, Trial, smoothed

LEAST_NOISE = 1e-8  # variance: below it, the integration's own error would pass for dynamics
_LEAST_PROCESS = 1e-14
_RETRIES = 5
_LONGEST = 3.0  # e-folds by which one step may change a variance
_NUDGE = 1e-4
_TURN = 0.4  # radians or e-foldings in a Runge-Kutta step, at which it errs by 2e-4 of that
_MOST_SUBSTEPS = 16
_ROUGH = 0.5  # nats that a finer integration may change
PROCESS_NOISE = 2.5  # nats, for giving a coordinate any


class Tuned(NamedTuple):
    """A trial with slopes in its ``terms``, and what the last round of its descent gained."""

    trial: Trial
    terms: Array
    gain: float


def _moved(trial: Trial, terms: Array, step: Array) -> Trial | None:
    coefficients = trial.system.field.coefficients.copy()
    coefficients[terms] += step
    field = trial.system.field.with_coefficients(coefficients)
    moved = Trial(trial.series, replace(trial.system, field=field))
    return moved if moved.cost < trial.cost else None


def _with_variances(trial: Trial, variances: Array) -> Trial:
    noise, process = np.split(variances, [len(trial.system.noise)])
    process = np.where(process > 0, np.maximum(process, _LEAST_PROCESS), 0.0)
    return Trial(trial.series, System(trial.system.field, np.maximum(noise, LEAST_NOISE), process))


def _variance_step(trial: Trial, noise_given: bool) -> Trial:
    """In the logarithms of those that are neither given nor zero."""
    variances = np.append(trial.system.noise, trial.system.process)
    free = np.flatnonzero(variances)[len(trial.system.noise) * noise_given :]
    units = np.eye(len(variances))[free]
    nudged = [_with_variances(trial, variances * (1 + _NUDGE * unit)) for unit in units]
    if not nudged:
        return trial
    slopes = np.array([(x.innovations - trial.innovations).ravel() for x in nudged]) / _NUDGE
    spreads = np.array([(x.log_weights - trial.log_weights).ravel() for x in nudged]) / _NUDGE
    descent = spreads.sum(axis=1) - slopes @ trial.innovations.ravel()
    information = slopes @ slopes.T + spreads @ spreads.T
    if not np.isfinite(information).all():
        return trial

    def better(step: Array) -> Trial | None:
        # The step is that of the variance itself, which may reach for zero.
        factors = np.clip(1 + step, np.exp(-_LONGEST), np.exp(_LONGEST))
        moved = _with_variances(trial, variances * (1 + (factors - 1) @ units))
        return moved if moved.cost < trial.cost else None

    return marquardt_step(information, descent, better, 1e-3, _RETRIES - 1, least=0.1)[0] or trial


def tuned(
    series: Series,
    system: System,
    terms: Array,
    noise_given: bool,
    tolerance: float = 0.2,
    rounds: int = 20,
) -> Tuned:
    """Descend in the (k, J) ``terms`` that are marked, until a round gains little."""
    trial, damping, gain = Trial(series, system, terms), 1e-4, np.inf
    for _ in range(rounds):
        information, descent = trial.normal_equations(terms)
        if effort.is_spent() or not np.isfinite(trial.cost + information.sum()):
            break
        moved, promise = None, descent @ solve_gram(information, descent[:, None])[:, 0] / 2
        if promise > tolerance / 4:
            moved, damping = marquardt_step(
                information,
                descent,
                partial(_moved, trial, terms),
                damping,
                _RETRIES,
                1e-3,
            )
            damping = damping if moved else 1e-4
        better = _variance_step(moved or trial, noise_given)
        gain, trial = trial.cost - better.cost, Trial(series, better.system, terms)
        if gain < tolerance:
            break
    return Tuned(trial, terms, gain)


def without_idle_process_noise(trial: Trial) -> System:
    """With none on the coordinates where it gains less than its penalty."""
    system = trial.system
    quiet = Trial(trial.series, replace(system, process=0 * system.process))
    if quiet.cost < trial.cost + PROCESS_NOISE:
        return quiet.system
    for coordinate in np.argsort(system.process)[-np.count_nonzero(system.process) : -1]:
        process = trial.system.process * (np.arange(len(system.process)) != coordinate)
        quiet = Trial(trial.series, replace(system, process=process))
        trial = quiet if quiet.cost < trial.cost + PROCESS_NOISE else trial
    return trial.system


def resolved(series: Series, system: System, finely: bool = False) -> System:
    """With enough Runge-Kutta steps for its fastest motion; if ``finely``, for its noise too."""
    states = smoothed(series, system).means[:: len(series.times) // 200 + 1]
    jacobians = np.nan_to_num(system.field.jacobian(states), posinf=0, neginf=0)
    fastest = np.quantile(np.abs(np.linalg.eigvals(jacobians)).max(axis=1), 0.95)

    def having(substeps: float) -> System:
        return replace(system, field=replace(system.field, substeps=min(substeps, _MOST_SUBSTEPS)))

    substeps = max(np.ceil(fastest / _TURN), 1)
    while finely and substeps < _MOST_SUBSTEPS:
        coarse, fine = (Trial(series, having(x)).innovations for x in (substeps, 2 * substeps))
        if np.sum((coarse - fine) ** 2) / 2 < _ROUGH:
            break
        substeps *= 2
    return having(substeps)
