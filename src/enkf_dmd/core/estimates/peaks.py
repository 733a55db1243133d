"""What every search for peaks in a periodogram shares."""

import numpy as np

from enkf_dmd.core.arrays import Array, densest

_LONGEST_GRID = 16  # steps for each snapshot; a sparser record is searched on its densest part


def grid_cells(times: Array, cells_per_step: int) -> tuple[slice, Array]:
    """The snapshots that are searched, and the cell of an even grid that each falls in."""
    part = densest(times, _LONGEST_GRID * len(times))
    return part, np.round((times[part] - times[part][0]) * cells_per_step).astype(int)


def on_grid(cells: Array, values: Array) -> Array:
    """Sums (cells, k) of (m, k) values. Their Fourier transform is that at the uneven times."""
    grid = np.zeros((cells[-1] + 1, values.shape[1]), values.dtype)
    occupied, first = np.unique(cells, return_index=True)
    grid[occupied] = np.add.reduceat(values, first)
    return grid


def highest_peaks(values: Array, count: int) -> Array:
    """Places of the highest local maxima. A plateau counts once."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return tops[np.argsort(-values[tops])[:count]]
