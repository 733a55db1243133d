"""Gaussian random numbers for simulations."""

from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array

_NEGLIGIBLE = 1e-12  # of the largest variance, once each variable has unit variance


def white_noise(rng: np.random.Generator, shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Independent real or complex numbers with a mean square of one."""
    if np.dtype(dtype).kind != "c":
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def covariance_root(covariance: Array) -> Array:
    """An (n, j) matrix R with ``R @ R^H`` equal to an (n, n) covariance, which may be singular."""
    sizes = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    variances, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    kept = variances > _NEGLIGIBLE * variances.max(initial=0)
    return sizes[:, None] * axes[:, kept] * np.sqrt(variances[kept])


def gaussian(rng: np.random.Generator, covariance: Array, count: int = 1) -> Array:
    """Independent vectors (count, n) with a mean of zero and that (n, n) covariance."""
    root = covariance_root(covariance)
    return white_noise(rng, (count, root.shape[1]), root.dtype) @ root.T
