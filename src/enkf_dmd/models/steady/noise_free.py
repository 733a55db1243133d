"""Rates for a field without noise, as a simulation gives, that no few modes describe exactly.

What a model leaves of such a field is an error of its dynamics, and not of the sensors. Least
squares over the whole record would spend the rates on that error, with modes that cancel each other
inside the record and not after it. The regression of each snapshot on the one before does not.
"""

import numpy as np

from enkf_dmd.core.arrays import energy
from enkf_dmd.core.estimates.dmd import exact_dmd
from enkf_dmd.core.spectrum import from_eigenvalues
from enkf_dmd.models.steady.varpro import Fit, Problem, canonical, project

NOISE_FREE = 1e-8  # of the energy: no sensor is that good, so what is left is no random process
_RESOLVED = 1e-11  # the same: the modes of weaker directions are too alike for normal equations


def by_regression(problem: Problem, top: int) -> Fit | None:
    """The fit of a rank up to ``top``, if the directions fade away without reaching a floor."""
    if problem.observed is not None or not np.allclose(np.diff(problem.times), 1):
        return None
    strengths = energy(problem.rows, axis=1)
    clear, rank = (int(np.sum(strengths > x * strengths.sum())) for x in (NOISE_FREE, _RESOLVED))
    if not clear < rank <= min(top, len(strengths) // 2):
        return None
    spectrum = from_eigenvalues(exact_dmd(problem.rows, rank, strict=False).eigs, problem.real)[0]
    fit = project(problem, canonical(spectrum, problem))
    return fit if fit.cost < NOISE_FREE * strengths.sum() else None
