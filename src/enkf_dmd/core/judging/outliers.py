"""Tell outliers from noise, from heavy tails, and from signal that a model has missed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from enkf_dmd.core.arrays import TINY, Array, adjoint, interpolate_gaps, invert_gram
from enkf_dmd.core.judging.blows import blows
from enkf_dmd.core.judging.whiteness import FALSE_ALARM

COMMON = 0.01  # of the values: where so many are outliers, chance puts some side by side
_LEAST_LIMIT = 5.0  # standard deviations: a smaller error costs a fit little
_SHOULDER = 3.5  # from here to that limit, Gaussian noise has one value in 2,000
_CROWDED = 0.006  # of the values on the shoulder: the tails are then heavy by nature
_OUTNUMBERED = 4  # times as many values as such tails would have: most of those are outliers
_MEDIAN_SIZE = 0.6745  # of Gaussian noise, in standard deviations
_EFFICIENCY = 0.7  # degrees of freedom for each value, of the robust scale
_FEWEST = 12  # values, to judge a sensor by
_NEIGHBOURS = 10  # on each side: where most of them stray too, the noise or the model is at fault
_NEGLIGIBLE = 1e-3  # of the signal: clean data err by more than noise, and no user minds
_ALONE = 2.5  # times its neighbours: a transient or a peak falls off more gently
_MANY = 12  # sensors, which are not all faulty at once
_FEW = 3  # extremes: with more, there are milder ones too, which would mislead the first fit
_REFILLS = 3  # rounds after which an outlier no longer taints its neighbours
_SAMPLE = 2**14  # windows, from which the rule for neighbours is taken
_PEAK, _PEAK_ERROR = 5, 0.5  # median sizes that make a peak, and the share by which it may vary


def outlier_limit(values: float, length: Array | float) -> Array:
    """The misfit that chance does not reach in so many values, from series of that length."""
    reach = -special.stdtrit(_EFFICIENCY * np.maximum(length, 3), FALSE_ALARM / (2 * values))
    return np.maximum(reach, _LEAST_LIMIT)


def _median(rows: Array) -> Array:
    """Of each row, as a column, in spite of gaps. It is far quicker than `numpy.nanmedian`."""
    ranked, counts = np.sort(rows, axis=1), np.sum(rows == rows, axis=1, keepdims=True)
    return np.take_along_axis(ranked, counts // 2, axis=1)


def _robust_sizes(misfits: Array) -> Array:
    """The (d, m) misfits in units of each sensor's own scatter; zero in gaps."""
    sizes = np.abs(misfits - _median(misfits))
    usual = sizes <= _SHOULDER / _MEDIAN_SIZE * _median(sizes)
    squares = np.sum(np.where(usual, sizes, 0) ** 2, axis=1, keepdims=True)
    return np.nan_to_num(sizes / (np.sqrt(squares / usual.sum(axis=1, keepdims=True)) + TINY))


def _against_neighbours(sizes: Array) -> Array:
    rows, columns = np.nonzero(sizes > _SHOULDER)
    width = min(2 * _NEIGHBOURS + 1, sizes.shape[1])
    first = np.clip(columns - _NEIGHBOURS, 0, sizes.shape[1] - width)
    local = _median(sizes[rows[:, None], first[:, None] + np.arange(width)])[:, 0]
    sizes[rows, columns] /= np.maximum(local / _MEDIAN_SIZE, 1)
    return sizes


def _beyond_the_tail(sizes: Array, counts: Array) -> float:
    """The size from which values outnumber those of a tail that goes on as it began."""
    ratio = _LEAST_LIMIT / _SHOULDER
    far = sizes[sizes > _SHOULDER / ratio]
    inner, shoulder = np.histogram(far, [0, _SHOULDER, _LEAST_LIMIT])[0]
    usual = counts @ (_CROWDED + 2 * special.stdtr(_EFFICIENCY * counts, -_SHOULDER))
    if shoulder <= usual + 3 * np.sqrt(usual) + 1:
        return 0.0
    fall, limit = min(shoulder / max(inner, 1), 0.8), _LEAST_LIMIT
    expected = shoulder * fall / (1 - fall)
    while 0 < np.sum(far > limit) < _OUTNUMBERED * expected:
        limit, expected = limit * ratio, expected * fall
    return limit


