"""Principal components in time of a matrix that is read in blocks of sensors."""

from collections.abc import Callable, Iterable

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, energy

Blocks = Callable[[], Iterable[Array]]

_LARGEST_GRAM = 2000  # snapshots; the eigenproblem's time grows with their cube
_LARGEST_DENSE = 2**24  # numbers that are held at once
_SKETCH = 96  # components: ample for the highest automatic rank
_GRAM_RESOLUTION = 1e-11  # of the largest eigenvalue; below it rounding shows


def principal_components(blocks: Blocks, shape: tuple[int, int]) -> tuple[Array, float]:
    """Compress ``Y`` (d, m) to rows ``Z`` with ``Z^H Z = Y^H Y``, strongest first.

    Returns
    -------
    rows : (k, m)
    remainder : float
        The energy left out. It is zero unless both d and m are in the thousands.
    """
    sensors, count = shape
    if sensors <= min(count, _LARGEST_GRAM) and sensors * count <= _LARGEST_DENSE:
        data = np.concatenate(list(blocks()))
        turn = np.linalg.eigh(data @ adjoint(data))[1][:, ::-1]
        return adjoint(turn) @ data, 0.0
    if count <= _LARGEST_GRAM:
        return _from_gram(blocks), 0.0
    return _from_sketch(blocks, count)


def _from_gram(blocks: Blocks) -> Array:
    gram = sum(adjoint(block) @ block for block in blocks())
    values, vectors = np.linalg.eigh(gram)
    if np.median(values) > _GRAM_RESOLUTION * values[-1]:
        return (np.sqrt(np.maximum(values, 0))[:, None] * adjoint(vectors))[::-1].copy()
    # The Gram matrix squares the condition number, and has drowned the noise in rounding.
    # Rows in its leading directions stay exact if the rest is accumulated apart from them.
    lead = vectors[:, values > _GRAM_RESOLUTION * values[-1]]
    lead_count, turn = lead.shape[1], np.hstack([lead, vectors[:, : len(values) - lead.shape[1]]])
    graded = sum(adjoint(turned) @ turned for turned in (block @ turn for block in blocks()))
    size = np.sqrt(np.diagonal(graded).real)
    size[lead_count:] = max(size[lead_count:].max(initial=0.0), 1e-17 * size.max())
    values, vectors = np.linalg.eigh(graded / np.outer(size, size))
    root = np.sqrt(np.maximum(values, 0))[:, None] * adjoint(vectors) * size
    _, singular, series = np.linalg.svd(root @ adjoint(turn))
    return singular[:, None] * series


def _from_sketch(blocks: Blocks, count: int) -> tuple[Array, float]:
    # The probe is fixed: it is part of the algorithm, and must not make results vary.
    probe = np.random.default_rng(0).standard_normal((count, _SKETCH))
    for _ in range(2):
        image = sum(adjoint(block) @ (block @ probe) for block in blocks())
        probe = np.linalg.qr(np.asarray(image))[0]
    gram, remainder = np.zeros((_SKETCH, _SKETCH), probe.dtype), 0.0
    triangle = gram[:0]
    for block in blocks():
        inside = block @ probe
        remainder += energy(block - inside @ adjoint(probe))
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, inside]), mode="r"))
    _, singular, turn = np.linalg.svd(triangle, full_matrices=False)
    return singular[:, None] * (turn @ adjoint(probe)), remainder
