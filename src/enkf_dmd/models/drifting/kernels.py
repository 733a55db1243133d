"""The compiled loops of the drift filter and its smoother. `filter` describes the state.

A row of the Jacobian has six entries at most, whose places are in ``columns``: the contribution
and its partner, and both parts of its mode's rate and slope. Channels are taken one at a time.
"""

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.numerics.compiled import compiled

_WIDEST_RATE = 0.3  # standard deviation, per step, at which a rate counts as unknown
_WIDEST_SLOPE = 0.03  # a slope that would make it so within ten steps
_SLOWEST, _FASTEST = -12.0, 1.0  # growth per step: beyond it a mode is gone at once, or overflows
_LARGEST_EXPONENT = 30.0  # keeps the covariance finite across a long gap


@compiled
def propagate(
    mean: Array, elapsed: float, bend: float, columns: Array, senses: Array, fixed: Array,
    entries: Array, turns: Array,
) -> None:  # fmt: skip
    """Move ``mean`` on, and fill in the Jacobian's ``entries``; ``turns`` (2, p) is scratch."""
    packed = len(senses)
    rates, slopes = len(mean) - 2 * packed, len(mean) - packed
    for a in range(packed):
        if senses[a] > 0:
            turns[0, a], turns[1, a] = turns[0, columns[a, 1]], -turns[1, columns[a, 1]]
            continue
        growth = mean[columns[a, 2]] * elapsed + mean[columns[a, 4]] * bend
        angle = fixed[a] * elapsed
        if senses[a]:
            angle += mean[columns[a, 3]] * elapsed + mean[columns[a, 5]] * bend
        size = np.exp(min(growth, _LARGEST_EXPONENT))
        turns[0, a], turns[1, a] = size * np.cos(angle), senses[a] * size * np.sin(angle)
    for first in range(0, rates, max(packed, 1)):
        for a in range(packed):
            i = first + a
            entries[i, 0], entries[i, 1] = turns[0, a], turns[1, a]
            entries[i, 2] = turns[0, a] * mean[i] + turns[1, a] * mean[columns[i, 1]]
        for i in range(first, first + packed):
            mean[i] = entries[i, 2] if abs(entries[i, 2]) > TINY else 0.0
        for a in range(packed):
            i = first + a
            across = senses[a] * mean[columns[i, 1]]
            entries[i, 2], entries[i, 3] = elapsed * mean[i], elapsed * across
            entries[i, 4], entries[i, 5] = bend * mean[i], bend * across
    for i in range(rates, len(mean)):
        for e in range(6):
            entries[i, e] = 0.0
        entries[i, 0] = 1.0
        if i < slopes:
            entries[i, 1] = elapsed
            mean[i] += elapsed * mean[i + packed]


@compiled
def _restrain(mean: Array, covariance: Array, senses: Array) -> None:
    """Keep the rates of a mode that has died out, and so is unobserved, from running away."""
    size, packed = len(mean), len(senses)
    for i in range(size - 2 * packed, size):
        is_rate = i < size - packed
        widest = _WIDEST_RATE if is_rate else _WIDEST_SLOPE
        if covariance[i, i] > widest**2:
            factor = widest / np.sqrt(covariance[i, i])
            for j in range(size):
                covariance[i, j] *= factor
                covariance[j, i] *= factor
            if is_rate:
                mean[i + packed] = 0.0
        if is_rate and senses[i - size + 2 * packed] <= 0 and not _SLOWEST <= mean[i] <= _FASTEST:
            mean[i], mean[i + packed] = min(max(mean[i], _SLOWEST), _FASTEST), 0.0


