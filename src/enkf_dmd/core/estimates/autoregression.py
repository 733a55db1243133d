"""Vector autoregressions: the plainest linear model, and the yardstick of every fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from enkf_dmd.core.arrays import TINY, Array, adjoint, chunks, gram_matrix

WINDOWS_FOR_EACH_COEFFICIENT = 6  # with fewer, chance correlations swamp the true ones
_RIDGE = 1e-12  # of the variance: sums of products resolve no less
_LONG = 500_000  # numbers in all the windows, from which summing by lags is the quicker way


def regularised(covariance: Array) -> Array:
    """With just enough added to the diagonal that rounding cannot make it singular."""
    sizes = np.abs(covariance.diagonal())
    return covariance + np.diag(_RIDGE * (sizes + _RIDGE * sizes.max(initial=0)) + TINY)


def _by_windows(table: Array, length: int) -> Array:
    """`window_moments` of one table, at a cost that grows with the square of the length."""
    view = sliding_window_view(table, length, axis=0)
    size = length * table.shape[1] + 1
    moments = np.zeros((size, size), table.dtype)
    for part in chunks(len(view), size):
        windows = np.ones((part.stop - part.start, size), table.dtype)
        windows[:, :-1] = view[part].swapaxes(1, 2).reshape(len(windows), -1)
        moments += gram_matrix(windows).conj()
    return moments


def _by_lags(table: Array, length: int) -> Array:
    """The same of a long table, where the blocks of one lag share all terms but those at the ends.

    The ends are added, never subtracted, so that a large start cannot cancel a faint rest.
    """
    count, width = len(table) - length + 1, table.shape[1]
    padded = np.pad(table.conj(), [(0, length - 1), (0, 0)])
    later, middle = sliding_window_view(padded, length, axis=0), table[length - 1 : count]
    shared = np.hstack([middle.T @ padded[length - 1 + lag : count + lag] for lag in range(length)])
    total, upper = middle.sum(axis=0), np.zeros((length * width + 1,) * 2, table.dtype)
    for step, rows in enumerate(np.split(upper[:-1], length)):
        ends = np.r_[step : length - 1, count : count + step]
        sums = shared + table[ends].T @ later[ends].swapaxes(1, 2).reshape(-1, length * width)
        rows[:, step * width : -1] = sums[:, : (length - step) * width]
        rows[:, -1] = total + table[ends].sum(axis=0)
    upper[-1, -1] = count
    return np.triu(upper) + adjoint(np.triu(upper, 1))


def window_moments(tables: Sequence[Array], length: int, blocks: int = 1) -> Array:
    """Sums of ``w w^H``, where w is a window of an (m, c) table, step by step, and then a one.

    Returns
    -------
    (blocks, length * c + 1, the same)
        For consecutive, equal shares of the windows.
    """
    size = length * tables[0].shape[1] + 1
    moments = np.zeros((blocks, size, size), tables[0].dtype)
    counts = [max(len(each) - length + 1, 0) for each in tables]
    edges, passed = np.linspace(0, sum(counts), blocks + 1).astype(int), 0
    for table, count in zip(tables, counts, strict=True):
        bounds = np.clip(edges - passed, 0, count)
        for block, first, last in zip(moments, bounds[:-1], bounds[1:], strict=True):
            if last > first:
                summed = _by_lags if last - first > max(_LONG / size, length) else _by_windows
                block += summed(table[first : last + length - 1], length)
        passed += count
    return moments


def stationary_moments(table: Array, length: int) -> Array:
    """One block of `window_moments`, as if zeros surrounded the table, which is far quicker."""
    transform = fft.fft(table, fft.next_fast_len(len(table) + length), axis=0)
    shifts = np.subtract.outer(range(length), range(length))
    rows = [fft.ifft(row[:, None] * transform.conj(), axis=0)[shifts] for row in transform.T]
    sums = np.stack(rows, axis=1).reshape(length * table.shape[1], -1)
    return linalg.block_diag(sums if np.iscomplexobj(table) else sums.real, len(table))


def most_lags(lengths: Sequence[int] | Array, width: int, limit: int) -> int:
    """How many steps of the past, of ``width`` series each, tables of those lengths can support."""
    lags = np.arange(limit + 1)
    windows = np.maximum(np.array(lengths)[:, None] - 2 * lags + 1, 0).sum(axis=0)
    return int(lags[windows >= WINDOWS_FOR_EACH_COEFFICIENT * lags * width].max())


class Autoregression(NamedTuple):
    """Its order, and the covariance (k, k) of its one-step errors, corrected for the fit."""

    order: int
    covariance: Array


def autoregression(tables: Sequence[Array], outputs: int, most: int) -> Autoregression:
    """The one that Akaike's criterion picks, of at most that order.

    The first ``outputs`` columns of the (m, c) tables are predicted. The others are inputs,
    whose present values are known.
    """
    (moments,), width = window_moments(tables, most + 1), tables[0].shape[1]
    count, (*past, now) = moments[-1, -1].real, np.arange(len(moments) - 1).reshape(-1, width)
    order = np.concatenate([[-1], now[outputs:], *past[::-1], now[:outputs]])
    lower = np.linalg.cholesky(regularised(moments[np.ix_(order, order)]))[-outputs:]
    used = 1 + width - outputs + width * np.arange(most + 1)
    squares = np.array([lower[:, first:] @ adjoint(lower[:, first:]) for first in used])
    penalties = 2 * used * outputs / np.maximum(count - used - outputs - 1, TINY)
    best = int(np.argmin(np.linalg.slogdet(squares)[1] + penalties))
    return Autoregression(best, squares[best] / max(count - used[best], 1))


def whitening_filter(tables: Sequence[Array], order: int) -> Array:
    """The taps (order + 1, c, c), newest first, that turn centred (m, c) tables into unit noise."""
    (moments,), width = window_moments(tables, order + 1), tables[0].shape[1]
    lower = np.linalg.cholesky(regularised(moments[:-1, :-1] / moments[-1, -1].real))
    return np.linalg.inv(lower)[-width:].reshape(width, order + 1, width).swapaxes(0, 1)[::-1]
