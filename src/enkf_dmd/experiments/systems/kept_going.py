"""Random systems that noise or inputs keep going, or that are started again and again.

Each has pairs of modes with Gaussian shapes. Its noise level is relative to the signal's RMS.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.systems.modal import spaced_frequencies, with_conjugates
from enkf_dmd.experiments.systems.truth import Truth

_SIZES = (0.5, 1.5)  # of the modes, as in `random_oscillations`


def _gaussian(rng: np.random.Generator, *shape: int) -> Array:
    return rng.standard_normal((*shape, 2)) @ np.array([1, 1j])


def _pairs(
    rng: np.random.Generator, count: int, sensors: Sequence[int], frequencies: Any, ratios: Any
) -> tuple[Array, Array]:
    """Rates (n,), and shapes (d, n) that give each a stationary size near one under unit noise."""
    turning = spaced_frequencies(rng, count, frequencies, least_separation=0.15)
    rates = (1j - rng.uniform(ratios[0], ratios[1], count)) * turning
    shapes = _gaussian(rng, rng.choice(sensors), count)
    sizes = rng.uniform(*_SIZES, count) * np.sqrt(-np.expm1(2 * rates.real))
    return rates, shapes * sizes / np.linalg.norm(shapes, axis=0)


def _truth(state: Array, rates: Array, shapes: Array, **more: Any) -> Truth:
    times, scale = np.arange(float(state.shape[1])), float(np.sqrt(np.mean(state**2)))
    return Truth(
        times, state, scale, with_conjugates(rates), shapes=with_conjugates(shapes / 2), **more
    )


def pushed(rates: Array, pushes: Array) -> Array:
    """Amplitudes (n, m) that start at zero, and get (n, m) pushes after each snapshot."""
    from scipy.signal import lfilter  # slow to import

    return np.array(
        [lfilter([0, 1], [1, -np.exp(r)], p) for r, p in zip(rates, pushes, strict=True)]
    )


def random_driven(
    oscillations: int,
    sensors: Sequence[int],
    snapshots: int,
    frequency_range: Sequence[float],
    damping_ratio_range: Sequence[float],
    rng: np.random.Generator,
) -> Truth:
    """Independent process noise keeps each oscillation going."""
    rates, shapes = _pairs(rng, oscillations, sensors, frequency_range, damping_ratio_range)
    warm_up = int(8 / -rates.real.max())
    amplitudes = pushed(rates, _gaussian(rng, oscillations, warm_up + snapshots))[:, warm_up:]
    return _truth((shapes @ amplitudes).real, rates, shapes)


def random_forced(
    oscillations: int,
    inputs: int,
    sensors: Sequence[int],
    snapshots: int,
    frequency_range: Sequence[float],
    damping_ratio_range: Sequence[float],
    rng: np.random.Generator,
    feedthrough: float = 0.0,
) -> Truth:
    """White inputs, which are known, drive the oscillations from rest."""
    rates, shapes = _pairs(rng, oscillations, sensors, frequency_range, damping_ratio_range)
    values, gains = rng.standard_normal((inputs, snapshots)), _gaussian(rng, oscillations, inputs)
    gains /= np.linalg.norm(gains, axis=1, keepdims=True)
    direct = feedthrough * rng.standard_normal((len(shapes), inputs)) / np.sqrt(len(shapes))
    state = (shapes @ pushed(rates, gains @ values)).real + direct @ values
    return _truth(state, rates, shapes, inputs=values, gains=with_conjugates(gains.T).T)


def monitored_spring(
    snapshots: int,
    frequency_range: Sequence[float],
    damping_ratio: float,
    rng: np.random.Generator,
    swing: float = 0.0,
    crack: float = 0.0,
    fading: float = 0.0,
) -> Truth:
    """The position and the velocity of a mass under a random force, whose spring and damper change.

    The frequency follows the weather by the share ``swing``. At a random time in the second half
    it drops by the share ``crack``, and the damping begins to fall by the share ``fading``.
    """
    course, start = np.linspace(0, 1, snapshots), rng.uniform(0.55, 0.7)
    weather = np.sin(2 * np.pi * (rng.uniform(1, 3) * course + rng.random()))
    frequency = (
        rng.uniform(frequency_range[0], frequency_range[1])
        * (1 + swing * weather)
        * (1 - crack * (course > start))
    )
    ratio = damping_ratio * (1 - fading * np.clip((course - start) / 0.2, 0, 1))
    rates = frequency * (1j * np.sqrt(1 - ratio**2) - ratio)
    amplitudes = rng.standard_normal(snapshots) * np.expm1(rates) / rates  # the force is held
    for step, turn in enumerate(np.exp(rates[1:]), 1):
        amplitudes[step] += turn * amplitudes[step - 1]
    state = np.array([amplitudes.imag, (rates * amplitudes).imag / frequency])
    local = np.column_stack([rates, rates.conj()])
    return Truth(np.arange(float(snapshots)), state, float(state.std()), local_rates=local)


def random_records(
    oscillations: int,
    records: int,
    sensors: Sequence[int],
    snapshots: int,
    frequency_range: Sequence[float],
    damping_ratio_range: Sequence[float],
    rng: np.random.Generator,
) -> Truth:
    """Ring-downs of that many ``snapshots`` each, from random starts, one after the other."""
    rates, shapes = _pairs(rng, oscillations, sensors, frequency_range, damping_ratio_range)
    starts = _gaussian(rng, records, oscillations) / np.sqrt(-np.expm1(2 * rates.real))
    curves = np.exp(np.outer(rates, np.arange(snapshots)))
    state = np.hstack([(shapes * start @ curves).real for start in starts])
    record = np.repeat(np.arange(records), snapshots)
    return _truth(state, rates, shapes, record=record, starts=with_conjugates(starts))
