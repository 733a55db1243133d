"""The random terms' numbers as one vector, and the likelihood's derivatives in them."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.models.driven.filter import Filter
from enkf_dmd.models.driven.likelihood import Trial
from enkf_dmd.models.driven.system import system_of
from enkf_dmd.models.driven.terms import Driven, Motion, Terms

_FASTEST_DECAY = 5.0  # per step: the mode is then white noise that the sensors share
_SLOWEST_DECAY = 0.1  # over the record: a slower one cannot be told from none
_SLOPE_DECAYS = (1.0, 0.5)  # slowest over the record, and fastest per step: then it is a level
_NUDGE = 1e-6  # of a parameter's scale: far above rounding, and far below curvature
_SAMPLED_VALUES = 16_000  # give the information to about 2%, which is ample for a step
_PROBES = 16  # directions that stand for the coefficients' error when there are more
_NEGLIGIBLE_SHARE = 1 / 500  # regressors for each snapshot, below which that error has no effect


class Derivatives(NamedTuple):
    """Of the cost, in the parameters."""

    gradient: Array
    information: Array


class Parameters:
    """The vector holds each driven term, each season's wander, the mixing and the noise.

    Attributes
    ----------
    vector, low, high : (P,)
        The present values and their bounds. A decay enters by its logarithm.
    scale : (P,)
        A change that would be large.
    places : list of slice
        Of each mode and then each trend: its decay, its frequency and its loading, if it has them.
    """

    def __init__(self, trial: Trial, span: float | None = None) -> None:
        self.trial, terms, series = trial, trial.terms, trial.series
        span = span or series.span  # a batch is tuned within the bounds of its whole record
        weights = trial.filter.weights.max(axis=0)
        usual = 1 / np.where(weights > 0, weights, 1.0)[:: series.parts]  # size of an innovation
        rows: list[tuple[float, float, float, float]] = []
        self.places = []
        for term in terms.modes + terms.trends:
            first, decay = len(rows), -term.rate.real
            if term.motion != Motion.LEVEL:
                mode = term.motion == Motion.MODE
                low, high = (_SLOWEST_DECAY, _FASTEST_DECAY) if mode else _SLOPE_DECAYS
                rows.append((np.log(decay), 1.0, np.log(low / span), np.log(high)))
            if has_frequency(term):
                limits = (0.0, np.pi) if series.real else (-np.inf, np.inf)
                rows.append((term.rate.imag, min(decay + 2 / span, 0.5), *limits))
            scales = (usual * (np.linalg.norm(term.loading / usual) + 1e-9)).repeat(term.width)
            parts = np.ascontiguousarray(term.loading).view(float)
            rows += [(*each, -np.inf, np.inf) for each in zip(parts, scales, strict=True)]
            self.places.append(slice(first, len(rows)))
        rows += [(np.log(line.wander), 1.0, -np.inf, np.inf) for line in terms.lines if line.wander]
        if terms.mixing is not None:
            self._lower = np.tril_indices(len(terms.mixing))
            scales = np.linalg.norm(terms.mixing, axis=1)[self._lower[0]]
            entries = zip(terms.mixing[self._lower], scales, strict=True)
            rows += [(*each, -np.inf, np.inf) for each in entries]
        if series.given_noise is None:
            levels = zip(terms.noise, usual**2, series.least_noise, strict=True)
            rows += [(*each, np.inf) for each in levels]
        self.vector, self.scale, self.low, self.high = np.array(rows).reshape(-1, 4).T

    def terms(self, vector: Array) -> Terms:
        """The model with these (P,) numbers."""
        terms, driven = self.trial.terms, []
        for term, place in zip(terms.modes + terms.trends, self.places, strict=True):
            own = vector[place]
            growth = 0.0 if term.motion == Motion.LEVEL else -np.exp(own[0])
            frequency = own[1] if has_frequency(term) else term.rate.imag
            loading = own[-term.width * len(term.loading) :].copy().view(term.loading.dtype)
            driven.append(Driven(term.motion, complex(growth, frequency), loading))
        rest, lines, mixing = vector[self.places[-1].stop if driven else 0 :], [], None
        for line in terms.lines:
            lines.append(line._replace(wander=float(np.exp(rest[0]))) if line.wander else line)
            rest = rest[bool(line.wander) :]
        if terms.mixing is not None:
            mixing, count = np.zeros(terms.mixing.shape), len(self._lower[0])
            mixing[self._lower], rest = rest[:count], rest[count:]
        return Terms(
            noise=rest.copy() if len(rest) else terms.noise,
            offset=terms.offset,
            slope=terms.slope,
            lines=tuple(lines),
            modes=tuple(driven[: len(terms.modes)]),
            trends=tuple(driven[len(terms.modes) :]),
            mixing=mixing,
        )

    def derivatives(self, effort: int = 1) -> Derivatives:
        """By differences of the innovations; more ``effort`` samples more of a long record."""
        trial, series = self.trial, self.trial.series
        residual = series.channels - trial.signal(trial.vague.mean)
        columns = np.concatenate([residual[None], trial.signal(_probes(trial))])
        base, logs = trial.filter.whiten(columns), trial.filter.log_weights()
        sample = _sample(len(residual), effort * _SAMPLED_VALUES // residual.shape[1])
        roots = np.sqrt(trial.filter.repeats())[:, None]
        count = len(self.vector)
        gradient, spreads = np.empty(count), np.empty((count, logs.size))
        slopes = np.empty((count, base[0, sample].size))
        for index, nudge in enumerate(_NUDGE * self.scale):
            vector = self.vector.copy()
            vector[index] += nudge
            system = system_of(self.terms(vector), series.real, series.lattice)
            moved = Filter(system, series.steps, series.seen, like=trial.filter)
            change, spread = moved.whiten(columns), roots * (moved.log_weights() - logs)
            change -= base
            gradient[index] = np.vdot(change, base) - np.sum(roots * spread)
            slopes[index], spreads[index] = change[0, sample].ravel(), spread.ravel()
        information = slopes @ slopes.T * (residual.size / slopes.shape[1]) + spreads @ spreads.T
        nudges = _NUDGE * self.scale + TINY
        return Derivatives(gradient / nudges, information / np.outer(nudges, nudges))


def has_frequency(term: Driven) -> bool:
    """Whether the imaginary part of its rate is free."""
    return term.motion == Motion.MODE and term.width == 2


def _sample(count: int, most: int) -> Array | slice:
    """Snapshots at irregular places, which no frequency can fall in step with."""
    if count <= most:
        return slice(None)
    return np.sort((np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def _probes(trial: Trial) -> Array:
    """Errors (j, q) of the coefficients, whose innovations carry the gradient of their volume."""
    root = trial.vague.root
    if trial.design.size < _NEGLIGIBLE_SHARE * len(trial.series.times) and not trial.terms.trends:
        return root.T[:0]
    if len(root) <= _PROBES:
        return root.T
    # The signs are fixed: they are part of the algorithm, and must not make results vary.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(root)))
    return signs @ root.T / np.sqrt(_PROBES)
