"""What a model still misses, from the Fourier transform of its innovations."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import TINY, Array, nearest_real
from enkf_dmd.core.estimates.peaks import grid_cells, highest_peaks, on_grid
from enkf_dmd.errors import DataError
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series, as_channels, from_channels
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.jumps import Jumps

MOST_HARMONICS = 24  # resolves half an hour in a day
_PADDING = 6  # frequencies for each independent one, so that no peak falls between two
_LARGEST_GRID = 2**23  # values
_ALIASES = 3  # peaks that are tried, where the times let several look alike
_LEAST_CYCLES = 1.9  # of a season in the record: it has to be seen to repeat
_LEAST_LINE_CYCLES = 3  # of a lone line, as slower ones imitate any trend
_SHORTLIST = 12  # fundamentals that are weighed in full
_HOPELESS = -3.0  # nats: the estimates here are rough, but not rougher than this
_WIDTHS = 3  # ratio of one tried bandwidth to the next; a descent bridges that


def worth(power: Array) -> Array:
    """What a regressor gains, in nats, if its ``power`` is that many times the noise's."""
    prior = np.maximum(power, 1)
    return power * prior / (1 + prior) - np.log1p(prior) - penalties.COEFFICIENT


def round_periods(series: Series, longest: float) -> Array:
    """Those below ``longest`` at which a period may be held: whole steps, and the calendar's."""
    periods = np.union1d(np.arange(2, longest), series.rules.calendar or ())
    return periods[periods < longest]


class Comb(NamedTuple):
    """Sharp peaks at a frequency and at its multiples; ``whole`` if its period is round."""

    frequency: float
    harmonics: int = 1
    whole: bool = False


class Bump(NamedTuple):
    """A broad excess of power, as the rate and the (k,) loading of a process that would make it."""

    rate: complex
    loading: Array


