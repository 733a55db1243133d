"""A record on whole steps, as stretches with no memory of each other."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.rules import SAME_TIME, HeldInputs
from enkf_dmd.models.linear.lattice import LONG_GAP, inputs_at


class Stretch(NamedTuple):
    """Consecutive steps from ``start``: (m, k) values with NaN in gaps, and (m, u) inputs."""

    start: int
    values: Array
    inputs: Array

    @property
    def steps(self) -> Array:
        """(m,)."""
        return self.start + np.arange(len(self.values))

    @property
    def seen(self) -> Array:
        """Which (m, k) have a value."""
        return self.values == self.values


def stretches_of(
    times: Array, values: Array, inputs: HeldInputs | None, restarts: Array
) -> list[Stretch]:
    """Of (m, k) values at times that are close to whole steps; a record begins at each restart."""
    steps, found = np.round(times).astype(int), []
    records = np.searchsorted(restarts, times + SAME_TIME)
    edges = np.flatnonzero((np.diff(steps) > LONG_GAP) | (np.diff(records) > 0)) + 1
    for own, part in zip(np.split(steps, edges), np.split(values, edges), strict=True):
        table = np.full((own[-1] - own[0] + 1, part.shape[1]), np.nan, part.dtype)
        table[own - own[0]] = part
        found.append(Stretch(int(own[0]), table, inputs_at(inputs, np.arange(own[0], own[-1] + 1))))
    return found
