"""A few coordinates that stand for many sensors in the drift filter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import (
    Array,
    adjoint,
    energy,
    inner_products,
    masked_gram,
    solve_rows,
)
from enkf_dmd.core.numerics.rows import stacked
from enkf_dmd.core.sensors.components import principal_components
from enkf_dmd.core.sensors.whitening import Whitened

_SLACK = 1e-3  # of a full snapshot's information: it matters only where almost all is missing
_EDGE_MARGIN = 1.5  # the largest singular value of noise exceeds its mean by less
_REFILLS = 4  # rounds after which filled-in gaps have settled


class Reduction(NamedTuple):
    """Snapshots as seen through the loadings ``U`` (d, k)."""

    loadings: Array
    reliability: Array  # (k,) the share of each loading that is signal
    information: Array  # (1 or m, k, k) ``U^H U`` over the sensors present
    sums: Array  # (m, k) ``U^H y``

    def coordinates(self) -> Array:
        """Least-squares coordinates (k, m), held back where few sensors are present."""
        slack = _SLACK * np.eye(self.sums.shape[1]) * (len(self.information) > 1)
        return solve_rows(self.information + slack, self.sums).T


def measurements(information: Array, sums: Array) -> tuple[Array, Array]:
    """Turn normal equations into values (m, k) and matrices (1 or m, k, k) with unit noise."""
    weights, vectors = np.linalg.eigh(information)
    present = weights > 1e-9
    root = np.sqrt(np.where(present, weights, 1.0))
    sensing = (vectors * (root * present)[:, None]) @ adjoint(vectors)
    inverse = (vectors * (present / root)[:, None]) @ adjoint(vectors)
    return (inverse @ sums[..., None])[..., 0], sensing


def as_real(values: Array, sensing: Array) -> tuple[Array, Array]:
    """Stack real and imaginary parts, scaled so that each keeps the noise's variance."""
    if not np.iscomplexobj(values):
        return values, sensing
    stacked = np.block([[sensing.real, -sensing.imag], [sensing.imag, sensing.real]])
    return np.sqrt(2) * np.hstack([values.real, values.imag]), np.sqrt(2) * stacked


def _seen_through(block: Array, loadings: Array) -> tuple[Array, Array]:
    return inner_products(block.T, loadings)


def look(blocks: Whitened, loadings: Array, reliability: Array) -> Reduction:
    """See the blocks through given loadings (d, k)."""
    information, sums = np.zeros(1), np.zeros(1)
    for gram, cross in blocks.each(_seen_through, loadings):
        information, sums = information + gram, sums + cross
    return Reduction(loadings, reliability, information, sums)


def _reliabilities(strengths: Array, remainder: float, shape: tuple[int, int], most: int) -> Array:
    """The signal's share in each loading that rises above the noise's singular values."""
    kept, variance = 1, 0.0
    for count in range(1, min(most, len(strengths) - 1, min(shape) - 2) + 1):
        sensors, snapshots = shape[0] - count, shape[1] - count
        level = (strengths[count:].sum() + remainder) / (sensors * snapshots)
        edge = (np.sqrt(sensors) + np.sqrt(snapshots) + _EDGE_MARGIN) ** 2
        if count == 1 or strengths[count - 1] > max(level * edge, 1e-20 * strengths[0]):
            kept, variance = count, level
    # The spiked model of a singular value in white noise, solved for the signal's energy.
    excess = np.maximum(strengths[:kept] - variance * sum(shape), 0)
    bulk = variance * np.sqrt(shape[0] * shape[1])
    signal = np.maximum((excess + np.sqrt(np.maximum(excess**2 - 4 * bulk**2, 0))) / 2, bulk)
    return signal / (signal + variance * shape[0])


def _regressed(columns: Array, slack: Array, block: Array) -> Array:
    loadings = np.empty((len(block), columns.shape[1]), columns.dtype)
    whole = ~np.isnan(block).any(axis=1)  # those sensors share one system
    for rows in (slice(None),) if whole.all() else (whole, ~whole):
        gram, cross = inner_products(block[rows], columns)
        loadings[rows] = solve_rows(gram + slack, cross)
    return loadings


def _orthonormal(columns: Array) -> Array:
    """The nearest such (d, k) columns."""
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return np.matmul(left, right, out=columns)


def reduce(blocks: Whitened, most: int, rough: bool = False) -> Reduction:
    """Find at most ``most`` coordinates; that many sensors or fewer stand for themselves.

    For ``rough`` ones the gaps are filled only once.
    """
    shape, gaps = blocks.blocks.shape, blocks.blocks.has_gaps
    if shape[0] <= most:
        return look(blocks, np.eye(shape[0]), np.ones(shape[0]))
    found: Reduction | None = None
    for _ in range(_REFILLS if gaps and not rough else 1):
        fit = None if found is None else (found.loadings, found.coordinates())
        series, remainder = principal_components(partial(blocks.filled_total, fit=fit), shape)
        reliability = _reliabilities(energy(series, axis=1), remainder, shape, most)
        columns = series[: len(reliability)].T
        # A sensor with very few values is held back, as if one more snapshot had shown zero.
        slack = masked_gram(columns, None) / shape[1] * gaps
        loadings = stacked(blocks.each(partial(_regressed, columns, slack)), shape[0])
        found = look(blocks, _orthonormal(loadings), reliability)
    assert found is not None
    return found
