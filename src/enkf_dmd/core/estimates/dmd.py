"""Exact DMD (the paper's Algorithm 1), with its rank rule and compression."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, standard_phases
from enkf_dmd.errors import DataError

_CLEAN = 1e-9  # of the data's size: what rounding leaves unexplained
_THRESHOLD_CUBIC = [0.56, -0.95, 1.82, 1.43]  # Gavish and Donoho's factor, in the aspect ratio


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
    if usable < later.shape[1] and unexplained <= _CLEAN * singular[0]:
        return usable
    return int(np.clip(above_noise(singular, later.shape), 1, usable))


def above_noise(singular: Array, shape: tuple[int, ...]) -> int:
    """How many of all the singular values of a matrix pass Gavish and Donoho's hard threshold."""
    factor = np.polyval(_THRESHOLD_CUBIC, min(shape) / max(shape))
    return int(np.sum(singular > factor * np.median(singular)))


def exact_dmd(snapshots: Array, rank: int | None, strict: bool = True) -> Eigenpairs:
    """Decompose evenly spaced ``snapshots`` (d, m): the paper's (2.7) to (2.9).

    A ``rank`` that the data do not have is an error if ``strict``, and is lowered otherwise.
    """
    earlier, later = snapshots[:, :-1], snapshots[:, 1:]
    shapes, singular, series = np.linalg.svd(earlier, full_matrices=False)
    rounding = singular[0] * max(earlier.shape) * np.finfo(float).eps
    usable = int(np.sum(singular > max(rounding, np.finfo(float).tiny)))  # less has no inverse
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
