"""A floor of white noise for a spectrum that ends abruptly, as behind a digital filter.

Such a record can be predicted almost perfectly, but only by dozens of poles that imitate the edge.
A likelihood would spend itself on those. With the empty band filled, it attends to the peaks.
"""

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import Array, interpolate_gaps, runs

_TRACE = 1e-11  # of the variance, which any record gets: moments cannot resolve less
_BANDS, _FEWEST = 64, 2048  # and values, from which the median of a band ignores any lines in it
_REACH = 3  # bands, within which an edge falls
_EDGE, _STEEPEST = (
    1e3,
    8,
)  # by that factor, beyond a power of the frequency that a system could give
_BELOW, _HIGHEST = 1e-2, 1e-3  # the floor, of the level before the edge and of the variance


def _band_levels(series: Array) -> Array:
    """The spectral density (bands,) of (m,) real values, on the scale of their variance.

    Bridged gaps would fill the band themselves, so a long enough stretch without any is preferred.
    """
    longest = max((series[run] for run in runs(series == series)), key=len, default=series)
    series = longest if len(longest) >= _FEWEST else series
    series = interpolate_gaps((series - np.nanmean(series))[None], np.arange(len(series)))[0]
    taper = np.kaiser(len(series), 12)  # leaks less than any filter does
    power = np.abs(fft.rfft(series * taper)) ** 2 / (taper @ taper)
    return np.array(list(map(np.median, np.array_split(power, _BANDS)))) / np.log(2)


def floor_of(values: Array) -> Array:
    """The variance (k,) that fills any empty band of (m, k) values at even steps."""
    if np.iscomplexobj(values) or len(values) < _FEWEST:
        return np.zeros(values.shape[1])
    levels = np.column_stack([_band_levels(series) for series in values.T])
    centres = np.arange(_BANDS)[:, None] + 0.5
    beyond = np.maximum.accumulate(levels[::-1])[::-1][_REACH:]
    natural = (centres[_REACH:] / centres[:-_REACH]) ** _STEEPEST
    with np.errstate(all="ignore"):
        falls = np.nan_to_num(levels[:-_REACH] / (beyond * natural))
    before = np.take_along_axis(levels, falls.argmax(axis=0)[None], axis=0)[0]
    floor = np.minimum(_BELOW * before, _HIGHEST * np.nanvar(values, axis=0))
    return floor * (falls.max(axis=0) > _EDGE)


def with_floor(values: Array, floor: Array | float) -> Array:
    """With white noise of that variance, or at least a trace. It is the same at every call."""
    noise = np.random.default_rng(0).standard_normal(values.shape)
    return values + np.sqrt(np.maximum(floor, _TRACE * np.nanvar(values, axis=0))) * noise
