"""Exact DMD (the paper's Algorithm 1), with its rank rule, compression and delay rule."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.errors import DataError
from enkf_dmd.numerics.arrays import Array, adjoint, match, standard_phases


class Eigenpairs(NamedTuple):
    """DMD eigenvalues, and the mix of snapshots that gives each mode: ``Y[:, 1:] @ mix``."""

    eigs: Array  # (r,)
    mix: Array  # (m - 1, r)

    def modes(self, snapshots: Array) -> Array:
        """Unit-norm modes (d, r) of any snapshots (d, m) that follow the same dynamics."""
        modes = snapshots[:, 1:] @ self.mix
        size = np.linalg.norm(modes, axis=0)
        return modes / np.where(size > 0, size, 1)

    def standardised(self, snapshots: Array) -> "Eigenpairs":
        """The same pairs, in an order and with phases that LAPACK has no say in."""
        # Rounding must not order eigenvalues that all lie on the unit circle.
        order = np.lexsort((-self.eigs.imag, -np.abs(self.eigs).round(8)))
        mix = self.mix * standard_phases(self.modes(snapshots))
        return Eigenpairs(self.eigs[order], mix[:, order])


def _automatic_rank(singular: Array, series: Array, later: Array, usable: int) -> int:
    """The numerical rank for clean data, else Gavish and Donoho's hard threshold."""
    span = series[:usable]
    unexplained = np.linalg.norm(later - later @ adjoint(span) @ span)
    if usable < later.shape[1] and unexplained <= 1e-9 * singular[0]:
        return usable
    aspect = min(later.shape) / max(later.shape)
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], aspect)
    return int(np.clip(np.sum(singular > factor * np.median(singular)), 1, usable))


def exact_dmd(snapshots: Array, rank: int | None, strict: bool = True) -> Eigenpairs:
    """Decompose evenly spaced ``snapshots`` (d, m).

    A ``rank`` that the data do not have is an error if ``strict``, and is lowered otherwise.
    """
    earlier, later = snapshots[:, :-1], snapshots[:, 1:]
    shapes, singular, series = np.linalg.svd(earlier, full_matrices=False)
    usable = int(np.sum(singular > singular[0] * max(earlier.shape) * np.finfo(float).eps))
    if strict and (rank or 1) > usable:
        raise DataError(
            f"rank {rank or 1} is too high: these {len(snapshots)} sensors and "
            f"{snapshots.shape[1]} snapshots allow DMD a rank of {usable} at most"
        )
    rank = _automatic_rank(singular, series, later, usable) if rank is None else min(rank, usable)
    inverse = adjoint(series[:rank]) / singular[:rank]
    eigs, vectors = np.linalg.eig(adjoint(shapes[:, :rank]) @ later @ inverse)
    return Eigenpairs(eigs.astype(complex), inverse @ vectors)


def compression_matrix(snapshots: Array, kind: str, size: int, seed: int) -> Array:
    """A (size, d) matrix that leaves white noise at its level, exactly or on average."""
    if kind == "svd":
        if len(snapshots) > snapshots.shape[1]:  # far cheaper than the SVD of a tall matrix
            series = np.linalg.eigh(adjoint(snapshots) @ snapshots)[1]
            snapshots = snapshots @ series[:, -2 * size :]
        shapes = np.linalg.svd(snapshots, full_matrices=False)[0][:, :size]
        return adjoint(shapes * standard_phases(shapes))
    sensors = len(snapshots)
    return np.random.default_rng(seed).standard_normal((size, sensors)) / np.sqrt(sensors)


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
