"""Growth has to earn its place, as a forecast multiplies it without end."""

import numpy as np

from enkf_dmd.core.arrays import Array

_FEW_SNAPSHOTS = 8  # a glitch or a last swing of the noise can fill that many
_BRIEF_SHARE = 0.1  # or that much of a long record
_AMPLE_SHARE = 1 / 3  # of a very short one


def lives_too_briefly(growth: float, strength: float, times: Array) -> bool:
    """Whether a mode that ends ``strength`` times the noise rose above it only just before."""
    if growth * (times[-1] - times[0]) <= np.log(10):  # it never was far below its last size
        return False
    alive = np.sum(times[-1] - times <= np.log(max(strength, np.e)) / growth)
    return bool(
        alive < min(max(_FEW_SNAPSHOTS, _BRIEF_SHARE * len(times)), _AMPLE_SHARE * len(times))
    )


def limited(rates: Array, growth: str) -> Array:
    """The nearest rates whose growth is "free", "stable" or "zero"."""
    if growth == "free":
        return rates
    return np.minimum(rates.real, 0) * (growth == "stable") + 0.0 + 1j * rates.imag
