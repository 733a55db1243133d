"""Interpolation with an error bar, by a Gaussian process (Rasmussen and Williams, 2006).

The values are an unknown constant, plus a process of covariance s² exp(-|p - p'|² / 2 l²), plus
the fits' own errors. A few runs cannot settle s and l, so the answer is averaged over both.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from enkf_dmd.core.arrays import TINY, Array

_LENGTHS = np.geomspace(0.1, 1e3, 25)  # of the runs' range; the longest make straight lines
_SIZES = np.geomspace(1e-2, 1e4, 31)  # of the values' spread; a long process needs a large one
_JITTER = 1e-13


class Kriging(NamedTuple):
    """The (n,) weights of the runs, and the variance of the interpolation alone."""

    weights: Array
    variance: float


def krige(places: Array, values: Array, noise: Array, place: Array) -> Kriging:
    """For (n, k) values at (n, q) places, whose entries have the (n,) variances ``noise``."""
    count, width = len(values), values.shape[1] * (1 + np.iscomplexobj(values))
    centred = values - values.mean(axis=0)
    gram = (centred @ centred.conj().T).real / values.shape[1]
    spread = gram.trace() / count + noise.mean() + TINY**2
    gram, squares = gram / spread, cdist(every := np.vstack([places, place]), every, "sqeuclidean")
    lengths, sizes = (x.reshape(-1, 1, 1) for x in np.meshgrid(_LENGTHS, _SIZES))
    # The constant is free, so taking one off changes nothing but the rounding.
    kernels = sizes**2 * np.expm1(-squares / (2 * lengths**2))
    diagonal = noise / spread - _JITTER * kernels.min(axis=(1, 2))[:, None]
    systems, targets = np.ones(kernels.shape), np.ones(kernels.shape[:2])
    systems[:, :-1, :-1] = kernels[:, :-1, :-1] + diagonal[:, None] * np.eye(count)
    systems[:, -1, -1], targets[:, :-1] = 0, kernels[:, -1, :-1]
    inverses = np.linalg.inv(systems)
    misfits = np.sum(inverses[:, :-1, :-1] * gram, axis=(1, 2))
    odds = softmax(-width / 2 * (np.linalg.slogdet(systems)[1] + misfits))
    weights = np.linalg.solve(systems, targets[..., None])[:, :-1, 0]
    # Each version's own mean square error, and how far it lies from the average.
    misses, apart = (
        np.column_stack([weights, -np.ones(len(odds))]),
        weights - (mean := odds @ weights),
    )
    alone = np.einsum("vi,vij,vj->v", misses, kernels, misses)
    total = odds @ (alone + np.einsum("vi,ij,vj->v", apart, gram, apart))
    return Kriging(mean, float(max(total, 0) * spread))


def interpolate(
    places: Array, values: Array, variances: Array, place: Array
) -> tuple[Array, Array]:
    """The (k,) value at ``place`` and its variance, from (n, k) values and their variances.

    The entries share one process, whose error falls on those that vary most.
    """
    known = np.isfinite(values).all(axis=0)
    found = krige(places, values[:, known], variances[:, known].mean(axis=1), place)
    varies = np.var(values, axis=0) + variances.mean(axis=0) + TINY**2
    own = found.weights**2 @ variances + found.variance * varies / varies[known].mean()
    return found.weights @ values, own
