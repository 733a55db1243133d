"""Small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

TINY = 1e-150  # guards divisions, and can still be squared
Z95 = 1.959964  # half the width of a Gaussian 95% interval, in standard deviations
CACHED = 2**16  # values that stay in the processor's cache from one pass to the next
_WIDE = 32  # columns, from which a loop over the rows costs little beside their products
_CANCELLED = 0.1  # of a sum, if no more is left of it after a subtraction
_RIDGE = 1e-14  # a few roundings: it touches only a singular matrix
_WELL_CONDITIONED = 100  # an inverse then loses two digits at most
_LARGE = 2**14  # numbers
_MAX_EXPONENT = 150.0  # products of a few such exponentials still fit in a double


def adjoint(matrices: Array) -> Array:
    """Conjugate-transpose the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def energy(values: Array, axis: int | None = None) -> Any:
    """Sum of squared magnitudes: over everything, or along one axis of a matrix."""
    if axis is None:
        return float(np.vdot(values, values).real)
    return np.einsum("ij,ij->j" if axis == 0 else "ij,ij->i", values, values.conj()).real


def bounded_exp(exponent: Array) -> Array:
    """Complex exponential that saturates where it would overflow."""
    return np.exp(np.minimum(exponent.real, _MAX_EXPONENT) + 1j * exponent.imag)


def standard_phases(columns: Array) -> Array:
    """Unit factors (r,) that take the arbitrary sign or phase out of ``columns`` (d, r).

    A column's product with a fixed, irregular probe is made positive. Its largest entry would
    not serve: in a wave many entries tie, and rounding would pick among them.
    """
    along = np.cos(np.arange(len(columns)) ** 2.0) @ columns
    return np.where(along == 0, 1, np.sign(along.conj()))


def solve_gram(gram: Array, right: Array) -> Array:
    """Solve ``gram @ x = right`` for (stacks of) Gram matrices that may be singular."""
    size = np.sqrt(np.abs(gram.diagonal(axis1=-2, axis2=-1)))[..., None]
    size[size < TINY] = 1.0
    balanced = gram / (size * size.swapaxes(-1, -2)) + _RIDGE * np.eye(gram.shape[-1])
    try:
        return np.linalg.solve(balanced, right / size) / size
    except np.linalg.LinAlgError:  # rounding has cancelled the ridge
        return np.linalg.pinv(balanced, hermitian=True) @ (right / size) / size


def invert_gram(gram: Array) -> Array:
    """Invert (stacks of) Gram matrices that may be singular."""
    return solve_gram(gram, np.eye(gram.shape[-1]))


def solve_rows(gram: Array, rows: Array) -> Array:
    """Solve one system for each row of ``rows`` (d, r); ``gram`` is (1, r, r) or (d, r, r)."""
    if len(gram) == 1 and rows.size > _LARGE:  # a product is far quicker
        inverse = invert_gram(gram[0])
        if np.abs(inverse.diagonal() * gram[0].diagonal()).max() < _WELL_CONDITIONED:
            return rows @ inverse.T
    if len(gram) == 1:
        return solve_gram(gram[0], rows.T).T
    return solve_gram(gram, rows[..., None])[..., 0]


def gram_matrix(columns: Array) -> Array:
    """``columns^H columns``. BLAS halves the work only if it sees one real matrix twice."""
    if np.isrealobj(columns) or columns.size < _LARGE:
        return adjoint(columns) @ columns
    parts = np.ascontiguousarray(columns, complex).view(float)
    mixed = parts.T @ parts
    return mixed[::2, ::2] + mixed[1::2, 1::2] + 1j * (mixed[::2, 1::2] - mixed[1::2, ::2])


