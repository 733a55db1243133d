"""Times that are close to whole steps."""

import numpy as np

from enkf_dmd.core.arrays import Array

STEP_SLACK = 0.12  # steps: months, and times that were rounded, still count as whole steps


def are_whole_steps(times: Array) -> bool:
    """Whether all times are close to whole steps."""
    return bool(np.abs(times - np.round(times)).max() < STEP_SLACK)


def are_distinct_steps(times: Array) -> bool:
    """Whether rising times are close to whole steps, of which no two are the same."""
    return are_whole_steps(times) and bool(np.all(np.diff(np.round(times)) >= 1))


def fill_their_steps(times: Array) -> bool:
    """Whether rising times are close to whole steps, and take at least half of those."""
    return are_whole_steps(times) and bool(np.ptp(times) < 2 * len(times))


def on_steps(times: Array, values: Array) -> Array:
    """(m, k) values with a row for every step from the first time on, and NaN where none came."""
    steps = np.round(times - times[0]).astype(int)
    table = np.full((steps[-1] + 1, values.shape[1]), np.nan, values.dtype)
    table[steps] = values
    return table
