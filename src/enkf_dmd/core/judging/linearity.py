"""Whether a plant's errors depend on the size of its response, as no linear plant's do."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, energy, solve_gram
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.judging.whiteness import FALSE_ALARM, PREDICTABLE

_SERIES, _LAGS = 3, 8  # a spring's force shows in the errors of the steps that follow
_SNAPSHOTS = 20_000  # the last ones stand for more
_VALUES_FOR_EACH_TERM = 4


def _left(columns: Array, errors: Array) -> Array:
    weights = solve_gram(columns.T @ columns, columns.T @ errors)
    return energy(errors - columns @ weights, axis=0) + TINY


def linearity_check(values: Array, errors: Array) -> list[Check]:
    """By squares and cubes of the recent one-step forecasts, for (m, k) values and their errors.

    The forecasts themselves are regressors too, so that only what is not linear counts.
    """
    own = slice(-_SNAPSHOTS, None), slice(_SERIES)
    errors, foreseen = errors[own].real, (values - errors)[own].real
    if len(errors) < _VALUES_FOR_EACH_TERM * 3 * _LAGS * errors.shape[1]:
        return []
    foreseen = np.nan_to_num((foreseen - np.nanmean(foreseen, 0)) / (np.nanstd(foreseen, 0) + TINY))
    recent = sliding_window_view(foreseen, _LAGS, axis=0).reshape(len(errors) - _LAGS + 1, -1)
    errors, linear = (
        np.nan_to_num(errors[_LAGS - 1 :]),
        np.column_stack([recent[:, 0] ** 0, recent]),
    )
    before, after = (_left(x, errors) for x in (linear, np.hstack([linear, recent**2, recent**3])))
    added, freedom = 2 * recent.shape[1], len(errors) - 3 * recent.shape[1] - 1
    chance = special.fdtrc(added, freedom, np.max(before / after - 1).clip(0) * freedom / added)
    share = float(max(np.max(1 - after / before * (1 + added / freedom)), 0))
    advice = (
        f"the plant is not linear: the size of its response predicts {share:.0%} of the residuals' "
        "variance, so some modes may only imitate that; try NonlinearDMD (--method nonlinear)"
    )
    return [Check.of("linearity", share, chance < FALSE_ALARM and share > PREDICTABLE, advice)]
