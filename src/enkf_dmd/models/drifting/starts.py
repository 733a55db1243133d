"""Models and first states from which the drift filter is tuned."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.models.drifting.filter import DriftModel
from enkf_dmd.models.steady import Fit, Problem, rough_rates

MAX_AUTOMATIC_RANK = 12  # the state grows with its square, and a step's time faster still
TRIAL_LENGTH = 3000  # snapshots on which the starts compete
_NOISE_FLOOR = 1e-6  # of the data's size: a covariance filter resolves no less
SETTLED = 0.25  # change in log-likelihood
_LEAST_DRIFT = 2000.0  # makes the drift over the record about as large as can go unnoticed
_WINDOW_RATIO = 2.2  # one of the windows is then near the time over which rates hold
_SHORTEST_WINDOW = 16  # snapshots; fewer cannot tell a mode from noise
_MISFIT = 2.0  # times a shorter window's variance: the rates no longer hold
_JUDGED_FREEDOM = 30  # a variance from fewer values may be far too low
_CLUSTER = 8 * np.pi  # radians over a window, within which two rates may imitate one that drifts
_ONSET = 1.5  # times more variance at the end than at the start


@dataclass(frozen=True)
class Known:
    """Variances that the user has fixed, in the filter's units; None is found from the data."""

    variance: float | None = None
    rate_drift: tuple[float, float] | None = None
    mode_drift: Array | None = None  # (k, 1)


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
        return abs(self.change) < SETTLED


def impose(model: DriftModel, known: Known) -> DriftModel:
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
    return Candidate(impose(model, known), start, least, least_variance, power * len(window))


def _is_crowded(fit: Fit) -> bool:
    frequencies = np.sort(fit.spectrum.rates.imag[fit.spectrum.oscillates])
    return bool(np.sum(np.diff(frequencies) * np.ptp(fit.problem.times) < _CLUSTER) > 1)


def _window_fits(problem: Problem, rank: int | None) -> Iterator[Fit]:
    """Of ever more of the first snapshots, for as long as constant rates describe them."""
    shortest = max(_SHORTEST_WINDOW, 3 * (rank or 0))
    lengths = [min(len(problem.times), TRIAL_LENGTH)]
    while lengths[-1] >= _WINDOW_RATIO * shortest:
        lengths.append(int(lengths[-1] / _WINDOW_RATIO))
    least, last = np.inf, None
    for window in map(problem.first, lengths[::-1]):
        if len(window.times) < lengths[0] and not (
            window.rows.any() and window.length > 2 * (rank or 2)
        ):
            continue
        fit = rough_rates(window, rank, MAX_AUTOMATIC_RANK, last and last.spectrum)
        yield fit
        grew = last and last.spectrum.rank and fit.spectrum.rank > last.spectrum.rank + 2
        if (fit.variance > _MISFIT * least and fit.spectrum.rank) or (grew and _is_crowded(fit)):
            return
        if fit.freedom * window.sensors > _JUDGED_FREEDOM and not fit.exact:
            least = min(least, fit.variance)
        last = fit


def _size(problem: Problem) -> float:
    return float(np.sqrt(np.mean(np.abs(problem.rows) ** 2)))


def early_starts(problem: Problem, rank: int | None, known: Known) -> tuple[list[Candidate], bool]:
    """From the first snapshots; and whether constant rates fit them exactly."""
    *parts, longest = _window_fits(problem, rank)
    exact = longest.exact and len(longest.problem.times) == min(len(problem.times), TRIAL_LENGTH)
    # No mode at all is a serious rival only if the longest window shows none.
    fits = [longest] + [fit for fit in parts[::-1] if fit.spectrum.rank and not exact]
    return [_from_window(fit, problem.times, _size(problem), known) for fit in fits], exact


def has_onset(problem: Problem) -> bool:
    """Whether the record ends much stronger than it starts."""
    count = max(len(problem.times) // 8, 2)
    first, last = (
        problem.rows[:, part].var(axis=1).sum() for part in (slice(count), slice(-count, None))
    )
    return bool(last > _ONSET * first)


def late_starts(problem: Problem, rank: int | None, known: Known) -> list[Candidate]:
    """The frequencies of the last snapshots, for modes that are not yet there in the first."""
    found, size, whole = [], _size(problem), np.ptp(problem.times)
    for fit in (fit for fit in _window_fits(problem.backwards(), rank) if fit.spectrum.rank):
        spectrum = fit.spectrum.with_rates(
            1j * fit.spectrum.rates.imag * (1 if problem.real else -1)
        )
        late = _from_window(fit, problem.times, size, known)
        model, memory = replace(late.model, spectrum=spectrum), whole / 20
        # Until a mode shows, its frequency must hold and its size must stay open.
        strength = late.strength / len(fit.problem.times) / model.coordinates
        walk = np.broadcast_to(strength / memory**2, model.mode_drift.shape)
        drift = np.minimum(model.rate_drift, np.maximum(late.least_rate_drift, 1 / whole**5))
        model = replace(model, mode_drift=walk.copy(), rate_drift=drift)
        mean, spreads = np.zeros((2, model.size))
        contributions, rates, _ = model.slices
        mean[rates], spreads[rates] = spectrum.pack(spectrum.rates), 1 / memory**2
        spreads[contributions] = np.tile(strength[model.owner], model.coordinates)
        start = Belief(problem.times[0], mean, np.diag(spreads))
        found.append(replace(late, model=impose(model, known), start=start))
    return found
