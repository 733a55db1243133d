"""Principal components in time of a matrix that is read in blocks of sensors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, energy, gram_matrix

#: Adds up a function of each block of the matrix, in one pass over it.
Total = Callable[[Callable[[Array], Any]], Any]

_LARGEST_GRAM = 2000  # snapshots; the eigenproblem's time grows with their cube
_LARGEST_DENSE = 2**24  # numbers that are held at once
_SKETCH = 96  # components: more, if a higher rank is asked for
_GRAM_RESOLUTION = 1e-11  # of the largest eigenvalue; below it rounding shows


@dataclass
class _Triangle:
    """The R of a QR factorisation, and an energy. Their sum is that of the stacked blocks."""

    factor: Array
    remainder: float

    def __add__(self, other: "_Triangle") -> "_Triangle":
        factor = np.linalg.qr(np.vstack([self.factor, other.factor]), mode="r")
        return _Triangle(np.asarray(factor), self.remainder + other.remainder)


def principal_components(
    total: Total, shape: tuple[int, int], rank: int = 0
) -> tuple[Array, float]:
    """Compress ``Y`` (d, m) to rows ``Z`` with ``Z^H Z = Y^H Y``, strongest first.

    A sketch of a very large matrix leaves room for the given ``rank``.

    Returns
    -------
    rows : (k, m)
    remainder : float
        The energy left out. It is zero unless both d and m are in the thousands.
    """
    sensors, count = shape
    if sensors <= min(count, _LARGEST_GRAM) and sensors * count <= _LARGEST_DENSE:
        data = np.concatenate(total(lambda block: [block]))
        turn = np.linalg.eigh(data @ adjoint(data))[1][:, ::-1]
        return adjoint(turn) @ data, 0.0
    if count <= _LARGEST_GRAM:
        return _from_gram(total), 0.0
    return _from_sketch(total, count, max(_SKETCH, 2 * rank))


def _from_gram(total: Total) -> Array:
    gram = total(gram_matrix)
    values, vectors = np.linalg.eigh(gram)
    if np.median(values) > _GRAM_RESOLUTION * values[-1]:
        return (np.sqrt(np.maximum(values, 0))[:, None] * adjoint(vectors))[::-1].copy()
    # The Gram matrix squares the condition number, and has drowned the noise in rounding.
    # Rows in its leading directions stay exact if the rest is accumulated apart from them.
    lead = vectors[:, values > _GRAM_RESOLUTION * values[-1]]
    lead_count, turn = lead.shape[1], np.hstack([lead, vectors[:, : len(values) - lead.shape[1]]])
    graded = total(lambda block: gram_matrix(block @ turn))
    size = np.sqrt(np.diagonal(graded).real)
    size[lead_count:] = max(size[lead_count:].max(initial=0.0), 1e-17 * size.max())
    values, vectors = np.linalg.eigh(graded / np.outer(size, size))
    root = np.sqrt(np.maximum(values, 0))[:, None] * adjoint(vectors) * size
    _, singular, series = np.linalg.svd(root @ adjoint(turn))
    return singular[:, None] * series


def _from_sketch(total: Total, count: int, width: int) -> tuple[Array, float]:
    # The probe is fixed: it is part of the algorithm, and must not make results vary.
    probe = np.random.default_rng(0).standard_normal((count, width))

    def image(block: Array) -> Array:
        return adjoint(block) @ (block @ probe)

    def split(block: Array) -> _Triangle:
        inside = block @ probe
        return _Triangle(inside, energy(block - inside @ adjoint(probe)))

    for _ in range(2):
        probe = np.linalg.qr(total(image))[0]
    found = total(split)
    _, singular, turn = np.linalg.svd(found.factor, full_matrices=False)
    return singular[:, None] * (turn @ adjoint(probe)), found.remainder
