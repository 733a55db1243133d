"""Whether residuals are white noise."""

import numpy as np
from scipy import fft, special

from enkf_dmd.core.arrays import TINY, Array, energy

FALSE_ALARM = 1e-3  # of each test that a fit's warnings rest on
PREDICTABLE = 0.05  # of the errors' variance: a smaller share that has a pattern is harmless
TESTED_LAGS = 20  # more would dilute the first few, where most faults show
_NEGLIGIBLE_CORRELATION = 0.03  # a long record can detect it, but it moves no error bar


def _lagged(rows: Array, lags: int) -> Array:
    columns = np.ascontiguousarray(rows.T)
    return np.array([np.vdot(columns[:-lag], columns[lag:]) for lag in range(1, lags + 1)])


def autocorrelation(rows: Array, lags: int) -> Array:
    """Autocorrelation at lags 1 to ``lags``, pooled over ``rows`` (k, m)."""
    return _lagged(rows, lags) / (energy(rows) + TINY**2)


def imprint_of(basis: Array) -> Array:
    """Fitting a ``basis`` (m, r) lowers even white noise's autocorrelation, by this (lags,)."""
    if not basis.size:
        return np.zeros(TESTED_LAGS)
    return _lagged(np.linalg.qr(basis)[0].T, TESTED_LAGS) / max(len(basis) - basis.shape[1], 1)


def is_white(rows: Array, sensors: float, length: float, imprint: Array | None = None) -> bool:
    """Portmanteau test on ``rows``, which hold ``sensors`` independent series of ``length``."""
    lags = int(min(TESTED_LAGS, length // 4))
    if lags < 1 or not rows.size:
        return True
    correlation = autocorrelation(rows, lags) + (0 if imprint is None else imprint[:lags])
    parts = 2 if np.iscomplexobj(rows) else 1
    statistic = parts * sensors * length * energy(correlation)
    first_lag = sensors * length * abs(correlation[0]) ** 2  # where red noise shows most
    chance = min(special.chdtrc(parts * lags, statistic), special.chdtrc(parts, parts * first_lag))
    unlikely = chance < FALSE_ALARM / 2
    return not (unlikely and np.abs(correlation).max() > _NEGLIGIBLE_CORRELATION)


def repeat_lag(errors: Array, beyond: int) -> int:
    """The steps, ``beyond`` so many, after which (m, k) errors clearly come back; or else zero.

    Only their signs count, so that gusts and blows do not pass for that.
    """
    signs, lags = np.sign(errors.real), np.arange(beyond + 1, len(errors) // 2)
    power = np.abs(fft.rfft(signs, fft.next_fast_len(2 * len(signs), True), axis=0)) ** 2
    scores = fft.irfft(power.sum(axis=1))[lags] / np.sqrt((len(signs) - lags) * signs.shape[1])
    clear = len(lags) and special.ndtr(-scores.max()) < FALSE_ALARM / len(lags)
    return int(lags[scores.argmax()]) if clear else 0
