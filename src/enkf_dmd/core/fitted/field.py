"""A model's signal in a few directions, for work on all the sensors together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.result import Decomposition


class Field(NamedTuple):
    """The signal is ``basis`` times r series, each of which has a regular and a random part.

    Attributes
    ----------
    basis : (d, r)
        In the data's units, and NaN on sensors with no data. It is real if the data are.
    regular : (r, m)
        At the steps that were asked for.
    density : callable
        From (n,) cycles a step to the random part's two-sided cross-spectral density (n, r, r).
    """

    basis: Array
    regular: Array
    density: Callable[[Array], Array | float] = lambda _: 0.0

    @classmethod
    def of_exponentials(cls, result: Decomposition, steps: Array, real: bool) -> "Field":
        """Of modes that each follow their rate from the reference time."""
        modes = np.asarray(result.modes)
        curves = bounded_exp(np.outer(result.rates, steps - result.reference_time))
        curves *= result.amplitudes[:, None]
        if not real:
            return cls(modes, curves)
        return cls(np.hstack([modes.real, modes.imag]), np.vstack([curves.real, -curves.imag]))
