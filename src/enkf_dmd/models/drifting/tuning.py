"""Choose the drift filter's start and its variances by the likelihood of the innovations."""

from dataclasses import replace
from functools import partial

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.models.drifting.filter import DriftModel, Observations
from enkf_dmd.models.drifting.smoother import look_back
from enkf_dmd.models.drifting.starts import (
    SETTLED,
    TRIAL_LENGTH,
    Candidate,
    Known,
    early_starts,
    has_onset,
    impose,
    late_starts,
)
from enkf_dmd.models.steady import Problem

_MOST_DRIFT = 1e-3  # beyond it a rate changes from step to step, and the mode is mere noise
_PACE_GAIN, _TOP_PACE = 1.8, 8.0  # a step that keeps its direction lengthens: the plain one creeps
_LONGEST_STEP = 4  # in a variance's logarithm; the ratios mean little further away
_HEATS = ((1, 4), (1, 3), (1, 2), (3, 1))  # rounds and survivors: a poor start shows early
_FINAL_ROUNDS = 25  # for the winner, which mostly settles in half of them


def _measure(
    model: DriftModel, start: Belief, observations: Observations, blanks: float
) -> tuple[float, Array, Array]:
    """Return the log-likelihood, a better start, and the ratio by which each variance is off.

    The ratios are Fellner and Schall's: the two terms of the likelihood's gradient in a
    variance, which are equal at its maximum.
    """
    likelihood = 0.5 * blanks * np.log(model.variance)
    terms = np.zeros((2, model.size + 1))
    terms[1, -1] = -blanks / model.variance
    for found in look_back(model, start, observations, record=False):
        likelihood += 0.5 * (np.log(found.forward.precisions).sum() - energy(found.forward.scaled))
        terms += found.terms
    walk, noise = terms[:, :-1], terms[:, -1]
    first = np.array([found.first_r**2, found.first_N.diagonal()])

    contributions, _, slopes = model.slices
    by_part = walk[:, contributions].reshape(2, model.coordinates, model.spectrum.size)
    by_mode = (by_part @ np.abs(model.spectrum.maps.to_stored).T).reshape(2, model.mode_drift.size)
    evidence, expected = np.hstack([by_mode, walk[:, slopes], first[:, slopes], noise[:, None]])
    mean = start.mean + start.covariance @ found.first_r
    mean[slopes] = 0
    ratios = (evidence + TINY) / (np.abs(expected) + TINY)
    valid = np.isfinite(likelihood) and np.isfinite(ratios).all()
    return float(likelihood) if valid else -np.inf, mean, ratios


def _propose(candidate: Candidate, mean: Array, ratios: Array, known: Known) -> None:
    model, start = candidate.model, candidate.start
    steps = np.log(ratios)
    steady = steps * candidate.direction > 0
    candidate.stride = np.where(steady, np.minimum(candidate.stride * _PACE_GAIN, _TOP_PACE), 1.0)
    candidate.stride[-1], candidate.direction = 1.0, steps
    count, size = model.mode_drift.size, model.spectrum.size
    factors = np.exp(np.clip(steps * candidate.stride, -_LONGEST_STEP, _LONGEST_STEP))
    modes, rates, slopes, noise = np.split(factors, np.cumsum([count, size, size]))
    proposed = replace(
        model,
        mode_drift=np.maximum(
            model.mode_drift * modes.reshape(model.mode_drift.shape), 1e-14 * model.variance
        ),
        rate_drift=np.clip(model.rate_drift * rates, candidate.least_rate_drift, _MOST_DRIFT),
        variance=max(model.variance * noise[0], candidate.least_variance),
    )
    spreads = start.covariance.diagonal().copy()
    spreads[model.slices[2]] *= slopes
    candidate.proposal = impose(proposed, known), Belief(start.time, mean, np.diag(spreads))


def _blanks(observations: Observations) -> float:
    """How many of the values are no measurements."""
    sensing = observations.sensing
    distinct = sensing if sensing.strides[0] else sensing[:1]
    return observations.values.size - np.linalg.matrix_rank(distinct, 1e-6).mean() * len(sensing)


