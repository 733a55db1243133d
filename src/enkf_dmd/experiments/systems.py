"""Simulators. Each returns the noise-free truth, and takes its numbers from the config."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from enkf_dmd.errors import DataError
from enkf_dmd.experiments.plugins import resolve
from enkf_dmd.numerics.arrays import Array


@dataclass(frozen=True)
class Truth:
    """A simulated system.

    Attributes
    ----------
    times : (m,)
    state : (d, m)
    noise_scale : float
        Turns the configured noise level into a sensor's standard deviation.
    rates : (r,) complex, optional
        If they are constant.
    contributions : (d, r) complex, optional
        Mode times amplitude at time zero, if the rates are constant.
    local_rates, koopman_eigs : (m, r) complex, optional
        If the rates drift.
    grid : tuple of int
        The shape of a snapshot, if it is a map.
    """

    times: Array
    state: Array
    noise_scale: float = 1.0
    rates: Array | None = None
    contributions: Array | None = None
    local_rates: Array | None = None
    koopman_eigs: Array | None = None
    grid: tuple[int, ...] = ()


def _times(dt: float, t_end: float, jitter: float = 0.0) -> Array:
    """Each time but the first is moved, irregularly, by up to ``jitter`` of a step."""
    steps = np.arange(round(t_end / dt) + 1.0)
    return dt * (steps + jitter * np.sin(steps**2))


def _sum_of_modes(times: Array, rates: Array, contributions: Array, **more: Any) -> Truth:
    state = (contributions @ np.exp(np.outer(rates, times))).real
    return Truth(times, state, rates=rates, contributions=contributions, **more)


def _with_conjugates(values: Array) -> Array:
    return np.concatenate([values, values.conj()], axis=-1)


def slow_manifold(
    mu: float, lam: float, initial: Sequence[float], dt: float, t_end: float
) -> Truth:
    """``x1' = mu x1``, ``x2' = lam (x2 - x1^2)``, observed as x1, x2 and x1^2."""
    x1, x2 = initial
    on_manifold = lam * x1**2 / (lam - 2 * mu)
    contributions = np.array([[x1, 0, 0], [0, on_manifold, x2 - on_manifold], [0, x1**2, 0]])
    rates = np.array([mu, 2 * mu, lam], complex)
    return _sum_of_modes(_times(dt, t_end), rates, contributions.astype(complex))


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
        _times(dt, t_end), _with_conjugates(rates), _with_conjugates(shapes),
        noise_scale=1 / size, grid=(size, size),
    )  # fmt: skip


def _plane_rotation(times: Array, exponent: Array, rate: Array, initial: Sequence[float]) -> Truth:
    point = complex(*initial) * np.exp(exponent.conj())
    return Truth(
        times,
        np.array([point.real, point.imag]),
        local_rates=_with_conjugates(rate[:, None]),
        koopman_eigs=_with_conjugates(np.exp(exponent)[:, None]),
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
    times = _times(dt, t_end, jitter)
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
    low, high = frequency_range
    spacing = least_separation * np.arange(oscillations)
    frequencies = np.sort(rng.uniform(low, high - spacing[-1], oscillations)) + spacing
    rates = -rng.uniform(damping_range[0], damping_range[1], oscillations) + 1j * frequencies
    shapes = rng.standard_normal((count, oscillations, 2)) @ np.array([1, 1j])
    if size_range is not None:
        sizes = rng.uniform(size_range[0], size_range[1], oscillations)
        shapes *= sizes / np.linalg.norm(shapes, axis=0)
    truth = _sum_of_modes(
        _times(1, snapshots - 1, jitter), _with_conjugates(rates), _with_conjugates(shapes)
    )
    return replace(truth, noise_scale=float(np.sqrt(np.mean(truth.state**2))))


def allen_cahn(
    diffusion: float,
    mu: float | str,
    reaction_sign: int,
    amplitude: float,
    cells: int,
    dt: float,
    t_end: float,
) -> Truth:
    """``u_t = diffusion * Laplacian(u) + reaction_sign * mu(t) * (u - u^3)`` on [0, 2 pi]^2.

    Zero on the edges x = 0 and y = 0, whose nodes are left out, and no flux through the other
    two. Central differences in space; classical Runge-Kutta, well within its stable step.
    """
    spacing = 2 * np.pi / cells
    lower = np.ones(cells - 1)
    lower[-1] = 2  # the mirror node beyond the no-flux edge
    second = sparse.diags([lower, -2.0, 1.0], [-1, 0, 1], (cells, cells)) / spacing**2
    laplacian = (diffusion * sparse.kronsum(second, second)).tocsr()

    def slope(time: float, u: Array) -> Array:
        strength = np.sin(time) if mu == "sin" else float(mu)
        return laplacian @ u + reaction_sign * strength * u * (1 - u * u)

    times, wave = _times(dt, t_end), np.sin(spacing * np.arange(1, cells + 1))
    substeps = int(np.ceil(dt * max(8 * diffusion / spacing**2, 50)))
    step, u = dt / substeps, amplitude * np.outer(wave, wave).ravel()
    states = [u]
    for start in times[:-1]:
        for time in start + step * np.arange(substeps):
            k1 = slope(time, u)
            k2 = slope(time + step / 2, u + step / 2 * k1)
            k3 = slope(time + step / 2, u + step / 2 * k2)
            u = u + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(time + step, u + step * k3))
        states.append(u)
    return Truth(times, np.array(states).T, grid=(cells, cells))


SYSTEMS: dict[str, Callable[..., Truth]] = {
    system.__name__: system
    for system in (
        slow_manifold,
        fourier,
        modulated_rotation,
        chirp,
        random_oscillations,
        allen_cahn,
    )
}


def is_random(system: str) -> bool:
    """Whether each seed gets a system of its own."""
    return "rng" in inspect.signature(resolve(system, SYSTEMS)).parameters


def simulate(system: str, parameters: dict[str, Any], rng: np.random.Generator) -> Truth:
    """Run the simulator of that name; a user's returns the fields of `Truth` as a dictionary."""
    found = resolve(system, SYSTEMS)(**parameters, **({"rng": rng} if is_random(system) else {}))
    return found if isinstance(found, Truth) else _users_truth(system, found)


def _users_truth(system: str, found: Any) -> Truth:
    names = [field.name for field in fields(Truth)]
    if not isinstance(found, Mapping) or not {"times", "state"} <= set(found) <= set(names):
        raise DataError(
            f"{system} must return a dictionary with times and state, and at most "
            + ", ".join(names[2:])
        )
    times, state = np.asarray(found["times"], float), np.atleast_2d(found["state"])
    if np.iscomplexobj(state) or times.ndim != 1 or state.shape[1:] != times.shape:
        raise DataError(
            f"{system} must return real values of shape (sensors, {times.size}) as its state, "
            f"not {state.dtype} of shape {state.shape}"
        )
    spectral = set(found) - {"times", "state", "noise_scale", "grid"}
    arrays = {key: np.asarray(found[key], complex) for key in spectral}
    return Truth(**{**found, **arrays, "times": times, "state": state.astype(float)})
