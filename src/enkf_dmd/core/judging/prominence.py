"""Whether the data's own periodogram has a peak where a mode claims one.

A fit sees all frequencies at once, so a filter's edge or a notch can buy it poles that are no
resonance. This looks at one band at a time, where a resonance is higher than both of its flanks.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy, interpolate_gaps
from enkf_dmd.core.whole_steps import are_whole_steps

#: In half-widths from the centre. Over them a lone resonance has fallen 4 to 25 times.
_FLANKS = ((1.5, 3), (2, 6), (4, 8))
_FEWEST_BINS = 32  # in one more flank, as those of a line are too few to give a level
_FINER = 4  # places in a step, to which uneven times are rounded
_MOST_VALUES = 2**23  # of the transform; with more, the leading series stand for the rest
_TAPERED = 0.05  # of the record, at each end
_LOUD = 3  # times the mean square: such an end holds the signal, and is not tapered


class Peak(NamedTuple):
    """The power at its centre over that on its higher flank, and the chance of that in noise."""

    ratio: float
    chance: float


def _taper(rows: Array) -> Array:
    taper, count = np.ones(rows.shape[1]), int(_TAPERED * rows.shape[1])
    squares, rising = energy(rows, axis=0), np.hanning(2 * count + 3)[1 : count + 1]
    for end, own in ((taper, squares), (taper[::-1], squares[::-1])):
        if own[:count].sum() < _LOUD * count * squares.mean():
            end[:count] = rising
    return taper


class Bands:
    """The Fourier transform of (m, k) values, with NaN in gaps, at (m,) times in steps."""

    def __init__(self, times: Array, values: Array) -> None:
        finer = 1 if are_whole_steps(times) else _FINER
        places = np.round((times - times[0]) * finer).astype(int)
        if places[-1] > _MOST_VALUES:  # long gaps are closed up, which only broadens the lines
            places = np.cumsum(
                np.minimum(np.diff(places, prepend=0), _MOST_VALUES // len(places) + 1)
            )
        values = values[:, : max(_MOST_VALUES // (places[-1] + 1), 1)]
        seen, self._real = values == values, np.isrealobj(values)
        self._means = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
        rows = np.full((values.shape[1], places[-1] + 1), np.nan, values.dtype)
        rows[:, places] = (values - self._means).T
        # Zeros in the gaps would spread the strong peaks over the weak ones.
        mostly_seen = 2 * seen.sum() > rows.size
        rows = (
            interpolate_gaps(rows, np.arange(rows.shape[1])) if mostly_seen else np.nan_to_num(rows)
        )
        taper, self._spreads = _taper(rows), np.sqrt(energy(rows, axis=1)) + TINY
        self._transform = fft.fft(rows * taper)
        self._of_a_constant = fft.fft(taper * (mostly_seen | np.isin(range(len(taper)), places)))
        #: The spacing of its angular frequencies.
        self.cell = 2 * np.pi * finer / len(taper)

    def half_widths(self, rates: Array) -> Array:
        """Of the peaks of (r,) rates, as this record can show them."""
        return np.maximum(np.abs(rates.real), self.cell)

    def balanced(self, shapes: Array) -> Array:
        """Shapes (k, r), with each series in units of its spread."""
        return shapes[: len(self._spreads)] / self._spreads[:, None]

    def envelope(self, frequency: float, reach: float, shape: Array) -> tuple[Array, float]:
        """The complex envelope (n,) along a (k,) shape within a band, and its spacing in steps."""
        half = int(min(reach, np.pi) / self.cell)
        offsets = fft.ifftshift(np.arange(-half, half + 1))
        bins = round(frequency / self.cell) + offsets
        band = self.balanced(self._transform.take(bins, axis=1, mode="wrap"))
        band = self.balanced(shape[:, None])[:, 0].conj() @ band
        # Flat at the top, so that a frequency can move without a change of size.
        envelope = fft.ifft(band * np.cos(np.pi / 2 * (offsets / (half + 1)) ** 2) ** 2)
        return envelope, 2 * np.pi / (self.cell * len(envelope))

    def _power(self, rate: complex, shape: Array, bins: Array) -> Array:
        """Along a shape. Capon's weights keep out the neighbours that have other shapes."""
        band = self._transform.take(bins, axis=1, mode="wrap")
        if abs(rate) < self.cell:  # a level includes the mean, and may have changed its shape
            band = band + np.outer(self._means, self._of_a_constant.take(bins, mode="wrap"))
            return energy(self.balanced(band), axis=0)
        sizes = np.sqrt(energy(band, axis=1)) + TINY
        band, shape = band / sizes[:, None], shape[: len(band)] / sizes
        shrinkage = 1e-3 + (len(band) / len(bins)) ** 2  # few bins could be made to cancel
        weights = np.linalg.solve(band @ adjoint(band) + shrinkage * np.eye(len(band)), shape)
        return np.abs(weights.conj() / (np.abs(weights).max() + TINY) @ band) ** 2

    def peak(self, rate: complex, shape: Array, neighbours: Array | None = None) -> Peak:
        """Of a mode with that (k,) shape. A flank may lie beyond any (j,) ``neighbours`` on it."""
        width, centre = float(self.half_widths(np.array(rate))) / self.cell, rate.imag / self.cell
        flanks = [(near * width, far * width) for near, far in _FLANKS]
        flanks.append((4 * width, max(8 * width, 4 * width + _FEWEST_BINS)))
        sides = {-1: flanks, 1: flanks.copy()}
        for other in () if neighbours is None else neighbours:
            apart, its = other.imag / self.cell - centre, float(self.half_widths(other)) / self.cell
            if abs(apart) < 8 * max(width, its):
                sides[1 if apart > 0 else -1].append((abs(apart) + 4 * its, abs(apart) + 8 * its))
        reach = min(
            max(far for own in sides.values() for _, far in own), len(self._of_a_constant) / 2
        )
        bins = np.arange(np.ceil(centre - reach), np.floor(centre + reach) + 1).astype(int)
        power, offsets = self._power(rate, shape, bins), bins - centre
        mirrored = self._real and abs(np.sin(rate.imag)) < 1e-9
        core, found = power[np.abs(offsets) <= width], []
        for side, own in sides.items():
            parts = [power[(side * offsets > near) & (side * offsets <= far)] for near, far in own]
            counts, totals = np.array([(len(x), x.sum()) for x in parts]).T
            ratios = core.mean() * counts / (totals + TINY**2)
            chances = special.fdtrc(len(core) * (2 - mirrored), 2 * np.maximum(counts, 1), ratios)
            found.append(Peak(ratios.max(), chances.min()))
        return Peak(float(min(x.ratio for x in found)), float(max(x.chance for x in found)))
