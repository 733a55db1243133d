"""The compiled loops: Runge-Kutta steps with their derivatives, the filter and the smoother.

A ``field`` is a `polynomial.Field.packed`. The columns of ``tangents`` are derivatives of the
state. The last p of them are in coefficients, whose equation and monomial ``terms`` (p, 2) gives.
Inputs are the last u coordinates. They have no slope; a ``drive`` (m, u) sets them after each gap.
"""

from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics.compiled import compiled

_LARGEST = 1e100  # of a derivative; in chaos they grow without bound


@compiled
def _workspace(field: Any, columns: int) -> Any:
    size, count = field[0].shape
    states, tangents = np.zeros((3, size)), np.zeros((3, size, columns))
    return np.ones(count), np.zeros((size, size)), states, tangents


@compiled
def _step(field: Any, terms: Array, x: Array, tangents: Array, h: float, work: Any) -> None:
    """One classical Runge-Kutta step of length h, in place."""
    coefficients, powers, lower, last, walls, _ = field
    values, jacobian, states, moves = work
    (size, count), columns = coefficients.shape, tangents.shape[1]
    for stage in range(4):  # rows of the workspace: this stage's point, its slope, and the sum
        lead = 0.0 if stage == 0 else h if stage == 3 else h / 2
        weight = h / 6 if stage == 0 or stage == 3 else h / 3
        for i in range(size):
            states[0, i] = min(max(x[i] + lead * states[1, i], walls[0, i]), walls[1, i])
            for c in range(columns):
                moves[0, i, c] = tangents[i, c] + lead * moves[1, i, c]
        for j in range(1, count):
            values[j] = values[lower[j, last[j]]] * states[0, last[j]]
        for i in range(size):
            slope = 0.0
            for v in range(size):
                jacobian[i, v] = 0.0
            for j in range(count):
                if coefficients[i, j] != 0:
                    slope += coefficients[i, j] * values[j]
                    for v in range(size if columns else 0):
                        jacobian[i, v] += coefficients[i, j] * powers[j, v] * values[lower[j, v]]
            states[1, i], states[2, i] = slope, weight * slope + (states[2, i] if stage else 0.0)
            for c in range(columns):
                moves[1, i, c] = 0.0
            for v in range(size):
                for c in range(columns):
                    moves[1, i, c] += jacobian[i, v] * moves[0, v, c]
        for c in range(len(terms)):
            moves[1, terms[c, 0], columns - len(terms) + c] += values[terms[c, 1]]
        for i in range(size):
            for c in range(columns):
                moves[2, i, c] = weight * moves[1, i, c] + (moves[2, i, c] if stage else 0.0)
    for i in range(size):
        x[i] = min(max(x[i] + states[2, i], walls[0, i]), walls[1, i])
        for c in range(columns):
            tangents[i, c] = min(max(tangents[i, c] + moves[2, i, c], -_LARGEST), _LARGEST)


@compiled
def _substeps(field: Any, gap: float) -> int:
    return max(int(np.ceil(abs(gap) * field[5] - 0.05)), 1)


@compiled
def _set_inputs(x: Array, drive: Array, t: int) -> None:
    for j in range(drive.shape[1]):
        x[len(x) - drive.shape[1] + j] = drive[t, j]


@compiled
def flow(field: Any, x: Array, tangents: Array, gaps: Array, drive: Array) -> tuple[Array, Array]:
    """The state and its tangents after each gap."""
    work, terms = _workspace(field, tangents.shape[1]), np.zeros((0, 2), np.int64)
    states, moved = np.empty((len(gaps), len(x))), np.empty((len(gaps), *tangents.shape))
    for t in range(len(gaps)):
        count = _substeps(field, gaps[t])
        for _ in range(count):
            _step(field, terms, x, tangents, gaps[t] / count, work)
        _set_inputs(x, drive, t)
        for i in range(len(x)):
            states[t, i] = x[i]
            for c in range(tangents.shape[1]):
                moved[t, i, c] = tangents[i, c]
    return states, moved


@compiled
def random_flow(field: Any, x: Array, gaps: Array, drive: Array, process: Array, rng: Any) -> Array:
    """The state after each gap, with half of a step's process noise on either side of it."""
    work, terms, none = _workspace(field, 0), np.zeros((0, 2), np.int64), np.zeros((len(x), 0))
    states = np.empty((len(gaps), len(x)))
    for t in range(len(gaps)):
        count = _substeps(field, gaps[t])
        for half in range(2 * count):
            for i in range(len(x)):
                if process[i] > 0:
                    x[i] += np.sqrt(process[i] * abs(gaps[t]) / (2 * count)) * rng.standard_normal()
            if half % 2 == 0:
                _step(field, terms, x, none, gaps[t] / count, work)
        _set_inputs(x, drive, t)
        for i in range(len(x)):
            states[t, i] = x[i]
    return states


