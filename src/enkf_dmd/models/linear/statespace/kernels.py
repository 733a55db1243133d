"""The compiled loops of the Kalman filter and smoother. `filter` describes their arguments.

Channels are taken one at a time, so nothing is inverted and a gap is only a weight of zero.
A transition has two entries in a row: ``own`` on the diagonal, ``cross`` at the row's partner.
The backward passes carry r and N, as Durbin and Koopman (2012, section 4.4) name them.
"""

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.numerics.compiled import compiled

_AT_REST = 1e-14  # relative change of a state that is only rounding
_NEGLIGIBLE = 1e-8  # a gain, or a relative change, that moves no estimate


@compiled
def _flushed(value: float) -> float:
    """Zero for a value that has died out, since subnormal numbers are slow."""
    return value if abs(value) > TINY else 0.0


@compiled
def _sandwich(matrix: Array, own: Array, cross: Array, partner: Array, scratch: Array) -> None:
    size = len(own)
    for i in range(size):
        a, b, other = own[i], cross[i], partner[i]
        for j in range(size):
            scratch[j, i] = a * matrix[i, j] + b * matrix[other, j]
    for i in range(size):
        a, b, other = own[i], cross[i], partner[i]
        for j in range(size):
            matrix[i, j] = a * scratch[i, j] + b * scratch[other, j]


@compiled
def _multiply(matrix: Array, vector: Array, scratch: Array) -> None:
    for i in range(len(scratch)):
        total = 0.0
        for j in range(len(scratch)):
            total += matrix[i, j] * vector[j]
        scratch[i] = total
    for i in range(len(scratch)):
        vector[i] = scratch[i]


