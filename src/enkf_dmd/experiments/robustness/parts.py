"""What can be done to a record on its way from a structure to a file. Any parts go together."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

from enkf_dmd.core.arrays import Array

Source = Callable[[Generator, tuple[int, int]], Array]  # series of that shape
Logger = Callable[[Generator, Array, tuple[float, float]], Array]  # it keeps that band, in radians
Fault = Callable[[Generator, Array], Array]  # of (d, m) values with unit spread


def _white(rng: Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_normal(shape)


def _heavy_tails(rng: Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_t(3, shape)


def _one_source(rng: Generator, shape: tuple[int, int]) -> Array:
    common = signal.lfilter([1, rng.uniform(-0.6, 0.9)], 1, rng.standard_normal(shape[1]))
    return np.outer(rng.uniform(0.5, 1.5, shape[0]), common) + 0.05 * _white(rng, shape)


def _day_and_night(rng: Generator, shape: tuple[int, int]) -> Array:
    cycle = np.cos(2 * np.pi * np.arange(shape[1]) / rng.uniform(900, 2500))
    return _white(rng, shape) * (1.2 + cycle)


def _traffic(rng: Generator, shape: tuple[int, int]) -> Array:
    passing = signal.lfilter(np.hanning(40), 1, rng.random(shape[1]) < 0.008)
    return _white(rng, shape) * (0.05 + passing)


def _rumble(rng: Generator, shape: tuple[int, int]) -> Array:
    slow = signal.lfilter(*signal.butter(2, rng.uniform(0.01, 0.06)), _white(rng, shape))
    return slow / slow.std() + 0.4 * _white(rng, shape)


def _hiss(rng: Generator, shape: tuple[int, int]) -> Array:
    return signal.lfilter([1, -rng.uniform(0.5, 0.95)], 1, _white(rng, shape))


def _anti_alias(rng: Generator, values: Array, band: tuple[float, float]) -> Array:
    edge = min(rng.uniform(1.3, 1.6) * band[1] / np.pi, 0.9)
    return signal.sosfilt(signal.ellip(6, 0.1, 60, edge, output="sos"), values)


def _both_ways(rng: Generator, values: Array, band: tuple[float, float]) -> Array:
    edges = rng.uniform(0.2, 0.5) * band[0] / np.pi, min(1.5 * band[1] / np.pi, 0.9)
    return signal.sosfiltfilt(signal.butter(3, edges, "band", output="sos"), values)


def _smoothed(rng: Generator, values: Array, band: tuple[float, float]) -> Array:
    return signal.savgol_filter(values, max(int(2.5 / band[1]) * 2 + 1, 5), 2)


def _spikes(rng: Generator, values: Array) -> Array:
    return values + 12 * rng.choice([-1, 0, 1], values.shape, p=[0.001, 0.998, 0.001])


def _dropouts(rng: Generator, values: Array) -> Array:
    lost = signal.lfilter(np.ones(60), 1, rng.random(values.shape) < 0.001) > 0
    return np.where(lost, np.nan, values)


def _warming_up(rng: Generator, values: Array) -> Array:
    age = np.linspace(0, rng.uniform(1, 4), values.shape[1])
    return values + np.outer(2 * rng.standard_normal(len(values)), np.exp(-age))


def _zeroed_again(rng: Generator, values: Array) -> Array:
    later = np.linspace(0, 1, values.shape[1]) > rng.uniform(0.2, 0.8)
    return values + np.outer(2 * rng.standard_normal(len(values)), later)


def _coarse(rng: Generator, values: Array) -> Array:
    return np.round(values / (step := rng.uniform(0.05, 0.3))) * step


FORCINGS: tuple[Source, ...] = _white, _heavy_tails, _one_source, _day_and_night, _traffic
BACKGROUNDS: tuple[Source, ...] = _white, _one_source, _rumble, _hiss
LOGGERS: tuple[Logger, ...] = lambda _, values, band: values, _anti_alias, _both_ways, _smoothed
FAULTS: tuple[Fault, ...] = _spikes, _dropouts, _warming_up, _zeroed_again, _coarse