def _tune(candidate: Candidate, observations: Observations, known: Known, rounds: int) -> None:
    blanks = _blanks(observations)
    for _ in progress.track(range(rounds), "tuning the drift", rounds):
        if candidate.settled:
            return
        model, start = candidate.proposal or (candidate.model, candidate.start)
        try:
            with np.errstate(all="ignore"):
                score, mean, ratios = _measure(model, start, observations, blanks)
        except np.linalg.LinAlgError:
            score = -np.inf
        if score > candidate.score - SETTLED:
            candidate.change = score - candidate.score
            candidate.model, candidate.start, candidate.score = model, start, score
            _propose(candidate, mean, ratios, known)
        else:
            _retreat(candidate, model, start)


def _retreat(candidate: Candidate, failed: DriftModel, failed_start: Belief) -> None:
    """Halve a step that lowered the likelihood, and give up when little of it is left."""
    model, start = candidate.model, candidate.start
    halfway = replace(
        model,
        mode_drift=np.sqrt(model.mode_drift * failed.mode_drift),
        rate_drift=np.sqrt(model.rate_drift * failed.rate_drift),
        variance=float(np.sqrt(model.variance * failed.variance)),
    )
    if not candidate.direction.any():
        candidate.change = 0.0
    candidate.direction = np.zeros(1)
    spreads = np.sqrt(start.covariance * failed_start.covariance)
    candidate.proposal = halfway, Belief(start.time, (start.mean + failed_start.mean) / 2, spreads)


def _without_weakest(candidate: Candidate) -> Candidate:
    model, start = candidate.model, candidate.start
    kept = np.arange(len(candidate.strength)) != candidate.strength.argmin()
    packed = kept[model.owner]
    states = np.tile(packed, model.coordinates + 2)
    fewer = replace(
        model,
        spectrum=model.spectrum.select(kept),
        mode_drift=model.mode_drift[:, kept],
        rate_drift=model.rate_drift[packed],
    )
    start = Belief(start.time, start.mean[states], start.covariance[np.ix_(states, states)])
    least = candidate.least_rate_drift[packed]
    return Candidate(fewer, start, least, candidate.least_variance, candidate.strength[kept])


def _criterion(found: Candidate, snapshots: int) -> float:
    """Minus the log-likelihood, and a penalty for each mode beyond what its prior makes."""
    return np.log(snapshots) * found.model.spectrum.size - found.score


def _winner(candidates: list[Candidate], trial: Observations, known: Known) -> Candidate:
    for rounds, survivors in _HEATS:
        for candidate in candidates:
            _tune(candidate, trial, known, rounds)
        candidates = sorted(candidates, key=lambda each: _criterion(each, len(trial.times)))[
            :survivors
        ]
    _tune(candidates[0], trial, known, _FINAL_ROUNDS)
    return candidates[0]


def tune(
    problem: Problem,
    observations: Observations,
    rank: int | None,
    known: Known,
) -> Candidate:
    """Find the most likely model.

    Parameters
    ----------
    problem : Problem
        The coordinates of the snapshots, from which the starts are taken.
    observations : Observations
        The same snapshots, as the filter sees them.
    rank : int or None
    known : Known
    """
    candidates, exact = early_starts(problem, rank, known)
    onset = not exact and has_onset(problem)
    trial = observations if onset else observations.part(slice(TRIAL_LENGTH))
    best, criterion = (
        _winner(candidates, trial, known),
        partial(_criterion, snapshots=len(trial.times)),
    )
    if onset and (late := late_starts(problem, rank, known)):
        best = min(best, _winner(late, trial, known), key=criterion)
    while rank is None and len(best.strength) > 1 and not exact:
        simpler = _without_weakest(best)
        _tune(simpler, trial, known, 3)
        if criterion(simpler) > criterion(best):
            break
        best = simpler
        _tune(best, trial, known, _FINAL_ROUNDS)
    if len(trial.times) < len(observations.times):
        best.score, best.change = -np.inf, np.inf
        _tune(best, observations, known, 4)
        best.change /= len(observations.times) / 100  # judged by the gain a snapshot
    return best