def _gram_but_for(columns: Array, whole: Array, weights: Array) -> Array:
    """With (m,) weights that are mostly one: the ``whole`` matrix, less what the others lack."""
    odd = np.flatnonzero(weights != 1)
    gram = whole - adjoint(columns[odd]) * (1 - weights[odd]) @ columns[odd]
    cancels = np.any(gram.diagonal().real < _CANCELLED * whole.diagonal().real)
    return adjoint(columns) * weights @ columns if cancels else gram


def masked_gram(columns: Array, observed: Array | None) -> Array:
    """Gram matrices of ``columns`` (m, n): one in all, or one for each row of a (d, m) mask."""
    if observed is None:
        return gram_matrix(columns)[None]
    count, width = columns.shape
    if width >= _WIDE and np.mean(observed != 1) < 0.5:
        whole, gram = gram_matrix(columns), np.empty((len(observed), width, width), columns.dtype)
        for row, own in enumerate(observed):
            gram[row] = _gram_but_for(columns, whole, own)
        return gram
    if len(observed) < width:  # a product for each is then far faster than all outer products
        return np.array([adjoint(columns) * own @ columns for own in observed], columns.dtype)
    gram = np.zeros((len(observed), width * width), columns.dtype)
    for part in chunks(count, width * width):
        outer = columns[part, :, None].conj() * columns[part, None, :]
        gram += observed[:, part] @ outer.reshape(len(outer), width * width)
    return gram.reshape(len(observed), width, width)


def inner_products(rows: Array, columns: Array) -> tuple[Array, Array]:
    """Normal equations for regressing ``rows`` (d, m), with NaN gaps, on ``columns`` (m, n).

    Returns the Gram matrices, (1, n, n) without gaps and (d, n, n) with, and the (d, n) sums.
    """
    seen = rows == rows
    if seen.all():
        return masked_gram(columns, None), rows @ columns.conj()
    return masked_gram(columns, seen.astype(float)), np.where(seen, rows, 0) @ columns.conj()


def chunks(count: int, width: int, budget: int = 2**20) -> list[slice]:
    """Split ``count`` rows of ``width`` numbers into slices of about ``budget`` numbers."""
    step = max(1, budget // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def interpolate_gaps(rows: Array, times: Array) -> Array:
    """Copy ``rows`` (d, m), with each NaN replaced by linear interpolation in time."""
    filled = rows.copy()
    for index in np.flatnonzero(np.isnan(rows).any(axis=1)):
        seen = ~np.isnan(rows[index])
        filled[index] = np.interp(times, times[seen], rows[index, seen]) if seen.any() else 0
    return filled


def match(reference: Array, candidates: Array) -> Array:
    """Index of the candidate assigned to each reference value; -1 where none is left."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    distance = np.nan_to_num(np.abs(reference[:, None] - candidates[None, :]), nan=1e100)
    rows, columns = linear_sum_assignment(np.minimum(distance, 1e100))
    order = np.full(len(reference), -1)
    order[rows] = columns
    return order


def densest(times: Array, span: float) -> slice:
    """The stretch of the given length that holds most snapshots."""
    ends = np.searchsorted(times, times + span, side="right")
    first = int(np.argmax(ends - np.arange(len(times))))
    return slice(first, int(ends[first]))


def runs(mask: Array) -> list[slice]:
    """The stretches in which an (m,) mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]


def covariance_root(covariance: Array) -> Array:
    """The lower triangular root of a covariance that may be singular."""
    return np.linalg.cholesky(covariance + np.diag(1e-10 * covariance.diagonal() + 1e-30))


def nearest_real(shape: Array) -> Array:
    """The real part of a (k,) shape, at the phase at which that is largest."""
    return (shape * np.exp(-0.5j * np.angle(np.sum(shape**2)))).real.copy()


def with_diagonal(matrices: Array, places: Array, value: float) -> Array:
    """(..., n, n), with new rows and columns that have only a diagonal."""
    wider = np.insert(np.insert(matrices, places, 0, axis=-1), places, 0, axis=-2)
    new = places + np.arange(len(places))
    wider[..., new, new] = value
    return wider
