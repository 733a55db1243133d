"""Whether a record is of an unstable plant, which a controller must then have held.

A controller makes each input a function of the present output. A regression of that output on that
input then mixes the plant with the controller's inverse, so such a plant gets no feed-through.
"""

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, solve_gram
from enkf_dmd.core.estimates.autoregression import autoregression, most_lags, window_moments
from enkf_dmd.core.spectrum import log_eigenvalues

_STEEPEST_RISE = 25  # e-foldings over a record: no data show more, unless something holds them back
_FASTEST = 1.0  # a step: no loop at that step holds a faster pole, which only stands for a D
_SAME = 0.3  # of a growth rate
_MOST_LAGS, _MOST_PAST = 12, 100  # steps, and numbers in them


def is_held(rates: Array, span: float) -> bool:
    """Whether any of the (r,) rates would have left all bounds within that span."""
    return bool(rates.real.max(initial=0) * span > _STEEPEST_RISE)


def are_the_same(steep: Array, rates: Array) -> bool:
    """Whether a second estimate's rates have the steepest of (j,) ones, and none far steeper.

    A pole that only cancels a zero moves from one method to the next.
    """
    lead, own = (each[each.real.argmax()] for each in (steep, rates))
    return bool(abs(own.real - lead.real) < _SAME * lead.real > np.abs(rates - lead).min())


def steep_rates(tables: list[Array], outputs: int) -> Array:
    """Any (j,) that only a controller can hold, by regression on the (m, k + u) tables' past."""
    width, lengths = tables[0].shape[1], list(map(len, tables))
    most = most_lags(lengths, width, min(_MOST_LAGS, _MOST_PAST // width))
    if width == outputs or not most:
        return np.zeros(0)
    lags = max(autoregression(tables, outputs, most).order, 1)
    (moments,), past = window_moments(tables, lags + 1), np.r_[: lags * width, -1]
    now = lags * width + np.arange(outputs)
    weights = adjoint(solve_gram(moments[np.ix_(past, past)], moments[np.ix_(past, now)]))
    own = weights[:, :-1].reshape(outputs, lags, width)[..., :outputs]
    companion = np.eye(lags * outputs, k=outputs, dtype=own.dtype)
    companion[-outputs:] = own.reshape(outputs, -1)
    rates = log_eigenvalues(np.linalg.eigvals(companion))
    steep = rates[rates.real * max(lengths) > _STEEPEST_RISE]
    return steep if np.all(np.abs(steep) < _FASTEST) else steep[:0]