def _recurring(signs: Array, times: Array) -> Array:
    """Which of the (d, m) marks, 1 or -1, come back after one and the same time."""
    places = np.round(times - times[0]).astype(int)
    if places[-1] > 4 * len(places):
        return np.zeros(signs.shape, bool)
    grid = np.zeros((len(signs), places[-1] + 1), np.float32)
    grid[:, places] = signs
    length, marks = grid.shape[1], np.concatenate([grid > 0, grid < 0]).astype(np.float32)
    power = np.sum(np.abs(fft.rfft(marks, fft.next_fast_len(2 * length, True))) ** 2, axis=0)
    pairs = np.round(fft.irfft(power)[: length // 2 + 2])
    lags = np.arange(3, length // 2 + 1)
    chance = np.sum(marks.sum(axis=1) ** 2) / length * (1 - lags / length)
    # A period that is not whole falls on two lags; marks that come in runs fill all short ones.
    chance = np.maximum(chance, np.minimum.accumulate(pairs[1:])[lags - 1])
    odds = np.minimum(
        special.pdtrc(np.maximum(pairs[lags] - 1, 0), chance) + (pairs[lags] == 0),
        special.pdtrc(np.maximum(pairs[lags] + pairs[lags + 1] - 1, 0), 2 * chance),
    )
    odds[pairs[lags] + pairs[lags + 1] < 3] = 1
    if odds.min() > FALSE_ALARM / len(lags):
        return np.zeros(signs.shape, bool)
    best, again = lags[odds.argmin()], np.zeros(grid.shape, bool)
    together = grid[:, best:] * grid[:, :-best]
    if 3 * np.sum(together < 0) > np.sum(together > 0):  # a fault that recurs, with either sign
        return again[:, places]
    for lag in (lag for lag in (best - 1, best, best + 1) if 4 * pairs[lag] > pairs[best]):
        both = grid[:, lag:] * grid[:, :-lag] > 0
        again[:, lag:] |= both
        again[:, :-lag] |= both
    return again[:, places]


def find_outliers(
    values: Array, signal: Array, misfits: Array, times: Array, total: int, eager: bool
) -> Array:
    """Which values are outliers.

    Parameters
    ----------
    values, signal, misfits : (d, m)
        Data with NaN in gaps, a fit of them, and their difference over its standard deviation.
    times : (m,)
        In steps.
    total : int
        Values in the whole record, of which these may be a part.
    eager : bool
        Count the far end of heavy tails as outliers too.

    Returns
    -------
    (d, m) bool
    """
    counts = np.sum(values == values, axis=1)
    sizes = _against_neighbours(_robust_sizes(misfits))
    sizes[counts < _FEWEST] = 0
    outlying = sizes > outlier_limit(total, counts)[:, None]
    if outlying.any() and not eager:
        outlying &= sizes > _beyond_the_tail(sizes, counts)
    if not len(rows := np.flatnonzero(outlying.any(axis=1))):
        return outlying
    values, errors = values[rows], (values - signal)[rows]
    height = np.abs(signal[rows] - _median(signal[rows]))
    on_peak = height > _PEAK * _median(height)
    least = np.maximum(_NEGLIGIBLE * height.max(axis=1)[:, None], _PEAK_ERROR * height * on_peak)
    outlying[rows] &= np.abs(errors) > least
    if not eager:  # a series that mostly rests at one value, as rain does, is made of its spikes
        outlying[rows] &= (2 * np.sum(values == _median(values), axis=1) < counts[rows])[:, None]
    if outlying.sum() > 3:
        outlying[rows] &= ~_recurring(np.where(outlying[rows], np.sign(errors.real), 0), times)
    return outlying


def _from_neighbours(rows: Array) -> Array:
    """Each (d, m) value as the others near it in time foretell it, by one rule for all sensors."""
    lags = min(_NEIGHBOURS, rows.shape[1] // 8)
    centre, size = rows.mean(axis=1, keepdims=True), rows.std(axis=1, keepdims=True) + TINY
    windows = sliding_window_view((rows - centre) / size, 2 * lags + 1, axis=1)
    sample = windows[:: windows[..., 0].size // _SAMPLE + 1, :_SAMPLE].reshape(-1, 2 * lags + 1)
    inverse = invert_gram(adjoint(sample) @ sample)
    weights = np.eye(len(inverse)) - inverse / inverse.diagonal()  # a column for each place
    parts = (
        windows[:, 0] @ weights[:, :lags],
        windows @ weights[:, lags],
        windows[:, -1] @ weights[:, lags + 1 :],
    )
    return centre + size * np.hstack(parts)


def find_spikes(values: Array, times: Array, total: int, eager: bool) -> Array:
    """As `find_outliers`, before any fit: from a sensor's range, and then from nearby values."""
    outlying = _lone_extremes(values, times, total, eager)
    kept = outlying & (
        outlying.sum() > max(COMMON * values.size, _FEW)
    )  # a cluster foretells itself
    signal = (
        interpolate_gaps(np.where(outlying, np.nan, values), times) if outlying.any() else values
    )
    for _ in range(_REFILLS if outlying.sum() > _FEW else 0):
        signal = _from_neighbours(np.where(outlying | np.isnan(values), signal, values))
        outlying = kept | find_outliers(values, signal, values - signal, times, total, eager)
    return without_blows(outlying, values, times)


def _opening(outlying: Array) -> Array:
    """The first (m,) snapshots, if many sensors stand out in two in a row: a field was let go."""
    lasts = np.sum(outlying[:, :2].all(axis=1)) > _MANY
    return np.logical_and.accumulate(outlying.any(axis=0)) & lasts


def without_blows(outlying: Array, values: Array, times: Array) -> Array:
    """The (d, m) ``outlying`` values that leave no trace on the snapshots after them."""
    if not (outlying := outlying & ~_opening(outlying)).any():
        return outlying
    unknown = outlying | np.isnan(values)
    filled = interpolate_gaps(np.where(outlying, np.nan, values), times)
    for _ in range(_REFILLS):
        filled = np.where(unknown, _from_neighbours(filled), values)
    return outlying & ~blows(filled, outlying, np.abs(values - filled))


def _lone_extremes(values: Array, times: Array, total: int, eager: bool) -> Array:
    centre = np.broadcast_to(_median(values), values.shape)
    outlying = find_outliers(values, centre, values - centre, times, total, eager)
    rows, columns = np.nonzero(outlying)
    sizes = np.pad(np.nan_to_num(np.abs(values - centre)), [(0, 0), (2, 2)], mode="reflect")
    around = np.sort(sizes[rows[:, None], columns[:, None] + np.array([0, 1, 3, 4])], axis=1)
    inside = (columns > 1) & (columns < values.shape[1] - 2)  # there, one neighbour may be one too
    lone = sizes[rows, columns + 2] > _ALONE * np.where(inside, *around.T[2:])
    outlying[rows, columns] = lone | (lone.sum() > max(COMMON * values.size, _FEW))
    return outlying
