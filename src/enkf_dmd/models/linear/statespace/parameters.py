"""The terms' parameters as one vector, and the likelihood's derivatives in them."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.numerics.threads import in_parallel
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import response
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import System, system_of
from enkf_dmd.models.linear.statespace.term import Parameter, Role, Scales, Term

_NUDGE = 1e-6  # of a parameter's scale: far above rounding, and far below curvature
_SAMPLED_VALUES = 16_000  # give the information to about 2%, which is ample for a step
_UNSETTLED = 8  # times fewer snapshots must do, where each costs a step of the covariance
_TYPICAL = 0.3  # share by which a sample's precision may differ from the whole record's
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
        """Zero in the parameters of the ``held`` terms.

        One backward pass gives the gradient in the system's matrices, and differences of those
        the rest. The information is the ``known`` one, or else that of a sample of the record.
        """
        trial, series, free = self.trial, self.trial.series, self.free(held)
        nudges = _NUDGE * self.scale[free] + TINY
        systems = [
            system_of(self._nudged(index, nudge), series.whole_steps)
            for index, nudge in zip(free, nudges, strict=True)
        ]
        columns = np.concatenate([trial.residual[None], trial.signal(_probes(trial))])
        by_number, numbers = trial.filter.slopes(columns), trial.system.numbers()
        gradient = np.zeros(len(self.vector))
        gradient[free] = [by_number @ (each.numbers() - numbers) for each in systems] / nudges
        responses = _response_slopes(trial, systems, nudges)
        if responses is not None:
            gradient[free] += responses @ trial.innovations.ravel()
        lever = np.zeros((len(trial.columns), len(gradient)))
        if known is not None:
            return Derivatives(gradient, known, lever)
        information = np.zeros((len(gradient), len(gradient)))
        information[np.ix_(free, free)], lever[:, free] = _information(
            trial, systems, nudges, responses, exact
        )
        return Derivatives(gradient, information, lever)


def _response_slopes(trial: Trial, systems: list[System], nudges: Array) -> Array | None:
    """How the innovations (P, m c) change with each system's response to any inputs."""
    if not trial.structure.input_count:
        return None
    series, slopes = trial.series, np.empty((len(systems), trial.innovations.size))
    before = series.channels - trial.data

    def fill_in(row: int) -> None:
        change = (before - response(systems[row], series)) / nudges[row]
        slopes[row] = trial.filter.whiten(change[None]).ravel()

    list(in_parallel(fill_in, range(len(systems)), slopes.size))
    return slopes


def _information(
    trial: Trial, systems: list[System], nudges: Array, responses: Array | None, exact: bool
) -> tuple[Array, Array | float]:
    """Fisher's (P, P), from the changes of the innovations and their spreads; and the lever."""
    series, residual = trial.series, trial.residual
    uneven = series.needs_free_modes or bool(trial.structure.impulses)  # a few stretches hold it
    length = len(residual) if exact or uneven else _telling_length(trial)
    schedule, start = Schedule.of(trial.system, series).first(length), residual[None, :length]
    own = trial.filter if length >= len(residual) else Filter(trial.system, schedule)
    thinned = responses is None and not trial.structure.impulses
    most = _SAMPLED_VALUES * (1 + 3 * exact) // start.shape[2] if thinned else np.inf
    sample = _sample(start.shape[1], most)
    base, logs, roots = own.whiten(start)[0, sample], own.log_weights(), np.sqrt(own.repeats())
    slopes, spreads = np.empty((len(systems), base.size)), np.empty((len(systems), logs.size))

    def fill_in(row: int) -> None:
        moved = Filter(systems[row], schedule, like=own)
        slopes[row] = (moved.whiten(start)[0, sample] - base).ravel() / nudges[row]
        spreads[row] = (roots[:, None] * (moved.log_weights() - logs)).ravel() / nudges[row]

    list(in_parallel(fill_in, range(len(systems)), len(systems) * start.size))
    of_spreads = spreads @ spreads.T * (residual.size / start.size)
    if responses is None:
        return slopes @ slopes.T * (residual.size / base.size) + of_spreads, 0.0
    slopes += responses
    shared = slopes @ trial.whitened.T @ trial.diffuse.root  # what the regressors take up
    return slopes @ slopes.T - shared @ shared.T + of_spreads, trial.diffuse.root @ shared.T


def _has_random_trend(trial: Trial) -> bool:
    return bool(len(trial.structure.amplitudes_in(Role.TREND)))


def _telling_length(trial: Trial) -> int:
    """How many snapshots from the start can stand for all."""
    series, amplitudes = trial.series, trial.structure.amplitudes
    if _has_random_trend(trial):
        return len(series.times)
    settles = len(series.steps[0]) <= 2 and np.all(series.precisions == 1)
    decay = min((-each.rate.real for each in amplitudes if each.stationary), default=1)
    length = max(_LIFETIMES / decay, _SAMPLED_VALUES / series.seen.shape[1])
    length = int(length if settles else length / _UNSETTLED)
    weights = series.precisions[:length].mean(axis=0) / series.precisions.mean(axis=0)
    return length if np.all(np.abs(weights - 1) < _TYPICAL) else len(series.times)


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
