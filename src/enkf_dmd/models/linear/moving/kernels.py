"""The compiled Kalman smoother of one curve, whose state is a level and its slope."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics.compiled import compiled


@compiled
def smooth(
    gaps: Array, readings: Array, information: Array, jumps: Array, roughness: Array
) -> tuple[Array, Array]:
    """Of (B,) readings, each after a gap and a jump of that variance, under (H, 2) roughnesses.

    Those are the variances that a unit of time adds to the level and to the slope. Returns the (H,)
    log-likelihoods, and (5, 2, H, B): the level and its variance given all readings, and the same
    given those so far; then for a further jump of the level or of the slope its score, its
    information, and how much of it the last level misses.
    """
    count = len(gaps)
    likelihoods, found = np.zeros(len(roughness)), np.empty((5, 2, len(roughness), count))
    kept = np.empty((count, 5))
    for h in range(len(roughness)):
        walk, bend = roughness[h]
        level, slope, p, c, s = 0.0, 0.0, 0.0, 0.0, bend * count  # the covariance is [p, c; c, s]
        for b in range(count):
            gap = gaps[b]
            level += gap * slope
            p += gap * (2 * c + gap * s + walk + bend * gap**2 / 3) + jumps[b]
            c, s = c + gap * (s + bend * gap / 2), s + gap * bend
            precision, news = information[b] / (1 + information[b] * p), readings[b] - level
            kept[b] = level, p, c, precision, news
            likelihoods[h] -= (np.log1p(information[b] * p) + precision * news**2) / 2
            level, slope = level + p * precision * news, slope + c * precision * news
            p, c, s = p - p * p * precision, c - p * c * precision, s - c * c * precision
            found[1, 0, h, b], found[1, 1, h, b] = level, p
        r, q, n, m, o, u, v = 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0  # (r, q), N = [n, m; m, o], (u, v)
        for b in range(count - 1, -1, -1):
            level, p, c, precision, news = kept[b]
            left, gain = 1 - p * precision, c * precision
            r, u = left * r - gain * q + precision * news, left * u - gain * v
            n, m = left**2 * n - 2 * left * gain * m + gain**2 * o + precision, left * m - gain * o
            found[0, 0, h, b] = level + p * r + c * q
            found[0, 1, h, b] = p - p * p * n - 2 * p * c * m - c * c * o
            found[2, 0, h, b], found[3, 0, h, b], found[4, 0, h, b] = r, n, u
            found[2, 1, h, b], found[3, 1, h, b], found[4, 1, h, b] = q, o, v
            gap = gaps[b]
            q, v, m, o = q + gap * r, v + gap * u, m + gap * n, o + gap * (2 * m + gap * n)
    return likelihoods, found
