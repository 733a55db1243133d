"""Whether a record grows and then levels off, which no linear model can describe."""

import numpy as np

from enkf_dmd.core.arrays import Array

SATURATES = (
    "the record grows and then saturates, which a linear model cannot foresee; try NonlinearDMD "
    "(--method nonlinear)"
)
_LEVELS = np.array([0.1, 0.3, 0.85])  # of the final size, through which it passes
_GRADUAL = 4  # snapshots from each level to the next: a blow or a jump takes fewer
_LAST = 0.75  # of the record, by which the growth must be over
_PARTS = 2  # of the rest, each of which must reach the final size


def saturates(values: Array) -> bool:
    """Of one sensor's (m,) values: a small start, a growth like an exponential's, and a plateau."""
    if len(values := values[values == values]) < 10 * _GRADUAL:
        return False
    sizes = np.abs(values - np.mean(values[:_GRADUAL]))
    sizes = np.median(np.lib.stride_tricks.sliding_window_view(sizes, 3), axis=1)
    envelope = np.maximum.accumulate(sizes)
    small, middle, full = np.searchsorted(envelope, _LEVELS * envelope[-1])
    if full > _LAST * len(sizes) or min(small, middle - small, full - middle) < _GRADUAL:
        return False
    lasts = all(x.max() > _LEVELS[-1] * envelope[-1] for x in np.array_split(sizes[full:], _PARTS))
    return bool(lasts and small > (middle - small) / 2 and full - middle < 4 * (middle - small))
