"""Whether a record is of an unstable plant, which a controller must then have held.

A controller makes each input a function of the present output. A regression of that output on that
input then mixes the plant with the controller's inverse, so such a plant gets no feed-through.
"""

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, solve_gram
from enkf_dmd.core.estimates.autoregression import autoregression, most_lags, window_moments

STEEPEST_RISE = 25  # e-foldings over a record: no data show more, unless something holds them back
_MOST_LAGS, _MOST_PAST = 12, 100  # steps, and numbers in them


def is_held(rates: Array, span: float) -> bool:
    """Whether any of the (r,) rates would have left all bounds within that span."""
    return bool(rates.real.max(initial=0) * span > STEEPEST_RISE)


def shows_a_held_plant(tables: list[Array], outputs: int) -> bool:
    """By the poles of a regression on earlier rows of the (m, k + u) values and inputs."""
    width, lengths = tables[0].shape[1], list(map(len, tables))
    most = most_lags(lengths, width, min(_MOST_LAGS, _MOST_PAST // width))
    if width == outputs or not most:
        return False
    lags = max(autoregression(tables, outputs, most).order, 1)
    (moments,), past = window_moments(tables, lags + 1), np.r_[: lags * width, -1]
    now = lags * width + np.arange(outputs)
    weights = adjoint(solve_gram(moments[np.ix_(past, past)], moments[np.ix_(past, now)]))
    own = weights[:, :-1].reshape(outputs, lags, width)[..., :outputs]
    companion = np.eye(lags * outputs, k=outputs, dtype=own.dtype)
    companion[-outputs:] = own.reshape(outputs, -1)
    return is_held(np.log(np.abs(np.linalg.eigvals(companion)) + 1e-300), max(lengths))