@compiled
def covariance_pass(
    sensing: Array, noise: Array, stationary: Array, added: Array, own: Array, cross: Array,
    partner: Array, gaps: Array, epochs: Array, which: Array, seen: Array, covariance: Array,
    rows: Array, tolerance: float, follow: bool, readout: Array, history: Array, scores: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Advance ``covariance``; fill in ``rows`` or ``follow`` them; return gains, weights, links.

    Any ``history`` gets the covariance from which each row starts. Any ``scores`` are multiplied
    by the covariance of each predicted state.
    """
    count, channels = seen.shape
    size, room = len(partner), rows[-1] + 1 if follow else count
    gains, weights = np.empty((room, channels, size)), np.empty((room, channels))
    links = np.empty((room, len(readout), size + 1))
    scratch, shared, variances = np.empty((size, size)), np.empty(size), np.zeros(size)
    row, settled, start, predicted = -1, False, covariance.copy(), np.empty((size, size))
    for t in range(count):
        if follow:
            repeats = rows[t] == row
        else:
            repeats = settled and which[t] == which[t - 1]
            for c in range(channels):
                repeats = repeats and seen[t, c] == seen[t - 1, c]
            rows[t] = row + (not repeats)
        if repeats:
            if len(scores):
                _multiply(predicted, scores[t], shared)
            continue
        row, epoch = row + 1, epochs[which[t]]
        for i in range(size if len(history) else 0):
            for j in range(size):
                history[row, i, j] = covariance[i, j]
        for i in range(size):
            for j in range(size):
                covariance[i, j] -= stationary[epoch, i, j]
        _sandwich(covariance, own[which[t]], cross[which[t]], partner, scratch)
        for i in range(size):
            for j in range(size):
                covariance[i, j] += stationary[epoch, i, j]
        for i in range(size if gaps[which[t]] < 0 else 0):
            for j in range(size):
                covariance[i, j] = start[i, j]
        for i in range(size):
            covariance[i, i] += added[which[t], i]
        if len(scores):
            for i in range(size):
                for j in range(size):
                    predicted[i, j] = covariance[i, j]
            _multiply(predicted, scores[t], shared)
        for c in range(len(readout)):
            links[row, c, size] = 0.0
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += covariance[i, j] * readout[c, j]
                links[row, c, i] = total
                links[row, c, size] += total * readout[c, i]
        for c in range(channels):
            if seen[t, c] == 0:
                weights[row, c] = 0.0
                for i in range(size):
                    gains[row, c, i] = 0.0
                continue
            variance = 0.0
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += covariance[i, j] * sensing[c, j]
                shared[i] = total
                variance += total * sensing[c, i]
            precision = seen[t, c] / (seen[t, c] * max(variance, 0.0) + noise[c])
            weights[row, c] = np.sqrt(precision)
            for i in range(size):
                gain = shared[i] * precision
                gains[row, c, i] = gain
                for j in range(size):
                    covariance[i, j] -= gain * shared[j]
        settled = not follow and row > 0 and which[t] == which[t - 1]
        missing = 0
        for c in range(channels if settled else 0):
            change, total, effect = 0.0, 0.0, 0.0
            for i in range(size):
                change += abs(gains[row, c, i] - gains[row - 1, c, i])
                total += abs(gains[row, c, i])
                effect += abs(gains[row, c, i] * sensing[c, i])
            # Gains die out without process noise.
            steady = change <= tolerance * total or effect < _NEGLIGIBLE and total < _NEGLIGIBLE
            settled, missing = settled and steady, missing + (seen[t, c] == 0)
        for i in range(size):  # a state that only missing channels see has no gains to judge by
            moved, variances[i] = abs(covariance[i, i] - variances[i]), covariance[i, i]
            settled = settled and (missing == 0 or moved <= tolerance * variances[i])
        settled = settled and missing < channels
    return gains[: row + 1], weights[: row + 1], links[: row + 1]


@compiled
def covariance_gradient_pass(
    sensing: Array, stationary: Array, own: Array, cross: Array, partner: Array, gaps: Array,
    epochs: Array, steps: Array, seen: Array, history: Array, gains: Array, weights: Array,
    by_gains: Array, by_weights: Array, slopes: tuple[Array, ...],
) -> None:  # fmt: skip
    """Run `covariance_pass` in reverse; turn derivatives in its results into those in its tables.

    ``steps`` and ``seen`` have one entry for each row, and ``history`` one more, for the end.
    """
    by_sensing, by_noise, by_stationary, by_added, by_own, by_cross, by_start = slopes
    count, channels, size = gains.shape
    later, scratch = np.zeros((size, size)), np.empty((size, size))  # the derivative in P
    by_shared, back = np.empty(size), np.empty(size)
    for row in range(count - 1, -1, -1):
        covariance, step, epoch = history[row + 1], steps[row], epochs[steps[row]]
        for c in range(channels - 1, -1, -1):
            precision = weights[row, c] ** 2
            if precision == 0:
                continue
            # With s = P z and p = 1 / (z s + noise), the gain is p s, and P loses p s s'.
            gain, by_variance = gains[row, c], -by_weights[row, c] * weights[row, c] ** 3 / 2
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += later[i, j] * gain[j]
                    covariance[i, j] += gain[i] * gain[j] / precision
                by_shared[i] = by_gains[row, c, i] * precision - 2 * total
                by_variance += gain[i] * (total - by_gains[row, c, i] * precision)
            by_noise[c] += by_variance / seen[row, c]
            for i in range(size):
                by_shared[i] += by_variance * sensing[c, i]
            for i in range(size):
                total = by_variance * gain[i] / precision
                for j in range(size):
                    total += covariance[i, j] * by_shared[j]
                    later[i, j] += (by_shared[i] * sensing[c, j] + sensing[c, i] * by_shared[j]) / 2
                by_sensing[c, i] += total
        for i in range(size):
            by_added[step, i] += later[i, i]
        if gaps[step] < 0:
            by_start += later
            later[:] = 0
            continue
        for i in range(size):  # F (P - S), of which 2 later F (P - S) is the derivative in F
            a, b, other = own[step, i], cross[step, i], partner[i]
            for j in range(size):
                scratch[j, i] = a * (history[row, i, j] - stationary[epoch, i, j])
                scratch[j, i] += b * (history[row, other, j] - stationary[epoch, other, j])
        for i in range(size):
            on_own, on_cross, other = 0.0, 0.0, partner[i]
            for j in range(size):
                on_own += later[i, j] * scratch[i, j]
                on_cross += later[i, j] * scratch[other, j]
                by_stationary[epoch, i, j] += later[i, j]
            by_own[step, i] += 2 * on_own
            by_cross[step, i] += 2 * on_cross
            back[i] = cross[step, other]
        _sandwich(later, own[step], back, partner, scratch)
        for i in range(size):
            for j in range(size):
                by_stationary[epoch, i, j] -= later[i, j]
    by_start += later


@compiled
def mean_pass(
    sensing: Array, own: Array, cross: Array, partner: Array, which: Array, rows: Array,
    gains: Array, weights: Array, columns: Array, states: Array, track: Array,
) -> Array:  # fmt: skip
    """Advance ``states``; return the scaled innovations.

    Any ``track`` holds what is added to the state in each step, and gets the predicted states.
    """
    width, count, channels = columns.shape
    size, scaled = len(partner), np.empty(columns.shape)
    state, before = np.empty(size), np.empty(size)
    for column in range(width):
        for i in range(size):
            state[i] = states[column, i]
        at_rest = False
        for t in range(count):
            gap, row = which[t], rows[t]
            alike = t > 0 and row == rows[t - 1] and not len(track)
            for c in range(channels if alike else 0):
                alike = alike and columns[column, t, c] == columns[column, t - 1, c]
            if at_rest and alike:  # as an offset's regressor soon is
                for c in range(channels):
                    scaled[column, t, c] = scaled[column, t - 1, c]
                continue
            for i in range(size):
                before[i] = state[i]
            for i in range(size):
                value = own[gap, i] * before[i] + cross[gap, i] * before[partner[i]]
                state[i] = _flushed(value)
            for i in range(size if len(track) else 0):
                state[i] += track[t, i]
                track[t, i] = state[i]
            for c in range(channels):
                innovation = columns[column, t, c]
                for i in range(size):
                    innovation -= sensing[c, i] * state[i]
                for i in range(size):
                    state[i] += gains[row, c, i] * innovation
                scaled[column, t, c] = innovation * weights[row, c]
            at_rest = alike
            for i in range(size if alike else 0):
                at_rest = at_rest and abs(state[i] - before[i]) <= _AT_REST * abs(state[i])
        for i in range(size):
            states[column, i] = state[i]
    return scaled


@compiled
def linear_pass(transition: Array, pushes: Array, state: Array) -> Array:
    """Advance ``state`` to ``transition @ state + push``; return what it was before each push."""
    count, size = pushes.shape
    before = np.empty_like(pushes)
    for t in range(count):
        for i in range(size):
            before[t, i] = state[i]
        for i in range(size):
            value = pushes[t, i]
            for j in range(size):
                value += transition[i, j] * before[t, j]
            state[i] = _flushed(value)
    return before


@compiled
def gradient_pass(
    sensing: Array, own: Array, cross: Array, partner: Array, which: Array, rows: Array,
    gains: Array, weights: Array, scaled: Array, track: Array, slopes: tuple[Array, ...],
) -> None:  # fmt: skip
    """Run `mean_pass` in reverse; add the derivatives of half its sum of squares to ``slopes``."""
    by_sensing, by_own, by_cross, by_gains, by_weights = slopes
    count, channels = scaled.shape
    size = len(partner)
    r, later = np.zeros(size), np.zeros(size)
    state, innovations = np.empty(size), np.empty(channels)
    for t in range(count - 1, -1, -1):
        row, gap = rows[t], which[min(t + 1, count - 1)]
        for i in range(size):
            state[i] = track[t, i]
        for c in range(channels):
            innovations[c] = scaled[t, c] / weights[row, c] if weights[row, c] else 0.0
            for i in range(size):
                state[i] += gains[row, c, i] * innovations[c]
        for i in range(size):
            later[i] = _flushed(r[i])
        for i in range(size):
            other = partner[i]
            by_own[gap, i] += later[i] * state[i]
            by_cross[gap, i] += later[i] * state[other]
            r[i] = own[gap, i] * later[i] + cross[gap, other] * later[other]
        for c in range(channels - 1, -1, -1):
            innovation, news = innovations[c], scaled[t, c] * weights[row, c]
            by_weights[row, c] += scaled[t, c] * innovation
            for i in range(size):
                news += gains[row, c, i] * r[i]
            for i in range(size):
                state[i] -= gains[row, c, i] * innovation
                by_gains[row, c, i] += r[i] * innovation
                by_sensing[c, i] -= news * state[i]
                r[i] -= news * sensing[c, i]


@compiled
def backward_pass(
    sensing: Array, own: Array, cross: Array, partner: Array, which: Array, rows: Array,
    gains: Array, weights: Array, links: Array, scaled: Array, variances: Array, tolerance: float,
) -> Array:  # fmt: skip
    """Return what the later snapshots add to each readout; fill in its ``variances`` if any."""
    count, channels = scaled.shape
    size, outputs = len(partner), links.shape[1]
    r, N = np.zeros(size), np.zeros((size, size))
    scratch, vector = np.empty((size, size)), np.empty(size)
    shifts, diagonal, settled = np.zeros((count, outputs)), np.zeros(size), False
    for t in range(count - 1, -1, -1):
        gap, row = which[t], rows[t]
        settled = settled and row == rows[t + 1]
        size_of_N = size if len(variances) and not settled else 0
        for c in range(channels - 1, -1, -1):
            news, both = scaled[t, c] * weights[row, c], weights[row, c] ** 2
            for i in range(size):
                news -= gains[row, c, i] * r[i]
            for i in range(size):
                r[i] += sensing[c, i] * news
            for i in range(size_of_N):
                vector[i] = 0.0
                for j in range(size):
                    vector[i] += N[i, j] * gains[row, c, j]
                both += vector[i] * gains[row, c, i]
            for i in range(size_of_N):
                for j in range(size):
                    N[i, j] += sensing[c, i] * (both * sensing[c, j] - vector[j])
                    N[i, j] -= vector[i] * sensing[c, j]
        for c in range(outputs):
            for i in range(size):
                shifts[t, c] += links[row, c, i] * r[i]
            if len(variances):
                variances[t, c] = variances[t + 1, c] if settled else links[row, c, size]
            for i in range(size_of_N):
                for j in range(size):
                    variances[t, c] -= links[row, c, i] * N[i, j] * links[row, c, j]
        for i in range(size):
            vector[i] = r[i]
        for i in range(size):
            r[i] = own[gap, i] * vector[i] + cross[gap, partner[i]] * vector[partner[i]]
        if size_of_N:
            settled = True
            for i in range(size):
                settled = settled and abs(N[i, i] - diagonal[i]) <= tolerance * N[i, i]
                diagonal[i], vector[i] = N[i, i], cross[gap, partner[i]]
            _sandwich(N, own[gap], vector, partner, scratch)
    return shifts


@compiled
def score_pass(
    sensing: Array, own: Array, cross: Array, partner: Array, which: Array, rows: Array,
    gains: Array, weights: Array, scaled: Array,
) -> Array:  # fmt: skip
    """Return r (q, m, n + c) before each snapshot: of the states, then of each channel's level."""
    width, count, channels = scaled.shape
    size = len(partner)
    scores, later = np.empty((width, count, size + channels)), np.empty(size)
    for column in range(width):
        r = np.zeros(size + channels)
        for t in range(count - 1, -1, -1):
            gap, row = which[t], rows[t]
            for c in range(channels - 1, -1, -1):
                news = scaled[column, t, c] * weights[row, c]
                for i in range(size):
                    news -= gains[row, c, i] * r[i]
                for i in range(size):
                    r[i] += sensing[c, i] * news
                r[size + c] += news
            for i in range(size + channels):
                scores[column, t, i] = r[i]
            for i in range(size):
                later[i] = _flushed(r[i])
            for i in range(size):
                r[i] = own[gap, i] * later[i] + cross[gap, partner[i]] * later[partner[i]]
    return scores


@compiled
def information_pass(
    sensing: Array, own: Array, cross: Array, partner: Array, which: Array, rows: Array,
    gains: Array, weights: Array, first: int,
) -> Array:  # fmt: skip
    """Return N, the covariance of r, at each snapshot and from the state ``first`` on.

    There may be more states than the gains have: those are levels, which the filter leaves alone.
    """
    count, channels, size = len(which), len(sensing), len(partner)
    blocks, N = np.zeros((count + 2, size - first, size - first)), np.zeros((size, size))
    scratch, vector, settled = np.empty((size, size)), np.empty(size), False
    for t in range(count - 1, -1, -1):
        gap, row = which[t], rows[t]
        if settled and row == rows[t + 1]:  # the levels' information then grows evenly
            for i in range(size - first):
                for j in range(size - first):
                    gain = blocks[t + 1, i, j] - blocks[t + 2, i, j]
                    blocks[t, i, j] = blocks[t + 1, i, j] + gain
                    N[first + i, first + j] += gain
            continue
        for c in range(channels - 1, -1, -1):
            both = weights[row, c] ** 2
            for i in range(size):
                vector[i] = 0.0
                for j in range(gains.shape[2]):
                    vector[i] += N[i, j] * gains[row, c, j]
            for i in range(gains.shape[2]):
                both += vector[i] * gains[row, c, i]
            for i in range(size):
                for j in range(size):
                    N[i, j] += sensing[c, i] * (both * sensing[c, j] - vector[j])
                    N[i, j] -= vector[i] * sensing[c, j]
        settled = first == gains.shape[2] and t + 2 < count and row == rows[t + 2]
        for i in range(size - first):
            for j in range(size - first):
                blocks[t, i, j] = N[first + i, first + j]
            bend = blocks[t, i, i] - 2 * blocks[t + 1, i, i] + blocks[t + 2, i, i]
            settled = settled and abs(bend) <= _NEGLIGIBLE * blocks[t, i, i]
        for i in range(size):
            vector[i] = cross[gap, partner[i]]
        _sandwich(N, own[gap], vector, partner, scratch)
    return blocks[:count]


@compiled
def forced_pass(turns: Array, which: Array, pushes: Array) -> None:
    """Turn (m, h) complex ``pushes``, in place, into the amplitudes that they add up to."""
    for t in range(1, len(pushes)):
        for j in range(pushes.shape[1]):
            pushes[t, j] += turns[which[t], j] * pushes[t - 1, j]