@compiled
def _multiply(left: Array, right: Array, result: Array) -> None:
    """The transpose of ``left @ right``, for the square part of ``left``."""
    for i in range(len(result)):
        for j in range(len(result)):
            result[j, i] = 0.0
            for v in range(len(result)):
                result[j, i] += left[i, v] * right[v, j]


@compiled
def advance(
    field: Any, terms: Array, process: Array, gap: float, x: Array, covariance: Array,
    tangents: Array, whole: Array, scratch: Array, work: Any,
) -> None:  # fmt: skip
    """Move the filter's belief over a gap. ``whole`` gets the state's transposed derivative."""
    size, count = len(x), _substeps(field, gap)
    for i in range(size):
        for j in range(size):
            whole[i, j] = i == j
    for _ in range(count):
        for i in range(size):
            covariance[i, i] += process[i] * gap / (2 * count)
            for j in range(size):
                tangents[i, j] = i == j
        _step(field, terms, x, tangents, gap / count, work)
        _multiply(tangents, covariance, scratch)
        _multiply(tangents, scratch, covariance)
        for i in range(size):
            covariance[i, i] += process[i] * gap / (2 * count)
            for j in range(size):
                scratch[i, j] = whole[j, i]
        _multiply(tangents, scratch, whole)


@compiled
def filter_pass(
    field: Any, terms: Array, noise: Array, process: Array, gaps: Array, values: Array,
    drive: Array, starts: Array, spread: Array, x: Array, covariance: Array, tangents: Array,
    track: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Advance the belief; return scaled innovations, their weights, and their scaled slopes.

    A negative gap begins a record, at the next row of ``starts``. ``track`` may have room for each
    snapshot's predicted [covariance, transition, gains, state, tangents in the coefficients].
    """
    (count, seen), size, free = values.shape, len(x), len(terms)
    scaled, weights = np.zeros((count, seen)), np.zeros((count, seen))
    slopes, work = np.zeros((count, seen, free)), _workspace(field, size + free)
    whole, scratch, shared, record = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros(size),
        0,
    )
    for t in range(count):
        if gaps[t] >= 0:
            advance(field, terms, process, gaps[t], x, covariance, tangents, whole, scratch, work)
        for i in range(size if gaps[t] < 0 else 0):
            x[i] = starts[record, i]
            for j in range(size):
                covariance[i, j], whole[i, j] = spread[i] * (i == j), 0.0
            for c in range(free):
                tangents[i, size + c] = 0.0
        record += gaps[t] < 0
        _set_inputs(x, drive, t)
        for i in range(size if len(track) else 0):
            for j in range(size):
                track[t, i, j], track[t, i, size + j] = covariance[i, j], whole[j, i]
            track[t, i, 3 * size] = x[i]
            for c in range(free):
                track[t, i, 3 * size + 1 + c] = tangents[i, size + c]
        for s in range(seen):
            if values[t, s] != values[t, s]:
                continue
            precision, innovation = 1 / (max(covariance[s, s], 0.0) + noise[s]), values[t, s] - x[s]
            weights[t, s] = weight = np.sqrt(precision)
            scaled[t, s] = innovation * weight
            for c in range(free):
                slopes[t, s, c] = tangents[s, size + c] * weight
            for i in range(size):
                shared[i] = covariance[i, s]
            for i in range(size):
                gain = shared[i] * precision
                x[i] += gain * innovation
                for j in range(size):
                    covariance[i, j] -= gain * shared[j]
                for c in range(free):
                    tangents[i, size + c] -= shared[i] * weight * slopes[t, s, c]
                if len(track):
                    track[t, i, 2 * size + s] = gain
    return scaled, weights, slopes


@compiled
def backward_pass(track: Array, weights: Array, news: Array) -> tuple[Array, Array]:
    """The smoother's r (m, k, n) for (m, c, n) scaled innovations, and its N (m, k, k)."""
    (count, seen, columns), size = news.shape, track.shape[1]
    r, N = np.zeros((count + 1, size, columns)), np.zeros((count + 1, size, size))
    turn, scratch, vector = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for t in range(count - 1, -1, -1):
        for i in range(size if t + 1 < count else 0):
            for j in range(size):
                turn[i, j] = track[t + 1, j, size + i]
                for c in range(columns):
                    r[t, i, c] += turn[i, j] * r[t + 1, j, c]
        _multiply(turn, N[t + 1], scratch)
        _multiply(turn, scratch, N[t])
        for s in range(seen - 1, -1, -1):
            for c in range(columns):
                change = news[t, s, c] * weights[t, s]
                for i in range(size):
                    change -= track[t, i, 2 * size + s] * r[t, i, c]
                r[t, s, c] += change
            both = weights[t, s] ** 2
            for i in range(size):
                vector[i] = 0.0
                for j in range(size):
                    vector[i] += N[t, i, j] * track[t, j, 2 * size + s]
                both += vector[i] * track[t, i, 2 * size + s]
            for i in range(size):
                N[t, s, i] -= vector[i]
                N[t, i, s] -= vector[i]
            N[t, s, s] += both
    return r[:count], N[:count]
