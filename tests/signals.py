"""Signals with known answers, shared by the tests."""

from pathlib import Path

import numpy as np

from enkf_dmd.core.arrays import match

ROOT = Path(__file__).parents[1]
RATES = np.array([-0.004 + 0.35j, -0.002 + 0.9j])
PAIRS = np.concatenate([RATES, RATES.conj()])


def shapes(sensors, count=2, seed=0):
    values = np.random.default_rng([seed, 1]).standard_normal((sensors, count, 2)) @ [1, 1j]
    return values / np.linalg.norm(values, axis=0) * np.sqrt(sensors)


def waves(times, sensors=5, rates=RATES, seed=0, real=True):
    values = shapes(sensors, len(rates), seed) @ np.exp(np.outer(rates, times))
    return values.real if real else values


def noisy(values, level, seed=0):
    rng = np.random.default_rng([seed, 2])
    noise = rng.standard_normal(values.shape)
    if np.iscomplexobj(values):
        noise = (noise + 1j * rng.standard_normal(values.shape)) / np.sqrt(2)
    return values + level * noise


def last_bit_changed(values, seed=0):
    """What another processor might have computed. Equal values stay equal, and zeros stay zero."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        return last_bit_changed(values.real, seed) + 1j * last_bit_changed(values.imag, seed)
    distinct, place = np.unique(values, return_inverse=True)
    ulps = np.random.default_rng([seed, 5]).integers(-1, 2, len(distinct))
    return values * (1 + np.finfo(values.dtype).eps * ulps[place]).astype(values.dtype)


def with_gaps(values, share, seed=0):
    return np.where(np.random.default_rng([seed, 3]).random(values.shape) < share, np.nan, values)


def uneven_times(count, seed=0):
    return np.cumsum(np.random.default_rng([seed, 4]).uniform(0.3, 1.7, count))


def rate_errors(model, truth=PAIRS):
    assert len(model.rates) == len(truth)
    return model.rates[match(truth, model.rates)] - truth


def z_scores(model, truth=PAIRS):
    errors = rate_errors(model, truth)
    spread = model.result.rates_std[match(truth, model.rates)]
    return np.concatenate([errors.real / spread[:, 0], errors.imag / spread[:, 1]])


def rms(values):
    return np.sqrt(np.nanmean(np.abs(values) ** 2))
