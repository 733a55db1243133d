"""Each baseline as a function of evenly spaced snapshots (d, m)."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.estimates.dmd import exact_dmd
from enkf_dmd.core.result import normalise


class Solution(NamedTuple):
    """A baseline's answer."""

    eigs: Array  # (r,)
    modes: Array  # (d, r) with unit norm
    amplitudes: Array  # (r,) at the first snapshot


def _first_amplitudes(modes: Array, snapshots: Array) -> Array:
    return np.linalg.lstsq(modes.astype(complex), snapshots[:, 0], rcond=None)[0]


def solve_compressed(snapshots: Array, compressed: Array, rank: int | None) -> Solution:
    """Eigenvalues from the ``compressed`` rows, which for exact DMD are the snapshots."""
    pairs = exact_dmd(compressed, rank)
    modes = pairs.modes(snapshots)
    return Solution(pairs.eigs, modes, _first_amplitudes(modes, snapshots))


def solve_lifted(snapshots: Array, lifted: Array, rank: int | None) -> Solution:
    """Eigenvalues and amplitudes from the ``lifted`` rows: observables of the snapshots."""
    pairs = exact_dmd(lifted, rank)
    # The mix of snapshots that gives a lifted mode gives its part in the state too.
    weights = _first_amplitudes(lifted[:, 1:] @ pairs.mix, lifted)
    modes, sizes = normalise(snapshots[:, 1:] @ pairs.mix)
    return Solution(pairs.eigs, modes, weights * sizes)
