"""Exponentials at many even times, from those at two short lists of times.

With ``t = start[a] + offset[b]``, ``exp(rate * t)`` is a product of two factors. So the basis
needs few exponentials, and its Gram matrix is a product of two small ones, entry by entry.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, bounded_exp, gram_matrix

_WORTHWHILE = 2**13  # values in the basis
_SAFE = 100.0  # e-foldings within one stretch, so that neither factor overflows
_ROUNDING = 1e-12  # of the span


class Factors(NamedTuple):
    """The two lists, their (A, n) and (B, n) exponentials, and the count of the times."""

    starts: Array
    offsets: Array
    coarse: Array
    fine: Array
    length: int

    def values(self) -> Array:
        """The (m, n) exponentials."""
        return (self.coarse[:, None] * self.fine).reshape(-1, self.fine.shape[1])[: self.length]

    def combined(self, coefficients: Array) -> Array:
        """The (k, m) sums of the exponentials with (k, n) coefficients."""
        parts = (coefficients[:, None] * self.coarse) @ self.fine.T
        return parts.reshape(len(coefficients), -1)[:, : self.length]

    def sums(self, rows: Array) -> Array:
        """Inner products (k, n) of (k, m) rows with the exponentials."""
        padded = np.pad(rows, [(0, 0), (0, -self.length % len(self.offsets))])
        stretches = padded.reshape(len(rows), -1, len(self.offsets)) @ self.fine.conj()
        return np.sum(stretches * self.coarse.conj(), axis=1)

    def gram(self, powers: int) -> Array:
        """That of the exponentials times ``t^0``, ``t^1`` and so on: ``powers`` in all."""
        (whole, rest), size = divmod(self.length, len(self.offsets)), self.fine.shape[1]
        grams = [
            gram_matrix(np.hstack([values * times**power for power in range(powers)]))
            for values, times in (
                (self.coarse[:whole], self.starts[:whole]),
                (self.fine, self.offsets[:, None]),
                (self.coarse[-1] * self.fine[:rest], self.starts[-1] + self.offsets[:rest, None]),
            )
        ]
        # t = start + offset, so each power of time splits between the two factors.
        a, b, total = (each.reshape(powers, size, powers, size).swapaxes(1, 2) for each in grams)
        for left, right in np.ndindex(powers, powers):
            for i, j in np.ndindex(left + 1, right + 1):
                total[left, right] += (
                    comb(left, i) * comb(right, j) * a[i, j] * b[left - i, right - j]
                )
        return grams[2]


def factored(
    times: Array, anchors: Array, rates: Array, least: int = _WORTHWHILE
) -> Factors | None:
    """Of ``exp(rates * (times - anchors))``; None unless the (m,) times are many and even."""
    count = len(times)
    if count * len(rates) < least or count < 64:
        return None
    step = (times[-1] - times[0]) / (count - 1)
    if np.abs(times - times[0] - step * np.arange(count)).max() > _ROUNDING * abs(step) * count:
        return None
    offsets = step * np.arange(int(np.sqrt(count)))
    starts = times[:: len(offsets), None] - anchors
    if max((starts * rates.real).max(), (offsets[-1] * rates.real).max()) > _SAFE:
        return None
    coarse, fine = bounded_exp(starts * rates), bounded_exp(offsets[:, None] * rates)
    for factor in (coarse, fine):
        factor[np.abs(factor) < 1e-70] = 0  # products would be subnormal, which is very slow
    return Factors(starts, offsets, coarse, fine, count)


def exponentials(times: Array, anchors: Array, rates: Array) -> Array:
    """``exp(rates * (times - anchors))`` (m, n), which is quick on whole steps, with gaps too."""
    if (factors := factored(times, anchors, rates)) is not None:
        return factors.values()
    if len(times) * len(rates) >= _WORTHWHILE / 4 and np.ptp(times) < 2 * len(times):
        first, steps = times.min(), (times - times.min()).astype(int)
        if np.array_equal(first + steps, times):
            every = first + np.arange(steps.max() + 1)
            if (factors := factored(every, anchors, rates, least=0)) is not None:
                return factors.values()[steps]
    return bounded_exp((times[:, None] - anchors) * rates)
