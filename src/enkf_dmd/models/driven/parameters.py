"""The random terms' numbers as one vector, and the likelihood's derivatives in them."""

from collections.abc import Collection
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
_LIFETIMES = 15  # of the slowest mode: a stretch that long is typical of the record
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
            self._mixing = slice(len(rows), len(rows) + len(scales))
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

    def free(self, held: Collection[int]) -> Array:
        """Indices of the parameters that do not belong to the ``held`` modes alone."""
        free, modes = np.ones(len(self.vector), bool), self.trial.terms.modes
        for j in held:
            free[self.places[j]] = False
        if self.trial.terms.mixing is not None:
            moves = np.array([j not in held for j, m in enumerate(modes) for _ in range(m.width)])
            free[self._mixing] = moves[self._lower[0]] | moves[self._lower[1]]
        return np.flatnonzero(free)

    def derivatives(
        self, held: Collection[int] = (), known: Array | None = None, exact: bool = False
    ) -> Derivatives:
        """By differences of the filter's gains; zero in the parameters of the ``held`` modes.

        The information is the ``known`` one, or else from the innovations of a sample.
        """
        trial, series, free = self.trial, self.trial.series, self.free(held)
        residual = series.channels - trial.signal(trial.vague.mean)
        by_table = trial.filter.slopes(
            np.concatenate([residual[None], trial.signal(_probes(trial))])
        )
        tables, logs = trial.filter.tables(), trial.filter.log_weights()
        start = residual[None, : None if exact else _telling_length(trial)]
        sample = _sample(start.shape[1], _SAMPLED_VALUES * (1 + 3 * exact) // start.shape[2])
        base, roots = trial.filter.whiten(start)[0, sample], np.sqrt(trial.filter.repeats())
        gradient, spreads = np.zeros(len(self.vector)), np.empty((len(free), logs.size))
        slopes = np.empty((len(free), base.size))
        for row, index in enumerate(free):
            vector, nudge = self.vector.copy(), _NUDGE * self.scale[index] + TINY
            vector[index] += nudge
            system = system_of(self.terms(vector), series.real, series.lattice)
            moved = Filter(system, series.steps, series.seen, like=trial.filter)
            spread = roots[:, None] * (moved.log_weights() - logs) / nudge
            gradient[index] = by_table @ (moved.tables() - tables) / nudge - np.sum(roots @ spread)
            if known is None:
                slopes[row] = (moved.whiten(start)[0, sample] - base).ravel() / nudge
                spreads[row] = spread.ravel()
        if known is not None:
            return Derivatives(gradient, known)
        information = np.zeros((len(gradient), len(gradient)))
        sampled = slopes @ slopes.T * (residual.size / base.size)
        information[np.ix_(free, free)] = sampled + spreads @ spreads.T
        return Derivatives(gradient, information)


def has_frequency(term: Driven) -> bool:
    """Whether the imaginary part of its rate is free."""
    return term.motion == Motion.MODE and term.width == 2


def _telling_length(trial: Trial) -> int | None:
    """How many snapshots from the start can stand for all, if they can."""
    series, decay = trial.series, min((-mode.rate.real for mode in trial.terms.modes), default=1)
    if trial.terms.trends or len(series.steps[0]) > 2 or not series.seen.all():
        return None
    return int(max(_LIFETIMES / decay, _SAMPLED_VALUES / series.seen.shape[1]))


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
