"""The terms' parameters as one vector, and the likelihood's derivatives in them."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.numerics.threads import in_parallel
from enkf_dmd.models.structural.statespace.filter import Filter, Schedule
from enkf_dmd.models.structural.statespace.forcing import response
from enkf_dmd.models.structural.statespace.likelihood import Trial
from enkf_dmd.models.structural.statespace.structure import Structure
from enkf_dmd.models.structural.statespace.system import system_of
from enkf_dmd.models.structural.statespace.term import Parameter, Role, Scales, Term

_NUDGE = 1e-6  # of a parameter's scale: far above rounding, and far below curvature
_SAMPLED_VALUES = 16_000  # give the information to about 2%, which is ample for a step
_LIFETIMES = 15  # of the slowest mode: a stretch that long is typical of the record
_PROBES = 16  # directions that stand for the coefficients' error when there are more
_NEGLIGIBLE_SHARE = 1 / 500  # regressors for each snapshot, below which that error has no effect


class Derivatives(NamedTuple):
    """Of the cost, in the parameters."""

    gradient: Array
    information: Array
    lever: Array  # (q, P) how the regressors' coefficients follow a change in the response


def _with_numbers(term: Term, numbers: Array) -> tuple[Term, Array]:
    """The term with the first of the numbers, and those that are left."""
    changes: dict[str, object] = {}
    for field, encoding, *_ in term.parameters():
        old = changes.get(field, getattr(term, field))
        count = len(encoding.read(old))
        changes[field], numbers = encoding.write(old, numbers[:count]), numbers[count:]
    return term.but(**changes) if changes else term, numbers


def with_numbers(structure: Structure, vector: Array) -> Structure:
    """The same model with the (P,) numbers of `Parameters`."""
    terms = []
    for old in structure.terms:
        term, vector = _with_numbers(old, vector)
        terms.append(term)
    return Structure(vector.copy() if len(vector) else structure.noise, structure.real, (*terms,))


class Entry(NamedTuple):
    """Where one parameter of the term at some place lies in the vector."""

    term: int
    parameter: Parameter
    numbers: slice


class Parameters:
    """The vector holds each term's parameters, and then the sensor noise unless that is given.

    Attributes
    ----------
    vector, low, high : (P,)
        The present values and their bounds.
    scale : (P,)
        A change that would be large.
    entries : list of Entry
    """

    def __init__(self, trial: Trial, span: float | None = None) -> None:
        self.trial, structure, series = trial, trial.structure, trial.series
        sizes = 1 / np.where(trial.weights > 0, trial.weights, 1.0)
        scales = Scales(series, span or series.span, sizes)
        rows: list[tuple[float, float, float, float]] = []
        self.entries, owners = [], []
        for j, term in enumerate(structure.terms):
            for parameter in term.parameters():
                numbers = parameter.encoding.read(getattr(term, parameter.field))
                scale, low, high = parameter.limits(scales)
                scale = np.repeat(scale, len(numbers) // np.size(scale))
                self.entries.append(Entry(j, parameter, slice(len(rows), len(rows) + len(scale))))
                rows += [(*each, low, high) for each in zip(numbers, scale, strict=True)]
                owners += [j] * len(scale)
        if series.given_noise is None:
            levels = zip(structure.noise, sizes**2, series.least_noise, strict=True)
            rows += [(*each, np.inf) for each in levels]
        self._owners = np.array(owners + [-1] * (len(rows) - len(owners)), int)
        self.vector, self.scale, self.low, self.high = np.array(rows).reshape(-1, 4).T

    def structure(self, vector: Array) -> Structure:
        """The model with these (P,) numbers."""
        return with_numbers(self.trial.structure, vector)

    def _nudged(self, index: int, nudge: float) -> Structure:
        """The same for a change of one number, which leaves the other terms as they are."""
        vector, owner, structure = self.vector.copy(), self._owners[index], self.trial.structure
        vector[index] += nudge
        own = vector[self._owners == owner]
        if owner < 0:
            return structure.with_noise(own)
        term = structure.terms[owner]
        return structure.replacing([term], [_with_numbers(term, own)[0]])

    def free(self, held: Collection[Term]) -> Array:
        """Indices of the numbers that do not belong to the ``held`` terms alone."""
        free, terms = np.ones(len(self.vector), bool), self.trial.structure.terms
        for j, term in enumerate(terms if held else ()):
            free[self._owners == j] = term.moving_numbers(terms, held)
        return np.flatnonzero(free)

    def derivatives(
        self, held: Collection[Term] = (), known: Array | None = None, exact: bool = False
    ) -> Derivatives:
        """By differences of the filter's gains; zero in the parameters of the ``held`` terms.

        The information is the ``known`` one, or else from the innovations of a sample.
        """
        trial, series, free = self.trial, self.trial.series, self.free(held)
        residual, forced = trial.residual, bool(trial.structure.input_count)
        struck = bool(trial.structure.impulses)  # the information then lies in a few stretches
        probes = trial.signal(_probes(trial))
        by_table = trial.filter.slopes(np.concatenate([residual[None], probes]))
        tables, logs = trial.filter.tables(), trial.filter.log_weights()
        whole = exact or series.needs_free_modes or struck
        start = residual[None, : None if whole else _telling_length(trial)]
        most = np.inf if forced or struck else _SAMPLED_VALUES * (1 + 3 * exact) // start.shape[2]
        sample = _sample(start.shape[1], most)
        base, roots = trial.filter.whiten(start)[0, sample], np.sqrt(trial.filter.repeats())
        gradient, spreads = np.zeros(len(self.vector)), np.empty((len(free), logs.size))
        slopes = np.zeros((len(free), base.size))

        schedule = Schedule.of(trial.system, series)

        def fill_in(row: int) -> None:
            index = free[row]
            nudge = _NUDGE * self.scale[index] + TINY
            system = system_of(self._nudged(index, nudge), series.whole_steps)
            moved = Filter(system, schedule, like=trial.filter)
            spread = roots[:, None] * (moved.log_weights() - logs) / nudge
            gradient[index] = by_table @ (moved.tables() - tables) / nudge - np.sum(roots @ spread)
            if forced:
                change = (series.channels - trial.data - response(system, series)) / nudge
                slopes[row] = trial.filter.whiten(change[None]).ravel()
                gradient[index] += slopes[row] @ base.ravel()
            if known is None:
                slopes[row] += (moved.whiten(start)[0, sample] - base).ravel() / nudge
                spreads[row] = spread.ravel()

        list(in_parallel(fill_in, range(len(free)), len(free) * start.size))
        lever = np.zeros((len(trial.columns), len(gradient)))
        if known is not None:
            return Derivatives(gradient, known, lever)
        sampled = slopes @ slopes.T * (residual.size / base.size)
        if forced:  # the regressors take up part of a change in the response
            shared = slopes @ trial.whitened.T @ trial.diffuse.root
            sampled, lever[:, free] = sampled - shared @ shared.T, trial.diffuse.root @ shared.T
        information = np.zeros((len(gradient), len(gradient)))
        information[np.ix_(free, free)] = sampled + spreads @ spreads.T
        return Derivatives(gradient, information, lever)


def _has_random_trend(trial: Trial) -> bool:
    return bool(len(trial.structure.amplitudes_in(Role.TREND)))


def _telling_length(trial: Trial) -> int | None:
    """How many snapshots from the start can stand for all, if they can."""
    series, amplitudes = trial.series, trial.structure.amplitudes
    if _has_random_trend(trial) or len(series.steps[0]) > 2 or np.any(series.precisions != 1):
        return None
    decay = min((-each.rate.real for each in amplitudes if each.stationary), default=1)
    return int(max(_LIFETIMES / decay, _SAMPLED_VALUES / series.seen.shape[1]))


def _sample(count: int, most: float) -> Array | slice:
    """Snapshots at irregular places, which no frequency can fall in step with."""
    if count <= most:
        return slice(None)
    return np.sort((np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def _probes(trial: Trial) -> Array:
    """Errors (j, q) of the coefficients, whose innovations carry the gradient of their volume."""
    root = trial.diffuse.root
    few = trial.design.size < _NEGLIGIBLE_SHARE * len(trial.series.times)
    if few and not _has_random_trend(trial):
        return root.T[:0]
    if len(root) <= _PROBES:
        return root.T
    # The signs are fixed: they are part of the algorithm, and must not make results vary.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(root)))
    return signs @ root.T / np.sqrt(_PROBES)
