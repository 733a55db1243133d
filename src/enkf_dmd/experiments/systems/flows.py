"""A flow that amplifies random forcing, and so has no few modes that describe it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from enkf_dmd.experiments.systems.truth import SPECTRAL_CYCLES, SPECTRAL_RANKS, Truth

_WARM_UP = 400  # steps


def ginzburg_landau(
    cells: int,
    snapshots: int,
    growth_range: Sequence[float],
    rng: np.random.Generator,
    memory: float = 0.0,
    dt: float = 0.5,
) -> Truth:
    """The real and the imaginary part of q, where ``q' = -a q_x + b q_xx + (g - x² / 200) q + f``.

    Here a = 2 + 0.4i and b = 1 - i. The force f is smooth in space, and keeps the share ``memory``
    of itself from one step to the next.
    """
    x = np.linspace(-30, 30, cells, endpoint=False)
    numbers, waves = 2 * np.pi * np.fft.fftfreq(cells, x[1] - x[0]), np.fft.fft(np.eye(cells))
    transport = np.fft.ifft(waves * (-1j * (2 + 0.4j) * numbers - (1 - 1j) * numbers**2)).T
    growth = rng.uniform(growth_range[0], growth_range[1])
    turn = expm(dt * (transport + np.diag(growth - x**2 / 200)))
    step = np.block([[turn.real, -turn.imag], [turn.imag, turn.real]])
    entry = np.kron(np.eye(2), np.exp(-((x[:, None] - x) ** 2) / 4 - (x[:, None] / 20) ** 4))
    forces = rng.standard_normal((_WARM_UP + snapshots, 2 * cells)) @ entry.T
    states = np.zeros(forces.shape)
    for t in range(1, len(states)):
        forces[t] += memory * forces[t - 1]
        states[t] = step @ states[t - 1] + forces[t]
    state = states[_WARM_UP:].T
    delays = np.exp(2j * np.pi * SPECTRAL_CYCLES)[:, None, None] * np.eye(len(step))
    shapes = np.linalg.svd(np.linalg.solve(delays - step, entry + 0j))[0][..., :SPECTRAL_RANKS]
    times = dt * np.arange(snapshots)
    return Truth(times, state, float(state.std()), spectral_shapes=shapes.swapaxes(0, 1))
