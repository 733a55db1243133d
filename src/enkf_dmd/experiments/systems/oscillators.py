"""Nonlinear oscillators, each seen by all of its coordinates."""

from collections.abc import Callable, Sequence

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.systems.truth import Truth, sample_times

_ON_THE_ATTRACTOR = 3.0  # time units, after which Lorenz's system has forgotten its start


def _path(slope: Callable[[Array], Sequence[float]], start: Array, times: Array) -> Truth:
    """The noise level is relative to the spread of the coordinates."""
    from scipy.integrate import solve_ivp  # slow to import

    span, accuracy = (0, times[-1]), {"rtol": 1e-10, "atol": 1e-12}
    state = solve_ivp(lambda _, x: slope(x), span, start, "DOP853", times, **accuracy).y
    return Truth(times - times[0], state, noise_scale=float(np.sqrt(state.var(axis=1).mean())))


def van_der_pol(mu: float, dt: float, t_end: float, rng: np.random.Generator) -> Truth:
    """``x'' = mu (1 - x^2) x' - x``, from a small random start to its limit cycle."""
    start, times = 0.2 * rng.standard_normal(2), sample_times(dt, t_end)
    return _path(lambda x: (x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]), start, times)


def duffing(friction: float, dt: float, t_end: float, rng: np.random.Generator) -> Truth:
    """``x'' = x - x^3 - friction x'``, let go from high up on one side of its two wells."""
    start, times = np.array([rng.uniform(1.9, 2.3), 0]), sample_times(dt, t_end)
    return _path(lambda x: (x[1], x[0] - x[0] ** 3 - friction * x[1]), start, times)


def forced_spring(
    friction: float, hardening: float, dt: float, t_end: float, rng: np.random.Generator
) -> Truth:
    """``x'' = u - x - hardening x^3 - friction x'``, under a known red force u that is held."""
    times, states, forces = sample_times(dt, t_end), [np.zeros(2)], [0.0]

    def slope(x: Array) -> Sequence[float]:
        return x[1], forces[-1] - x[0] - hardening * x[0] ** 3 - friction * x[1]

    for push in rng.standard_normal(len(times) - 1):
        states.append(_path(slope, states[-1], np.array([0, dt])).state[:, -1])
        forces.append(0.8 * forces[-1] + 0.5 * push)
    state = np.transpose(states)
    return Truth(times, state, float(state.std()), inputs=np.array([forces]))


def pendulum(friction: float, dt: float, t_end: float, rng: np.random.Generator) -> Truth:
    """``x'' = -sin x - friction x'``, let go from a large angle. Its field is no polynomial."""
    start, times = np.array([rng.uniform(2.0, 2.7), 0]), sample_times(dt, t_end)
    return _path(lambda x: (x[1], -np.sin(x[0]) - friction * x[1]), start, times)


def lorenz(dt: float, t_end: float, rng: np.random.Generator) -> Truth:
    """Lorenz's (1963) chaotic system with its usual constants, from a random point."""

    def slope(x: Array) -> Sequence[float]:
        return 10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]

    return _path(slope, rng.normal([0, 0, 25], 5), _ON_THE_ATTRACTOR + sample_times(dt, t_end))
