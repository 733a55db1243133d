"""What a simulator returns."""

from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import Array

#: Where spectral modes are scored, in cycles a step. Blocks of 32, 64, … steps hit them.
SPECTRAL_CYCLES = np.arange(1, 5) / 32
SPECTRAL_RANKS = 2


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
    axes : tuple of arrays
        The positions along each dimension of that map; by default 0, 1, 2, ...
    inputs : (k, m), optional
        Methods are given these,
    record : (m,), optional
        and the number of the record to which each snapshot belongs.
    shapes : (d, r) complex, optional
        What a unit of each mode's amplitude adds, if something keeps it going: inputs through
        ``gains`` (r, k), ``starts`` (records, r), or else unit process noise in each part.
    spectral_shapes : (d, 4, 2) complex, optional
        The leading spectral modes at the `SPECTRAL_CYCLES`.
    """

    times: Array
    state: Array
    noise_scale: float = 1.0
    rates: Array | None = None
    contributions: Array | None = None
    local_rates: Array | None = None
    koopman_eigs: Array | None = None
    grid: tuple[int, ...] = ()
    inputs: Array | None = None
    record: Array | None = None
    shapes: Array | None = None
    gains: Array | None = None
    starts: Array | None = None
    axes: tuple[Array, ...] = ()
    spectral_shapes: Array | None = None


def sample_times(dt: float, t_end: float, jitter: float = 0.0) -> Array:
    """Each time but the first is moved, irregularly, by up to ``jitter`` of a step."""
    steps = np.arange(round(t_end / dt) + 1.0)
    return dt * (steps + jitter * np.sin(steps**2))
