"""The least possible errors, computed from the truth and with none of the estimators' code."""

from collections.abc import Callable

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.systems import Truth
from enkf_dmd.experiments.systems.kept_going import pushed

_NUDGE = 1e-7
_WHITTLE_FREQUENCIES = 4096  # several in the narrowest peak


def rate_bound(
    times: Array, rates: Array, contributions: Array, noise: float, seen: Array | None = None
) -> Array:
    """Least RMS error (r,) of each complex rate, for real data and unknown modes.

    Parameters
    ----------
    times : (m,)
    rates : (r,) complex
        With both halves of each pair.
    contributions : (d, r) complex
    noise : float
    seen : (d, m) bool, optional
        The values that are not missing.
    """
    upper = np.flatnonzero(rates.imag >= 0)
    waves = rates[upper].imag > 0
    curves = np.exp(np.outer(times, rates[upper]))
    basis = np.hstack([curves.real, curves.imag[:, waves]])
    weights = contributions[:, upper] * (1 + waves)
    if seen is None:  # only the modes' inner products matter, so many sensors reduce to few
        stacked = np.asarray(np.linalg.qr(np.hstack([weights.real, weights.imag]), mode="r"))
        weights = stacked[:, : len(upper)] + 1j * stacked[:, len(upper) :]
        seen = np.ones((len(weights), len(times)), bool)
    information = np.zeros((basis.shape[1],) * 2)
    for weight, kept in zip(weights, seen, strict=True):
        moved = (times[:, None] * curves * weight)[kept]
        derivatives = np.hstack([moved.real, -moved.imag[:, waves]])
        derivatives -= basis[kept] @ np.linalg.lstsq(basis[kept], derivatives, rcond=None)[0]
        information += derivatives.T @ derivatives
    variances = noise**2 * np.linalg.inv(information).diagonal()
    total = variances[: len(upper)].copy()
    total[waves] += variances[len(upper) :]
    twin = np.abs((rates.real + 1j * np.abs(rates.imag))[:, None] - rates[upper]).argmin(axis=1)
    return np.sqrt(total)[twin]


def modes_given_rates(data: Array, times: Array, rates: Array) -> Array:
    """Least-squares modes (d, r) of (d, m) data, given the true (r,) rates.

    No unbiased estimate of a mode is better, unless it knows that the mode is smooth or sparse.
    """
    return data @ np.linalg.pinv(np.exp(np.outer(rates, times)))


def _derivatives(function: Callable[..., Array], *arguments: Array) -> Array:
    """Of a function in each real number of its arguments, in their order."""
    centre, rows = function(*arguments), []
    for argument in arguments:
        numbers = argument.reshape(-1).view(float)
        for index, kept in enumerate(numbers.tolist()):
            numbers[index] += _NUDGE
            rows.append((function(*arguments) - centre) / _NUDGE)
            numbers[index] = kept
    return np.array(rows)


def _whittle_scores(rates: Array, shapes: Array, noise: float, count: int) -> Array:
    turns = np.exp(1j * np.pi * (np.arange(_WHITTLE_FREQUENCIES) + 0.5) / _WHITTLE_FREQUENCIES)

    def density(rates: Array, shapes: Array, variances: Array) -> Array:
        both = np.hstack([shapes, shapes.conj()])
        power = 0.5 / np.abs(turns[:, None] - np.exp(np.append(rates, rates.conj()))) ** 2
        return both * power[:, None] @ both.conj().T + np.diag(variances)

    numbers = rates, shapes, np.full(len(shapes), noise**2)
    whiten = np.linalg.inv(np.linalg.cholesky(density(*numbers)))
    scores = whiten @ _derivatives(density, *numbers) @ whiten.conj().swapaxes(1, 2)
    return scores.view(float) * np.sqrt(count / (2 * len(turns)))


def kept_going_bound(truth: Truth, noise: float, count: int) -> Array:
    """Least RMS error (r,) of each rate from ``count`` snapshots, for a truth with `shapes`.

    The shapes, gains, feed-through and starts are unknown. With process noise it is Whittle's.
    """
    assert truth.rates is not None and truth.shapes is not None
    half = len(truth.rates) // 2
    rates, shapes = truth.rates[:half].copy(), np.ascontiguousarray(2 * truth.shapes[:, :half])
    if truth.gains is not None and truth.inputs is not None:
        inputs = truth.inputs[:, :count]

        def response(rates: Array, shapes: Array, gains: Array, direct: Array) -> Array:
            return (shapes @ pushed(rates, gains @ inputs)).real + direct @ inputs

        direct = np.zeros((len(shapes), len(inputs)))
        scores = _derivatives(response, rates, shapes, truth.gains[:half].copy(), direct) / noise
    elif truth.starts is not None:
        steps = np.arange(count // len(truth.starts))

        def ring_downs(rates: Array, shapes: Array, starts: Array) -> Array:
            return (shapes * starts[:, None] @ np.exp(np.outer(rates, steps))).real

        scores = _derivatives(ring_downs, rates, shapes, truth.starts[:, :half].copy()) / noise
    else:
        scores = _whittle_scores(rates, shapes, noise, count)
    own, others = np.split(scores.reshape(len(scores), -1).T, [2 * half], axis=1)
    # The scale of a mode is not determined, which the cut-off allows for.
    own = own - others @ np.linalg.lstsq(others, own, rcond=1e-5)[0]
    return np.tile(np.sqrt(np.linalg.inv(own.T @ own).diagonal().reshape(half, 2).sum(axis=1)), 2)
