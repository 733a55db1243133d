"""Choose the drift filter's start and its variances by the likelihood of the innovations."""

from dataclasses import dataclass, field, replace

import numpy as np

from enkf_dmd.numerics.arrays import TINY, Array, energy
from enkf_dmd.numerics.drift_filter import Belief, DriftModel, Observations, look_back
from enkf_dmd.numerics.search import search
from enkf_dmd.numerics.spectrum import Spectrum
from enkf_dmd.numerics.varpro import Fit, Problem

MAX_AUTOMATIC_RANK = 12
_TRIAL_LENGTH = 3000  # snapshots on which the starts compete
_NOISE_FLOOR = 1e-6  # of the data's size: a covariance filter resolves no less
_SETTLED = 0.25  # change in log-likelihood
_LEAST_DRIFT = 2000.0  # makes the drift over the record about as large as can go unnoticed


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
        model = replace(model, mode_drift=np.full(count, known.mode_drift))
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
        mode_drift=np.full(len(power), 0.1 * variance / memory**2),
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
    return Candidate(_impose(model, known), start, least, least_variance)


def _measure(
    model: DriftModel, start: Belief, observations: Observations, blanks: float
) -> tuple[float, Array, Array]:
    """Return the log-likelihood, a better start, and the ratio by which each variance is off.

    The ratios are Fellner and Schall's: the two terms of the likelihood's gradient in a
    variance, which are equal at its maximum.
    """
    elapsed, pulls, stiffnesses, innovations, precisions = [], [], [], [], []
    noise_pull = noise_stiffness = 0.0
    for found in look_back(model, start, observations):
        elapsed.append(found.step.elapsed)
        pulls.append(found.earlier_pull)
        stiffnesses.append(found.earlier_stiffness.diagonal().copy())
        innovations.append(found.step.innovation)
        precisions.append(found.step.precision)
        noise_pull += found.noise_pull @ found.noise_pull
        noise_stiffness += found.noise_stiffness
    signs, volumes = np.linalg.slogdet(precisions)
    misfit = np.einsum("ti,tij,tj->", innovations, precisions, innovations)
    likelihood = 0.5 * (volumes.sum() + blanks * np.log(model.variance) - misfit)

    contributions, _, slopes = model.slices
    owner = np.tile(model.owner, model.coordinates)

    def grouped(walk: Array, first: Array, noise: float) -> Array:
        by_mode = np.bincount(owner, walk[contributions], len(model.mode_drift))
        return np.concatenate([by_mode, walk[slopes], first[slopes], [noise]])

    evidence = grouped(np.array(elapsed) @ np.square(pulls), pulls[-1] ** 2, noise_pull)
    expected = grouped(
        np.array(elapsed) @ np.array(stiffnesses),
        stiffnesses[-1],
        noise_stiffness - blanks / model.variance,
    )
    mean = start.mean + start.covariance @ pulls[-1]
    mean[slopes] = 0
    valid = np.all(signs > 0) and np.isfinite(likelihood) and np.isfinite(evidence).all()
    return float(likelihood) if valid else -np.inf, mean, (evidence + TINY) / (np.abs(expected) + TINY)


def _propose(candidate: Candidate, mean: Array, ratios: Array, known: Known) -> None:
    model, start = candidate.model, candidate.start
    steps = np.log(ratios)
    # The plain update creeps, so a variance that keeps its direction gathers pace.
    steady = steps * candidate.direction > 0
    candidate.stride = np.where(steady, np.minimum(candidate.stride * 1.8, 8.0), 1.0)
    candidate.stride[-1], candidate.direction = 1.0, steps
    count, size = len(model.mode_drift), model.spectrum.size
    factors = np.exp(np.clip(steps * candidate.stride, -4, 4))
    modes, rates, slopes, noise = np.split(factors, np.cumsum([count, size, size]))
    proposed = replace(
        model,
        mode_drift=np.maximum(model.mode_drift * modes, 1e-14 * model.variance),
        rate_drift=np.clip(model.rate_drift * rates, candidate.least_rate_drift, 1e-3),
        variance=max(model.variance * noise[0], candidate.least_variance),
    )
    spreads = start.covariance.diagonal().copy()
    spreads[model.slices[2]] *= slopes
    candidate.proposal = _impose(proposed, known), Belief(start.time, mean, np.diag(spreads))


def _tune(candidate: Candidate, observations: Observations, known: Known, rounds: int) -> None:
    blanks = observations.values.size - np.linalg.matrix_rank(observations.sensing, 1e-6).sum()
    for _ in range(rounds):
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


def _windows(problem: Problem, rank: int | None) -> list[Problem]:
    """The first snapshots, in stretches from all of them to very few."""
    shortest = max(16, 3 * (rank or 0))
    lengths = [min(len(problem.times), _TRIAL_LENGTH)]
    while lengths[-1] >= 2.2 * shortest:
        lengths.append(int(lengths[-1] / 2.2))
    windows = []
    for length in lengths:
        observed = None if problem.observed is None else problem.observed[:, :length]
        window = replace(
            problem, times=problem.times[:length], rows=problem.rows[:, :length], observed=observed
        )
        if not windows or (window.rows.any() and window.length > 2 * (rank or 2)):
            windows.append(window)
    return windows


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
    fits = [search(window, rank, limit=MAX_AUTOMATIC_RANK) for window in _windows(problem, rank)]
    # No mode at all is a serious rival only if the whole record shows none.
    fits = fits[:1] + [fit for fit in fits[1:] if fit.spectrum.rank]
    if fits[0].exact:
        fits = fits[:1]
    candidates = [_from_window(fit, problem.times, size, known) for fit in fits]
    trial = observations.part(slice(_TRIAL_LENGTH))
    price = np.log(len(trial.times))  # of a mode, beyond what its prior already charges

    for rounds, survivors in ((2, 3), (2, 2), (3, 1)):
        for candidate in candidates:
            _tune(candidate, trial, known, rounds)
        candidates.sort(key=lambda found: price * found.model.spectrum.size - found.score)
        del candidates[survivors:]
    best = candidates[0]
    if len(trial.times) < len(observations.times):
        _tune(best, trial, known, 10)
        best.score, best.change = -np.inf, np.inf
        _tune(best, observations, known, 4)
        best.change /= len(observations.times) / 100  # judged by the gain a snapshot
    else:
        _tune(best, observations, known, 25)
    return best
