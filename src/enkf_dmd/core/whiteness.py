"""Whether residuals are white noise."""

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, energy

FALSE_ALARM = 1e-3  # of each test that a fit's warnings rest on
_TESTED_LAGS = 20  # more would dilute the first few, where most faults show
_NEGLIGIBLE_CORRELATION = 0.03  # a long record can detect it, but it moves no error bar


def autocorrelation(rows: Array, lags: int, basis: Array | None = None) -> Array:
    """Autocorrelation at lags 1 to ``lags``, pooled over ``rows`` (k, m).

    Fitting a ``basis`` (m, r) correlates even white noise a little, which many sensors
    would reveal; that part is removed.
    """

    def lagged(series: Array) -> Array:
        sums = [
            np.einsum("ij,ij->", series[:, :-lag].conj(), series[:, lag:])
            for lag in range(1, lags + 1)
        ]
        return np.array(sums)

    correlation = lagged(rows) / (energy(rows) + TINY**2)
    if basis is not None and basis.size:
        correlation += lagged(np.linalg.qr(basis)[0].T) / max(len(basis) - basis.shape[1], 1)
    return correlation


def is_white(rows: Array, sensors: float, length: float, basis: Array | None = None) -> bool:
    """Portmanteau test on ``rows``, which hold ``sensors`` independent series of ``length``."""
    lags = int(min(_TESTED_LAGS, length // 4))
    if lags < 1 or not rows.size:
        return True
    correlation = autocorrelation(rows, lags, basis)
    parts = 2 if np.iscomplexobj(rows) else 1
    statistic = parts * sensors * length * energy(correlation)
    first_lag = sensors * length * abs(correlation[0]) ** 2  # where red noise shows most
    chance = min(special.chdtrc(parts * lags, statistic), special.chdtrc(parts, parts * first_lag))
    unlikely = chance < FALSE_ALARM / 2
    return not (unlikely and np.abs(correlation).max() > _NEGLIGIBLE_CORRELATION)
