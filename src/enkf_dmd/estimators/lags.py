"""The first lag at which each input acts, from a regression on the past (an ARX model).

Any few lags of a smooth input can stand in for any others, so a delay must start sharply, or win by
the test of Vuong (1989).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy, gram_matrix, solve_gram
from enkf_dmd.core.estimates.autoregression import most_lags, regularised

_ORDER = 8  # lags of the outputs, and the most of an input's that follow its first
_MOST_COLUMNS = 480  # lags of all the inputs together; the work grows with their square
_REACH = 1 / 3  # of the record: a later response would leave too little of it to fit
_SNAPSHOTS = 4000  # the first ones stand for more
_COEFFICIENT = 1.5  # nats: to include an idle lag does less harm than to miss a weak one
_SHARP = 10.0  # nats that the first lag of a response must gain
_RIDGE = 1e-9  # of each variance: held inputs and clean data make lags repeat each other
_DELAYED = 3.0  # nats against a delay, beside the choice of its length: most inputs have none
_BEYOND_CHANCE = 3.0  # standard errors of a gain in log-likelihood


def _past(table: Array, lags: int) -> Array:
    """(m, c, lags + 1), from the present backwards. Before the record the first row holds."""
    padded = np.pad(table, [(lags, 0), (0, 0)], mode="edge")
    return sliding_window_view(padded, lags + 1, axis=0)[..., ::-1]


class _Regression:
    """Of k outputs on a constant, on their own past, and on any lags of u inputs."""

    def __init__(self, records: list[tuple[Array, Array]], order: int, reach: int) -> None:
        rows = []
        for outputs, inputs in (each for each in records if len(each[0]) > order):
            own, given = _past(outputs, order)[order:], _past(inputs, reach)[order:]
            parts = own[..., 0], np.ones(len(own)), own[..., 1:], given
            rows.append(np.hstack([each.reshape(len(own), -1) for each in parts]))
        table, self.outputs = np.vstack(rows)[:_SNAPSHOTS], records[0][0].shape[1]
        self._table, self._count, self._parts = table, len(table), 1 + np.iscomplexobj(table)
        self._gram, first = gram_matrix(table), self.outputs * (order + 1) + 1
        self._base = np.arange(self.outputs, first)
        self.lags = np.arange(first, table.shape[1]).reshape(-1, reach + 1)

    def costs(self, windows: Array, others: list[int]) -> Array:
        """Penalised (n, w + 1), with the first 0, 1, ... of each of (n, w) lists of columns."""
        gram, known, k = self._gram, np.array([*self._base, *others], int), self.outputs
        used, places = np.unique(windows, return_inverse=True)
        kept = np.append(range(k), used)
        cross = gram[np.ix_(known, kept)]
        left = gram[np.ix_(kept, kept)] - adjoint(cross) @ solve_gram(
            gram[np.ix_(known, known)], cross
        )
        left += np.diag(_RIDGE * gram.diagonal()[kept] + TINY)
        order = np.hstack([k + places.reshape(windows.shape), np.tile(range(k), (len(windows), 1))])
        lower = np.linalg.cholesky(left[order[:, :, None], order[:, None]])[:, -k:]
        lengths = range(windows.shape[1] + 1)
        squares = np.stack([lower[..., j:] @ adjoint(lower[..., j:]) for j in lengths], axis=1)
        fit = self._count * np.linalg.slogdet(squares)[1] / 2
        return self._parts * (fit + _COEFFICIENT * k * np.array(lengths))

    def log_likelihoods(self, lags: list[int]) -> Array:
        """Of each (m,) snapshot, up to a constant, with those columns."""
        used, k = np.array([*self._base, *lags], int), self.outputs
        weights = solve_gram(self._gram[np.ix_(used, used)], self._gram[used, :k])
        errors = self._table[:, :k] - self._table[:, used] @ weights
        root = np.linalg.cholesky(regularised(errors.T @ errors.conj() / self._count))
        squares = energy(np.linalg.solve(root, errors.T), axis=0)
        return -self._parts * (np.log(root.diagonal().real).sum() + squares / 2)


def _delay(regression: _Regression, lags: Array, window: list[int], others: list[int]) -> int:
    """The steps before the window, unless it would serve about as well without them.

    Any few lags of a smooth input stand in for any others, so the flaws of a linear model can place
    the window. A true delay starts sharply, or wins by the test of Vuong (1989), which holds even
    if both models are wrong.
    """
    if not window or (delay := window[0] - lags[1]) <= 0:
        return 0
    earlier = [*others, window[0] - 1]
    without, with_it = regression.costs(np.array([window[:1]]), earlier + window[1:])[0]
    gains = regression.log_likelihoods(others + window)
    gains -= regression.log_likelihoods(others + [lag - delay for lag in window])
    wins = gains.sum() > _BEYOND_CHANCE * gains.std() * np.sqrt(len(gains))
    return int(delay) if wins or without - with_it > _SHARP else 0


def _window(regression: _Regression, lags: Array, others: list[int], width: int) -> list[int]:
    """The run of one input's (reach + 1,) lags that serves best."""
    costs = regression.costs(sliding_window_view(lags, width), others)
    firsts = np.arange(len(costs))[:, None]
    costs[:, 1:] += (firsts > 1) * (_DELAYED + 2 * np.log1p(firsts))
    first, length = map(int, np.unravel_index(costs.argmin(), costs.shape))
    window = lags[first : first + length].tolist()
    while window and first > 0:  # a long response fills more lags than a window has
        without, with_it = regression.costs(lags[None, first - 1 : first], others + window)[0]
        if without < with_it:
            break
        window, first = [lags[first - 1], *window], first - 1
    # Idle lags before a sharp start are a short delay, however few they are.
    backwards = (
        regression.costs(np.array([window[::-1]], int), others)[0] if window else np.zeros(1)
    )
    needed = int(backwards.argmin())
    sharp = needed and backwards[needed - 1] - backwards[needed] > _SHARP
    return window[-needed:] if sharp else window


def whole_delays(records: list[tuple[Array, Array]]) -> Array:
    """Whole steps (u,) by which the inputs are late, beyond the one that a held input takes.

    Each record is a pair of (m, k) outputs and (m, u) inputs at even steps, without gaps.
    """
    (k, u), lengths = (x.shape[1] for x in records[0]), [len(x) for x, _ in records]
    order = most_lags(lengths, k + u, _ORDER)
    reach = min(int(_REACH * max(lengths)), _MOST_COLUMNS // u) + order
    if not order:
        return np.zeros(u)
    regression, windows = _Regression(records, order, reach), [list[int]()] * u

    def others(j: int) -> list[int]:
        return [lag for i, window in enumerate(windows) if i != j for lag in window]

    for j in [*range(u)] * min(u, 2):
        windows[j] = _window(regression, regression.lags[j], others(j), order + 1)
    return np.array(
        [_delay(regression, regression.lags[j], windows[j], others(j)) for j in range(u)], float
    )
