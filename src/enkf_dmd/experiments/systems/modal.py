"""Systems whose modes are known in closed form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.systems.truth import Truth, sample_times


def _sum_of_modes(times: Array, rates: Array, contributions: Array, **more: Any) -> Truth:
    state = (contributions @ np.exp(np.outer(rates, times))).real
    return Truth(times, state, rates=rates, contributions=contributions, **more)


def spaced_frequencies(
    rng: np.random.Generator, count: int, limits: Sequence[float], least_separation: float
) -> Array:
    """Rising frequencies (count,), drawn evenly from those that lie so far apart."""
    spacing = least_separation * np.arange(count)
    return np.sort(rng.uniform(limits[0], limits[1] - spacing[-1], count)) + spacing


def with_conjugates(values: Array) -> Array:
    """The last axis, followed by its conjugate."""
    return np.concatenate([values, values.conj()], axis=-1)


def slow_manifold(
    mu: float, lam: float, initial: Sequence[float], dt: float, t_end: float, observables: int = 3
) -> Truth:
    """``x1' = mu x1``, ``x2' = lam (x2 - x1^2)``, observed as the first of x1, x2 and x1^2."""
    x1, x2 = initial
    on_manifold = lam * x1**2 / (lam - 2 * mu)
    contributions = np.array([[x1, 0, 0], [0, on_manifold, x2 - on_manifold], [0, x1**2, 0]])
    rates = np.array([mu, 2 * mu, lam], complex)
    return _sum_of_modes(sample_times(dt, t_end), rates, contributions[:observables] + 0j)


def fourier(size: int, modes: Sequence[dict[str, Any]], dt: float, t_end: float) -> Truth:
    """The real part of a few damped plane waves on a ``size`` by ``size`` grid.

    Complex noise on every Fourier coefficient is, on the grid, white noise ``size`` times smaller.
    """
    waves = np.zeros((len(modes), size, size), complex)
    for wave, mode in zip(waves, modes, strict=True):
        wave[tuple(mode["index"])] = mode["initial"]
    shapes = np.fft.ifft2(waves).reshape(len(modes), -1).T / 2
    rates = np.array([complex(mode["damping"], mode["frequency"]) for mode in modes])
    return _sum_of_modes(
        sample_times(dt, t_end), with_conjugates(rates), with_conjugates(shapes),
        noise_scale=1 / size, grid=(size, size),
    )  # fmt: skip


def _plane_rotation(times: Array, exponent: Array, rate: Array, initial: Sequence[float]) -> Truth:
    point = complex(*initial) * np.exp(exponent.conj())
    return Truth(
        times,
        np.array([point.real, point.imag]),
        local_rates=with_conjugates(rate[:, None]),
        koopman_eigs=with_conjugates(np.exp(exponent)[:, None]),
    )


def modulated_rotation(
    growth_frequency: float,
    omega: float,
    initial: Sequence[float],
    dt: float,
    t_end: float,
    growth_amplitude: float = 1.0,
    jitter: float = 0.0,
) -> Truth:
    """A rotation at ``omega`` with growth rate ``growth_amplitude * cos(growth_frequency t)``."""
    times = sample_times(dt, t_end, jitter)
    exponent = (
        growth_amplitude * times * np.sinc(growth_frequency * times / np.pi) + 1j * omega * times
    )
    rate = growth_amplitude * np.cos(growth_frequency * times) + 1j * omega
    return _plane_rotation(times, exponent, rate, initial)


def chirp(first_angle: float, last_angle: float, steps: int) -> Truth:
    """A unit rotation whose angle a step rises evenly."""
    times = np.arange(float(steps))
    slope = (last_angle - first_angle) / (steps - 1)
    phase = first_angle * times + slope * times**2 / 2
    return _plane_rotation(times, 1j * phase, 1j * (first_angle + slope * times), (1, 0))


def random_oscillations(
    oscillations: int,
    sensors: Sequence[int],
    snapshots: int,
    frequency_range: Sequence[float],
    damping_range: Sequence[float],
    least_separation: float,
    size_range: Sequence[float] | None,
    rng: np.random.Generator,
    jitter: float = 0.0,
) -> Truth:
    """Damped oscillations with Gaussian modes; the noise level is relative to the signal's RMS.

    Each mode is scaled to a norm from ``size_range``. Without one it keeps its Gaussian size,
    which with few sensors is often too small for any method to detect.
    """
    count = rng.choice(sensors)
    frequencies = spaced_frequencies(rng, oscillations, frequency_range, least_separation)
    rates = -rng.uniform(damping_range[0], damping_range[1], oscillations) + 1j * frequencies
    shapes = rng.standard_normal((count, oscillations, 2)) @ np.array([1, 1j])
    if size_range is not None:
        sizes = rng.uniform(size_range[0], size_range[1], oscillations)
        shapes *= sizes / np.linalg.norm(shapes, axis=0)
    truth = _sum_of_modes(
        sample_times(1, snapshots - 1, jitter), with_conjugates(rates), with_conjugates(shapes)
    )
    return replace(truth, noise_scale=float(np.sqrt(np.mean(truth.state**2))))
