"""Choose the drift filter's start and its variances by the likelihood of the innovations."""

from dataclasses import dataclass, field, replace

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.belief import Belief
from enkf_dmd.models.drifting.filter import DriftModel, Observations
from enkf_dmd.models.drifting.smoother import look_back
from enkf_dmd.models.steady import Fit, Problem, best_rates

MAX_AUTOMATIC_RANK = 12  # the state grows with its square, and a step's time faster still
_TRIAL_LENGTH = 3000  # snapshots on which the starts compete
_NOISE_FLOOR = 1e-6  # of the data's size: a covariance filter resolves no less
_SETTLED = 0.25  # change in log-likelihood
_LEAST_DRIFT = 2000.0  # makes the drift over the record about as large as can go unnoticed
_MOST_DRIFT = 1e-3  # beyond it a rate changes from step to step, and the mode is mere noise
_PACE_GAIN, _TOP_PACE = 1.8, 8.0  # a step that keeps its direction lengthens: the plain one creeps
_LONGEST_STEP = 4  # in a variance's logarithm; the ratios mean little further away
_WINDOW_RATIO = 2.2  # one of the windows is then near the time over which rates hold
_SHORTEST_WINDOW = 16  # snapshots; fewer cannot tell a mode from noise
_HEATS = ((1, 4), (1, 3), (1, 2), (3, 1))  # rounds and survivors: a poor start shows early
_FINAL_ROUNDS = 25  # for the winner, which mostly settles in half of them


@dataclass(frozen=True)
class Known:
    """Variances that the user has fixed, in the filter's units; None is found from the data."""

    variance: float | None = None
    rate_drift: tuple[float, float] | None = None
    mode_drift: float | None = None


@dataclass
class Candidate:
    """A model and its start, while their variances are being tuned."""

    model: DriftModel
    start: Belief
    least_rate_drift: Array
    least_variance: float
    strength: Array  # (n,) each mode's energy where it was found
    score: float = -np.inf
    change: float = np.inf
    proposal: tuple[DriftModel, Belief] | None = None
    stride: Array = field(default_factory=lambda: np.ones(1))
    direction: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def settled(self) -> bool:
        """Whether more rounds would change nothing of note."""
        return abs(self.change) < _SETTLED


def _impose(model: DriftModel, known: Known) -> DriftModel:
    count = len(model.spectrum.rates)
    if known.variance is not None:
        model = replace(model, variance=known.variance)
    if known.mode_drift is not None:
        model = replace(model, mode_drift=np.full(model.mode_drift.shape, known.mode_drift))
    if known.rate_drift is not None:
        sizes = [count, model.spectrum.size - count]
        model = replace(model, rate_drift=np.repeat(known.rate_drift, sizes))
    return model


def _from_window(fit: Fit, times: Array, size: float, known: Known) -> Candidate:
    """Start from a constant-rate fit of the first snapshots, with a memory to match."""
    spectrum, window = fit.spectrum, fit.problem.times
    least_variance = (_NOISE_FLOOR * size) ** 2
    variance = max(fit.variance, least_variance)
    weights = fit.coefficients @ spectrum.maps.to_modal.T
    weights = weights[:, np.unique(spectrum.maps.owner, return_index=True)[1]]
    weights = weights * (1 + spectrum.oscillates * spectrum.real)
    envelope = np.exp((window[:, None] - spectrum.safe_anchors(window)) * spectrum.rates)
    power = energy(weights, axis=0) * np.mean(np.abs(envelope) ** 2, axis=0)
    power = np.minimum(power, size**2 * len(weights))  # modes that cancel are not that strong
    span, whole = window[-1] - window[0], times[-1] - times[0]
    memory = max(span / 5, 2.0)

    blank = DriftModel(spectrum, len(weights), np.zeros(0), np.zeros(0), variance)
    phase = np.minimum(variance / (power + TINY), 1.0)[blank.owner]
    model = replace(
        blank,
        mode_drift=np.full(weights.shape, 0.1 * variance / memory**2),
        rate_drift=phase / memory**6,
    )
    mean = [spectrum.pack(weights * envelope[0]).ravel(), spectrum.pack(spectrum.rates), 0 * phase]
    # About one snapshot's worth of information, so that the data are not counted twice.
    spreads = [
        np.full(len(mean[0]), variance / 2),
        np.minimum(12 * phase, 2.0) / span**2,
        np.minimum(200 * phase, 8.0) / span**4 * (known.rate_drift != (0, 0)),
    ]
    start = Belief(times[0], np.concatenate(mean), np.diag(np.concatenate(spreads)))
    least = _LEAST_DRIFT * phase / (len(times) * whole**5)
    return Candidate(_impose(model, known), start, least, least_variance, power * len(window))


