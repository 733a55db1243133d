"""The Kalman filter. Its gains do not depend on the data, so they serve any number of series."""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.memory import require_memory
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.system import System

_LONG = 1000  # snapshots with settled gains, from which matrix products beat the plain loop
_CALL = 1.5e5  # the work of setting up a system and its filter
_SETTLED = 1e-8  # relative change below which the gains are reused; it moves no estimate
_NEARLY_SETTLED = 1e-5  # the same for a discrete system or a course, which settle slowly or often
_STRIDE = 16  # values that one such product takes at once


@cache
def kernels() -> Any:
    """Loaded on first use, as a fit that needs no filter should not wait for the compiler."""
    return import_module("enkf_dmd.models.linear.statespace.kernels")


class Schedule(NamedTuple):
    """What happens to a system from one snapshot to the next."""

    gaps: Array  # (u,) the kinds of step; negative before a record
    impulses: Array  # (u,) the squared size of any impulse at the end of each
    epochs: Array  # (u,) of the system's course, to which each belongs
    which: Array  # (m,) the kind of step before each snapshot
    precisions: Array  # (m, c) of each value, relative to its channel's noise; zero in a gap

    @classmethod
    def of(cls, system: System, series: Series) -> "Schedule":
        """An impulse acts at the first snapshot from its time on."""
        times, precisions = series.times, series.precisions
        gaps, epochs, which = system.staged(*series.steps, times)
        impulses = np.zeros(len(gaps))
        for time, size in system.impulses:
            if times[0] - SAME_TIME < time < times[-1] + SAME_TIME:
                place, which = np.searchsorted(times, time - SAME_TIME), which.copy()
                gaps, epochs = (np.append(x, x[which[place]]) for x in (gaps, epochs))
                impulses = np.append(impulses, impulses[which[place]] + size**2)
                which[place] = len(gaps) - 1
        if system.noise_growth:
            precisions = precisions / system.noise_factor(times)[:, None]
        return cls(gaps, impulses, epochs, which, precisions)

    def first(self, count: int) -> "Schedule":
        """Of so many snapshots from the start, with only the kinds of step that they have."""
        used, which = np.unique(self.which[:count], return_inverse=True)
        kinds = self.gaps[used], self.impulses[used], self.epochs[used]
        return Schedule(*kinds, which, self.precisions[:count])


