"""Find where a record is struck, before there is any model of it."""

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy, runs, solve_gram
from enkf_dmd.core.estimates.autoregression import most_lags, stationary_moments
from enkf_dmd.core.judging.whiteness import FALSE_ALARM

_LAGS = 16  # a blow surprises an autoregression for about as many steps as it looks back
_ROUGH_LEVEL = 1.5  # times the median's estimate of the usual squared error, which may be too low


def _surprises(values: Array, lags: int) -> Array:
    """The squared one-step errors (m,) of an autoregression, summed over its whitened series."""
    count, width = values.shape
    moments = stationary_moments(values, lags + 1)[:-1, :-1].conj()
    weights = solve_gram(moments[:-width, :-width], moments[:-width, -width:])
    errors = values[lags:].copy()
    for lag, own in enumerate(weights.reshape(lags, width, width)):
        errors -= values[lag : count - lags + lag] @ own
    sizes, axes = np.linalg.eigh(adjoint(errors) @ errors)
    errors = np.abs(errors @ axes[:, sizes > 1e-12 * sizes[-1]])
    usual = np.median(errors, axis=0) ** 2 / (0.455 if np.isrealobj(values) else 0.693)
    least = 1e-6 * np.mean(errors**2, axis=0)  # without noise, most errors are only rounding
    squares = energy(errors / np.sqrt(np.maximum(usual, least) + TINY), axis=1) / errors.shape[1]
    return np.append(np.ones(lags), squares)


def find_bursts(values: Array, records: Array, margin: int) -> Array:
    """The places at which (m, k) values begin to surprise an autoregression.

    ``records`` (m,) numbers the record of each snapshot. No place is nearer than ``margin``
    snapshots to the start or the end of one.
    """
    count, width = values.shape
    if not (lags := most_lags([count], width, _LAGS)):
        return np.zeros(0, int)
    squares = _surprises(values - values.mean(axis=0), lags) / _ROUGH_LEVEL
    starts = np.flatnonzero(np.diff(records, prepend=-1))
    for start in starts:  # there the past is missing, or of another record
        squares[start : start + lags] = 1
    means, freedom = np.convolve(squares, np.ones(lags) / lags)[:count], lags * width
    limit = special.chdtri(freedom, FALSE_ALARM / count) / freedom
    places: list[int] = []
    for run in runs(means > limit):
        near = slice(max(run.start - lags, 0), run.start + 1)
        # The likeliest change from the usual level to a higher one, up to the alarm.
        lengths = np.arange(near.stop - near.start, 0, -1)
        levels = np.maximum(np.cumsum(squares[near][::-1])[::-1] / lengths, 1)
        place = near.start + int(np.argmax(lengths * (levels - 1 - np.log(levels))))
        inside = np.abs(np.append(starts, count) - place).min() >= margin
        if inside and (not places or place - places[-1] > 2 * lags):
            places.append(place)
    return np.array(places, int)
