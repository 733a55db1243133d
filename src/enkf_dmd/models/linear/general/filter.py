"""The Kalman filter and smoother of the innovations form, with gaps.

Where values are complete the state soon becomes known, and the gain is K. Only the steps at the
start and after a gap need a covariance. The smoother is Durbin and Koopman's (2012, chapter 4).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, energy
from enkf_dmd.core.estimates.autoregression import regularised
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.system import System, recursion

_SETTLED = 3e-3  # what the state's error may add to the innovations' variance, and count as none
_AT_REST = 1e-5  # relative change of the state's error in a step, below which it stays
_FIRST_SPREAD = 3.0  # variance of a first state, over the record's: it often is the largest


class Step(NamedTuple):
    """The filter's matrices at one snapshot. Columns of missing values are zero."""

    gain: Array  # (n, k)
    whitener: Array  # (k, k) of the innovations
    covariance: Array  # (k, k) of all the values, given the past
    link: Array  # (k, n) covariance between the values and the next state's error


def first_covariance(system: System) -> Array:
    """Of the state (n, n) as a record begins."""
    return _FIRST_SPREAD * np.eye(system.order, dtype=system.covariance.dtype)


def step_at(system: System, error: Array, seen: Array) -> tuple[Step, Array]:
    """For a state with that (n, n) ``error`` and (k,) ``seen`` values; and the next error."""
    sensing, noise = system.sensing, system.covariance
    sensed, driven = sensing @ error, noise @ adjoint(system.gain)
    covariance = sensed @ adjoint(sensing) + noise
    present = np.where(seen[:, None] & seen, covariance, np.diag(~seen))
    whitener = np.linalg.inv(np.linalg.cholesky(regularised(present))) * seen
    gain = adjoint(whitener @ (sensed @ adjoint(system.transition) + driven)) @ whitener
    # Joseph's form, as nearly clean data would lose the error in a difference.
    kept, leaked = system.transition - gain @ sensing, (system.gain - gain) @ system.root
    link = sensed @ adjoint(kept) + system.root @ adjoint(leaked)
    error = kept @ error @ adjoint(kept) + leaked @ adjoint(leaked)
    return Step(gain, whitener, covariance, link), error


class Smoothed(NamedTuple):
    """A stretch, given all its values."""

    values: Array  # (m, k) with the gaps filled
    scores: Array  # (m, k) the inverse covariance of all the values, times their deviations