class Filter:
    """The filter of one system at given times.

    Parameters
    ----------
    system : System
    schedule : Schedule
    like : Filter, optional
        Reuse gains just where that one does, so that a small change of the system is smooth.
    reads : bool
        Whether `signal` and `signal_variance` will be asked for.

    Attributes
    ----------
    rows : (m,)
        Each snapshot's place in ``weights``; settled gains share one.
    weights : (rows, c)
        One over each innovation's standard deviation; zero in a gap.
    covariance : (n, n)
        After the last snapshot.
    work : float
        What its gains have cost, as `effort` counts it.
    """

    def __init__(
        self,
        system: System,
        schedule: Schedule,
        like: "Filter | None" = None,
        reads: bool = False,
    ) -> None:
        gaps, impulses, epochs, which, seen = schedule
        added = np.outer(np.maximum(gaps, 0), system.walk) + np.outer(impulses, system.struck)
        self._size = size = len(system.walk)
        self._tolerance = _NEARLY_SETTLED if system.is_discrete or system.course else _SETTLED
        self.rows: Array = np.empty(len(which), int) if like is None else like.rows
        self.covariance = system.start.copy()
        motion = *system.transitions(gaps, epochs), system.packing.partner
        self._stationary = system.stationary_in(np.arange(epochs.max() + 1))
        self._system, self._schedule, seen = system, schedule, np.ascontiguousarray(seen)
        self._tables = (
            system.sensing,
            system.noise,
            self._stationary,
            added,
            *motion,
            gaps,
            epochs,
            which,
            seen,
        )
        gains, self.weights, self._links = kernels().covariance_pass(
            *(*self._tables, self.covariance, self.rows, self._tolerance, like is not None),
            *(system.sensing[: None if reads else 0], np.empty((0, size, size)), np.empty((0, 0))),
        )
        self.work = _CALL + len(gains) * (size + 3) ** 2 * (seen.shape[1] + 2)
        effort.spend(self.work)
        self._passes = system.sensing, *motion, which, self.rows, gains, self.weights

    def log_weights(self) -> Array:
        """Logarithms (rows, c) of the weights; zero in a gap."""
        return np.log(self.weights + (self.weights == 0))

    def log_spread(self) -> float:
        """The sum of the logarithms of all the innovations' standard deviations."""
        return -float(self.repeats() @ self.log_weights().sum(axis=1))

    def repeats(self) -> Array:
        """How many snapshots share each (rows,) row."""
        return np.bincount(self.rows)

    def whiten(self, columns: Array, states: Array | None = None) -> Array:
        """Innovations of unit variance for (q, m or fewer, c) series; (q, n) ``states`` move on."""
        states = np.zeros((len(columns), self._size)) if states is None else states
        effort.spend(columns.size * (self._size + 6))
        count, steps = columns.shape[1], max(_STRIDE // columns.shape[2], 1)
        settled = count - int(np.searchsorted(self.rows, self.rows[count - 1]))
        if settled < _LONG:
            return self._step_by_step(columns, states)
        first, scaled = count - settled // steps * steps, np.empty(columns.shape)
        scaled[:, :first] = self._step_by_step(columns[:, :first], states)
        self._in_strides(columns[:, first:], states, first, steps, scaled[:, first:])
        return scaled

    def _step_by_step(self, columns: Array, states: Array, first: int = 0) -> Array:
        *motion, which, rows, gains, weights = self._passes
        passes = *motion, which[first:], rows[first:], gains, weights
        return kernels().mean_pass(*passes, np.ascontiguousarray(columns), states, np.empty((0, 0)))

    def _in_strides(
        self, columns: Array, states: Array, first: int, steps: int, scaled: Array
    ) -> None:
        """Settled ``steps`` are one linear map, which the loop shows if fed unit vectors."""
        size, width = self._size, steps * columns.shape[2]
        units = np.eye(size + width)
        to_state = units[:, :size].copy()
        to_news = self._step_by_step(
            units[:, size:].reshape(len(units), steps, -1), to_state, first
        )
        to_news, transition = to_news.reshape(len(units), width), to_state[:size].T.copy()
        for column, state, result in zip(columns, states, scaled, strict=True):
            values, news = column.reshape(-1, width), result.reshape(-1, width)
            before = kernels().linear_pass(transition, values @ to_state[size:], state)
            np.matmul(values, to_news[size:], out=news)
            news += before @ to_news[:size]

    def tracked(
        self, column: Array, pushes: Array | None = None, state: Array | None = None
    ) -> tuple[Array, Array]:
        """The innovations (m, c) of one series, and the predicted states (m, n).

        Those are written over any (m, n) ``pushes`` of the state. A (1, n) ``state`` moves on.
        """
        effort.spend(4 * column.size * (self._size + 6))
        track = np.zeros((len(column), self._size)) if pushes is None else pushes
        state = np.zeros((1, self._size)) if state is None else state
        return kernels().mean_pass(*self._passes, np.array(column[None]), state, track)[0], track

    def corrections(self, scaled: Array) -> Array:
        """What each snapshot's (m, c) innovations add to its predicted state (m, n)."""
        gains, weights = self._passes[-2][self.rows], self.weights[self.rows]
        return np.einsum("mc,mcn->mn", scaled / np.where(weights > 0, weights, np.inf), gains)

    def _replay(self, covariance: Array, history: Array, scores: Array) -> None:
        known = self.rows, self._tolerance, True, self._system.sensing[:0]
        kernels().covariance_pass(*self._tables, covariance, *known, history, scores)

    def _history(self) -> Array:
        """The covariance (rows + 1, n, n) from which each row starts, and the last."""
        history = np.empty((len(self.weights) + 1, self._size, self._size))
        history[-1] = self._system.start
        self._replay(history[-1], history, np.empty((0, 0)))
        return history

    def hindsight(self, scaled: Array) -> Array:
        """What (m, c) innovations add to the predicted states (m, n), once all are known."""
        scores = np.ascontiguousarray(self.scores(scaled[None])[0, :, : self._size])
        self._replay(self._system.start.copy(), np.empty((0, self._size, self._size)), scores)
        return scores

    def slopes(self, columns: Array) -> Array:
        """The derivatives of minus the log-likelihood in the `System.numbers`.

        Of (q, m, c) series it counts the squared innovations of all, and their spread once.
        """
        system, (gaps, impulses, epochs, which, seen) = self._system, self._schedule
        sensing, own, cross, partner, _, _, gains, weights = self._passes
        by_sensing, by_own, by_cross, by_gains, by_weights = direct = tuple(
            np.zeros(table.shape) for table in (sensing, own, cross, gains, weights)
        )
        for column in columns:
            kernels().gradient_pass(*self._passes, *self.tracked(column), direct)
        by_weights -= self.repeats()[:, None] / np.where(weights > 0, weights, np.inf)

        by_noise, by_added = np.zeros(len(sensing)), np.zeros(own.shape)
        count, by_start = len(system.course.shifts) if system.course else 1, 0 * system.start
        by_stationary = np.zeros((count, self._size, self._size))
        firsts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        effort.spend(_CALL + 4 * len(gains) * (self._size + 3) ** 2 * (len(sensing) + 2))
        kernels().covariance_gradient_pass(
            *(sensing, self._stationary, own, cross, partner, gaps, epochs, which[firsts]),
            *(seen[firsts], self._history(), gains, weights, by_gains, by_weights),
            (by_sensing, by_noise, by_stationary, by_added, by_own, by_cross, by_start),
        )
        by_turns = (by_own - 1j * by_cross * system.packing.sense) @ np.abs(
            system.packing.to_complex.T
        )
        by_rates = np.zeros((count, len(system.rates)), complex)
        np.add.at(by_rates, epochs, gaps[:, None] * by_turns * system.turns(gaps, epochs))
        return system._replace(
            sensing=by_sensing,
            noise=by_noise,
            walk=np.maximum(gaps, 0) @ by_added,
            start=by_start,
            struck=impulses @ by_added,
        ).in_order(by_rates.conj(), by_stationary)

    def scores(self, scaled: Array) -> Array:
        """How strongly (q, m, c) innovations speak for a jump just before each snapshot.

        Returns (q, m, n + c): for a jump of each state, and then of each channel's level.
        """
        effort.spend(scaled.size * (2 * self._size + 6))
        return kernels().score_pass(*self._passes, np.ascontiguousarray(scaled))

    def state_information(self) -> Array:
        """The covariance (m, n, n) that the states' `scores` have by chance."""
        effort.spend(_CALL + len(self.rows) * (self._size + 3) ** 2 * (self.weights.shape[1] + 2))
        return kernels().information_pass(*self._passes, 0)

    def level_information(self) -> Array:
        """The same (m, c, c) for the levels, each of which is a state that one channel sees."""
        sensing, own, cross, partner, *rest = self._passes
        (channels, size), levels = sensing.shape, np.ones((len(own), len(sensing)))
        effort.spend(_CALL + len(self.weights) * (size + channels) ** 2 * (channels + 2))
        return kernels().information_pass(
            *(np.hstack([sensing, np.eye(channels)]), np.hstack([own, levels])),
            *(np.hstack([cross, 0 * levels]), np.append(partner, size + np.arange(channels))),
            *(*rest, size),
        )

    def signal_covariances(self) -> tuple[Array, Array]:
        """Those (u, c, c) of the `signal`, and which (m,) each snapshot has. It must be `reading`.

        With P the predicted state's covariance, the smoothed one is P - P N P.
        """
        sensing, own, cross, partner, which, rows, gains, weights = self._passes
        found: list[Array] = []
        places, settled = np.empty(len(rows), int), False
        information, before = np.zeros((self._size,) * 2), np.zeros(self._size)
        for t in range(len(rows) - 1, -1, -1):
            if not (settled and rows[t] == rows[t + 1]):
                for c in np.flatnonzero(weights[row := rows[t]])[::-1]:
                    pulled = information @ gains[row, c]
                    both = weights[row, c] ** 2 + pulled @ gains[row, c]
                    half = np.outer(sensing[c], both / 2 * sensing[c] - pulled)
                    information = information + half + half.T
                links, sizes = self._links[row, :, :-1], information.diagonal()
                require_memory(24.0 * len(found) * len(links) ** 2, "the band of this record")
                found.append(links @ sensing.T - links @ information @ links.T)
                settled = bool(np.all(np.abs(sizes - before) <= self._tolerance * sizes))
                before = sizes
                for _ in range(2):  # F' N F
                    turned = (information * cross[which[t]])[:, partner]
                    information = (information * own[which[t]] + turned).T
            places[t] = len(found) - 1
        return np.array(found), places

    def reading(self) -> "Filter":
        """The same filter, which also ``reads``."""
        return Filter(self._system, self._schedule, self, reads=True)

    def _backwards(self, scaled: Array, variances: Array) -> Array:
        return kernels().backward_pass(
            *self._passes, self._links, scaled, variances, self._tolerance
        )

    def signal(self, column: Array) -> Array:
        """What the states explain (m, c) of one series, given all of it."""
        scaled, track = self.tracked(column)
        return track @ self._system.sensing.T + self._backwards(scaled, np.empty((0, 0)))

    def signal_variance(self) -> Array:
        """That (m, c) of the `signal`."""
        variances = np.empty(self._schedule.precisions.shape)
        self._backwards(np.zeros(variances.shape), variances)
        return np.abs(variances)
