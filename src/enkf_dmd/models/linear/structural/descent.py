"""Tune a model: its parameters by Fisher scoring, and its regressors' rates by Gauss-Newton."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array, solve_gram
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.numerics.descent import marquardt_step
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.parameters import Derivatives, Parameters
from enkf_dmd.models.linear.statespace.series import from_channels
from enkf_dmd.models.linear.statespace.term import Role, Term
from enkf_dmd.models.linear.structural.criterion import criterion

_LEAST_DAMPING = 0.3  # in units of the scales: holds back only what the data do not determine
_SHORT_STEP = 0.2  # of the scales: the information is then much the same after it
_RETRIES = 6  # of a step, each far shorter than the last
_LONGEST_TURN = 3.0  # radians over the record that one step may turn a regressor; more jumps a peak
_OPTIMISM = 4  # a descent may gain that many times what its last step promised
_QUADRATIC = 20_000  # values, from which the first step makes most of the gain
_HEAVY = 2e6  # numbers in the regressors, beyond which they are refitted only now and then


def scoring_step(parameters: Parameters, local: Derivatives, damping: float) -> Array:
    """The (P,) change that the derivatives ask for, within the bounds."""
    scale = parameters.scale
    gradient, information = local.gradient * scale, local.information * np.outer(scale, scale)
    low = (parameters.low - parameters.vector) / scale
    high = (parameters.high - parameters.vector) / scale
    step, free = np.zeros(len(scale)), np.ones(len(scale), bool)
    information += np.eye(len(scale)) * damping
    while free.any():
        score = gradient[free] + information[free][:, ~free] @ step[~free]
        step[free] = -np.linalg.solve(information[free][:, free], score)
        stopped = free & ((step < low) | (step > high))
        if not stopped.any():
            break
        step, free = np.where(stopped, np.clip(step, low, high), step), free & ~stopped
    return step * scale


class _Scoring:
    """Steps in the parameters, with a damping that follows their success."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._damping = tolerance, _LEAST_DAMPING
        self._information: Array | None = None

    def step(self, trial: Trial, held: Collection[Term]) -> tuple[Trial, float]:
        """The next trial, in which the ``held`` terms are the same, and its gain."""
        parameters = Parameters(trial)
        if not len(parameters.vector):
            return trial, 0.0
        local, self._information = parameters.derivatives(held, self._information), None
        for _ in range(_RETRIES if np.isfinite(local.information).all() else 0):
            step = scoring_step(parameters, local, self._damping)
            promise = -step @ (local.gradient + local.information @ step / 2)
            if 0 <= promise < self._tolerance / 4:
                break
            vector = np.clip(parameters.vector + step, parameters.low, parameters.high)
            moved = attempt(trial.series, parameters.structure(vector), trial)
            if moved and (gain := trial.cost - moved.cost) > 0:
                faithful = gain > promise / 2
                self._damping = max(self._damping * (0.2 if faithful else 2), _LEAST_DAMPING)
                if faithful and np.abs(step / parameters.scale).max() < _SHORT_STEP:
                    self._information = local.information
                return moved, gain
            curvature = step @ local.information @ step / np.sum((step / parameters.scale) ** 2)
            self._damping = max(self._damping * 6, min(curvature, 100 * self._damping))
        return trial, 0.0


def _tune_rates(trial: Trial, tolerance: float) -> tuple[Trial, float]:
    design, series = trial.design, trial.series
    if not design.free_rates():
        return trial, 0.0
    information, score = trial.free_rate_equations
    if solve_gram(information, score[:, None])[:, 0] @ score < tolerance / 2:
        return trial, 0.0
    own = [design.rates[design.owners == j] for j, _ in design.free_rates()]
    reach = np.array([_LONGEST_TURN / series.span / len(each) + abs(each[0].real) for each in own])

    def better(step: Array) -> Trial | None:
        terms = design.moved(np.clip(step, -reach, reach), series.rules.growth)
        moved = attempt(series, trial.structure.replacing(trial.structure.regressed, terms), trial)
        return moved if moved and moved.misfit < trial.misfit else None

    moved = marquardt_step(information, score, better, 0.0, _RETRIES // 2, least=2.0)[0] or trial
    return moved, trial.misfit - moved.misfit


def regression_terms(trial: Trial) -> list[Term]:
    """Those that are neither trend nor state."""
    return [term for term in trial.structure.terms if term.role == Role.REGRESSION]


def is_heavy(trial: Trial) -> bool:
    """Whether refitting the `regression_terms` at each step would be most of the work."""
    large = trial.columns.size > _HEAVY and bool(regression_terms(trial))
    return large and not len(trial.structure.amplitudes_in(Role.REGRESSION))


def without_regression(trial: Trial) -> Trial:
    """The rest of the model, on the data less the fitted `regression_terms`."""
    series = trial.series
    unknowns = trial.diffuse.mean * ~trial.design.is_trend.repeat(series.channels.shape[1])
    values = series.values - from_channels(trial.signal(unknowns), series.real)
    rest = replace(series, values=values, rules=replace(series.rules, frequencies=()))
    return Trial(rest, trial.structure.without(*regression_terms(trial)))


def with_regression(rest: Trial, whole: Trial) -> Trial:
    """Undo `without_regression`."""
    return attempt(whole.series, rest.structure.adding(*regression_terms(whole)), whole) or whole


def polish(
    trial: Trial,
    tolerance: float,
    rounds: int,
    to_beat: float = np.inf,
    held: Collection[int] = (),
) -> tuple[Trial, float]:
    """Descend until a round gains under ``tolerance``, or the criterion ``to_beat`` is too far.

    The terms at the ``held`` places stay as they are. Returns the trial and the last round's gain.
    """
    scoring, gain = _Scoring(tolerance), np.inf
    for _ in range(rounds):
        if effort.is_spent():
            break
        trial, gain = _tune_rates(trial, tolerance)
        if is_heavy(trial):
            rest = without_regression(trial)
            places = [rest.structure.index(trial.structure.terms[j]) for j in held]
            tuned = polish(rest, tolerance, rounds, held=places)[0]
            more = rest.cost - tuned.cost
            trial = with_regression(tuned, trial) if more > tolerance else trial
        else:
            trial, more = scoring.step(trial, [trial.structure.terms[j] for j in held])
        gain += more
        hope = gain * (_OPTIMISM if trial.series.count < _QUADRATIC else _OPTIMISM / 3)
        if gain < tolerance or (to_beat < np.inf and criterion(trial) - hope > to_beat):
            break
    return trial, gain