def _measure(
    model: DriftModel, start: Belief, observations: Observations, blanks: float
) -> tuple[float, Array, Array]:
    """Return the log-likelihood, a better start, and the ratio by which each variance is off.

    The ratios are Fellner and Schall's: the two terms of the likelihood's gradient in a
    variance, which are equal at its maximum.
    """
    likelihood = 0.5 * blanks * np.log(model.variance)
    walk, noise = np.zeros((2, model.size)), np.array([0.0, -blanks / model.variance])
    for found in look_back(model, start, observations):
        signs, volumes = np.linalg.slogdet(found.precisions)
        weighted = np.einsum("tij,tj->ti", found.precisions, found.innovations)
        likelihood += 0.5 * (volumes.sum() - np.vdot(weighted, found.innovations))
        likelihood += 0 if np.all(signs > 0) else -np.inf
        terms = np.array([found.pulls**2, found.stiffnesses.diagonal(0, 1, 2)])
        walk += found.elapsed @ terms[:, :-1]
        noise[0] += energy(weighted - np.einsum("ti,tij->tj", found.pulls[1:], found.gains))
        noise[1] += np.einsum("tii->", found.precisions)
        noise[1] += np.vdot(found.gains, found.stiffnesses[1:] @ found.gains)

    contributions, _, slopes = model.slices
    by_part = walk[:, contributions].reshape(2, model.coordinates, model.spectrum.size)
    by_mode = (by_part @ np.abs(model.spectrum.maps.to_stored).T).reshape(2, model.mode_drift.size)
    evidence, expected = np.hstack([by_mode, walk[:, slopes], terms[:, 0, slopes], noise[:, None]])
    mean = start.mean + start.covariance @ found.pulls[0]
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
    candidate.proposal = _impose(proposed, known), Belief(start.time, mean, np.diag(spreads))


def _tune(candidate: Candidate, observations: Observations, known: Known, rounds: int) -> None:
    blanks = observations.values.size - np.linalg.matrix_rank(observations.sensing, 1e-6).sum()
    for _ in progress.track(range(rounds), "tuning the drift", rounds):
        if candidate.settled:
            return
        model, start = candidate.proposal or (candidate.model, candidate.start)
        try:
            with np.errstate(all="ignore"):
                score, mean, ratios = _measure(model, start, observations, blanks)
        except np.linalg.LinAlgError:
            score = -np.inf
        if score > candidate.score - _SETTLED:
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


def _windows(problem: Problem, rank: int | None) -> list[Problem]:
    """The first snapshots, in stretches from all of them to very few."""
    shortest = max(_SHORTEST_WINDOW, 3 * (rank or 0))
    lengths = [min(len(problem.times), _TRIAL_LENGTH)]
    while lengths[-1] >= _WINDOW_RATIO * shortest:
        lengths.append(int(lengths[-1] / _WINDOW_RATIO))
    whole, *parts = map(problem.first, lengths)
    return [whole, *(part for part in parts if part.rows.any() and part.length > 2 * (rank or 2))]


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
    size = float(np.sqrt(np.mean(np.abs(problem.rows) ** 2)))
    fits = [
        best_rates(window, rank, limit=MAX_AUTOMATIC_RANK) for window in _windows(problem, rank)
    ]
    # No mode at all is a serious rival only if the whole record shows none.
    fits = fits[:1] + [fit for fit in fits[1:] if fit.spectrum.rank]
    if fits[0].exact:
        fits = fits[:1]
    candidates = [_from_window(fit, problem.times, size, known) for fit in fits]
    trial = observations.part(slice(_TRIAL_LENGTH))

    def price(found: Candidate) -> float:
        """Minus the log-likelihood, and a charge for each mode beyond what its prior makes."""
        return np.log(len(trial.times)) * found.model.spectrum.size - found.score

    for rounds, survivors in _HEATS:
        for candidate in candidates:
            _tune(candidate, trial, known, rounds)
        candidates = sorted(candidates, key=price)[:survivors]
    best = candidates[0]
    _tune(best, trial, known, _FINAL_ROUNDS)
    while rank is None and len(best.strength) > 1 and not fits[0].exact:
        simpler = _without_weakest(best)
        _tune(simpler, trial, known, 3)
        if price(simpler) > price(best):
            break
        best = simpler
        _tune(best, trial, known, _FINAL_ROUNDS)
    if len(trial.times) < len(observations.times):
        best.score, best.change = -np.inf, np.inf
        _tune(best, observations, known, 4)
        best.change /= len(observations.times) / 100  # judged by the gain a snapshot
    return best