class Periodogram:
    """Angular frequencies are per step; the transform has unit power where the model is right."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.series = trial, trial.series
        series = trial.series
        self.innovations = from_channels(trial.innovations, series.real)
        self._top, overtones = series.highest_frequency, series.rules.overtones
        self._most = MOST_HARMONICS if overtones is None else min(overtones + 1, MOST_HARMONICS)
        self._cells = 3 * int(np.ceil(self._top / np.pi))
        if series.whole_steps and (self._top == np.pi or not series.rules.band):
            self._cells = 1
        part, cells = grid_cells(series.times, self._cells)
        if cells[-1] * series.sensors > _LARGEST_GRID and self._top > np.pi:
            raise DataError("the shortest period is too short for so long a record; raise it")
        values = self.innovations[part]
        if series.errors is not None:  # a wave shows best in the precise values
            values = values * trial.filter.weights[trial.filter.rows[part], :: series.parts]
        self._grid = on_grid(cells, values / (np.linalg.norm(values, axis=0) + TINY))
        self._count, self._span = len(cells), len(self._grid) / self._cells

    @cached_property
    def jumps(self) -> Jumps:
        """What the model misses at single times, and not at single frequencies."""
        return Jumps(self.trial)

    @cached_property
    def _power(self) -> Array:
        length = fft.next_fast_len(_PADDING * len(self._grid))
        return np.abs(fft.fft(self._grid, length, axis=0)) ** 2

    def _bins(self, frequencies: Array) -> Array:
        length = len(self._power)
        return np.round(frequencies * length / (2 * np.pi * self._cells)).astype(int) % length

    def _weigh(self, fundamentals: Array, whole: bool) -> tuple[Array, Array]:
        """The gain (f,) of each fundamental with its best number (f,) of harmonics."""
        frequencies = fundamentals[:, None] * np.arange(1, self._most + 1)
        allowed, power = self._is_seen(frequencies, whole), self._power[self._bins(frequencies)]
        values = self._count / 2 * self.series.parts
        # A sharp season is much of what now passes for noise, and so hides itself.
        left = np.maximum(1 - np.cumsum(power, axis=1) / values, 0.05)
        orders = np.arange(1, self._most + 1)[:, None]
        strength = np.maximum(values * (1 - left) / left / orders, 1)
        paid = orders * (np.log1p(strength) + strength / (1 + strength) + penalties.COEFFICIENT)
        pooled = -values * np.log(left) - paid
        gains = np.maximum(pooled, np.cumsum(worth(power), axis=1)).sum(axis=2)
        gains[~allowed] = -np.inf
        return gains.max(axis=1), gains.argmax(axis=1) + 1

    def _is_seen(self, frequencies: Array, whole: bool) -> Array:
        return np.abs(frequencies) < (np.pi + 1e-9 if whole else self._top - np.pi / self._span)

    def more_harmonics(self, comb: Comb, nested: int = 1) -> int:
        """How many a comb should have, if no fewer; it may have a season of ``nested`` cycles."""
        frequencies = comb.frequency * np.arange(comb.harmonics + 1, self._most * nested + 1)
        seen = frequencies[self._is_seen(frequencies, comb.whole)]
        gains = worth(self._power[self._bins(seen)]).sum(axis=1)
        return comb.harmonics + int(np.argmax([0, *np.cumsum(gains)]))

    def combs(self, least: float = 0.0) -> list[Comb]:
        """The best lone peak, comb, and comb of a whole period, if they may gain ``least``."""
        series, signs = self.series, np.array([1] if self.series.real else [1, -1])
        lowest, spacing = 2 * np.pi / self._span, 2 * np.pi / (self._span * _PADDING)
        gains, search = worth(self._power).sum(axis=1), np.log(self._count)
        low, high = series.rules.band or (0.0, np.pi)
        wanted = _ALIASES if high > np.pi else 1
        found: list[tuple[float, Comb]] = []

        start = low if series.rules.band else _LEAST_LINE_CYCLES * lowest
        grid = np.outer(signs, np.arange(start, high, spacing)).ravel()
        lone = gains[self._bins(grid)]
        found += [(lone[j] - search, Comb(grid[j])) for j in highest_peaks(lone, wanted)]
        grid = np.arange(max(low, _LEAST_CYCLES * lowest), min(high, self._top / 2), spacing / 4)
        for sign in signs if len(grid) and self._most > 1 else ():
            total, best = np.zeros(len(grid)), np.full(len(grid), -np.inf)
            for order in range(1, self._most + 1):
                reach = np.searchsorted(grid, self._top / order)
                total[:reach] += gains[self._bins(sign * order * grid[:reach])]
                best = np.maximum(best, total) if order > 1 else best
            shortlist = sign * grid[highest_peaks(best, _SHORTLIST)]
            weights, counts = self._weigh(shortlist, whole=False)
            for j in np.argsort(-weights)[:wanted]:
                if counts[j] > 1:
                    found.append((weights[j] - search, Comb(shortlist[j], int(counts[j]))))
        periods = round_periods(series, self._span / _LEAST_CYCLES)
        periods = periods[(low <= 2 * np.pi / periods) & (2 * np.pi / periods <= high)]
        for sign in signs if series.whole_steps and len(periods) else ():
            weights, counts = self._weigh(sign * 2 * np.pi / periods, whole=True)
            weights -= penalties.whole_period(periods, self._count, series.rules)
            j = weights.argmax()
            comb = Comb(sign * 2 * np.pi / periods[j], int(counts[j]), whole=True)
            found.append((weights[j], comb))
        return [comb for gain, comb in found if gain > least + _HOPELESS]

    @cached_property
    def _bands(self) -> list[tuple[float, Array, Array, Array, Array]]:
        """For each half-width: centres, and the strongest direction's gain, excess and shape."""
        series, length = self.series, len(self._grid)
        transform = fft.fftshift(fft.fft(self._grid, axis=0), axes=0)
        frequencies = fft.fftshift(fft.fftfreq(length)) * 2 * np.pi * self._cells
        inside = np.abs(frequencies) < np.pi + 4 * np.pi / self._span
        transform, frequencies, length = transform[inside], frequencies[inside], int(inside.sum())
        sums = np.cumsum(transform[:, :, None] * transform[:, None].conj(), axis=0)
        bands, half = [], 1
        while half == 1 or half < self._span / 5:
            middle, reach = int(np.abs(frequencies).argmin()), int(self._span / 2) - half - 1
            offsets = np.arange(0, max(reach, 1), half + 1)
            centres = middle + (offsets if series.real else np.concatenate([offsets, -offsets[1:]]))
            first, last = np.maximum(centres - half - 1, 0), np.minimum(centres + half, length - 1)
            powers, shapes = np.linalg.eigh((sums[last] - sums[first]) / (2 * half + 1))
            excess = np.maximum(powers[:, -1] - 1, 0)
            gains = (2 * half + 1) * (excess - np.log1p(excess))
            width = 2 * np.pi * (half + 0.5) / self._span
            bands.append((width, frequencies[centres], gains, excess, shapes[:, :, -1]))
            half *= _WIDTHS
        return bands

    def _loading(self, frequency: float, shape: Array, density: float, width: int) -> Array:
        """The loading whose innovations at that frequency have this ``shape`` and ``density``."""
        series = self.series
        wave = np.exp(1j * frequency * series.times)
        probes = np.eye(series.sensors)[:, None] * wave[:, None]
        whitened = self.trial.filter.whiten(as_channels(probes, series.real))
        if series.real:
            whitened = whitened + 1j * self.trial.filter.whiten(probes.imag)
        response = (wave.conj() @ from_channels(whitened, series.real)).T / len(wave)
        loading = np.linalg.lstsq(response, shape, rcond=None)[0] * np.sqrt(density)
        if width == 2:
            return loading
        return nearest_real(loading)

    def bumps(self, count: int) -> list[Bump]:
        """For the ``count`` strongest bands that lie apart."""
        real, ranked = self.series.real, []
        for width, centres, gains, excess, shapes in self._bands:
            for j in np.argsort(-gains)[: 3 * count]:
                if centres[j] or not real:
                    ranked.append((gains[j], width, centres[j], excess[j], shapes[j]))
        chosen: list[Bump] = []
        for gain, width, centre, excess, shape in sorted(ranked, key=lambda band: -band[0]):
            if len(chosen) == count or gain < self.series.sensors + 2:
                break
            if all(abs(centre - each.rate.imag) > width - each.rate.real for each in chosen):
                decay = width / 2
                density = 2 * excess * np.expm1(-decay) ** 2 * (2 if real else 1)
                loading = self._loading(centre, shape, density, 2)
                chosen.append(Bump(complex(-decay, centre), loading))
        return chosen

    @cached_property
    def slow_bump(self) -> Bump:
        """For the excess at low frequencies."""
        width, _, _, excess, shapes = max(self._bands, key=lambda band: band[2][0])
        decay = min(width / 2, 0.5)
        density = 2 * max(excess[0], 0.5) * np.expm1(-decay) ** 2
        loading = self._loading(decay / 2, shapes[0], density, self.series.parts)
        return Bump(complex(-decay), loading)
