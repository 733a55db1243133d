"""The paper's rule for the delay number (section 3.4)."""

import numpy as np

from enkf_dmd.core.arrays import Array, match
from enkf_dmd.core.estimates.dmd import exact_dmd


def choose_delay(snapshots: Array, rank: int, threshold: float, cap: int) -> tuple[int, Array]:
    """Lengthen a stencil of the first snapshots until its eigenvalues stop moving.

    Returns
    -------
    delay : int
        The first length whose residual is within ``threshold``, or else ``cap``.
    residuals : (cap + 1,)
        The residual for each length; NaN where the stencil is too short.
    """
    cap = min(cap, snapshots.shape[1] - 1)
    residuals = np.full(cap + 1, np.nan)
    previous = np.zeros(0, complex)
    for length in range(rank + 1, cap + 1):
        eigs = exact_dmd(snapshots[:, :length], rank, strict=False).eigs
        if len(eigs) == len(previous):
            residuals[length] = np.linalg.norm(eigs[match(previous, eigs)] - previous)
        previous = eigs
    return first_settled(residuals, threshold), residuals


def first_settled(residuals: Array, threshold: float) -> int:
    """The first stencil length whose residual is within ``threshold``, or else the last."""
    within = np.flatnonzero(residuals <= threshold)
    return int(within[0]) if len(within) else len(residuals) - 1
