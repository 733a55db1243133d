"""Forecasts of the record's own end, beside plain ones: one-step errors miss a lost season."""

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import TINY, Array, energy, interpolate_gaps
from enkf_dmd.core.estimates.autoregression import autoregression, most_lags, whitening_filter
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.judging.whiteness import TESTED_LAGS

_HELD_BACK = 5  # the last of so many parts of the record
_ORIGINS = 8  # in the first half of that part, each with a forecast over half of it
_FEWEST_STEPS, _MOST_STEPS = 4, 1000  # of a forecast
_LOSES = 1.1  # times a plain forecast's error


def origins_and_leads(count: int) -> tuple[Array, Array]:
    """The (j,) steps of a record from which to forecast, and the (h,) steps ahead; perhaps none."""
    reach = min(count // (2 * _HELD_BACK), _MOST_STEPS)
    if reach < _FEWEST_STEPS:
        return np.zeros(0, int), np.zeros(0, int)
    origins = count - 1 - reach - np.unique(np.linspace(0, reach, _ORIGINS).astype(int))[::-1]
    return origins, np.arange(1, reach + 1)


def repetition_errors(values: Array) -> Array:
    """The mean squared error (m // 2,) of repeating (m, k) values after 0, 1, ... steps."""
    values, lags = values - values.mean(axis=0), np.arange(len(values) // 2)
    power = energy(fft.fft(values, fft.next_fast_len(2 * len(values)), axis=0), axis=1)
    sums = np.append(0, np.cumsum(energy(values, axis=1)))
    squares = sums[-1] - sums[lags] + sums[-1 - lags] - 2 * fft.ifft(power).real[lags]
    return squares / (len(values) - lags)


def _season(values: Array) -> int:
    """The lag after which they repeat best, of those that beat both neighbours; or else one."""
    errors = repetition_errors(values)
    lags = 1 + np.flatnonzero((errors[1:-1] < errors[:-2]) & (errors[1:-1] < errors[2:]))
    return int(lags[errors[lags].argmin()]) if len(lags) else 1


def _autoregressive(values: Array, origins: Array, reach: int) -> Array:
    known, width = values[: origins[0] + 1], values.shape[1]
    mean, most = known.mean(axis=0), most_lags([len(known)], width, TESTED_LAGS)
    order = autoregression([known - mean], width, most).order
    taps = whitening_filter([known - mean], order)
    weights = -np.linalg.solve(taps[0], taps[:0:-1]).swapaxes(1, 2).reshape(-1, width)
    path = np.zeros((len(origins), order + reach, width), values.dtype)
    path[:, :order] = values[origins[:, None] + np.arange(1 - order, 1)] - mean
    for step in range(reach):
        path[:, order + step] = path[:, step : order + step].reshape(len(path), -1) @ weights
    return path[:, order:] + mean


def held_back_check(values: Array, forecasts: Array) -> Check:
    """Of (j, h, k) forecasts from the `origins_and_leads` of (m, k) values at whole steps."""
    origins, leads = origins_and_leads(len(values))
    wanted, spreads = values[origins[:, None] + leads], np.nanstd(values, axis=0) + TINY
    # The bridge over a gap leans on the value after it, which only helps the plain forecasts.
    filled = interpolate_gaps(values.T, np.arange(len(values))).T
    season = _season(filled[: origins[0] + 1] / spreads)
    with np.errstate(all="ignore"):  # an autoregression may explode
        plain = {
            "repeating the last value": filled[origins, None],
            f"repeating the last {season} steps": filled[origins[:, None] - (-leads % season)],
            "a plain autoregression": _autoregressive(filled, origins, len(leads)),
        }
        ours, *theirs = (
            np.linalg.norm(np.where(wanted == wanted, (each - wanted) / spreads, 0))
            for each in (forecasts, *plain.values())
        )
    best = int(np.nanargmin(theirs))
    ratio = ours / (theirs[best] + TINY)
    advice = (
        f"on the end of the record, forecasts of {len(leads)} steps have {ratio:.2g} times the "
        f"error of {list(plain)[best]}"
    )
    return Check.of("forecast", ratio, ratio > _LOSES, advice)
