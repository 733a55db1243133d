"""Starts for the driven modes, from the covariances at a few lags."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import TINY, Array, adjoint, interpolate_gaps
from enkf_dmd.core.spectrum import from_eigenvalues
from enkf_dmd.models.driven.series import Series
from enkf_dmd.models.driven.system import packing
from enkf_dmd.models.driven.terms import Driven, Motion, Terms, factor

_LAGS = 40  # lightly damped, slow modes need that many to stand apart
_SNAPSHOTS_FOR_EACH_ROW = 8  # with fewer, chance correlations swamp the true ones
_HIGHEST_ORDER = 30  # leaves room for the false modes that keep the true ones unbiased
_DECAYS = (1e-4, 3.0)  # an estimate outside them is moved there, and left to the descent
_LEAST_NOISE_SHARE = 0.02  # of the variance: a start with less is hard to descend from


def _even(series: Series, residual: Array) -> Array:
    """The (steps, k) residual at whole steps, with gaps bridged."""
    rows = interpolate_gaps(residual.T, series.times)
    count = min(int(series.span + 1.5), 2 * len(series.times))
    grid = series.times[-1] - np.arange(count)[::-1]
    return np.array([np.interp(grid, series.times, row) for row in rows]).T


def _covariances(values: Array, lags: int) -> Array:
    """``E[y(t + lag) y(t)^H]``, (lags, k, k)."""
    transform = fft.fft(values, fft.next_fast_len(len(values) + lags), axis=0)
    rows = [fft.ifft(row[:, None] * transform.conj(), axis=0)[:lags] for row in transform.T]
    covariances = np.stack(rows, axis=1) / len(values)
    return covariances if np.iscomplexobj(values) else covariances.real


def _blocks(table: Array) -> Array:
    return table.transpose(0, 2, 1, 3).reshape(len(table) * table.shape[2], -1)


def _mode(rate: complex, turns: bool, loading: Array, series: Series) -> Driven:
    frequency = rate.imag if turns or series.lattice else 0.0
    rate = complex(-np.clip(-rate.real, *_DECAYS), frequency)
    return Driven(Motion.MODE, rate, loading.astype(complex) if turns else loading.real.copy())


def _noise(series: Series, variance: Array, total: Array) -> Array:
    if series.given_noise is not None:
        return series.given_noise
    return np.maximum(variance, _LEAST_NOISE_SHARE * total) / series.parts + series.least_noise


def independent_modes(series: Series, residual: Array, base: Terms) -> Iterator[Terms]:
    """``base`` with the modes of each order, by canonical correlations of past and future."""
    values, k = _even(series, residual), series.sensors
    lags = min(_LAGS, len(values) // (_SNAPSHOTS_FOR_EACH_ROW * k))
    if lags < 2:
        return
    covariances, index = _covariances(values, 2 * lags), np.arange(lags)
    both = np.concatenate([adjoint(covariances[:0:-1]), covariances])
    shifts = index[:, None] - index
    future, past = (factor(_blocks(both[2 * lags - 1 + sign * shifts])) for sign in (1, -1))
    hankel = _blocks(covariances[1 + index[:, None] + index])
    left, correlations, right = np.linalg.svd(
        np.linalg.solve(future, adjoint(np.linalg.solve(past, adjoint(hankel))))
    )
    seen, reached = future @ left * correlations, right @ adjoint(past)
    for order in range(1, min(_HIGHEST_ORDER, (lags - 1) * k) + 1):
        step = np.linalg.lstsq(seen[:-k, :order], seen[k:, :order], rcond=None)[0]
        eigs, vectors = np.linalg.eig(step)
        shapes, gains = seen[:k, :order] @ vectors, np.linalg.pinv(vectors) @ reached[:order, :k]
        spectrum, kept = from_eigenvalues(eigs, series.real)
        modes, explained = [], np.zeros(k)
        for rate, turns, j in zip(spectrum.rates, spectrum.oscillates, kept, strict=True):
            shape = shapes[:, j] / (np.linalg.norm(shapes[:, j]) + TINY)
            power = (gains[j] @ shape / (eigs[j] + TINY)).real * np.linalg.norm(shapes[:, j])
            if power > 0 and -rate.real < _DECAYS[1]:
                power *= 2 if series.real and turns else 1
                kick = power * -np.expm1(-2 * np.clip(-rate.real, *_DECAYS)) / series.parts
                modes.append(_mode(rate, turns, shape * np.sqrt(kick), series))
                explained += power * np.abs(shape) ** 2
        total = covariances[0].diagonal().real
        if modes:
            noise = _noise(series, total - explained, total)
            yield base.but(modes=tuple(modes), mixing=None, noise=noise)


def sensors_as_states(series: Series, residual: Array, base: Terms) -> Terms:
    """``base`` with a linear inverse model: each snapshot regressed on the one before."""
    values = _even(series, residual)
    step = np.linalg.lstsq(values[:-1], values[1:], rcond=None)[0].T
    eigs, vectors = np.linalg.eig(step)
    spectrum, kept = from_eigenvalues(eigs, series.real)
    errors = values[1:] - values[:-1] @ step.T
    halves = 1 + spectrum.oscillates * series.real
    kicks = (errors @ np.linalg.pinv(vectors).T)[:, kept] * halves
    sizes = np.sqrt(np.mean(np.abs(kicks) ** 2, axis=0)) + TINY
    shapes = (vectors[:, kept] * sizes).T
    modes = tuple(
        _mode(*each, series)
        for each in zip(spectrum.rates, spectrum.oscillates, shapes, strict=True)
    )
    states = (kicks / sizes @ packing(tuple(mode.width for mode in modes)).to_complex.conj()).real
    total = np.mean(np.abs(errors) ** 2, axis=0)
    mixing = factor(states.T @ states / len(states))
    return base.but(modes=modes, mixing=mixing, noise=_noise(series, 0 * total, total))
