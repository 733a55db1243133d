"""Tell a blow from a faulty value: only a blow changes what comes after it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enkf_dmd.core.arrays import TINY, Array, adjoint, chunks, energy, solve_gram
from enkf_dmd.core.estimates.autoregression import most_lags

_SERIES, _LAGS = 8, 16  # the leading components and the past from which the aftermath is forecast
_MARGIN = 2  # steps on each side, over which a logger's filter spreads one faulty value
_AFTERMATH = 5  # steps; their median is taken, so that a second fault among them does no harm
_REACH = 12  # steps on each side of a blow that belong to it
_SURPRISE = 5.0  # times the usual error of that forecast
_LASTING = 0.25  # of the suspect's own size
_SAMPLE = 2**13  # windows, from which the forecast's rule is taken


def blows(filled: Array, suspects: Array, sizes: Array) -> Array:
    """Which suspects are followed by a lasting surprise, as a blow, a beat or a jump is.

    Parameters
    ----------
    filled : (d, m)
        The data, with the suspects replaced by what their neighbours foretell.
    suspects : (d, m) bool
    sizes : (d, m)
        How far each value is from that.

    Returns
    -------
    (d, m) bool
    """
    spread = filled.std(axis=1, keepdims=True) + TINY
    rows = (filled - filled.mean(axis=1, keepdims=True)) / spread
    shapes = np.eye(len(rows))
    if len(rows) > _SERIES:
        shapes = np.linalg.svd(rows[:, :: rows.shape[1] // 200 + 1], full_matrices=False)[0]
    shapes = shapes[:, :_SERIES]
    series, hole = adjoint(shapes) @ rows, 2 * _MARGIN + 1
    if not (lags := most_lags([rows.shape[1] - hole - _AFTERMATH], len(series), _LAGS)):
        return np.zeros(suspects.shape, bool)
    windows = sliding_window_view(series, lags + hole + _AFTERMATH, axis=1).transpose(1, 2, 0)

    def split(part: Array) -> tuple[Array, Array]:
        return part[:, :lags].reshape(len(part), -1), part[:, -_AFTERMATH:].reshape(len(part), -1)

    before, after = split(windows[:: len(windows) // _SAMPLE + 1])
    calm = np.ones(len(before), bool)
    for _ in range(2):  # the second time without the blows themselves
        weights = solve_gram(*(adjoint(before[calm]) @ each[calm] for each in (before, after)))
        squares = energy(after - before @ weights, axis=1)
        calm = squares <= _SURPRISE**2 * np.median(squares)
    usual = np.median(squares) / _AFTERMATH

    lasting = np.zeros(rows.shape[1])
    for part in chunks(len(windows), windows[0].size):
        before, after = split(windows[part])
        errors = (after - before @ weights).reshape(len(after), _AFTERMATH, -1)
        lasting[lags + _MARGIN :][part] = np.median(np.linalg.norm(errors, axis=2), axis=1)
    # A filter spreads a blow too, over values that are not followed by any surprise themselves.
    lasting = sliding_window_view(np.pad(lasting, _REACH), 2 * _REACH + 1).max(axis=1)
    return suspects & (lasting > _LASTING * sizes / spread) & (lasting**2 > _SURPRISE**2 * usual)
