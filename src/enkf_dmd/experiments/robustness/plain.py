"""Plain linear methods, which are told no rank. They share no code with the models."""

import numpy as np

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.core.estimates.dmd import above_noise
from enkf_dmd.experiments.robustness.cases import Question
from enkf_dmd.experiments.stages.peers import Record

_MOST_LAGS = 60
_FEW_SENSORS = 8  # more are replaced by their leading components
_VALUES_FOR_EACH_WEIGHT = 8


def bridged(question: Question) -> Array:
    """The data with gaps interpolated, for a method that takes none."""
    return interpolate_gaps(question.data, np.arange(question.data.shape[1]))


def _lagged(series: Array, lags: range, first: int) -> Array:
    """Rows for the steps from ``first`` on, which hold the (m, c) series so many steps before."""
    return np.hstack([series[first - lag : len(series) - lag] for lag in lags])


def _akaike_order(series: Array, known: Array, outputs: int, most: int) -> int:
    """Of a regression of the first ``outputs`` columns on their past and on ``known`` columns."""
    most = max(min(most, len(series) // (_VALUES_FOR_EACH_WEIGHT * series.shape[1])), 1)
    table = np.hstack(
        [known[most:], _lagged(series, range(1, most + 1), most), series[most:, :outputs]]
    )
    tails = np.asarray(np.linalg.qr(table, mode="r"))[known.shape[1] :, -outputs:]
    rests = (tails[order * series.shape[1] :] for order in range(1, most + 1))
    spreads = np.array([np.linalg.slogdet(rest.T @ rest)[1] for rest in rests])
    return 1 + int(
        np.argmin(len(table) * spreads + 2 * outputs * series.shape[1] * np.arange(most))
    )


def subspace(question: Question) -> Record:
    """Canonical variates: the sharp poles that stay where they are when the order rises."""
    data = bridged(question)
    series = (data if len(data) <= _FEW_SENSORS else _components(data)[0].T @ data).T
    series = (series - series.mean(axis=0)) / series.std(axis=0)
    width = series.shape[1]
    order = _akaike_order(series, np.ones((len(series), 1)), width, _MOST_LAGS)
    lags = max(order, min(10, len(series) // (_VALUES_FOR_EACH_WEIGHT * width)))
    windows = _lagged(series, range(2 * lags), 2 * lags - 1)
    future, past = (np.linalg.qr(half)[0] for half in np.split(windows, 2, axis=1))
    _, correlations, directions = np.linalg.svd(future.T @ past)
    count = int(np.sum(correlations > 2.5 * np.sqrt(lags * width / len(windows))))

    def rates_at(size: int) -> Array:
        states = past @ directions[:size].T
        eigs = np.linalg.eigvals(np.linalg.lstsq(states[:-1], states[1:], rcond=None)[0])
        return np.log(eigs + 1e-300j)

    rates = rates_at(count + 2)
    for extra in (8, 14):
        moves = np.abs(rates[:, None] - rates_at(count + extra)).min(axis=1)
        rates = rates[moves < np.abs(rates.real) / 2 + 1 / len(windows)]
    return {"rates": rates}


def _components(data: Array) -> tuple[Array, Array]:
    shapes, sizes, _ = np.linalg.svd(data, full_matrices=False)
    shapes = shapes[:, : max(above_noise(sizes, data.shape), 1)]
    reduced = shapes.T @ data
    return shapes, np.linalg.lstsq(reduced[:, :-1].T, reduced[:, 1:].T, rcond=None)[0].T


def inverse_model(question: Question) -> Record:
    """A linear inverse model: the leading components, regressed on those one step before."""
    shapes, step = _components(question.data)
    states = [shapes.T @ question.data[:, -1]]
    for _ in range(question.horizon):
        states.append(step @ states[-1])
    return {"forecast": shapes @ np.array(states[1:]).T}


def dmd(question: Question) -> Record:
    """The same eigenvalues, with modes fitted to the whole record."""
    (shapes, step), count = _components(question.data), question.data.shape[1]
    curves = np.vander(np.linalg.eigvals(step), count + question.horizon, increasing=True)
    weights = np.linalg.lstsq(curves[:, :count].T, question.data.T @ shapes, rcond=None)[0]
    return {"forecast": (shapes @ weights.T @ curves[:, count:]).real}


def autoregression(question: Question) -> Record:
    """Least squares on the past, and on the inputs if there are any (ARX), at Akaike's order."""
    outputs, count = question.data.shape
    inputs = np.zeros((0, count + question.horizon)) if question.inputs is None else question.inputs
    series = np.vstack([np.pad(question.data, [(0, 0), (0, question.horizon)]), inputs]).T
    known = np.hstack([np.ones((len(series), 1)), inputs.T])
    order = _akaike_order(series[:count], known[:count], outputs, _MOST_LAGS)
    table = np.hstack([known[order:count], _lagged(series[:count], range(1, order + 1), order)])
    weights = np.linalg.lstsq(table, series[order:count, :outputs], rcond=None)[0]
    for step in range(count, len(series)):
        series[step, :outputs] = np.append(known[step], series[step - order : step][::-1]) @ weights
    return {"forecast": series[count:, :outputs].T}


def mean_cycle(question: Question) -> Record:
    """The mean over all past cycles of the longest known period."""
    period, count = int(max(question.periods)), question.data.shape[1]
    cycle = question.data[:, count % period :].reshape(len(question.data), -1, period).mean(axis=1)
    return {"forecast": cycle[:, np.arange(question.horizon) % period]}