class Filter:
    """The filter of one system, for one pattern of (m, k) ``seen`` values.

    Attributes
    ----------
    error : (n, n)
        Covariance of the state that follows the last snapshot.
    """

    def __init__(self, system: System, seen: Array) -> None:
        self._system, self._seen = system, seen
        self._steps: dict[int, Step] = {}
        gaps, error, time = np.flatnonzero(~seen.all(axis=1)), first_covariance(system), 0
        sensing = system.whitener @ system.sensing
        weight = adjoint(sensing) @ sensing
        weight = weight + adjoint(system.predictor) @ weight @ system.predictor
        # From a settled filter, like gaps lead to like steps, which a tree of patterns remembers.
        settled: dict[bytes, Any] = {}
        branch: dict[bytes, Any] = {}
        while time < len(seen):
            if (pattern := seen[time].tobytes()) not in branch:
                step, after = step_at(system, error, seen[time])
                following: dict[bytes, Any] = {}
                branch[pattern] = step, after, following
                if energy(after - error) < _AT_REST**2 * energy(after):  # as in a long gap
                    following[pattern] = branch[pattern]
            self._steps[time], error, branch = branch[pattern]
            time += 1
            if time > system.order and abs(np.vdot(weight, error)) < _SETTLED:
                later = gaps[np.searchsorted(gaps, time) :]
                if not len(later) or later[0] > time:
                    error, time = 0 * error, int(later[0]) if len(later) else len(seen)
                    branch = settled
        self.error = error

    @property
    def unsettled(self) -> int:
        """Steps that needed a covariance, which are most of the work."""
        return len(self._steps)

    def _runs(self) -> Iterator[tuple[slice, Step | None]]:
        """Single steps with their matrices, and settled runs with none."""
        done = 0
        for time, step in self._steps.items():
            if time > done:
                yield slice(done, time), None
            yield slice(time, done := time + 1), step
        if done < len(self._seen):
            yield slice(done, len(self._seen)), None

    def forward(self, stretch: Stretch) -> tuple[Array, Array]:
        """The predicted states (m + 1, n), and the innovations (m, k), which are zero in gaps."""
        system, (_, values, inputs) = self._system, stretch
        states = np.empty((len(values) + 1, system.order), system.covariance.dtype)
        states[0], pushes = system.centre, inputs @ system.input_gain.T
        rest = np.where(self._seen, values - system.direct(inputs), 0)
        for run, step in self._runs():
            state, time = states[run.start], run.start
            if step is None:
                states[time : run.stop + 1] = system.predicted(values[run], inputs[run], state)
            else:
                news = step.gain @ (rest[time] - system.sensing @ state)
                states[time + 1] = system.transition @ state + pushes[time] + news
        return states, (rest - states[:-1] @ system.sensing.T) * self._seen

    def whitened(self, innovations: Array) -> Array:
        """The (m, k) innovations with unit covariance."""
        scaled = innovations @ self._system.whitener.T
        for time, step in self._steps.items():
            scaled[time] = step.whitener @ innovations[time]
        return scaled

    def cost(self, innovations: Array) -> float:
        """Minus the log-likelihood, without its multiple of log(2 pi)."""
        weights = np.tile(np.abs(self._system.whitener.diagonal()), (len(self._seen), 1))
        for time, step in self._steps.items():
            weights[time] = np.abs(step.whitener.diagonal())
        squares, logs = energy(self.whitened(innovations)), np.log(weights[self._seen]).sum()
        if self._system.real:
            return float(squares / 2 - logs)
        return float(squares - 2 * logs - np.log(2) * self._seen.sum())

    def smooth(self, stretch: Stretch, states: Array, innovations: Array) -> Smoothed:
        """From what `forward` gave."""
        system = self._system
        values = states[:-1] @ system.sensing.T + system.direct(stretch.inputs)
        scores = innovations @ (adjoint(system.whitener) @ system.whitener).T
        later = np.zeros(system.order, states.dtype)  # Durbin and Koopman's r
        for run, step in reversed(list(self._runs())):
            if step is None:
                pushes = scores[run][::-1] @ system.sensing.conj()
                path = recursion(adjoint(system.predictor), later, pushes)
                scores[run] -= path[-2::-1] @ system.gain.conj()
                later = path[-1]
            else:
                time = run.start
                own = adjoint(step.whitener) @ (step.whitener @ innovations[time])
                values[time] += step.covariance @ own + step.link @ later
                scores[time] = own - adjoint(step.gain) @ later
                later = adjoint(system.sensing) @ scores[time] + adjoint(system.transition) @ later
        return Smoothed(np.where(self._seen, stretch.values, values), scores)

    def smoothed_variances(self) -> tuple[Array, Array]:
        """Variances (m, k) of the `Smoothed` values, which count in gaps, and of the scores."""
        system, shape = self._system, self._seen.shape
        of_values, of_scores = np.zeros(shape), np.zeros(shape)
        settled = Step(system.gain, system.whitener, system.covariance, 0 * system.sensing)
        later = np.zeros((system.order,) * 2, system.covariance.dtype)  # Durbin and Koopman's N
        for run, own in reversed(list(self._runs())):
            step = own or settled
            sensed = step.whitener @ system.sensing
            kept, precision = system.transition - step.gain @ system.sensing, step.whitener
            left = step.covariance.diagonal().real - energy(precision @ step.covariance, axis=0)
            for time in range(run.stop - 1, run.start - 1, -1):
                told = np.sum(step.gain.conj() * (later @ step.gain), axis=0).real
                of_scores[run.start : time + 1] = level = energy(precision, axis=0) + told
                of_values[time] = left - np.sum(step.link @ later * step.link.conj(), axis=1).real
                later = adjoint(sensed) @ sensed + adjoint(kept) @ later @ kept
                age = run.stop - time
                if age > 2 * system.order and np.all(level < of_scores[time + age // 2] * 1.003):
                    break
        return np.maximum(of_values, 0), of_scores

    def draw(self, stretch: Stretch, rng: np.random.Generator) -> Array:
        """The (m, k) values, with the gaps drawn from their distribution given the rest."""
        system, (count, width) = self._system, self._seen.shape
        shocks = rng.standard_normal((count, width * (2 - system.real)))
        shocks = shocks if system.real else shocks.view(complex) / np.sqrt(2)
        shocks = shocks @ system.root.T
        states = recursion(system.transition, 0 * system.centre, shocks @ system.gain.T)
        made_up = states[:-1] @ system.sensing.T + shocks
        rest = stretch._replace(values=stretch.values - made_up)
        drawn = self.smooth(rest, *self.forward(rest)).values + made_up
        return np.where(self._seen, stretch.values, drawn)
