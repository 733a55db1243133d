"""The step to which a sensor rounds its values.

Rounding errors are not white, and would pass for overtones. So the steady search stops once its
residuals are within the rounding.
"""

import numpy as np

from enkf_dmd.core.arrays import Array

_LEAST_LEVELS = 4  # with fewer, the record is that of a switch, and its edges are real
_PRINTED = 0.05  # of a step, that a file's digits may be off by
_GLANCE = 64  # values: if hardly any two of them are equal, the steps are too fine to matter


def rounding_step(values: Array) -> float:
    """Of a real (m,) series with NaN in gaps; zero if its values lie on no coarse grid."""
    values = values[values == values]
    glance = values[:: len(values) // _GLANCE + 1]
    if np.iscomplexobj(values) or len(np.unique(glance)) == len(glance):
        return 0.0
    gaps = np.diff(np.unique(values))
    if len(gaps) + 1 < _LEAST_LEVELS:
        return 0.0
    step = gaps.sum() / np.round(gaps / gaps.min()).sum()
    return float(step) * bool(np.abs(gaps / step - np.round(gaps / step)).max() < _PRINTED)
