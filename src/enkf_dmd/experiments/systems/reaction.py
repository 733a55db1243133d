"""The Allen–Cahn equation."""

import numpy as np
from scipy import sparse

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.systems.truth import Truth, sample_times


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

    times, nodes = sample_times(dt, t_end), spacing * np.arange(1, cells + 1)
    substeps = int(np.ceil(dt * max(8 * diffusion / spacing**2, 50)))
    step, u = dt / substeps, amplitude * np.outer(np.sin(nodes), np.sin(nodes)).ravel()
    states = [u]
    for start in times[:-1]:
        for time in start + step * np.arange(substeps):
            k1 = slope(time, u)
            k2 = slope(time + step / 2, u + step / 2 * k1)
            k3 = slope(time + step / 2, u + step / 2 * k2)
            u = u + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(time + step, u + step * k3))
        states.append(u)
    return Truth(times, np.array(states).T, grid=(cells, cells), axes=(nodes, nodes))
