"""One pass over the data, which projects each sensor on the modes."""

from functools import partial

import numpy as np

from enkf_dmd.core.arrays import CACHED, Array, chunks, inner_products, masked_gram, solve_rows
from enkf_dmd.core.numerics.rows import kept_ready
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.whitening import Sensors
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.memory import require_memory
from enkf_dmd.models.steady.basis import Basis
from enkf_dmd.models.steady.moments import Moments, central_anchors, regressors


def _misfits(block: Array, coefficients: Array, basis: Array, units: Array, gaps: bool) -> Array:
    """The sum and the largest (d, 2) of each sensor's squared, whitened residuals."""
    sizes = np.empty((len(block), 2))
    # Dividing afterwards saves a pass, unless the squares would leave the range of a double.
    early = np.ones_like(units) if 1e-50 < units.min() <= units.max() < 1e50 else units
    for part in chunks(len(block), block.shape[1], 4 * CACHED):
        residual = coefficients[part] @ basis
        residual -= block[part]
        if early is units:
            residual /= units[part]
        residual = np.abs(residual, out=residual).real
        residual = np.nan_to_num(residual, copy=False) if gaps else residual
        sizes[part, 0], sizes[part, 1] = np.vecdot(residual, residual), residual.max(axis=1) ** 2
    return sizes * (early / units) ** 2


def _projected(columns: Array, shared: Array | None, block: Array, units: Array) -> Array:
    """For each sensor: its sums, the sum and the largest of its squared residuals, its Gram matrix.

    The last is left out if one is ``shared``.
    """
    rank, units = columns.shape[1] // 3, units[:, None]
    gram, cross = (
        inner_products(block, columns) if shared is None else (shared, block @ columns.conj())
    )
    coefficients = solve_rows(gram[:, :rank, :rank], cross[:, :rank])
    basis = np.ascontiguousarray(columns[:, :rank].T)
    sizes = _misfits(block, coefficients, basis, units, gaps=shared is None)
    own = (
        []
        if shared is not None
        else [np.broadcast_to(gram, (len(block), *gram.shape[1:])).reshape(len(block), -1)]
    )
    return np.hstack([cross / units, sizes, *own])


def summarise(
    blocks: SensorBlocks, sensors: Sensors, spectrum: Spectrum
) -> tuple[Moments, Array, Array]:
    """Return the moments, and each sensor's sum and largest of the squared residuals."""
    count, width = blocks.shape[0], 3 * spectrum.rank
    anchors = central_anchors(spectrum, blocks.times)
    columns = regressors(spectrum, anchors, blocks.times)
    if blocks.has_gaps:
        require_memory(3 * count * columns[0].nbytes * width, f"{count} sensors with gaps")
    basis, shared = Basis(spectrum, blocks.times, None, anchors), None
    if not blocks.has_gaps:
        shared = basis.factored_gram(3) if basis.is_factored else masked_gram(columns, None)
    table = blocks.stack(partial(_projected, columns, shared), sensors.units)
    table = np.asarray(table) if shared is None else kept_ready(table)
    gram = table[:, width + 2 :].reshape(count, width, width) if shared is None else shared
    squares, peaks = np.array(table[:, width : width + 2].real).T
    return Moments(spectrum, anchors, gram, table[:, :width]), squares, peaks