@compiled
def forward(
    columns: Array, senses: Array, fixed: Array, readout: Array, process: Array, variance: float,
    gaps: Array, values: Array, sensing: Array, exposure: Array, mean: Array, covariance: Array,
    means: Array, covariances: Array,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """Advance ``mean`` and ``covariance``, and record them if there is room.

    Returns each step's Jacobian entries, sensing rows, gains, innovations and their precisions.
    """
    count, channels = values.shape
    size = len(mean)
    entries, rows = np.empty((count, size, 6)), np.zeros((count, channels, size))
    gains, innovations = np.empty((count, channels, size)), np.empty((count, channels))
    precisions, turns = np.empty((count, channels)), np.empty((2, len(senses)))
    half, shared = np.empty((size, size)), np.empty(size)
    moving = size - 2 * len(senses)
    for t in range(count):
        for i in range(size):
            covariance[i, i] += process[i] * gaps[t] * exposure[t]
        _restrain(mean, covariance, senses)
        propagate(mean, gaps[t], gaps[t] ** 2 / 2, columns, senses, fixed, entries[t], turns)
        for i in range(size):
            for j in range(size):
                total = 0.0
                for e in range(6):
                    total += entries[t, i, e] * covariance[j, columns[i, e]]
                half[i, j] = total
        for i in range(size):
            for j in range(i + 1):
                total = 0.0
                for e in range(6):
                    total += entries[t, j, e] * half[i, columns[j, e]]
                covariance[i, j] = covariance[j, i] = total
        for c in range(channels):
            for other in range(channels):
                for i in range(moving):
                    rows[t, c, i] += sensing[t, c, other] * readout[other, i]
            spread, innovation = 0.0, values[t, c]
            for i in range(size):
                total = 0.0
                for j in range(moving):
                    total += covariance[i, j] * rows[t, c, j]
                shared[i] = total
                spread += total * rows[t, c, i]
                innovation -= rows[t, c, i] * mean[i]
            precision = 1 / (spread + variance)
            innovations[t, c], precisions[t, c] = innovation, precision
            for i in range(size):
                gains[t, c, i] = shared[i] * precision
                mean[i] += gains[t, c, i] * innovation
            for i in range(size):
                # Zero but for rounding: this is Joseph's form, which keeps the covariance valid.
                slip = -variance * gains[t, c, i]
                for j in range(size):
                    covariance[i, j] -= gains[t, c, i] * shared[j]
                    slip += covariance[i, j] * rows[t, c, j]
                for j in range(size):
                    covariance[i, j] -= slip * gains[t, c, j]
        for i in range(size):
            for j in range(i):
                covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
        for i in range(size if len(means) else 0):
            means[t, i] = mean[i]
            for j in range(size):
                covariances[t, i, j] = covariance[i, j]
    return entries, rows, gains, innovations, precisions


@compiled
def backward(
    columns: Array, entries: Array, rows: Array, gains: Array, innovations: Array,
    precisions: Array, exposed: Array, r: Array, N: Array, all_r: Array,
    all_N: Array,
) -> Array:  # fmt: skip
    """Carry ``r`` and ``N`` back, and record them after each step if there is room.

    Returns the two terms (2, size + 1) of the likelihood's gradient in each variance of the
    random steps, and last in that of the noise.
    """
    count, channels, size = gains.shape
    terms, half, vector = np.zeros((2, size + 1)), np.empty((size, size)), np.empty(size)
    for t in range(count - 1, -1, -1):
        for i in range(size if len(all_r) else 0):
            all_r[t, i] = r[i]
            for j in range(size):
                all_N[t, i, j] = N[i, j]
        for c in range(channels - 1, -1, -1):
            news, both = innovations[t, c] * precisions[t, c], precisions[t, c]
            for i in range(size):
                news -= gains[t, c, i] * r[i]
                total = 0.0
                for j in range(size):
                    total += N[i, j] * gains[t, c, j]
                vector[i] = total
                both += total * gains[t, c, i]
            terms[0, size] += news**2
            terms[1, size] += both
            for i in range(size):
                r[i] += rows[t, c, i] * news
                along = both * rows[t, c, i] - vector[i]
                for j in range(size):
                    N[i, j] += along * rows[t, c, j] - rows[t, c, i] * vector[j]
        for i in range(size):
            vector[i], r[i] = r[i], 0.0
            for j in range(size):
                half[i, j] = 0.0
        for i in range(size):
            for e in range(6):
                entry, place = entries[t, i, e], columns[i, e]
                if entry:
                    r[place] += entry * vector[i]
                    for j in range(size):
                        half[place, j] += entry * N[i, j]
        for i in range(size):
            for j in range(size):
                N[i, j] = 0.0
        for i in range(size):
            for e in range(6):
                entry, place = entries[t, i, e], columns[i, e]
                if entry:
                    for j in range(size):
                        N[place, j] += entry * half[j, i]
        for i in range(size):
            terms[0, i] += exposed[t] * r[i] ** 2
            terms[1, i] += exposed[t] * N[i, i]
    return terms
